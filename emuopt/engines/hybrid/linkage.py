"""Multi-level single linkage (Rinnooy Kan and Timmer 1987): where to start local searches.

Shapes: points (n, d) in the unit cube, values (n,).
"""

import math

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from emuopt.space.domain import Array, Indices
from emuopt.surrogates.system import Interpolant

_SIGMA = 4.0  # above this, the number of searches stays finite however long sampling goes on


def starts(points: Array, values: Array, share: float, others: tuple[Array, Array]) -> Indices:
    """Of the best `share` of a sample, lowest first, those with no lower point of the sample or
    of the `others` within the critical distance.
    """
    count, d = points.shape
    volume = math.lgamma(1 + d / 2) + math.log(_SIGMA * math.log(count + 1) / count)
    critical = math.exp(volume / d) / math.sqrt(math.pi)
    best = np.argsort(values, kind="stable")[: math.ceil(share * count)]
    every, levels = np.vstack([points, others[0]]), np.append(values, others[1])
    beaten = (cdist(points[best], every) < critical) & (levels < values[best, None])
    return best[~beaten.any(axis=1) & np.isfinite(values[best])]


def surface_minimum(model: Interpolant, start: Array) -> Array:
    """The minimum of an RBF that a descent from `start` reaches."""
    level, gradient = model.value_and_gradient(start)
    unit, steepness = 0.01, np.linalg.norm(gradient) or 1.0  # the first step has length one

    def cost(z: Array) -> tuple[float, Array]:
        value, gradient = model.value_and_gradient(unit * z)
        return (value - level) / (unit * steepness), gradient / steepness

    box = optimize.Bounds(0, 1 / unit)
    end = optimize.minimize(cost, start / unit, jac=True, bounds=box, options={"maxiter": 100})
    return np.clip(unit * end.x, 0, 1)


def surface_minima(model: Interpolant, best: Array, rng: np.random.Generator) -> Array:
    """The minima of an RBF: from the best run, and from three rounds of sampling."""
    d = len(best)
    ends, sample, used = surface_minimum(model, best)[None], np.empty((0, d)), set()
    for _ in range(3):
        sample = np.vstack([sample, rng.random((20 * d, d))])
        for index in starts(sample, model(sample), 0.1, (ends, model(ends)))[:10]:
            if index not in used:
                used.add(index)
                ends = np.vstack([ends, surface_minimum(model, sample[index])])
    return ends[np.argsort(model(ends), kind="stable")]
