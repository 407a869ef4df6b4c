"""From tolerances as users give them to regions of the unit cube."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, WithJsonSchema

from emuopt.errors import is_number
from emuopt.jobs.robust.selection.regions import Region, normal_radius
from emuopt.results.ranking import UsedTolerance
from emuopt.space.domain import Array, Mask
from emuopt.space.parameters import Continuous, Fixed, Kind, Stepped
from emuopt.space.space import Inputs, Space

_REMEDY = (
    "give a half-width of 0 or more in the parameter's units, a share of its value such as "
    '"1%", or either as a standard deviation, such as {sd: 0.2}'
)
_NORMAL_REACH = 10  # standard deviations to which the axis of a fixed parameter extends

Size = float | str
GivenTolerance = Size | dict[str, Size]


def parse_tolerance(given: Any) -> GivenTolerance:
    """A half-width, a percentage such as "1%" of the parameter's value, or {"sd": either}."""
    if isinstance(given, Mapping) and set(given) == {"sd"}:
        return {"sd": size} if (size := _parse_size(given["sd"], given)) else 0.0
    return _parse_size(given, given)


def _parse_size(size: Any, given: Any) -> Size:
    relative = isinstance(size, str) and size.rstrip().endswith("%")
    try:
        number = float(size.rstrip()[:-1] if relative else size)
    except (TypeError, ValueError):
        number = math.nan
    if isinstance(size, bool) or not 0 <= number < math.inf:
        raise ValueError(f"got {given!r}; {_REMEDY}")
    return f"{number:.12g}%" if relative else number


_SIZE = {"type": ["number", "string"]}
_NORMAL = {"type": "object", "properties": {"sd": _SIZE}, "additionalProperties": False}
Tolerance = Annotated[
    Any, PlainValidator(parse_tolerance), WithJsonSchema({"anyOf": [_SIZE, _NORMAL]})
]


def can_stray(kind: Kind) -> bool:
    return isinstance(kind, Continuous) or (isinstance(kind, Fixed) and is_number(kind.value))


def size_at(tolerance: GivenTolerance, value: float) -> float:
    """The half-width or the standard deviation, in the parameter's units."""
    size = tolerance["sd"] if isinstance(tolerance, dict) else tolerance
    return abs(value) * float(size[:-1]) / 100 if isinstance(size, str) else size


@dataclass(frozen=True)
class Tolerances:
    """A parameter with None gets a quarter of `correlation_length`, the emulator's shortest as a
    share of the range (Guenther, Lee and Gray 2014, section 3); or if it is an integer, none.
    """

    design_space: Space
    given: Sequence[GivenTolerance | None]  # for each parameter
    correlation_length: float = 0.0

    @cached_property
    def uncertain(self) -> dict[str, Any]:
        """The value of each fixed parameter that has a tolerance."""
        pairs = zip(self.design_space.kinds.items(), self.given, strict=True)
        return {
            name: kind.value
            for (name, kind), given in pairs
            if isinstance(kind, Fixed) and given and size_at(given, kind.value)
        }

    @cached_property
    def space(self) -> Space:
        """The design space, with an axis for each of those, on which its value lies midway. A
        stock size that has a tolerance strays off its steps.
        """
        kinds = dict(self.design_space.kinds)
        for name, given in zip(kinds, self.given, strict=True):
            if given and name in self.uncertain:
                value = self.uncertain[name]
                reach = size_at(given, value) * (_NORMAL_REACH if isinstance(given, dict) else 2)
                kinds[name] = Continuous(value - reach, value + reach)
            elif given and isinstance(kind := kinds[name], Stepped):
                reach = size_at(given, max(abs(kind.low), abs(kind.high))) * (
                    4 if isinstance(given, dict) else 1
                )
                low = max(kind.low - reach, kind.low / 100) if kind.low > 0 else kind.low - reach
                kinds[name] = Continuous(low, kind.high + reach, kind.log)
        return Space(kinds, self.design_space.constraints)

    @cached_property
    def movable(self) -> Mask:
        """The axes along which a robust design may lie off its optimum."""
        movable = self.space.steps < 0.5  # a choice has no near neighbour
        for name, kind in self.space.kinds.items():
            movable[self.space.axes[name]] &= kind == self.design_space.kinds[name]
        return movable

    def design_at(self, point: Array) -> Inputs:
        inputs = self.space.decode(point) | self.uncertain
        for name, kind in self.design_space.kinds.items():
            if isinstance(kind, Stepped):
                inputs[name] = kind.decode(kind.encode(inputs[name]))
        return inputs

    def region(self, inputs: Inputs) -> Region:
        """It is cut at the bounds."""
        space, centre = self.space, self.space.encode([inputs])[0]
        low, high, sd = centre.copy(), centre.copy(), np.zeros(len(centre))
        for (name, kind), given in zip(space.kinds.items(), self.given, strict=True):
            if not isinstance(kind, Continuous):
                continue
            axis, value = space.axes[name].start, inputs[name]
            if isinstance(given, dict):
                sd[axis] = size_at(given, value) * kind.slope(value)
            elif given is not None:
                size = size_at(given, value)
                reach = math.floor(size + 1e-9) if kind.levels else size
                (low[axis],) = kind.encode(max(value - reach, kind.low))
                (high[axis],) = kind.encode(min(value + reach, kind.high))
            elif not kind.levels:
                reach = min(self.correlation_length, 1) / 4
                low[axis], high[axis] = centre[axis] - reach, centre[axis] + reach
        # A share of a value that is all but zero leaves nothing to vary.
        sd[sd < 1e-8] = 0
        extent = sd * normal_radius(int(np.count_nonzero(sd)))
        ends = np.where(high - low + extent > 1e-8, [low - extent, high + extent], centre)
        low, high = np.clip(ends, 0, 1)
        return Region(centre, low, high, sd, space.steps)

    def describe(self) -> dict[str, UsedTolerance]:
        """Of each parameter that may be off."""
        used = {}
        for (name, kind), given in zip(self.space.kinds.items(), self.given, strict=True):
            if isinstance(given, dict):
                used[name] = UsedTolerance("normal", given["sd"], defaulted=False)
            elif given:
                used[name] = UsedTolerance("uniform", given, defaulted=False)
            elif given is None and type(kind) is Continuous and self.correlation_length:
                share = min(self.correlation_length, 1) / 4
                size: Size = share * (kind.high - kind.low)
                if kind.log:
                    size = f"{100 * ((kind.high / kind.low) ** share - 1):.3g}%"
                used[name] = UsedTolerance("uniform", size, defaulted=True)
        return used
