"""From tolerances as users give them to regions of the unit cube."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, WithJsonSchema

from emuopt.selection.regions import Region
from emuopt.space.parameters import Continuous
from emuopt.space.space import Inputs, Space


def parse_tolerance(given: Any) -> float | str:
    """A half-width as a number, or a percentage such as "1%" of the parameter's value."""
    relative = isinstance(given, str) and given.rstrip().endswith("%")
    try:
        size = float(given.rstrip()[:-1] if relative else given)
    except (TypeError, ValueError):
        size = math.nan
    if isinstance(given, bool) or not 0 <= size < math.inf:
        raise ValueError(
            f"got {given!r}; give a half-width of 0 or more in the parameter's units, "
            'or a share of its value such as "1%"'
        )
    return f"{size:.12g}%" if relative else size


Tolerance = Annotated[
    Any, PlainValidator(parse_tolerance), WithJsonSchema({"type": ["number", "string"]})
]


def region_around(
    inputs: Inputs, space: Space, tolerances: Sequence[float | str | None], length: float
) -> Region:
    """The region of an optimum, cut at the bounds.

    A parameter with no tolerance gets a quarter of `length`, the emulator's shortest correlation
    length as a share of the range (Guenther, Lee and Gray 2014, section 3).
    """
    centre = space.encode([inputs])[0]
    low, high = centre.copy(), centre.copy()
    for (name, kind), tolerance in zip(space.kinds.items(), tolerances, strict=True):
        if not isinstance(kind, Continuous):
            continue
        axis, value = space.axes[name], inputs[name]
        if isinstance(tolerance, str):
            tolerance = abs(value) * float(tolerance[:-1]) / 100
        if tolerance is not None:
            reach = math.floor(tolerance + 1e-9) if kind.levels else tolerance
            low[axis] = kind.encode(max(value - reach, kind.low))
            high[axis] = kind.encode(min(value + reach, kind.high))
        elif not kind.levels:
            low[axis], high[axis] = centre[axis] + np.array([[-1], [1]]) * min(length, 1) / 4
    wide = high - low > 1e-8  # a share of a value that is all but zero leaves nothing to vary
    return Region(centre, *np.clip(np.where(wide, [low, high], centre), 0, 1))
