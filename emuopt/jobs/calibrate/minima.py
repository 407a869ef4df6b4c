"""Local minima of a cheap sum of squares in the unit cube, from many starts at once.

Levenberg (1944), with forward differences. Shapes: points (n, d); residuals (n, m).
"""

from collections.abc import Callable

import numpy as np

from emuopt.space.domain import Array, Mask

_ITERATIONS = 40
_STEP = 1e-6  # of a forward difference
_LONGEST_MOVE = 0.1  # so that a descent stays in its basin
_LEAST_GAIN = 1e-3  # in deviance
_DAMPINGS = np.array([0.03, 1, 30])  # times the last, all tried in each iteration


def local_minima(residuals: Callable[[Array], Array], starts: Array, free: Mask) -> Array:
    """Only the axes that are `free`, (n, d), move."""
    points, d = starts.copy(), starts.shape[1]
    dampings = np.full(len(points), 1e-4)
    active = np.flatnonzero(free.any(axis=1))
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        here = points[active]
        values, gradients, curvatures = _linearised(residuals, here)
        held = ~free[active] | ((here <= 0) & (gradients > 0)) | ((here >= 1) & (gradients < 0))
        curvatures = curvatures * ~held[:, None] * ~held[:, :, None]
        sizes = np.trace(curvatures, axis1=1, axis2=2) + 1e-12
        tried = _DAMPINGS[:, None] * dampings[active]
        matrices = curvatures + (tried * sizes)[..., None, None] * np.eye(d)
        moves = -np.linalg.solve(matrices, (gradients * ~held)[None, :, :, None])[..., 0]
        moves /= np.maximum(np.linalg.norm(moves, axis=2, keepdims=True) / _LONGEST_MOVE, 1)
        trials = np.clip(here + moves, 0, 1)
        found = np.array([np.sum(residuals(trial) ** 2, axis=1) for trial in trials])
        best, each = found.argmin(axis=0), np.arange(len(active))
        gains = values - found[best, each]
        points[active[gains > 0]] = trials[best, each][gains > 0]
        failed = tried[-1] * _DAMPINGS[-1]
        dampings[active] = np.maximum(np.where(gains > 0, tried[best, each], failed), 1e-13)
        # A small gain means little while the damping is still falling.
        converged = (gains > 0) & (gains < _LEAST_GAIN) & (best > 0)
        active = active[~converged & (dampings[active] < 1e3)]
    return points


def _linearised(residuals: Callable[[Array], Array], points: Array) -> tuple[Array, Array, Array]:
    """The sums of squares, with half of their gradients and of Gauss and Newton's Hessians."""
    centre = residuals(points)
    steps = _STEP * np.eye(points.shape[1])
    jacobians = np.stack([(residuals(points + step) - centre) / _STEP for step in steps], axis=1)
    gradients = np.einsum("ndm,nm->nd", jacobians, centre)
    return np.sum(centre**2, axis=1), gradients, jacobians @ jacobians.transpose(0, 2, 1)
