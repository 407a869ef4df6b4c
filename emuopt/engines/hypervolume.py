"""Dominance, and the volume that a new point would add to what a front dominates.

All objectives are minimised. The space that is not yet dominated is cut into boxes, over which the
expected gain of independent normal objectives has a closed form (Couckuyt, Deschrijver and Dhaene
2014).

Shapes: costs (n, k), for k objectives; a reference point (k,); boxes (b, k), by their two corners.
"""

import numpy as np
from scipy.special import ndtr

from emuopt.space.domain import Array, Indices


def non_dominated(costs: Array) -> Indices:
    """In order of the first objective. Of equal rows, the first is kept."""
    waiting, kept = np.lexsort(costs.T[::-1]), []
    while len(waiting):
        kept.append(waiting[0])
        waiting = waiting[(costs[waiting] < costs[waiting[0]]).any(axis=1)]
    return np.array(kept, dtype=np.intp)


def open_boxes(costs: Array, reference: Array) -> tuple[Array, Array]:
    """Boxes that do not overlap, and fill what lies below the reference and no row dominates."""
    lows, highs = np.full((1, len(reference)), -np.inf), reference[None].astype(float)
    for point in costs[non_dominated(costs)]:
        is_cut = (highs > point).all(axis=1)
        parts = [(lows[~is_cut], highs[~is_cut])]
        low, high = lows[is_cut], highs[is_cut]
        for axis, level in enumerate(point):
            below, reaches = high.copy(), low[:, axis] < level
            below[:, axis] = level
            parts.append((low[reaches], below[reaches]))
            low[:, axis] = np.maximum(low[:, axis], level)
        lows, highs = (np.vstack(corners) for corners in zip(*parts, strict=True))
    return lows, highs


def hypervolume(costs: Array, reference: Array) -> float:
    """Of what the rows dominate, below the reference."""
    if not len(costs):
        return 0.0
    ideal = np.minimum(costs.min(axis=0), reference)
    lows, highs = open_boxes(costs, reference)
    still_open = np.prod(np.maximum(highs - np.maximum(lows, ideal), 0), axis=1).sum()
    return float(np.prod(reference - ideal) - still_open)


class ExpectedGain:
    """In hypervolume, of a new point whose objectives have means and sds, each (m, k)."""

    def __init__(self, costs: Array, reference: Array) -> None:
        corners = np.stack(open_boxes(costs, reference))
        # The corners take few different values, so each is worked out once.
        self._axes = [
            np.unique(corners[..., k], return_inverse=True) for k in range(len(reference))
        ]

    def __call__(self, means: Array, sds: Array) -> Array:
        volumes: Array | float = 1.0
        for (levels, places), mean, sd in zip(self._axes, means.T, sds.T + 1e-300, strict=True):
            shortfalls = levels[1:, None] - mean
            z = np.clip(shortfalls / sd, -38, 38)
            reaches = shortfalls * ndtr(z) + sd * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            reaches = np.vstack([np.zeros(len(mean)), reaches])  # the first level is minus infinity
            low, high = places.reshape(2, -1)
            volumes = volumes * np.maximum(reaches[high] - reaches[low], 0)
        return np.sum(volumes, axis=0)
