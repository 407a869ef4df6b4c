"""Sobol indices of an emulator, with credible intervals.

Each posterior draw of the function gets its own indices, by the estimators of Saltelli and others
(2010) on its own scrambled Sobol points, so the intervals hold the Monte Carlo error as well.

Shapes: indices are (draws, groups).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt.design import sobol
from emuopt.space.domain import Array

_ANCHORS = 128


@dataclass(frozen=True, eq=False)
class Sensitivity:
    first: Array  # the share of the variance that each parameter causes alone
    total: Array  # and with its interactions

    def intervals(self, which: str, level: float = 0.9) -> Array:
        """The lower end, median and upper end of "first" or "total": (3, groups)."""
        ends = [(1 - level) / 2, 0.5, (1 + level) / 2]
        return np.clip(np.quantile(getattr(self, which), ends, axis=0), 0, 1)


def sobol_indices(
    emulator: Any,
    bounds: Any,
    draws: int = 40,
    points: int = 512,
    random_state: Any = None,
    groups: Sequence[slice] | None = None,
    snap: Callable[[Array], Array] = lambda points: points,
) -> Sensitivity:
    """Each input's share of the emulator's variance, with credible intervals.

    Parameters
    ----------
    emulator : BayesianGP or TreedGP
        A fitted one.
    bounds : sequence or dict
        A (low, high) pair for each column. The inputs are taken as uniform within them.
    draws : int
        Posterior draws of the function, each of which gets its own indices.
    points : int
        Sobol points for each draw.
    random_state : int or Generator, optional
        The source of randomness.
    groups : sequence of slice, optional
        Adjacent columns that count as one parameter.
    snap : callable
        Rounds rows of points to allowed ones, for discrete parameters.

    Returns
    -------
    Sensitivity
        With `first` and `total`, each (draws, parameters), and `intervals()`.

    References
    ----------
    Saltelli and others (2010).
    """
    pairs = list(bounds.values()) if isinstance(bounds, Mapping) else bounds
    rng, (low, high) = np.random.default_rng(random_state), np.array(pairs, dtype=float).T
    d = len(low)
    groups = [slice(axis, axis + 1) for axis in range(d)] if groups is None else groups
    first, total = np.empty((2, draws, len(groups)))
    for draw in range(draws):
        anchors = np.unique(snap(low + (high - low) * sobol(_ANCHORS, d, rng)), axis=0)
        function = emulator.sample_function(anchors, rng)
        a, b = (snap(low + (high - low) * half) for half in np.hsplit(sobol(points, 2 * d, rng), 2))
        at_a, at_b = function(a), function(b)
        both = np.append(at_a, at_b)
        variance = both.var() or np.inf
        for index, columns in enumerate(groups):
            mixed = a.copy()
            mixed[:, columns] = b[:, columns]
            change = function(mixed) - at_a
            first[draw, index] = np.mean((at_b - both.mean()) * change) / variance
            total[draw, index] = np.mean(change**2) / (2 * variance)
    return Sensitivity(first, total)
