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
_LONGEST_ERROR = 4000  # characters


class RunFailed(Exception):
    """A failure that is fully told by its message. `outputs` are those that could be read."""

    def __init__(self, message: str, outputs: Outputs | None = None) -> None:
        super().__init__(message)
        self.outputs = outputs or {}


class RunKilled(RunFailed):
    """A signal from outside ended the run, and may be about to end the whole study."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.signal = signal


class NotRun(Exception):
    """The run could not be made or read, through no fault of the simulator."""


@dataclass(frozen=True)
class Outcome:
    """`faults.py` says when an `error` is not the simulator's, and so not a failed run."""

    outputs: Outputs = field(default_factory=dict)
    error: str | None = None
    seconds: float = 0.0
    signal: int | None = None  # from outside, that ended it
    not_run: bool = False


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
        outcome = Outcome(_outputs(simulator(inputs, run_id)))
    except NotRun as fault:
        outcome = Outcome(error=str(fault), not_run=True)
    except RunFailed as failure:
        signal = failure.signal if isinstance(failure, RunKilled) else None
        outcome = Outcome(failure.outputs, str(failure)[:_LONGEST_ERROR], signal=signal)
    except (Exception, SystemExit) as failure:
        place = traceback.extract_tb(failure.__traceback__)[-1]
        file = place.filename.rpartition("/")[2]
        error = f"{type(failure).__name__}: {failure} ({file}, line {place.lineno})"
        outcome = Outcome(error=error[:_LONGEST_ERROR])
    return replace(outcome, seconds=time.perf_counter() - start)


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
            if not outcome.error or outcome.not_run:
                return replace(outcome, seconds=seconds)
        error = f"{outcome.error} (tried {1 + self.retries} times)"
        return replace(outcome, error=error, seconds=seconds)


def _outputs(result: Any) -> Outputs:
    named = result if isinstance(result, Mapping) else {SOLE_OUTPUT: result}
    outputs = {str(name): as_finite(value) for name, value in named.items()}
    if all(value is None for value in outputs.values()):
        raise RunFailed(
            f"the objective returned {result!r:.200}, not a finite number or a dict of numbers"
        )
    return outputs


def as_finite(value: Any) -> float | None:
    """Whatever `float` takes, such as a tensor; but not text, a complex number or a masked one."""
    kind = str(getattr(value, "dtype", "")) + type(value).__name__
    if isinstance(value, str | bytes | bytearray) or "complex" in kind or np.ma.is_masked(value):
        return None
    if isinstance(value, list | tuple | np.ndarray) or hasattr(value, "iloc"):
        items = np.ravel(value) if hasattr(value, "shape") else value
        return as_finite(items[0]) if len(items) == 1 else None
    try:
        plain = hasattr(value, "shape") and hasattr(value, "item")  # spares torch's warning
        number = float(value.item() if plain else value)
    except Exception:  # each library has its own for a tensor of several numbers
        return None
    return number if math.isfinite(number) else None
