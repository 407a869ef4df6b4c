"""The bowl beneath a rippled surface: a round or axis-aligned quadratic, by least squares.

Shapes: points (n, d), values (n,).
"""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from emuopt.space.domain import Array

_CROWD = 0.15  # runs within this share of the typical distance share one vote
_MOST_RUNS = 600  # or 4 d


def bowl_bottom(points: Array, values: Array, share: float) -> Array | None:
    """From the lowest `share` of the runs. None if they show no bowl."""
    d = points.shape[1]
    low = np.argsort(values, kind="stable")[: max(int(share * len(values)), d + 3)]
    low = low[:: 1 + len(low) // max(_MOST_RUNS, 4 * d)]
    offsets, rises = points[low] - points[low[0]], values[low] - values[low[0]]
    distances = cdist(offsets, offsets)
    votes = 1 / np.exp(-((distances / (_CROWD * np.median(distances) + 1e-100)) ** 2)).sum(axis=1)
    fits, roots = [], np.sqrt(votes)
    for squares in (np.sum(offsets**2, axis=1), offsets**2):
        terms = roots[:, None] * np.column_stack([np.ones(len(low)), offsets, squares])
        if (freedom := votes.sum() - terms.shape[1]) < 1 or not rises.any():
            continue
        target = roots * rises / rises.max()
        fitted = linalg.lstsq(terms, target, lapack_driver="gelsy")[0]
        if (bends := fitted[d + 1 :]).max() > 0:
            step = -fitted[1 : d + 1] / (2 * np.maximum(bends, 0.05 * bends.max()))
            fits.append((np.sum((terms @ fitted - target) ** 2) / freedom**2, step))
    return np.clip(points[low[0]] + min(fits, key=lambda fit: fit[0])[1], 0, 1) if fits else None
