"""Where a set of runs, or a model of them, is locally lowest.

Shapes: points (n, d) in the unit cube, values (n,).
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from emuopt.domain import Array
from emuopt.emulators.thinning import thin

_MOST_STARTS = 40


def hollows(points: Array, values: Array, ceiling: float = np.inf) -> Array:
    """The lowest of the points that are below `ceiling` and below their nearest neighbours."""
    count = min(2 * points.shape[1] + 2, len(points))
    neighbours = KDTree(points).query(points, k=np.arange(1, count + 1))[1]
    low = np.flatnonzero((values <= values[neighbours].min(axis=1)) & (values <= ceiling))
    return points[low[np.argsort(values[low], kind="stable")[:_MOST_STARTS]]]


def local_minima(
    function: Callable[[Array], Array], gradient: Callable[[Array], Array], starts: Array
) -> Array:
    """Where a model's slope leads from each start: the distinct ends, lowest first."""
    # The first step of L-BFGS-B has length one, and here that must not leave the basin.
    unit = 0.02
    steepest = np.linalg.norm(gradient(starts), axis=1).max() or 1.0

    def cost(z: Array, level: float) -> tuple[float, Array]:
        x = unit * z[None]
        return (function(x)[0] - level) / (unit * steepest), gradient(x)[0] / steepest

    box, options = optimize.Bounds(0, 1 / unit), {"maxiter": 50, "gtol": 1e-4}
    fits = [
        optimize.minimize(cost, start / unit, (level,), jac=True, bounds=box, options=options)
        for start, level in zip(starts, function(starts), strict=True)
    ]
    ends = np.clip([unit * fit.x for fit in fits], 0, 1)
    heights = function(ends)
    kept = thin(ends, heights)
    return ends[kept[np.argsort(heights[kept], kind="stable")]]
