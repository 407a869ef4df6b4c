"""One simulator run: what a simulator is, what comes of calling it, and what that is worth."""

import math
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emuopt.constraints import Limit
from emuopt.errors import suggestion
from emuopt.evaluation.fingerprints import digest
from emuopt.space import Inputs

Outputs = dict[str, float | None]  # None stands for a number that is not finite
Simulator = Callable[[Inputs, str], Any]  # given the inputs and the run's id
SOLE_OUTPUT = "value"


class RunFailed(Exception):
    """A failure that is fully told by its message."""


class RunKilled(RunFailed):
    """A signal from outside ended the run, and may be about to end the whole study."""


@dataclass(frozen=True)
class Outcome:
    outputs: Outputs = field(default_factory=dict)
    error: str | None = None
    seconds: float = 0.0
    killed: bool = False


Task = Callable[[Inputs, str], Outcome]  # a simulator, with its failures caught
Rescue = Callable[[Inputs, str, Outcome], None]  # saves a run whose study has died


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


@dataclass(frozen=True)
class Goal:
    """Which output is optimised (by default the first), in which direction, within what limits."""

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

    def fault(self, run: Run) -> str | None:
        """Why the run counts as failed."""
        if run.error:
            return run.error
        for name in self.needs(run.outputs):
            if name not in run.outputs:
                return f"there is no output named {name!r}; {suggestion(name, run.outputs)}"
            if run.outputs[name] is None:
                return f"the output {name!r} is not a finite number"
        return None

    def margins(self, run: Run) -> list[float]:
        values = ((limit, run.outputs.get(limit.output)) for limit in self.limits)
        return [m for limit, x in values for m in limit.margins(math.nan if x is None else x)]

    def broken(self, run: Run) -> list[Limit]:
        """Of a run that succeeded."""
        return [one for one in self.limits if max(one.margins(run.outputs[one.output] or 0)) > 0]

    def feasible(self, run: Run) -> bool:
        return not self.fault(run) and not self.broken(run)


def known_run(inputs: Inputs, outcome: Outcome, stage: str = "data") -> Run:
    """A run that was made elsewhere, and so is in no ledger."""
    status = "failed" if outcome.error else "ok"
    run_id = f"{stage}-{digest(sorted(inputs.items()))}"
    return Run(run_id, inputs, outcome.outputs, status, outcome.error, "", 0.0, stage, "", "", None)


def attempt(simulator: Simulator, inputs: Inputs, run_id: str) -> Outcome:
    """Call the simulator. Whatever it does, short of an interrupt, becomes an outcome."""
    start = time.perf_counter()
    try:
        return Outcome(_outputs(simulator(inputs, run_id)), seconds=time.perf_counter() - start)
    except RunFailed as failure:
        error, killed = str(failure), isinstance(failure, RunKilled)
    except (Exception, SystemExit) as failure:
        place = traceback.extract_tb(failure.__traceback__)[-1]
        file = place.filename.rpartition("/")[2]
        error, killed = f"{type(failure).__name__}: {failure} ({file}, line {place.lineno})", False
    return Outcome({}, error[:4000], time.perf_counter() - start, killed)


@dataclass(frozen=True)
class Retrying:
    """Tries a failed run again. All its tries are one run, in the ledger and in the budget."""

    task: Task
    retries: int

    def __call__(self, inputs: Inputs, run_id: str) -> Outcome:
        seconds = 0.0
        for _ in range(1 + self.retries):
            outcome = self.task(inputs, run_id)
            seconds += outcome.seconds
            if not outcome.error:
                return replace(outcome, seconds=seconds)
        error = f"{outcome.error} (tried {1 + self.retries} times)"
        return replace(outcome, error=error, seconds=seconds)


def _outputs(result: Any) -> Outputs:
    named = result if isinstance(result, Mapping) else {SOLE_OUTPUT: result}
    outputs = {str(name): _finite(value) for name, value in named.items()}
    if all(value is None for value in outputs.values()):
        raise RunFailed(
            f"the objective returned {result!r:.200}, not a finite number or a dict of numbers"
        )
    return outputs


def _finite(value: Any) -> float | None:
    if isinstance(value, str | bytes) or np.iscomplexobj(value):
        return None
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
