"""The runs, as an engine or a model is told them.

Shapes: points (n, d); values (n,), NaN where the run failed; constraint_values (n, k), one for each
constraint on the simulator's outputs and at most zero where it holds.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.space.domain import Array, Mask

SAME_POINT = 1e-10  # points of the unit cube that are closer along every axis are one point


def index_of(point: Array, points: Array) -> int | None:
    if not len(points):
        return None
    # One axis rules out nearly all, which matters when there are thousands of axes.
    if not len(rows := np.flatnonzero(np.abs(points[:, 0] - point[0]) <= SAME_POINT)):
        return None
    gaps = cdist(point[None], points[rows], "chebyshev")[0]
    return int(rows[gaps.argmin()]) if gaps.min() <= SAME_POINT else None


class Archive:
    def __init__(self, dimension: int) -> None:
        self.points = np.empty((0, dimension))
        self.values = np.empty(0)
        self.constraint_values = np.empty((0, 0))
        self.succeeded = np.empty(0, dtype=bool)
        self.costs = np.empty(0)  # the values, but infinite where a run failed or was infeasible
        self.best: int | None = None  # the lowest feasible run, or else the nearest to feasible
        self.residuals: list[Array | None] = []  # of each run, if its value is their sum of squares
        self.origins: dict[int, str] = {}  # by index, from an engine that has several parts
        self.gains: list[float] = []  # by how much each run beat the best before it

    def __len__(self) -> int:
        return len(self.values)

    def add(
        self,
        points: Array,
        values: Array,
        constraint_values: Array | None = None,
        residuals: Sequence[Array | None] | None = None,
    ) -> None:
        self.residuals += [None] * len(values) if residuals is None else residuals
        sound = feasible = np.isfinite(values)
        if constraint_values is not None and constraint_values.size:
            sound = sound & np.isfinite(constraint_values).all(axis=1)
            feasible = sound & (constraint_values <= 0).all(axis=1)
        self._add_constraint_values(constraint_values, sound)
        self.points = np.concatenate([self.points, points])
        self.values = np.concatenate([self.values, np.where(sound, values, np.nan)])
        self.succeeded = np.concatenate([self.succeeded, sound])
        self.costs = np.concatenate([self.costs, np.where(feasible, values, np.inf)])
        for index in range(len(self.gains), len(self)):
            if not self.better(index, self.best):
                self.gains.append(0.0)
                continue
            before = np.inf if self.best is None else self.costs[self.best]
            self.gains.append(before - self.costs[index] if before < np.inf else np.inf)
            self.best = index

    def copy_from(self, other: "Archive", rows: Sequence[int]) -> None:
        picked = np.array(rows, dtype=int)
        self.add(other.points[picked], other.values[picked], other.constraint_values[picked])

    def _add_constraint_values(self, constraint_values: Array | None, sound: Mask) -> None:
        width = max(
            self.constraint_values.shape[1],
            0 if constraint_values is None else constraint_values.shape[1],
        )
        table = np.full((len(self) + len(sound), width), np.nan)
        if constraint_values is not None and constraint_values.size:
            table[len(self) :][sound] = constraint_values[sound]
        if self.constraint_values.size:
            table[: len(self)] = self.constraint_values
        self.constraint_values = table

    @property
    def median_gap(self) -> float:
        """From the best value to the median: a unit of gain that no offset or factor changes."""
        known = np.sort(self.values[self.succeeded])
        median = (known[len(known) // 2] + known[(len(known) - 1) // 2]) / 2
        return float(median - self.values[self.best])

    def relative_gains(self, count: int) -> list[float]:
        """Of the last `count` runs, as shares of `median_gap`."""
        return [gain and gain / (abs(self.median_gap) or gain) for gain in self.gains[-count:]]

    def better(self, index: int, other: int | None) -> bool:
        """Feasible runs come first, by value; then the others that succeeded, by violation."""
        if other is None or not self.succeeded[index]:
            return bool(self.succeeded[index])
        if min(self.costs[index], self.costs[other]) < np.inf:
            return bool(self.costs[index] < self.costs[other])
        own, others = self.violation(self.constraint_values[[index, other]])
        return bool(own < others)

    def violation(self, constraint_values: Array) -> Array:
        """The sum of the breaches, each as a share of its constraint's typical size."""
        return (np.maximum(constraint_values, 0) / self.constraint_scales).sum(axis=1)

    @property
    def constraint_scales(self) -> Array:
        sizes = np.abs(
            self.constraint_values[self.succeeded][:50]
        )  # the first runs, so it soon settles
        if not sizes.size:
            return np.ones(sizes.shape[1])
        return np.median(sizes, axis=0) + 1e-3 * sizes.max(axis=0) + 1e-300

    def find(self, point: Array) -> int | None:
        return index_of(point, self.points)

    def index(self, point: Array) -> int:
        """As `find`, of a point that must have been run."""
        if (index := self.find(point)) is None:
            raise LookupError(f"no run is at {point}")
        return index

    @property
    def best_index(self) -> int:
        """As `best`, once a run has succeeded."""
        if self.best is None:
            raise LookupError("no run has succeeded")
        return self.best

    @property
    def feasible(self) -> Mask:
        return self.costs < np.inf

    def successes(self) -> tuple[Array, Array]:
        return self.points[self.succeeded], self.values[self.succeeded]
