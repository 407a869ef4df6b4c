"""Exact figures, for inputs with so few combinations of levels that every one has been run.

Shapes: points (n, d), one for each combination; a table is (n, T).
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from emuopt.jobs.propagate.distribution import Figures
from emuopt.jobs.propagate.estimates import Estimate
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.variables import Levels
from emuopt.space.domain import Array


def is_complete(space: UncertainSpace, points: Array) -> bool:
    """Whether the points are all that independent inputs can take."""
    has_levels = all(isinstance(one, Levels) for one in space.variables.values())
    is_independent = not (space.correlations or space.constrained)
    return (
        has_levels
        and is_independent
        and len(np.unique(points, axis=0)) == len(points) == space.size
    )


def chances_of(space: UncertainSpace, points: Array) -> Array:
    columns = zip(space.bases, space.places(points).T, strict=True)
    each = [basis.weights[np.searchsorted(basis.nodes, column)] for basis, column in columns]
    return np.prod(each, axis=0)


def exact(value: Array | float) -> Estimate:
    return Estimate(value, value, value)


def exact_figures(chances: Array, table: Array, levels: Array) -> Figures:
    mean = chances @ table / chances.sum()
    sd = np.sqrt(chances @ (table - mean) ** 2 / chances.sum())
    quantiles = np.quantile(table, ndtr(levels), axis=0, method="inverted_cdf", weights=chances)
    return Figures(exact(mean), exact(sd), exact(quantiles))


def exact_indices(
    space: UncertainSpace, points: Array, table: Array, sets: Mapping[str, Sequence[str]]
) -> dict[str, Array]:
    """By name, the first-order and the total index of each set of inputs."""
    chances, places = chances_of(space, points), space.places(points)
    deviations = table - chances @ table

    def closed(is_known: Array) -> float:
        """The variance of the mean, given those inputs."""
        cells = np.unique(places * is_known, axis=0, return_inverse=True)[1].ravel()
        sums = np.zeros((cells.max() + 1, table.shape[1]))
        np.add.at(sums, cells, chances[:, None] * deviations)
        return float(np.sum(sums**2 / np.bincount(cells, chances)[:, None]))

    whole = closed(np.ones(places.shape[1]))
    members = {name: np.isin(space.free, names).astype(float) for name, names in sets.items()}
    shares = {
        name: [closed(own) / whole, 1 - closed(1 - own) / whole] for name, own in members.items()
    }
    return {name: np.clip(pair, 0, 1) for name, pair in shares.items()}
