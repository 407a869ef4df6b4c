"""Scales on which values may be emulated. Each takes the lowest value to a height of zero.

On a plain scale, the steep walls of a misfit function drown the basins between them, and a narrow
well in a plain gives no sign of itself. A logarithm from below cures the first, and one from above
the second.
"""

from dataclasses import dataclass

import numpy as np

from emuopt.domain import Array


@dataclass(frozen=True)
class Scale:
    lowest: float
    knee: float  # the rise at which the scale bends; if negative, that of a ceiling

    @classmethod
    def of(cls, values: Array, bend: float) -> "Scale":
        """`bend` is 0 for a plain scale. Above 0 it is the knee, as a multiple of the median rise.
        Below, it is the ceiling's headroom, as a multiple of the way from the median to the top.
        """
        lowest, median, highest = np.quantile(values, [0, 0.5, 1])
        if not bend or not lowest < median < highest:
            return cls(lowest, np.inf)
        return cls(
            lowest,
            bend * (median - lowest) if bend > 0 else lowest - highest + bend * (highest - median),
        )

    def height(self, values: Array | float) -> Array:
        rise = np.asarray(values) - self.lowest
        if np.isinf(self.knee):
            return rise
        return self.knee * np.log1p(np.maximum(rise / self.knee, -1 + 1e-9))

    def value(self, heights: Array) -> Array:
        plain = np.isinf(self.knee)
        return self.lowest + (heights if plain else self.knee * np.expm1(heights / self.knee))

    def log_slope(self, values: Array) -> float:
        """The mean over `values`."""
        return float(-np.log1p((values - self.lowest) / self.knee).mean())
