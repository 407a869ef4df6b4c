"""How far the runs that lie closest together are from any smooth or kinked surface.

Shapes: points (n, d) in the unit cube, values (n,).
"""

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.space.domain import Array

_CLOSE = 0.02  # of each range
_LEAST_RUNS = 5
_STEEPER = 1.5  # than between the same runs and far ones, for a slope that no surface explains


def roughness(points: Array, values: Array) -> float:
    """The standard deviation of any noise or jitter, or else zero.

    Where a surface is continuous, even with kinks, the slopes between near runs are no steeper than
    those to the runs a little farther off. With noise they grow without limit as the runs close in.
    """
    distances, rises = cdist(points, points), np.abs(values[:, None] - values)
    distances[distances == 0] = np.inf
    rows, nearest = np.arange(len(points)), distances.argmin(axis=1)
    gaps, steps = distances[rows, nearest], rises[rows, nearest]
    close = np.argsort(gaps)[: max(np.sum(gaps < _CLOSE * points.shape[1] ** 0.5) // 2, 0)]
    ratios = []
    for row in close:
        beyond = np.flatnonzero((distances[row] > 8 * gaps[row]) & (distances[row] < np.inf))
        beyond = beyond[np.argsort(distances[row, beyond])[:8]]
        slope = (rises[row, beyond] / distances[row, beyond]).max(initial=0)
        ratios.append(steps[row] / gaps[row] / slope if slope else 0)
    if len(close) < _LEAST_RUNS or np.median(ratios) < _STEEPER:
        return 0.0
    return float(np.median(steps[close]) / 0.954)  # the median gap between two standard normals
