"""Tolerance regions (Guenther, Lee and Gray 2014, section 3): the box around an optimum that
its inputs may stray in, where to run the simulator in it, and where to look at its emulator.

Shapes: centre, low and high are (d,), in the unit cube. "Local" points are (n, k), in the unit
cube of the region's k axes that have any width.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emuopt.design import farthest, sobol
from emuopt.space.domain import Array, Mask

RUNS_PER_AXIS = 7
MANY_AXES = 4  # from here on, a region has too many corners to run them all


@dataclass(frozen=True)
class Region:
    centre: Array
    low: Array
    high: Array

    @property
    def axes(self) -> Mask:
        return self.high > self.low

    @property
    def dimension(self) -> int:
        return int(self.axes.sum())

    def contains(self, points: Array) -> Mask:
        inside = (points >= self.low - 1e-9) & (points <= self.high + 1e-9)
        return np.asarray(inside.all(axis=1))

    def to_local(self, points: Array) -> Array:
        return (points - self.low)[:, self.axes] / (self.high - self.low)[self.axes]

    def from_local(self, local: Array) -> Array:
        points = np.tile(self.centre, (len(local), 1))
        points[:, self.axes] = (1 - local) * self.low[self.axes] + local * self.high[self.axes]
        return points

    @property
    def local_centre(self) -> Array:
        return self.to_local(self.centre[None])[0]

    def corners(self, count: int, rng: np.random.Generator) -> Array:
        """Local corners: all of them if there are no more than `count`, else opposite pairs."""
        k = self.dimension
        if 2**k <= count:
            return np.array(list(itertools.product([0.0, 1.0], repeat=k)))
        half = np.round(sobol(max(count // 2, 1), k, rng))
        return np.unique(np.vstack([half, 1 - half]), axis=0)

    def paths(self, count: int) -> Array:
        """Local lines through the centre, one along each axis: (k, count, k)."""
        k = self.dimension
        lines = np.tile(self.local_centre, (k, count, 1))
        lines[np.arange(k), :, np.arange(k)] = np.linspace(0, 1, count)
        return lines

    def design(self, count: int, rng: np.random.Generator) -> Array:
        """Up to `count` points to run, the most telling first, so any first part is a design.

        The worst case is usually at a corner, and the faces give each axis's slope and curvature.
        Corners lead where there are few enough to run them all.
        """
        k = self.dimension
        if not k:
            return np.empty((0, len(self.centre)))
        corners = self.corners(2**k if k < MANY_AXES else k + 2, rng)
        faces = self.paths(2).reshape(-1, k)
        groups = [corners, faces] if len(corners) == 2**k else [faces, corners]
        chosen = self.local_centre[None]
        for group in [*groups, sobol(max(4 * count, 1), k, rng)]:
            new = [point for point in group if np.abs(chosen - point).max(axis=1).min() > 1e-6]
            group = np.reshape(new, (-1, k))
            chosen = np.vstack([chosen, group[farthest(group, chosen, count + 1 - len(chosen))]])
        return self.from_local(chosen[1:])


def in_turns(designs: Sequence[Array]) -> Iterator[tuple[int, Array]]:
    """Each design's index and point, one from each in turn, so a short budget is shared."""
    for row in itertools.zip_longest(*designs):
        yield from ((index, point) for index, point in enumerate(row) if point is not None)
