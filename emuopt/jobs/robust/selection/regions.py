"""Tolerance regions (Guenther, Lee and Gray 2014, section 3): how a design's inputs may stray.

So that best and worst have a meaning, a region has an extent. It takes in the whole range of each
input that has a narrow one. For the others, such as normal and correlated inputs, it takes in the
ball in which their scores jointly lie with a chance of 99.73%: for one, 3 standard deviations.
A region may reach beyond the bounds, and so beyond the unit cube.

Shapes: a point is (d,). Local points are (n, k), on the k axes that vary, and count standard
deviations from the centre.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from emuopt.design import farthest, sobol
from emuopt.jobs.robust.selection.straying_space import StrayingSpace
from emuopt.space.domain import Array, Mask
from emuopt.space.scatter import SCORES, Scatter

OUTSIDE = 2 * ndtr(-3)  # the chance that the inputs of the ball lie beyond the region's extent


def normal_radius(count: int) -> float:
    """The extent, in standard deviations, of that many normal inputs."""
    return float(np.sqrt(chdtri(count, OUTSIDE))) if count else 0.0


@dataclass(frozen=True)
class Region:
    centre: Array
    low: Array  # of its extent
    high: Array
    sd: Array | float = 0.0  # of each axis of the ball, and zero for the others
    steps: Array | float = 0.0  # between the levels of each discrete axis
    joint: Scatter | None = None  # by default, the inputs are normal or uniform, and independent
    runnable: tuple[Array | float, Array | float] = 0.0, 1.0  # the box in which runs may be made

    @classmethod
    def of(cls, scatter: Scatter, sds: Array, space: StrayingSpace) -> Self:
        """`sds` are for the axes that vary, and are zero for those with a narrow range."""
        sd = np.zeros(space.dimension)
        sd[scatter.axes] = sds
        radius = normal_radius(int(np.count_nonzero(sd)))
        ends = np.where(sd > 0, scatter.ends(radius), scatter.ends(SCORES[-1]))
        # An integer reaches its last level, and not the half step that this owns.
        levels = space.rounded(ends)
        low, high = np.where((levels[1] > levels[0]) & scatter.axes, levels, ends)
        return cls(scatter.centre, low, high, sd, space.steps, scatter, (space.low, space.high))

    @cached_property
    def axes(self) -> Mask:
        return self.high > self.low

    @property
    def dimension(self) -> int:
        return int(self.axes.sum())

    @cached_property
    def normal(self) -> Mask:
        """Which of the local axes are those of the ball."""
        return (np.broadcast_to(self.sd, self.centre.shape) > 0)[self.axes]

    @cached_property
    def scatter(self) -> Scatter:
        if self.joint:
            return self.joint
        low, high, centre = (part[self.axes, None] for part in (self.low, self.high, self.centre))
        normal, uniform = centre + self.scale[:, None] * SCORES, low + (high - low) * ndtr(SCORES)
        return Scatter(self.centre, self.axes, np.where(self.normal[:, None], normal, uniform))

    @cached_property
    def scale(self) -> Array:
        """About the standard deviation along each local axis."""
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
        return points

    def contains(self, points: Array, stretch: float = 1.0) -> Mask:
        """Within its extent, or within that many times its extent."""
        reach = (stretch - 1) * (self.high - self.low) / 2 + 1e-9
        within = (points >= self.low - reach) & (points <= self.high + reach)
        inside = np.asarray(within.all(axis=1))
        if not self.normal.any():
            return inside
        # Beside a cut, a value has a high score and is yet no way off. So the lesser radius counts.
        both = self.scatter.scores(points), self.scatter.independent(self.to_local(points))
        radii = np.min([np.linalg.norm(one[:, self.normal], axis=1) for one in both], axis=0)
        return inside & (radii <= stretch * normal_radius(int(self.normal.sum())) + 1e-6)

    def is_runnable(self, points: Array) -> Mask:
        low, high = self.runnable
        return np.asarray(((points >= low - 1e-12) & (points <= high + 1e-12)).all(axis=1))

    def mirrored(self, points: Array) -> Array:
        """Any that may not be run are reflected in the bound, where they tell most of the trend
        beyond it.
        """
        clipped = np.clip(points, *self.runnable)
        return np.clip(2 * clipped - points, *self.runnable)

    def quantiles(self, uniform: Array) -> Array:
        """Local points with the inputs' distribution, from points of the unit cube."""
        return self.to_local(self.scatter.points(ndtri(np.clip(uniform, 1e-12, 1 - 1e-12))))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread local points with the inputs' distribution."""
        return self.quantiles(sobol(count, self.dimension, rng))

    def outermost(self, directions: Array) -> Array:
        """The local points of its extent that lie farthest along each direction."""
        low, high = self.local_bounds
        scores = (directions * self.normal) @ self.scatter.root
        lengths = np.linalg.norm(scores, axis=1, keepdims=True)
        scores *= normal_radius(int(self.normal.sum())) / (lengths + 1e-300)
        corner = np.where(directions > 0, high, np.where(directions < 0, low, 0))
        on_ball = self.to_local(self.scatter.points(scores))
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
        spread = self.mirrored(self.from_local(self.sample(count, rng)))
        extremes = np.clip(self.from_local(self.extremes(64, rng)), *self.runnable)
        extremes = extremes[np.abs(self.to_local(extremes)).max(axis=1) > 1e-9]
        local = self.to_local(extremes)
        extremes = extremes[farthest(local, local[:0], count // 4)]
        return np.insert(spread, 3 * np.arange(1, len(extremes) + 1), extremes, axis=0)[:count]
