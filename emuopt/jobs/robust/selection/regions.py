"""Tolerance regions (Guenther, Lee and Gray 2014, section 3): how a design's inputs may stray.

A uniform input strays within an interval, and a normal one has no limit but its bounds. So that
best and worst have a meaning, a region's extent takes in the whole of each interval, and the ball
in which the normal inputs jointly lie with a chance of 99.73%: for one, 3 standard deviations.

Shapes: a point is (d,), in the unit cube. Local points are (n, k), on the k axes that vary, and
count standard deviations from the centre.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from emuopt.design import farthest, sobol
from emuopt.space.domain import Array, Mask

OUTSIDE = 2 * ndtr(-3)  # the chance that the normal inputs lie beyond the region's extent
_TAIL_VARIANCE = 9.0  # added over all normal axes together, to sample risks near 1e-3 well


def normal_radius(count: int) -> float:
    """The extent, in standard deviations, of that many normal inputs."""
    return float(np.sqrt(chdtri(count, OUTSIDE))) if count else 0.0


@dataclass(frozen=True)
class Region:
    centre: Array
    low: Array  # of its extent, which is cut at the bounds
    high: Array
    sd: Array | float = 0.0  # of each normal axis, and zero for the others
    steps: Array | float = 0.0  # between the levels of each discrete axis

    @cached_property
    def axes(self) -> Mask:
        return self.high > self.low

    @property
    def dimension(self) -> int:
        return int(self.axes.sum())

    @cached_property
    def normal(self) -> Mask:
        """Of the local axes."""
        return (np.broadcast_to(self.sd, self.centre.shape) > 0)[self.axes]

    @cached_property
    def scale(self) -> Array:
        """The standard deviation along each local axis, were it not cut at a bound."""
        reach = np.maximum(self.high - self.centre, self.centre - self.low) / np.sqrt(3)
        return np.where(np.asarray(self.sd) > 0, self.sd, reach)[self.axes]

    @cached_property
    def local_bounds(self) -> tuple[Array, Array]:
        low, high = self.to_local(np.array([self.low, self.high]))
        return low, high

    def to_local(self, points: Array) -> Array:
        return (points - self.centre)[:, self.axes] / self.scale

    def from_local(self, local: Array) -> Array:
        points = np.tile(self.centre, (len(local), 1))
        points[:, self.axes] += local * self.scale
        return np.clip(points, 0, 1)

    def contains(self, points: Array, stretch: float = 1.0) -> Mask:
        """Within its extent, or within that many times its extent."""
        reach = (stretch - 1) * (self.high - self.low) / 2 + 1e-9
        inside = ((points >= self.low - reach) & (points <= self.high + reach)).all(axis=1)
        radii = np.linalg.norm(self.to_local(points)[:, self.normal], axis=1)
        return inside & (radii <= stretch * normal_radius(int(self.normal.sum())) + 1e-6)

    def quantiles(self, uniform: Array, widening: float = 1.0) -> Array:
        """Local points with the inputs' distribution, from points of the unit cube."""
        # Each level of an integer owns half a step to either side.
        half = np.broadcast_to(self.steps, self.centre.shape)[self.axes] / self.scale * 0.499
        low, high = self.local_bounds
        local = low - half + uniform * (high - low + 2 * half)
        first, last = (
            ndtr(end / widening) for end in self.to_local(np.outer([0.0, 1.0], self.axes))
        )
        normal = widening * ndtri(np.clip(first + uniform * (last - first), 1e-12, 1 - 1e-12))
        return np.where(self.normal, normal, local)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread local points with the inputs' distribution."""
        return self.quantiles(sobol(count, self.dimension, rng))

    def tail_sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Local points that favour the normal inputs' tails, and their weights, which sum to 1."""
        widening = np.sqrt(1 + min(_TAIL_VARIANCE / max(self.normal.sum(), 1), 3))
        local = self.quantiles(sobol(count, self.dimension, rng), widening)
        weights = np.exp(-np.sum(local[:, self.normal] ** 2, axis=1) * (1 - widening**-2) / 2)
        return local, weights / weights.sum()

    def outermost(self, directions: Array) -> Array:
        """The local points of its extent that lie farthest along each direction."""
        low, high = self.local_bounds
        lengths = np.linalg.norm(directions[:, self.normal], axis=1, keepdims=True)
        on_ball = directions * normal_radius(int(self.normal.sum())) / (lengths + 1e-300)
        corner = np.where(directions > 0, high, np.where(directions < 0, low, 0))
        return np.clip(np.where(self.normal, on_ball, corner), low, high)

    def extremes(self, count: int, rng: np.random.Generator) -> Array:
        """Local corners and points of the ball. All the corners, if there are at most `count`."""
        k = self.dimension
        if 2**k <= count and self.normal.sum() <= 1:
            return self.outermost(np.array(list(itertools.product([-1.0, 1.0], repeat=k))))
        half = ndtri(np.clip(sobol(max(count // 2, 1), k, rng), 1e-9, 1 - 1e-9))
        return np.unique(self.outermost(np.vstack([half, -half])), axis=0)

    def paths(self, count: int) -> Array:
        """Local lines through the centre, one along each axis: (k, count, k)."""
        k = self.dimension
        lines = np.zeros((k, count, k))
        lines[np.arange(k), :, np.arange(k)] = np.linspace(*self.local_bounds, count).T
        return lines

    def design(self, count: int, rng: np.random.Generator) -> Array:
        """Points to run, so ordered that any first part is a design.

        Most are spread as the inputs are, for the mean. Every fourth is an extreme, for the worst.
        """
        if not self.dimension or not count:
            return np.empty((0, len(self.centre)))
        local, extremes = self.sample(count, rng), self.extremes(64, rng)
        extremes = extremes[np.abs(extremes).max(axis=1) > 0]
        extremes = extremes[farthest(extremes, local[:0], count // 4)]
        local = np.insert(local, 3 * np.arange(1, len(extremes) + 1), extremes, axis=0)
        return self.from_local(local[:count])
