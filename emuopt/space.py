"""The user's parameters, and the map between their units and the unit cube.

Shapes: points are (..., d).
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emuopt.errors import InputError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_DIGITS = 12


class Space:
    """A box of named, continuous parameters."""

    def __init__(self, names: Sequence[str], low: ArrayLike, high: ArrayLike) -> None:
        self.names = tuple(names)
        self.low = np.array(low, dtype=float)
        self.high = np.array(high, dtype=float)
        self.span = self.high - self.low
        self._decimals = [_DIGITS - int(np.floor(np.log10(span))) for span in self.span]

    @classmethod
    def from_bounds(cls, bounds: Any) -> Self:
        """From (low, high) pairs or a `scipy.optimize.Bounds`; the names are x1, x2, ..."""
        try:
            pairs = np.column_stack([bounds.lb, bounds.ub]) if hasattr(bounds, "lb") else bounds
            box = np.array(list(pairs), dtype=float)
        except (TypeError, ValueError):
            box = np.empty(0)
        if box.ndim != 2 or box.shape[1] != 2:
            raise InputError(
                f"bounds: got {bounds!r}; give a (low, high) pair for each parameter, "
                "such as [(0, 1), (-5, 5)]"
            )
        for index, (low, high) in enumerate(box):
            if not 0 < high - low < np.inf:
                raise InputError(
                    f"bounds[{index}]: got ({low:g}, {high:g}); "
                    "give finite limits with low below high"
                )
        return cls([f"x{i + 1}" for i in range(len(box))], box[:, 0], box[:, 1])

    @property
    def dimension(self) -> int:
        return len(self.names)

    def to_unit(self, points: ArrayLike) -> Array:
        return (np.asarray(points, dtype=float) - self.low) / self.span

    def from_unit(self, unit: ArrayLike) -> Array:
        """Points in the user's units, rounded to 12 digits of each range.

        The rounding absorbs floating-point error, so a point that has been to the unit cube and
        back is the same point, and is found in the ledger.
        """
        unit = np.asarray(unit, dtype=float)
        exact = self.low + unit * self.span
        rounded = [
            [round(value, digits) for value, digits in zip(row, self._decimals, strict=True)]
            for row in exact.reshape(-1, self.dimension).tolist()
        ]
        points = np.clip(np.reshape(rounded, exact.shape), self.low, self.high)
        return np.where(unit <= 0, self.low, np.where(unit >= 1, self.high, points)) + 0.0

    def contains(self, points: ArrayLike) -> Mask:
        points = np.asarray(points, dtype=float)
        return np.asarray(np.all((self.low <= points) & (points <= self.high), axis=-1))

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def stack(self, named: Sequence[Mapping[str, float]]) -> Array:
        rows = [[point[name] for name in self.names] for point in named]
        return np.array(rows, dtype=float).reshape(-1, self.dimension)
