"""Box-Cox scales on which values may be modelled.

On a plain scale, the steep walls of a misfit function drown the basins between them, and a narrow
well in a plain gives no sign of itself. A logarithm from below cures the first, and one from above
the second. A power turns a cone or a quartic bowl into a parabola.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emuopt.space.domain import Array


@dataclass(frozen=True)
class Warp:
    """Takes a value to a height, and `zero` to a height of zero. A power of 0 is the logarithm."""

    power: float = 1.0
    origin: float = 0.0  # the rise above `zero` at which the scale is singular
    unit: float = 1.0
    zero: float = 0.0

    @classmethod
    def logarithmic(cls, values: Array, bend: float) -> Self:
        """With the lowest value as zero. A `bend` of 0 gives the plain scale.

        Above 0, the origin lies that many median rises below the lowest value. Below 0, it lies
        above the highest, by that multiple of the way from the median to the highest.
        """
        lowest, median, highest = np.quantile(values, [0, 0.5, 1])
        if not bend or not lowest < median < highest:
            return cls(zero=lowest)
        knee = (
            bend * (median - lowest) if bend > 0 else lowest - highest + bend * (highest - median)
        )
        return cls(power=0, origin=-knee, zero=lowest)

    def __call__(self, values: Array | float) -> Array:
        rises = np.asarray(values) - self.zero
        if self.power == 1:
            return rises / self.unit
        if self.power == 0:
            return -self.origin * np.log1p(np.maximum(rises / -self.origin, -1 + 1e-9))
        above = np.maximum((rises - self.origin) / self.unit, 1e-9)
        return (above**self.power - (-self.origin / self.unit) ** self.power) / self.power

    def inverse(self, heights: Array) -> Array:
        if self.power == 1:
            return self.zero + heights * self.unit
        if self.power == 0:
            return self.zero - self.origin * np.expm1(heights / -self.origin)
        above = self.power * heights + (-self.origin / self.unit) ** self.power
        return self.zero + self.origin + self.unit * np.maximum(above, 0) ** (1 / self.power)

    def log_slope(self, values: Array) -> float:
        """The mean over `values`, by which likelihoods on different scales can be compared."""
        rises = values - self.zero
        if self.power == 0:
            return float(-np.log1p(rises / -self.origin).mean())
        bend = 0 if self.power == 1 else np.log((rises - self.origin) / self.unit).mean()
        return float((self.power - 1) * bend - np.log(self.unit))
