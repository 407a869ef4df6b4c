"""Whether the two halves of a record call for the same parameters.

Each half's posterior is taken to be normal, from the emulator's residuals and their slopes at the
best fit. Shapes: a point is (d,), in the unit cube.
"""

import numpy as np
from scipy import linalg, optimize, stats

from emuopt.jobs.calibrate.posterior import UNIFORM_PRECISION, EmulatedPosterior
from emuopt.simulators.series import TEXT
from emuopt.space.domain import Array, Indices

LEVEL = 0.99  # at 0.9, a right model of ten parameters would be doubted one time in five
_LEAST_VALUES = 10  # of a gauge that is split
_STEP = 0.5  # of a central difference, in conditional standard deviations


def disagreeing_axes(posterior: EmulatedPosterior, best: Array, draws: Array) -> Indices:
    """Those on which the intervals of the halves do not overlap."""
    free = np.flatnonzero(posterior.space.steps == 0)
    if not len(free) or len(draws) <= len(best):
        return free[:0]
    precisions = linalg.pinvh(np.atleast_2d(np.cov(draws[:, free].T))).diagonal()
    steps = _STEP / np.sqrt(precisions + UNIFORM_PRECISION)
    moves = steps[:, None] * np.eye(len(best))[free]
    errors = posterior.errors(np.vstack([best, best + moves, best - moves]))
    # Each half has its own gradient of half the deviance, and Gauss and Newton's curvature.
    gradients = np.zeros((2, len(free)))
    curvatures = np.array([UNIFORM_PRECISION * np.eye(len(free))] * 2)
    for components, own in zip(posterior.gauges, errors, strict=True):
        model, gauge = components.model, components.model.gauge
        count = own.shape[1]
        if count < _LEAST_VALUES or (gauge.index and gauge.index.kind == TEXT):
            continue
        residuals = model.whitened(own)
        slopes = _differences(residuals, steps)
        pulls = _differences(model.deviances(own, model.estimate), steps) / 2
        for half, rows in enumerate(np.array_split(np.arange(count), 2)):
            # A half with larger errors than the rest says that much less.
            variance = max(np.mean(residuals[0, rows] ** 2), 1) if gauge.freedom == np.inf else 1
            gradients[half] += pulls[:, rows].sum(axis=1) / variance
            curvatures[half] += slopes[:, rows] @ slopes[:, rows].T / variance
    centres, sds = [], []
    for gradient, curvature in zip(gradients, curvatures, strict=True):
        root = linalg.cholesky(curvature + 1e-12 * np.diag(curvature.diagonal()))
        target = -linalg.solve_triangular(root, gradient, trans="T")
        centres.append(optimize.lsq_linear(root, target, (-best[free], 1 - best[free]), "bvls").x)
        sds.append(np.linalg.norm(linalg.inv(root), axis=1))
    reach = stats.norm.ppf((1 + LEVEL) / 2) * (sds[0] + sds[1])
    return np.asarray(free[np.abs(centres[0] - centres[1]) > reach])


def _differences(values: Array, steps: Array) -> Array:
    """From rows at the centre, then ahead along each axis, and then behind."""
    ahead, behind = np.split(values[1:], 2)
    return np.asarray((ahead - behind) / (2 * steps[:, None]))
