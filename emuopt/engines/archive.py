"""What an engine has been told. Shapes: points (n, d); values (n,), NaN where the run failed."""

import numpy as np

from emuopt.space import Array, Mask

SAME_POINT = 1e-10  # points of the unit cube that are closer along every axis are one point


def index_of(point: Array, points: Array) -> int | None:
    near = np.flatnonzero(np.abs(points[:, 0] - point[0]) <= SAME_POINT)
    same = near[np.all(np.abs(points[near] - point) <= SAME_POINT, axis=1)]
    return int(same[0]) if len(same) else None


class Archive:
    def __init__(self, dimension: int) -> None:
        self.points = np.empty((0, dimension))
        self.values = np.empty(0)

    def __len__(self) -> int:
        return len(self.values)

    def add(self, points: Array, values: Array) -> None:
        self.points = np.vstack([self.points, points])
        self.values = np.append(self.values, np.where(np.isfinite(values), values, np.nan))

    def find(self, point: Array) -> int | None:
        return index_of(point, self.points)

    @property
    def succeeded(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def best(self) -> int | None:
        """The index of the lowest value, if any run has succeeded."""
        return int(np.nanargmin(self.values)) if self.succeeded.any() else None

    def successes(self) -> tuple[Array, Array]:
        return self.points[self.succeeded], self.values[self.succeeded]
