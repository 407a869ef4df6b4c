"""Where a set of runs, or a model of them, is locally lowest.

Shapes: points (n, d) in the unit cube, values (n,).
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from emuopt.emulators.thinning import thin
from emuopt.space.domain import Array, Domain, Mask

Function = Callable[[Array], Array]

_MOST_STARTS = 40
_UNIT = 0.02  # an optimiser's first step has length one, and must not leave the basin


def low_points(points: Array, values: Array) -> Array:
    """The lowest of the points that are below their nearest neighbours."""
    if not len(points):
        return points
    count = min(2 * points.shape[1] + 2, len(points))
    neighbours = KDTree(points).query(points, k=np.arange(1, count + 1))[1]
    low = np.flatnonzero(values <= values[neighbours].min(axis=1))
    return points[low[np.argsort(values[low], kind="stable")[:_MOST_STARTS]]]


def local_minima(
    function: Function,
    gradient: Function,
    starts: Array,
    domain: Domain,
    constraint_values: Function | None = None,
) -> Array:
    """Where a model's slope leads from each start: the distinct ends, lowest first.

    `constraint_values` takes one point. Discrete axes are relaxed, rounded, then held.
    """
    if not len(starts):
        return starts
    steepest = np.linalg.norm(gradient(starts), axis=1).max() or 1.0
    how: dict = {"options": {"maxiter": 50, "gtol": 1e-4}}
    if constraint_values:
        inside = {
            "type": "ineq",
            "fun": lambda z: -1e-7 - constraint_values(np.clip(_UNIT * z, 0, 1)),
        }
        how = {"method": "SLSQP", "constraints": inside, "options": {"maxiter": 50, "eps": 1e-5}}

    def descend(start: Array, held: Mask) -> Array:
        level = function(start[None])[0]

        def cost(z: Array) -> tuple[float, Array]:
            x = _UNIT * z[None]
            return (function(x)[0] - level) / (_UNIT * steepest), gradient(x)[0] / steepest

        box = optimize.Bounds(np.where(held, start, 0) / _UNIT, np.where(held, start, 1) / _UNIT)
        end = optimize.minimize(cost, start / _UNIT, jac=True, bounds=box, **how).x
        return domain.snap(_UNIT * end[None])[0]

    ends = np.array([descend(start, domain.steps >= 0.5) for start in starts])
    if domain.discrete and not domain.steps.all():
        ends = np.array([descend(end, domain.steps > 0) for end in ends])
    if constraint_values:
        ends = ends[
            [np.isfinite(end).all() and constraint_values(end).max() <= 1e-3 for end in ends]
        ]
    if not len(ends):
        return ends
    heights = function(ends)
    kept = thin(ends, heights)
    return ends[kept[np.argsort(heights[kept], kind="stable")]]
