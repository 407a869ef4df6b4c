"""A run as the ledger stores it, and what it is worth toward a study's goal."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, Self

from emuopt.errors import suggestion
from emuopt.simulators.fingerprints import digest
from emuopt.simulators.outcomes import SOLE_OUTPUT, Outcome, Outputs
from emuopt.simulators.seeds import Seeded
from emuopt.simulators.series import Series, StoredSeries
from emuopt.space.constraints import Limit
from emuopt.space.domain import Array
from emuopt.space.space import Inputs


@dataclass(frozen=True)
class Run:
    id: str
    inputs: Inputs
    outputs: Outputs
    status: str  # "ok" or "failed"
    error: str | None
    finished: str  # ISO 8601, in UTC
    seconds: float
    stage: str
    lineage: str  # tells this stage's runs from those it made under other settings
    fingerprint: str
    log: str | None
    seed: int | None = None  # of a stochastic simulator's run
    series: dict[str, Series] = field(default_factory=dict, compare=False)
    asked: Inputs | None = None  # if a person was asked for these inputs, and ran others

    @property
    def request(self) -> Inputs:
        """What tells it from every other run: its inputs, with any seed."""
        return self.inputs if self.seed is None else Seeded(self.inputs, self.seed)

    @property
    def as_asked(self) -> Inputs:
        inputs = self.asked or self.inputs
        return inputs if self.seed is None else Seeded(inputs, self.seed)

    def entry(self) -> dict[str, Any]:
        """As JSON, once its series are stored."""
        stored = {n: one.entry for n, one in self.series.items() if isinstance(one, StoredSeries)}
        entry = vars(self) | {"series": stored}
        if not self.asked:
            del entry["asked"]
        return entry

    @classmethod
    def of_entry(cls, entry: Mapping[str, Any], ledger: Path) -> Self:
        series: dict[str, Series] = {
            n: StoredSeries(ledger, one) for n, one in entry.get("series", {}).items()
        }
        first = {name: entry[name] for name in FORMAT_1_FIELDS}
        return cls(**first, seed=entry.get("seed"), series=series, asked=entry.get("asked"))

    def every_output(self) -> dict[str, Any]:
        return self.outputs | {name: one.values for name, one in self.series.items()}


FORMAT_1_FIELDS = [field.name for field in fields(Run)][:-3]


@dataclass(frozen=True)
class Goal:
    """Which output is optimised (by default the first), in which direction, within what limits."""

    has_best: ClassVar[bool] = True  # whether one run can be called better than all the rest

    output: str | None = None
    maximize: bool = False
    limits: tuple[Limit, ...] = ()

    @property
    def sign(self) -> int:
        return -1 if self.maximize else 1

    def name(self, outputs: Outputs) -> str:
        return self.output or next(iter(outputs), SOLE_OUTPUT)

    def needs(self, outputs: Outputs) -> list[str]:
        return [self.name(outputs), *(limit.output for limit in self.limits)]

    def value(self, run: Run) -> float:
        """In the user's sign; NaN if the run failed."""
        return math.nan if self.fault(run) else float(run.outputs[self.name(run.outputs)] or 0)

    def cost(self, run: Run) -> float:
        return self.sign * self.value(run)

    def residuals(self, run: Run) -> Array | None:
        """Those whose squares sum to the value, if it is such a sum and the run has not failed."""
        return None

    def fault(self, run: Run) -> str | None:
        """Why the run counts as failed."""
        if run.error:
            return run.error
        for name in self.needs(run.outputs):
            if name in run.series:
                return f"the output {name!r} is a series, not a number"
            if name not in run.outputs:
                return f"there is no output named {name!r}; {suggestion(name, run.outputs)}"
            if run.outputs[name] is None:
                return f"the output {name!r} is not a finite number"
        return None

    def constraint_values(self, run: Run) -> list[float]:
        values = ((limit, run.outputs.get(limit.output)) for limit in self.limits)
        return [
            m for limit, x in values for m in limit.constraint_values(math.nan if x is None else x)
        ]

    def broken(self, run: Run) -> list[Limit]:
        """Of a run that succeeded."""
        return [
            one
            for one in self.limits
            if max(one.constraint_values(run.outputs[one.output] or 0)) > 0
        ]

    def feasible(self, run: Run) -> bool:
        return not self.fault(run) and not self.broken(run)


def known_run(inputs: Inputs, outcome: Outcome, stage: str = "data", replicate: int = 0) -> Run:
    """A run that was made elsewhere, and so is in no ledger."""
    status = "failed" if outcome.error else "ok"
    run_id = f"{stage}-{digest(sorted(inputs.items()))}" + f"-{replicate}" * bool(replicate)
    return Run(
        run_id,
        inputs,
        outcome.outputs,
        status,
        outcome.error,
        "",
        0.0,
        stage,
        "",
        "",
        None,
        series=outcome.series,
    )


def spent(runs: Iterable[Any]) -> int:
    """How many count against a budget: all but the imported ones."""
    return sum(run.stage != "data" for run in runs)


def distinct(runs: Iterable[Run]) -> list[Run]:
    return list({run.id: run for run in runs}.values())
