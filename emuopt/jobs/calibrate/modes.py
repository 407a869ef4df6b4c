"""The separate modes of a posterior: its distinct good fits.

Runs and draws are joined to their neighbours, in the order of the highest deviance between them.
Two groups stay apart if that is well above the lowest of either, so a flat ridge is one mode
however it bends. Shapes: draws (n, d) in the unit cube.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from emuopt.engines.archive import Archive
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.space.domain import Array, Indices

_PASS = 5.0  # in deviance: between two modes the density falls to under a twelfth
_LEAST_SHARE = 0.005
_DRAWS, _NEIGHBOURS = 1500, 8


@dataclass(frozen=True)
class Mode:
    run: int | None  # its best, in the archive
    share: float
    draws: Array


def modes_of(posterior: EmulatedPosterior, archive: Archive, draws: Array) -> list[Mode]:
    """The one with the best run comes first."""
    draws = draws[:: max(len(draws) // _DRAWS, 1)]
    deviances, best = posterior.errors.deviances, posterior.errors.best
    level = max(np.quantile(posterior.deviance(draws), 0.99), deviances[best])
    if posterior.problem.noisy:
        deviances = np.where(archive.succeeded, posterior.deviance(archive.points), np.inf)
        best = int(np.argmin(np.where(archive.feasible, deviances, np.inf)))
    rows = np.union1d(np.flatnonzero(archive.feasible & (deviances <= level)), [best])
    labels = _groups(posterior, np.vstack([draws, archive.points[rows]]))
    modes = []
    for label in np.unique(labels):
        own, runs = labels[: len(draws)] == label, rows[labels[len(draws) :] == label]
        if own.mean() >= _LEAST_SHARE or best in runs:
            run = int(runs[np.argmin(deviances[runs])]) if len(runs) else None
            modes.append(Mode(run, float(own.mean()), draws[own]))
    return sorted(modes, key=lambda mode: np.inf if mode.run is None else deviances[mode.run])


def _groups(posterior: EmulatedPosterior, points: Array) -> Indices:
    scaled = points / (points.std(axis=0) + 1e-12)
    distances = cdist(scaled, scaled) + 1e-6
    nearest = np.argsort(distances, axis=1)[:, 1 : _NEIGHBOURS + 1]
    pairs = np.column_stack([np.repeat(np.arange(len(points)), nearest.shape[1]), nearest.ravel()])
    lowest = posterior.deviance(points)
    # Along a thin ridge, the only link across a gap may be a draw that lies high on its side.
    for rows in np.arange(len(points)), np.flatnonzero(lowest <= np.median(lowest)):
        tree = minimum_spanning_tree(distances[np.ix_(rows, rows)])
        pairs = np.vstack([pairs, rows[np.transpose(tree.nonzero())]])
    a, b = points[pairs.T]
    between = [posterior.deviance(posterior.space.snap(a + t * (b - a))) for t in (0.25, 0.5, 0.75)]
    heights = np.max([*between, *lowest[pairs.T]], axis=0)
    groups = DisjointSet(range(len(points)))
    for edge in np.argsort(heights):
        roots = [groups[end] for end in pairs[edge]]
        few = min(map(groups.subset_size, roots)) < 3 and lowest[roots].max() > lowest.min() + _PASS
        if few or heights[edge] < lowest[roots].max() + _PASS:
            groups.merge(*roots)
            lowest[roots] = lowest[roots].min()
    return np.array([groups[index] for index in range(len(points))])
