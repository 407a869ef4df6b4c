"""From the outcome of a simulator run to its entry in the ledger."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from emuopt.evaluation.ledger import Ledger
from emuopt.evaluation.runs import Goal, Outcome, Run
from emuopt.space import Inputs


@dataclass(frozen=True)
class Scribe:
    """Small enough to send to a worker process."""

    goal: Goal
    stage: str
    lineage: str
    fingerprint: str
    ledger: Path | None
    output: Path | None  # the folder whose `runs` holds the logs

    def entry(self, inputs: Inputs, run_id: str, outcome: Outcome) -> Run:
        error = outcome.error
        for name in self.goal.needs(outcome.outputs):
            if not error and outcome.outputs.get(name, 0) is None:
                error = f"the output {name!r} is not a finite number"
        logs = (f"runs/{run_id}", f"runs/{run_id}.log")
        return Run(
            id=run_id,
            inputs=inputs,
            outputs=outcome.outputs,
            status="failed" if error else "ok",
            error=error,
            finished=datetime.now(UTC).isoformat(timespec="microseconds"),
            seconds=round(outcome.seconds, 6),
            stage=self.stage,
            lineage=self.lineage,
            fingerprint=self.fingerprint,
            log=next((log for log in logs if self.output and (self.output / log).exists()), None),
        )

    def rescue(self, inputs: Inputs, run_id: str, outcome: Outcome) -> None:
        """Enter a run, unless the study did so before it died."""
        if self.ledger and self.ledger.parent.exists():
            ledger = Ledger(self.ledger, self.fingerprint)
            if not ledger.find(inputs):
                ledger.append(self.entry(inputs, run_id, outcome))
