"""The emulator's picture of the whole box, refitted as discovery goes on.

Fresh chains after every run would cost more than many simulators do, so this is the GP at its
posterior mode, started from the previous mode. It models "heights": the values above the lowest
one, on a logarithmic scale if that makes them more probable. Without that, the steep walls of a
typical misfit function drown the basins between them.

Shapes: points (n, d) in the unit cube, values (n,).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuopt.design import sobol
from emuopt.domain import Array
from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.posterior import Posterior
from emuopt.emulators.thinning import thin
from emuopt.optima.basins import hollows, local_minima

_GRID = 2048
_KNEES = (np.inf, 1.0, 0.03)  # multiples of the median value above the lowest


@dataclass(frozen=True)
class Shape:
    """All that defines a landscape, besides its runs."""

    kernel: str
    theta: Array | None = None  # as in `Kriging`
    knee: float = np.inf  # the rise above the lowest value where the scale turns logarithmic


class Landscape:
    def __init__(self, points: Array, values: Array, start: Shape) -> None:
        """Fit to successful runs, climbing to the posterior mode from `start`."""
        kept = thin(points, values)
        self.lowest, self._knee = float(values.min()), start.knee
        heights = self.height(values[kept])
        posterior = Posterior(points[kept], heights, start.kernel)
        theta = posterior.mode(start.theta)
        self.shape = Shape(start.kernel, theta, start.knee)
        self.model = posterior.at(theta)
        # The density of the values themselves, so that different scales can be compared.
        stretch = np.log1p((values[kept] - self.lowest) / self._knee).sum()
        spread = (len(kept) - 1) * np.log(heights.std() or 1)
        self.evidence = posterior.log_density(theta)[0] - stretch * (1 - 1 / len(kept)) - spread

    @classmethod
    def most_probable(cls, points: Array, values: Array) -> "Landscape":
        """The best of every kernel and scale."""
        typical = np.median(values[thin(points, values)]) - values.min()
        knees = [typical * knee for knee in _KNEES] if typical > 0 else [np.inf]
        shapes = [Shape(kernel, knee=knee) for knee in knees for kernel in CORRELATIONS]
        return max((cls(points, values, shape) for shape in shapes), key=lambda fit: fit.evidence)

    def height(self, values: Array | float) -> Array:
        rise = np.asarray(values) - self.lowest
        if np.isinf(self._knee):
            return rise
        return self._knee * np.log1p(np.maximum(rise / self._knee, -0.99))

    def predict(self, points: Array) -> Array:
        """The emulator's median, in the units of the values."""
        heights = np.minimum(self.model.mean(points), 2 * self.model.values.max())
        rise = heights if np.isinf(self._knee) else self._knee * np.expm1(heights / self._knee)
        return self.lowest + rise

    @cached_property
    def base(self) -> float:
        """B, the emulator's mean over the box."""
        return max(float(self.predict(self._grid).mean()), self.lowest)

    @cached_property
    def depth(self) -> float:
        """The height of B: the yardstick for errors and ridges."""
        return float(self.height(self.base))

    @property
    def correlation_length(self) -> float:
        """The shortest, as a share of its parameter's range."""
        return float(self.model.lengths.min())

    def minima(self, starts: Array) -> Array:
        """The emulator's local minima, lowest first; `starts` are extra places to look."""
        low = [
            hollows(points, self.model.mean(points)) for points in (self.model.points, self._grid)
        ]
        return local_minima(self.model.mean, self.model.gradient, np.vstack([starts, *low]))

    def ridge(self, a: Array, b: Array) -> tuple[float, Array]:
        """How far the line from a to b rises above its higher end, and where it is highest."""
        line = np.linspace(a, b, 33)
        heights = self.model.mean(line)
        rise = heights[1:-1].max() - max(heights[0], heights[-1])
        return float(rise), line[1 + np.argmax(heights[1:-1])] if rise > 0 else (a + b) / 2

    @cached_property
    def _grid(self) -> Array:
        # A quadrature rule, so the same in every study.
        return sobol(_GRID, self.model.points.shape[1], np.random.default_rng(0))
