"""What an engine has been told.

Shapes: points (n, d); values (n,), NaN where the run failed; margins (n, k), one for each
constraint on the simulator's outputs and at most zero where it holds.
"""

import numpy as np

from emuopt.domain import Array, Mask

SAME_POINT = 1e-10  # points of the unit cube that are closer along every axis are one point


def index_of(point: Array, points: Array) -> int | None:
    near = np.flatnonzero(np.abs(points[:, 0] - point[0]) <= SAME_POINT)
    if not len(near):
        return None
    same = near[np.all(np.abs(points[near] - point) <= SAME_POINT, axis=1)]
    return int(same[0]) if len(same) else None


class Archive:
    def __init__(self, dimension: int) -> None:
        self.points = np.empty((0, dimension))
        self.values = np.empty(0)
        self.margins = np.empty((0, 0))
        self.costs = np.empty(0)  # the values, but infinite where a run failed or was infeasible
        self.best: int | None = None  # the lowest feasible run, or else the nearest to feasible
        self.improved: list[bool] = []  # whether each run was the best when it came

    def __len__(self) -> int:
        return len(self.values)

    def add(self, points: Array, values: Array, margins: Array | None = None) -> None:
        if margins is None:
            margins = np.full((len(values), self.margins.shape[1]), np.nan)
        if not self.margins.size:
            self.margins = np.full((len(self), margins.shape[1]), np.nan)
        sound = np.isfinite(values) & np.isfinite(margins).all(axis=1)
        self.points = np.concatenate([self.points, points])
        self.values = np.append(self.values, np.where(sound, values, np.nan))
        self.margins = np.concatenate([self.margins, np.where(sound[:, None], margins, np.nan)])
        feasible = sound & (margins <= 0).all(axis=1)
        self.costs = np.append(self.costs, np.where(feasible, values, np.inf))
        for index in range(len(self.improved), len(self)):
            self.improved.append(self.better(index, self.best))
            self.best = index if self.improved[-1] else self.best

    def better(self, index: int, other: int | None) -> bool:
        """Feasible runs come first, by value; then the others that succeeded, by violation."""
        if other is None or np.isnan(self.values[index]):
            return not np.isnan(self.values[index])
        if min(self.costs[index], self.costs[other]) < np.inf:
            return bool(self.costs[index] < self.costs[other])
        own, others = self.violation(self.margins[[index, other]])
        return bool(own < others)

    def violation(self, margins: Array) -> Array:
        """The sum of the breaches, each as a share of its constraint's typical size."""
        return (np.maximum(margins, 0) / self.margin_scales).sum(axis=1)

    @property
    def margin_scales(self) -> Array:
        sizes = np.abs(self.margins[self.succeeded][:50])  # the first runs, so it soon settles
        return np.median(sizes, axis=0) + 1e-3 * sizes.max(axis=0) + 1e-300

    def find(self, point: Array) -> int | None:
        return index_of(point, self.points)

    @property
    def succeeded(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def feasible(self) -> Mask:
        return self.costs < np.inf

    def successes(self) -> tuple[Array, Array]:
        return self.points[self.succeeded], self.values[self.succeeded]
