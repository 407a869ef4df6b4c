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
    nearest = np.array([_distances(points, row).argmin() for row in range(len(points))])
    gaps = np.linalg.norm(points - points[nearest], axis=1)
    gaps[gaps == 0] = np.inf
    steps = np.abs(values - values[nearest])
    close = np.argsort(gaps)[: np.sum(gaps < _CLOSE * points.shape[1] ** 0.5) // 2]
    ratios = []
    for row in close:
        distances = _distances(points, row)
        beyond = np.flatnonzero((distances > 8 * gaps[row]) & (distances < np.inf))
        beyond = beyond[np.argsort(distances[beyond])[:8]]
        slope = (np.abs(values[beyond] - values[row]) / distances[beyond]).max(initial=0)
        ratios.append(steps[row] / gaps[row] / slope if slope else 0)
    if len(close) < _LEAST_RUNS or np.median(ratios) < _STEEPER:
        return 0.0
    return float(np.median(steps[close]) / 0.954)  # the median gap between two standard normals


def _distances(points: Array, row: int) -> Array:
    """From one run, to keep memory linear. To itself and its repeats they are infinite."""
    distances = cdist(points[row : row + 1], points)[0]
    return np.where(distances > 0, distances, np.inf)
