"""Quadratics over a tolerance region, where a smooth objective is very nearly one.

Shapes: z is (n, k), from -1 to 1 across the region; values are (n,).
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from emuopt.space.domain import Array

Function = Callable[[Array], Array]

_MIXING = 0.3  # the prior variance of a cross term, beside a square's


def additive_fit(z: Array, values: Array) -> Function:
    """Slopes and curvatures along the axes, by least squares that trust the nearer runs more."""

    def terms(z: Array) -> Array:
        return np.column_stack([np.ones(len(z)), z, z**2, 10 * np.sum(z**2, axis=1)])

    weights = 1 / (0.3 + np.sum(z**2, axis=1))
    ridge = 1e-3 * np.diag([0, *np.ones(2 * z.shape[1] + 1)])
    rows = np.vstack([weights[:, None] * terms(z), ridge])
    fitted = linalg.lstsq(rows, np.append(weights * values, np.zeros(len(ridge))))[0]
    return lambda z: terms(z) @ fitted


def full_fit(z: Array, values: Array) -> Function:
    """With cross terms too: the least that will take the fit through every run."""
    additive = additive_fit(z, values)

    def kernel(a: Array) -> Array:
        dots, squares = a @ z.T, a**2 @ (z**2).T
        return 1 + dots + squares + _MIXING * (dots**2 - squares)

    system = kernel(z)
    system += np.diag(1e-6 * system.diagonal())
    weights = linalg.solve(system, values - additive(z), assume_a="sym")
    return lambda z: additive(z) + kernel(z) @ weights


def climb(function: Function, starts: Array) -> Array:
    """From each corner, flip the best one axis at a time until no flip is higher."""
    (count, k), corners = starts.shape, starts.copy()
    flips = np.vstack([np.ones(k), 1 - 2 * np.eye(k)])
    for _ in range(3 * k):
        choices = corners[:, None] * flips
        best = function(choices.reshape(-1, k)).reshape(count, -1).argmax(axis=1)
        if not best.any():
            break
        corners = choices[np.arange(count), best]
    return np.unique(corners, axis=0)


def high_corners(z: Array, values: Array, rng: np.random.Generator, starts: int = 12) -> Array:
    """Corners that a quadratic through the runs takes to be the worst, with their neighbours,
    the highest first.
    """
    function, k = full_fit(z, values), z.shape[1]
    known = np.where(z[np.argsort(-values)[:3]] < 0, -1.0, 1.0)
    tops = climb(function, np.vstack([known, -known, rng.choice([-1.0, 1.0], (starts, k))]))
    tops = tops[np.argsort(-function(tops))]
    corners = np.unique(np.vstack([tops, tops[0] * (1 - 2 * np.eye(k))]), axis=0)
    return corners[np.argsort(-function(corners), kind="stable")]
