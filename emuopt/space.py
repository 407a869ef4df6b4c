"""The user's parameters, and the map between their units and the unit cube.

Shapes: a point of the unit cube is (d,).
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emuopt.errors import InputError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Inputs = dict[str, Any]  # one run's parameter values, by name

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

    def encode(self, inputs: Sequence[Inputs]) -> Array:
        """Where these inputs lie in the unit cube, (n, d)."""
        rows = [[point[name] for name in self.names] for point in inputs]
        return (np.array(rows, dtype=float).reshape(-1, self.dimension) - self.low) / self.span

    def decode(self, point: Array) -> Inputs:
        """A point of the unit cube in the user's units, rounded to 12 digits of each range.

        The rounding absorbs floating-point error, so inputs that have been to the unit cube and
        back are the same inputs, and are found in the ledger.
        """
        exact = (self.low + point * self.span).tolist()
        rounded = [round(x, digits) for x, digits in zip(exact, self._decimals, strict=True)]
        inside = np.clip(rounded, self.low, self.high) + 0.0
        values = np.where(point <= 0, self.low, np.where(point >= 1, self.high, inside))
        return dict(zip(self.names, values.tolist(), strict=True))

    def contains(self, inputs: Inputs) -> bool:
        return inputs.keys() == set(self.names) and all(
            low <= inputs[name] <= high
            for name, low, high in zip(self.names, self.low, self.high, strict=True)
        )

    def named(self, x: Any, key: str) -> Inputs:
        """The inputs for a vector that the user gave as `key`."""
        try:
            inputs = dict(zip(self.names, np.ravel(x).astype(float).tolist(), strict=True))
        except (TypeError, ValueError):
            inputs = {}
        if not self.contains(inputs):
            raise InputError(f"{key}: got {x!r}; give {len(self.names)} numbers within the bounds")
        return inputs

    def vector(self, inputs: Inputs) -> Array:
        return np.array([inputs[name] for name in self.names])
