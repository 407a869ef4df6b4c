"""One simulator run: what a simulator is, what comes of calling it, and what that is worth."""

import math
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuopt.errors import suggestion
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
    """Which output is optimised (by default the first), and in which direction."""

    output: str | None = None
    maximize: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.maximize else 1

    def name(self, outputs: Outputs) -> str:
        return self.output or next(iter(outputs), SOLE_OUTPUT)

    def value(self, run: Run) -> float:
        """In the user's sign; NaN if the run gave none."""
        value = run.outputs.get(self.name(run.outputs))
        return math.nan if value is None or run.error else value

    def cost(self, run: Run) -> float:
        return self.sign * self.value(run)

    def fault(self, run: Run) -> str | None:
        """Why the run has no value."""
        name = self.name(run.outputs)
        if run.error or run.outputs.get(name) is not None:
            return run.error
        if name in run.outputs:
            return f"the output {name!r} is not a finite number"
        return f"there is no output named {name!r}; {suggestion(name, run.outputs)}"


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
