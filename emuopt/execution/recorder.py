"""From the outcome of a simulator run to its entry in the ledger."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from emuopt.errors import EmuoptError
from emuopt.execution.ledger import Ledger
from emuopt.execution.runs import Goal, Run
from emuopt.simulators.fingerprints import Stamp, stamps
from emuopt.simulators.outcomes import Outcome
from emuopt.simulators.seeds import seed_of
from emuopt.space.space import Inputs

EDITED = (
    "the simulator or one of its files was edited while the study ran. Undo that, or run again "
    "with --keep-runs if it cannot change a result"
)


@dataclass
class SimulatorFiles:
    """Notices an edit to the simulator while it is in use. With no paths, there can be none."""

    paths: Sequence[Path] = ()
    fingerprint: Callable[[], str] = str  # of the files as they are now
    excluded: Path | None = None  # the output folder, which may lie among them
    _checked: dict[Path, Stamp] = field(init=False)
    original: str = field(init=False)

    def __post_init__(self) -> None:
        self._checked, self.original = self.stamps(), self.fingerprint()

    def stamps(self) -> dict[Path, Stamp]:
        return stamps(self.paths, self.excluded)

    def edited(self) -> str | None:
        """The simulator's new fingerprint, if it has one."""
        if (now := self.stamps()) != self._checked:
            try:
                if (fingerprint := self.fingerprint()) != self.original:
                    return fingerprint
            except (OSError, EmuoptError):
                return "missing"
            self._checked = now
        return None


@dataclass(frozen=True)
class RunRecorder:
    """Small enough to send to a worker process."""

    goal: Goal
    stage: str
    lineage: str
    fingerprint: str
    ledger: Path | None
    output: Path | None  # the folder whose `runs` holds the logs
    files: SimulatorFiles

    def entry(self, inputs: Inputs, run_id: str, outcome: Outcome) -> Run:
        """A run that an edit overtook is entered under neither version of the simulator."""
        error = outcome.error
        for name in self.goal.needs(outcome.outputs):
            if not error and outcome.outputs.get(name, 0) is None:
                error = f"the output {name!r} is not a finite number"
        logs, edited = (f"runs/{run_id}", f"runs/{run_id}.log"), self.files.edited()
        return Run(
            id=run_id,
            inputs=dict(inputs),
            seed=seed_of(inputs),
            outputs=outcome.outputs,
            status="failed" if error else "ok",
            error=error,
            finished=datetime.now(UTC).isoformat(timespec="microseconds"),
            seconds=round(outcome.seconds, 6),
            stage=self.stage,
            lineage=self.lineage,
            fingerprint=Ledger.between(self.fingerprint, edited) if edited else self.fingerprint,
            series=outcome.series,
            log=next((log for log in logs if self.output and (self.output / log).exists()), None),
        )

    def rescue(self, inputs: Inputs, run_id: str, outcome: Outcome) -> None:
        """Enter a run, unless the study did so before it died."""
        if self.ledger and self.ledger.parent.exists():
            ledger = Ledger(self.ledger, self.fingerprint)
            if not ledger.find(inputs) and run_id not in {run.id for run in ledger.others}:
                ledger.append(self.entry(inputs, run_id, outcome))
