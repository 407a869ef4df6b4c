"""One posterior sample of a treed GP: a tree, and an independent GP in each leaf.

It answers as a `Kriging` does. Shapes: points (n, d), values (n,), queries (m, d).
"""

from collections.abc import Iterator

import numpy as np

from emuopt.emulators.kriging import Kriging
from emuopt.emulators.leaves import LeafModel
from emuopt.emulators.tree import Tree, route
from emuopt.space.domain import Array, Indices


class TreedGPSample:
    def __init__(self, tree: Tree, model: LeafModel, points: Array, values: Array) -> None:
        self._tree, self._points = tree, points
        self._leaves = [
            model.condition(points[rows], values[rows], leaf.theta)
            for leaf, rows in route(tree, points)
        ]

    def mean(self, queries: Array) -> Array:
        mean = np.empty(len(queries))
        for leaf, rows in self._shares(queries):
            mean[rows] = leaf.mean(queries[rows])
        return mean

    def predict(self, queries: Array, noise: bool = False) -> tuple[Array, Array]:
        mean, sd = np.empty((2, len(queries)))
        for leaf, rows in self._shares(queries):
            mean[rows], sd[rows] = leaf.predict(queries[rows], noise)
        return mean, sd

    def covariance(self, queries: Array, noise: bool = False) -> Array:
        covariance = np.zeros((len(queries), len(queries)))
        for leaf, rows in self._shares(queries):
            covariance[np.ix_(rows, rows)] = leaf.covariance(queries[rows], noise)
        return covariance

    def draw(
        self, queries: Array, count: int, rng: np.random.Generator, noise: bool = False
    ) -> Array:
        draws = np.empty((len(queries), count))
        for leaf, rows in self._shares(queries):
            draws[rows] = leaf.draw(queries[rows], count, rng, noise)
        return draws

    def leave_one_out(self) -> tuple[Array, Array]:
        errors, sd = np.empty((2, len(self._points)))
        for leaf, rows in self._shares(self._points):
            errors[rows], sd[rows] = leaf.leave_one_out()
        return errors, sd

    def _shares(self, queries: Array) -> Iterator[tuple[Kriging, Indices]]:
        for leaf, (_, rows) in zip(self._leaves, route(self._tree, queries), strict=True):
            if len(rows):
                yield leaf, rows
