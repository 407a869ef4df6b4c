"""The joint distribution of uncertain inputs, as a map from independent normal scores to points.

Each input keeps its own distribution, and they are joined by a Gaussian copula (Liu and Der
Kiureghian 1986). The points are in the coordinates of the unit cube, but may lie beyond it.

Shapes: scores (m, k), for the k axes that vary; points (m, d).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from emuopt.space.domain import Array, Mask

# At which each input is tabulated. Between them a straight line misses a tail's chance by 0.2%.
SCORES = np.linspace(-8, 8, 641)

_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


@dataclass(frozen=True)
class Scatter:
    centre: Array  # (d,): the nominal point
    axes: Mask  # (d,): those that vary
    tables: Array  # (k, len(SCORES)): each one's coordinate at those scores
    correlation: Array | None = None  # (k, k), of the inputs' own scores

    @property
    def dimension(self) -> int:
        return len(self.tables)

    @cached_property
    def root(self) -> Array:
        """The correlation's lower Cholesky factor."""
        if self.correlation is None:
            return np.eye(self.dimension)
        return linalg.cholesky(self.correlation, lower=True)

    def own_scores(self, scores: Array) -> Array:
        """Each input's own, which are correlated, from independent ones."""
        return scores @ self.root.T

    def independent(self, own_scores: Array) -> Array:
        if self.correlation is None:
            return own_scores
        return linalg.solve_triangular(self.root, own_scores.T, lower=True).T

    def points(self, scores: Array) -> Array:
        points = np.tile(self.centre, (len(scores), 1))
        columns = zip(np.flatnonzero(self.axes), self.own_scores(scores).T, strict=True)
        for table, (axis, own) in zip(self.tables, columns, strict=True):
            points[:, axis] = np.interp(own, SCORES, table)
        return points

    def scores(self, points: Array) -> Array:
        """The inverse of `points`."""
        columns = zip(points[:, self.axes].T, self.tables, strict=True)
        own = np.array([np.interp(column, table, SCORES) for column, table in columns])
        return self.independent(own.reshape(self.dimension, len(points)).T)

    def ends(self, score: float) -> tuple[Array, Array]:
        """Each axis's coordinate at minus and plus that score, widened to hold the centre."""
        low, high = self.centre.copy(), self.centre.copy()
        low[self.axes] = [np.interp(-score, SCORES, table) for table in self.tables]
        high[self.axes] = [np.interp(score, SCORES, table) for table in self.tables]
        return np.minimum(low, self.centre), np.maximum(high, self.centre)


def standard_deviation(table: Array) -> float:
    """Of a quantity that is tabulated at SCORES."""
    return float(np.sqrt(_WEIGHTS @ (table - _WEIGHTS @ table) ** 2))
