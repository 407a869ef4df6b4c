"""Constraints: cheap ones on the inputs, which no run may break, and limits on the outputs.

Each gives constraint_values, one for each side that it has, which are at most zero where it holds.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from emuopt.errors import InputError, is_number, suggestion
from emuopt.settings import Number, Settings
from emuopt.space.parameters import Continuous, Kind
from emuopt.space.space import InputConstraint, Inputs

_BROKEN = 1e100  # the margin of a function that gives NaN

AllowedRisk = Annotated[Number, Field(ge=0, lt=1)]


@dataclass(frozen=True)
class Limit:
    output: str
    low: float | None = None
    high: float | None = None

    def constraint_values(self, value: float) -> list[float]:
        below = [] if self.low is None else [self.low - value]
        return below + ([] if self.high is None else [value - self.high])

    def sides(self) -> list["Limit"]:
        """One for each of its constraint values."""
        below = [] if self.low is None else [Limit(self.output, self.low)]
        return below + ([] if self.high is None else [Limit(self.output, None, self.high)])

    def __str__(self) -> str:
        sides = [
            f"{sign} {x:,.12g}"
            for sign, x in ((">=", self.low), ("<=", self.high))
            if x is not None
        ]
        return f"{self.output} {' and '.join(sides)}"


@dataclass(frozen=True)
class Bounded:
    """A function of the inputs that must be true, or whose numbers must lie within limits."""

    key: str
    function: Callable[[Inputs], Any]
    low: Any = -math.inf
    high: Any = 0.0

    def __str__(self) -> str:
        return self.key

    def __call__(self, inputs: Inputs) -> list[float]:
        try:
            result = _numbers(self.function(inputs))
            if result.dtype == bool:
                return list(np.where(result, -1.0, 1.0))
            if result.dtype == object:
                raise TypeError(f"it returned {result[0]!r}")
            values, low, high = np.broadcast_arrays(result.astype(float), self.low, self.high)
        except Exception as error:
            raise InputError(
                f"{self.key}: failed at {inputs} ({type(error).__name__}: {error}); it must give "
                "true, false or numbers anywhere within the bounds"
            ) from None
        below, above = low > -math.inf, high < math.inf
        constraint_values = np.append(low[below] - values[below], values[above] - high[above])
        return list(np.nan_to_num(constraint_values, nan=_BROKEN, posinf=_BROKEN, neginf=-_BROKEN))


@dataclass(frozen=True)
class Linear:
    coefficients: Mapping[str, float]
    limit: Limit

    def __str__(self) -> str:
        terms = (name if c == 1 else f"{c:g} {name}" for name, c in self.coefficients.items())
        return f"{' + '.join(terms).replace('+ -', '- ')}{self.limit}"

    def __call__(self, inputs: Inputs) -> list[float]:
        return self.limit.constraint_values(
            sum(c * inputs[name] for name, c in self.coefficients.items())
        )


class Constraint(Settings):
    """Give one of `linear`, `python` and `output`."""

    linear: dict[str, Number] | None = None
    """A coefficient for each parameter in a sum. No run breaks it."""
    python: str | None = None
    """`file.py:function`, called with `{name: value}`. It returns true where a run is allowed, or
    numbers that must keep to `min` and `max` (by default, at most 0). No run breaks it."""
    output: str | None = None
    """One of the simulator's results. A run that breaks this is infeasible."""
    min: Number | None = None
    """The least allowed."""
    max: Number | None = None
    """The most allowed."""
    risk: AllowedRisk | None = None
    """The allowed chance that a run within tolerance breaks this constraint."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (
            len(kinds := [kind for kind in ("linear", "python", "output") if getattr(self, kind)])
            != 1
        ):
            raise ValueError(
                f"got {' and '.join(kinds) or 'none'}; give one of linear, python and output"
            )
        if self.min is None and self.max is None and not self.python:
            raise ValueError("it has no limit; add min or max")
        if self.min is not None and self.max is not None:
            require_room(self.min, self.max)
        return self

    def limit(self) -> Limit:
        return Limit(self.output or "", self.min, self.max)

    def on_inputs(
        self, key: str, function: Callable[[Inputs], Any] | None = None
    ) -> InputConstraint:
        if function is None:
            return Linear(self.linear or {}, self.limit())
        if self.min is None and self.max is None:
            return Bounded(key, function)
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        return Bounded(key, function, low, high)

    def faults(self, kinds: Mapping[str, Kind]) -> list[str]:
        faults = []
        for name in self.linear or ():
            if name not in kinds:
                faults.append(f"linear.{name}: not a parameter; {suggestion(name, kinds)}")
            elif not (
                isinstance(kinds[name], Continuous) or all(map(is_number, kinds[name].levels))
            ):
                faults.append(f"linear.{name}: its values are not numbers; use a python constraint")
        return faults


def require_room(low: Any, high: Any) -> None:
    if np.any(np.asarray(low) >= high):
        raise ValueError(
            f"got min {low} and max {high}; put min below max. For an equality, leave one "
            "parameter out and work it out from the others"
        )


def _numbers(result: Any) -> Any:
    """As a flat array, with NaN where it is masked."""
    if isinstance(result, list | tuple):
        return np.concatenate([np.empty(0, bool), *map(_numbers, result)])
    if np.ma.is_masked(result):
        return np.ravel(np.ma.filled(result.astype(float), np.nan))
    return np.ravel(result.tolist() if hasattr(result, "tolist") else result)
