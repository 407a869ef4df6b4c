"""The kinds of parameter, and how each lies on its own axes of the unit cube.

Shapes: `columns` is (n, width), a parameter's share of n points.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from emuopt.errors import is_number
from emuopt.settings import Number, Positive, Settings
from emuopt.space.domain import Array

_DIGITS = 12
_COLD, _HOT = 0.25, 0.75
MOST_CHOICES, MOST_STEPS = 100, 10_000


@dataclass(frozen=True)
class Continuous:
    low: float
    high: float
    log: bool = False

    width = 1

    @property
    def levels(self) -> Sequence[Any]:
        return ()

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return self._warp(self.low), self._warp(self.high)

    def contains(self, value: Any) -> bool:
        return is_number(value) and self.low <= value <= self.high

    def encode(self, value: float) -> list[float]:
        start, end = self._ends
        return [(self._warp(value) - start) / (end - start)]

    def decode(self, coordinates: Sequence[float]) -> Any:
        """On a linear scale `Lines` does this for many parameters at once."""
        exact = self._unwarp(coordinates[0])
        scale = min(exact, self.high - self.low) if self.log else self.high - self.low
        rounded = round(exact, _DIGITS - math.floor(math.log10(scale)))
        ends = self.low if coordinates[0] <= 0 else self.high
        return min(max(rounded, self.low), self.high) if 0 < coordinates[0] < 1 else ends

    def values(self, units: Array) -> Array:
        """As `decode` of many coordinates, without its rounding."""
        start, end = self._ends
        warped = start + units * (end - start)
        return np.exp(warped) if self.log else warped

    def coordinates(self, values: Array) -> Array:
        """As `encode` of many values."""
        start, end = self._ends
        return ((np.log(values) if self.log else values) - start) / (end - start)

    def slope(self, value: float) -> float:
        """Of the coordinate in the unit cube, by the value."""
        start, end = self._ends
        return 1 / (end - start) / (value if self.log else 1)

    def _warp(self, value: float) -> float:
        return math.log(value) if self.log else value

    def _unwarp(self, unit: float) -> float:
        start, end = self._ends
        warped = start + unit * (end - start)
        return math.exp(warped) if self.log else warped


class Lines:
    """Continuous parameters on linear scales, decoded together.

    Values are rounded to 12 digits of their range. That absorbs floating-point error, so a value
    that has been to the unit cube and back is the same value, and is found in the ledger.
    """

    def __init__(self, kinds: Sequence[Continuous]) -> None:
        self._low, self._high = np.array([[k.low for k in kinds], [k.high for k in kinds]], float)
        self._span = self._high - self._low
        decimals = np.minimum(_DIGITS - np.floor(np.log10(self._span)), 300)
        self._up, self._down = 10 ** np.maximum(decimals, 0), 10 ** np.maximum(-decimals, 0)

    def decode(self, units: Array) -> list[float]:
        whole = np.rint((self._low + units * self._span) * self._up / self._down)
        inside = np.minimum(np.maximum(whole * self._down / self._up, self._low), self._high) + 0.0
        return list(
            np.where(units <= 0, self._low, np.where(units >= 1, self._high, inside)).tolist()
        )


@dataclass(frozen=True)
class Integer(Continuous):
    """Each whole number owns the stretch of the axis that rounds to it."""

    @property
    def levels(self) -> Sequence[Any]:
        return range(int(self.low), int(self.high) + 1)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return self._warp(self.low - 0.5), self._warp(self.high + 0.5)

    def contains(self, value: Any) -> bool:
        return super().contains(value) and value == int(value)

    def decode(self, coordinates: Sequence[float]) -> Any:
        return int(min(max(round(self._unwarp(coordinates[0])), self.low), self.high))

    def snap(self, columns: Array) -> Array:
        return self.coordinates(np.clip(np.round(self.values(columns)), self.low, self.high))

    def whole(self, columns: Array) -> Array:
        """As `snap`, to whole numbers beyond the bounds too."""
        values = np.round(self.values(columns))
        return self.coordinates(np.maximum(values, 1) if self.log else values)

    def beside(self, value: int) -> list[Any]:
        return [other for other in (value - 1, value + 1) if self.contains(other)]


@dataclass(frozen=True)
class Stepped(Integer):
    """The values from `low` to `high` at intervals of `step`."""

    step: float = 1.0

    @cached_property
    def levels(self) -> Sequence[Any]:
        low, step = Decimal(repr(self.low)), Decimal(repr(self.step))
        whole = low % 1 == step % 1 == 0
        count = round((self.high - self.low) / self.step) + 1
        return [(int if whole else float)(low + index * step) for index in range(count)]

    @cached_property
    def _ends(self) -> tuple[float, float]:
        below = (
            max(self.low - self.step / 2, self.low / 2) if self.log else self.low - self.step / 2
        )
        return self._warp(below), self._warp(self.high + self.step / 2)

    def contains(self, value: Any) -> bool:
        return is_number(value) and abs(self.levels[self._place(value)] - value) <= 1e-9 * self.step

    def decode(self, coordinates: Sequence[float]) -> Any:
        return self.levels[self._place(self._unwarp(coordinates[0]))]

    def snap(self, columns: Array) -> Array:
        values = np.array(self.levels, dtype=float)[self._place(self.values(columns))]
        return self.coordinates(values)

    def beside(self, value: Any) -> list[Any]:
        return _beside(self.levels, self._place(value))

    def _place(self, values: Any) -> Any:
        places = np.rint((values - self.low) / self.step)
        return np.clip(places, 0, len(self.levels) - 1).astype(int)


@dataclass(frozen=True)
class Categorical:
    """An axis for each choice, so that all are equally far apart. Two need only one axis."""

    levels: Sequence[Any]

    @property
    def width(self) -> int:
        return len(self.levels) if len(self.levels) > 2 else 1

    def contains(self, value: Any) -> bool:
        return value in self.levels

    def encode(self, value: Any) -> list[float]:
        return [_HOT if value == level else _COLD for level in self.levels[-self.width :]]

    def decode(self, coordinates: Sequence[float]) -> Any:
        if self.width == 1:
            return self.levels[-1 if coordinates[0] >= 0.5 else 0]
        return self.levels[int(np.argmax(coordinates))]

    def snap(self, columns: Array) -> Array:
        if self.width == 1:
            return np.where((columns >= 0.5) | (len(self.levels) == 1), _HOT, _COLD)
        return np.where(np.arange(self.width) == columns.argmax(axis=1)[:, None], _HOT, _COLD)

    def beside(self, value: Any) -> list[Any]:
        return [level for level in self.levels if level != value]


@dataclass(frozen=True)
class Ordered(Categorical):
    """Choices along one axis, evenly spaced in their order."""

    @property
    def width(self) -> int:
        return 1

    def encode(self, value: Any) -> list[float]:
        return [(self.levels.index(value) + 0.5) / len(self.levels)]

    def decode(self, coordinates: Sequence[float]) -> Any:
        return self.levels[
            min(max(int(coordinates[0] * len(self.levels)), 0), len(self.levels) - 1)
        ]

    def snap(self, columns: Array) -> Array:
        count = len(self.levels)
        return (np.clip(np.floor(columns * count), 0, count - 1) + 0.5) / count

    def beside(self, value: Any) -> list[Any]:
        return _beside(self.levels, self.levels.index(value))


def _beside(levels: Sequence[Any], place: int) -> list[Any]:
    return [levels[other] for other in (place - 1, place + 1) if 0 <= other < len(levels)]


@dataclass(frozen=True)
class Fixed:
    value: Any

    width = 0

    @property
    def levels(self) -> Sequence[Any]:
        return (self.value,)

    def contains(self, value: Any) -> bool:
        return bool(value == self.value)

    def encode(self, value: Any) -> list[float]:
        return []

    def decode(self, coordinates: Sequence[float]) -> Any:
        return self.value


Kind = Continuous | Categorical | Fixed


class ParameterRange(Settings):
    """Give `low` and `high`, or `choices`, or `value`."""

    low: Number | None = None
    """The least value."""
    high: Number | None = None
    """The greatest value. Equal to `low`, it fixes the parameter."""
    type: Literal["continuous", "integer", "categorical"] | None = None
    """`integer` allows only whole numbers. The other two follow from the keys given."""
    scale: Literal["linear", "log"] = "linear"
    """`log` searches the logarithm, for a positive range of several orders of magnitude."""
    step: Positive | None = None
    """Allows only `low` and the values at this interval above it, as for stock sizes."""
    choices: list[Any] | None = None
    """Words or numbers to choose among."""
    ordered: bool | None = None
    """Whether neighbouring choices give like results, which the search then builds on. Numbers are
    ordered by value, and words as listed."""
    value: Any = None
    """Fixes the parameter, which is still passed to the simulator."""

    @field_validator("choices", "value")
    @classmethod
    def _plain(cls, given: Any, info: Any) -> Any:
        several = info.field_name == "choices"
        values = given if several and given is not None else [given]
        values = [value.item() if isinstance(value, np.generic) else value for value in values]
        if given is None:
            return None
        if not all(isinstance(value, str | bool) or is_number(value) for value in values):
            raise ValueError(f"got {given!r}; give words or finite numbers, and quote a date")
        if not 0 < len(set(values)) == len(values) <= MOST_CHOICES:
            raise ValueError(f"got {given!r:.200}; give 1 to {MOST_CHOICES} different choices")
        return values if several else values[0]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        keys = [k for k in ("low", "high", "choices", "value") if getattr(self, k) is not None]
        if keys not in (["low", "high"], ["choices"], ["value"]):
            got = " and ".join(keys) or "none of them"
            raise ValueError(f"got {got}; give low and high, or choices, or value")
        if self.ordered and not self.choices:
            raise ValueError("got ordered, which only choices can be; remove it")
        if self.step and keys != ["low", "high"]:
            raise ValueError(f"got step {self.step:g}, which needs low and high; remove it")
        if self.low is None or self.high is None:
            if self.scale == "log" or (self.choices and self.type not in (None, "categorical")):
                raise ValueError(f"a parameter with {keys[0]} has no type or scale; remove them")
            return self
        got = f"got low {self.low:.15g} and high {self.high:.15g}"
        if self.high < self.low:
            raise ValueError(f"{got}; put low below high")
        if self.high - self.low == math.inf:
            raise ValueError(f"{got}, whose difference overflows; give a range worth searching")
        if self.type == "categorical":
            raise ValueError(f"{got}; a categorical parameter takes choices in their place")
        if self.scale == "log" and self.low <= 0:
            raise ValueError(f"{got}; a log scale needs a low above 0")
        whole = self.low % 1 == self.high % 1 == 0 and max(-self.low, self.high) <= 1e9
        if self.type == "integer" and not whole:
            raise ValueError(f"{got}; give whole numbers, within a billion of zero")
        span = self.high - self.low
        if self.step and span and not 1 - 1e-9 <= span / self.step <= MOST_STEPS:
            raise ValueError(
                f"{got}; give a step from {span / MOST_STEPS:g} to {span:g}, not {self.step:g}"
            )
        if self.step and self.type == "integer" and self.step % 1:
            raise ValueError(f"got step {self.step:g} for an integer; give a whole number")
        return self

    @property
    def could_be_ordered(self) -> bool:
        numbers = [x for x in self.choices or () if is_number(x) and not isinstance(x, bool)]
        return self.ordered is None and len(numbers) == len(self.choices or ()) > 2

    def kind(self) -> Kind:
        if self.choices and self.ordered and self.choices[1:]:
            numeric = all(map(is_number, self.choices))
            return Ordered(tuple(sorted(self.choices) if numeric else self.choices))
        if self.choices:
            return Categorical(tuple(self.choices)) if self.choices[1:] else Fixed(self.choices[0])
        if self.low is None or self.high is None:
            return Fixed(self.value)
        whole = self.type == "integer"
        if self.low == self.high:
            return Fixed(int(self.low) if whole else self.low)
        if self.step:
            top = self.low + self.step * math.floor((self.high - self.low) / self.step + 1e-9)
            return Stepped(self.low, float(f"{top:.15g}"), self.scale == "log", self.step)
        return (Integer if whole else Continuous)(self.low, self.high, self.scale == "log")
