"""What a simulator is, and what comes of calling it once."""

import math
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emuopt.errors import InputError
from emuopt.simulators.series import Series
from emuopt.space.space import Inputs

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
    series: dict[str, Series] = field(default_factory=dict)


Task = Callable[[Inputs, str], Outcome]  # a simulator, with its failures caught
Rescue = Callable[[Inputs, str, Outcome], None]  # saves a run whose study has died


def attempt(simulator: Simulator, inputs: Inputs, run_id: str) -> Outcome:
    """Call the simulator. Whatever it does, short of an interrupt, becomes an outcome."""
    start = time.perf_counter()
    try:
        outcome = _outcome_of(simulator(inputs, run_id))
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


def _outcome_of(result: Any) -> Outcome:
    if hasattr(result, "columns"):  # a DataFrame has a series in each column
        result = dict(result.items())
    named = result if isinstance(result, Mapping) else {SOLE_OUTPUT: result}
    outputs, series = Outputs(), dict[str, Series]()
    for name, value in named.items():
        number = None if isinstance(value, Series) else as_finite(value)
        try:
            several = None if number is not None else Series.of(value)
        except InputError as error:
            raise NotRun(f"the output {name!r} cannot be stored: {error}") from None
        if several and (len(several.values) > 1 or isinstance(value, Series)):
            series[str(name)] = several
        else:
            outputs[str(name)] = number
    if not series and all(value is None for value in outputs.values()):
        raise RunFailed(
            f"the objective returned {result!r:.200}, not a finite number or a dict of numbers"
        )
    return Outcome(outputs, series=series)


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
