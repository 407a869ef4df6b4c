"""The edge of a region in which runs fail, as a plane near one run.

A failure has no value to model, only a side. So the plane is the one that parts the nearest
successes from the nearest failures by the widest margin, found as a least-distance problem (Lawson
and Hanson 1974, chapter 23). Failures that come by chance lie among the successes, and give none.

Shapes: a normal and a move are (d,).
"""

import numpy as np
from scipy.optimize import nnls

from emuopt.space.domain import Array
from emuopt.surfaces.archive import Archive
from emuopt.surrogates.local import LocalModel

_NEIGHBOURS = (8, 4)  # times d + 1; a curved edge looks flat only among fewer
_LEAST_FAILURES = 3


Plane = tuple[Array, float]  # a normal and a gap: a move should succeed if normal @ move <= gap


def failure_boundary(archive: Archive, model: LocalModel, radius: float) -> Plane | None:
    """As seen from a model's centre, by steps of about `radius` in its metric."""
    if (succeeded := archive.succeeded).all():
        return None
    offsets = (archive.points - model.centre) @ model.metric.T
    nearest = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
    for count in _NEIGHBOURS:
        near = nearest[: count * (offsets.shape[1] + 1)]
        if np.count_nonzero(~succeeded[near]) < _LEAST_FAILURES:
            return None
        rays = np.column_stack([offsets[near] / radius, np.ones(len(near))])
        rays *= (np.where(succeeded[near], 1, -1) / np.linalg.norm(rays, axis=1))[:, None]
        system = np.vstack([rays.T, np.ones(len(near))])
        target = np.eye(len(system))[-1]
        weights, miss = nnls(system, target, maxiter=50 * len(near))
        if miss > 1e-5:
            residual = system @ weights - target
            plane = -residual[:-1] / residual[-1]
            # At the successes' side of the margin: midway, half the steps would fail.
            return -plane[:-1] @ model.metric / radius, max(plane[-1] - 1, 0.0)
    return None
