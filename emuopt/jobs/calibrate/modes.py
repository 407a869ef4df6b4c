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

from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.space.domain import Array, Indices
from emuopt.surfaces.archive import Archive

_PASS = 5.0  # in deviance: between two modes the density falls to under a twelfth
_LEAST_SHARE = 0.005
_NEARLY_AS_WELL = 0.25  # in deviance for each measurement: errors an eighth larger
_APART = 0.12  # in the unit cube
_DRAWS, _NEIGHBOURS = 1500, 8


@dataclass(frozen=True)
class Mode:
    run: int | None  # its best, in the archive
    share: float
    draws: Array


def modes_of(
    posterior: EmulatedPosterior, archive: Archive, draws: Array, temperature: float = 1
) -> list[Mode]:
    """The one with the best run comes first. With no draws, that run is all that is known."""
    deviances = posterior.likelihood.deviances
    if posterior.problem.noisy:
        deviances = np.where(archive.succeeded, posterior.deviance(archive.points), np.inf)
    best = int(np.argmin(np.where(archive.feasible, deviances, np.inf)))
    if not len(draws):
        return [Mode(best, np.nan, draws)]
    draws = draws[:: max(len(draws) // _DRAWS, 1)]
    level = max(np.quantile(posterior.deviance(draws), 0.99), deviances[best])
    rows = np.union1d(np.flatnonzero(archive.feasible & (deviances <= level)), [best])
    labels = _groups(posterior, np.vstack([draws, archive.points[rows]]), _PASS * temperature)
    modes = []
    for label in np.unique(labels):
        own, runs = labels[: len(draws)] == label, rows[labels[len(draws) :] == label]
        if own.mean() >= _LEAST_SHARE or best in runs:
            run = int(runs[np.argmin(deviances[runs])]) if len(runs) else None
            modes.append(Mode(run, float(own.mean()), draws[own]))
    return sorted(modes, key=lambda mode: np.inf if mode.run is None else deviances[mode.run])


def lesser_fits(posterior: EmulatedPosterior, archive: Archive, modes: list[Mode]) -> Indices:
    """Runs that fit nearly as well as the best, beside a long record's misfit, but that have a
    ridge between them and every mode. They show that the misfit has several basins.
    """
    likelihood = posterior.likelihood
    rows = np.flatnonzero(archive.feasible)
    rises = np.array([likelihood.profile_deviance(row) for row in rows.tolist()])
    rises -= rises.min()
    most = _NEARLY_AS_WELL * posterior.problem.measurements
    rows = rows[(rises > posterior.margin / 2) & (rises < most)]
    draws = np.vstack([archive.points[[modes[0].run or 0]], *(mode.draws for mode in modes)])
    points = archive.points[rows]
    gaps = draws[cdist(points, draws).argmin(axis=1)] - points
    between = [posterior.space.snap(points + t * gaps) for t in (0.25, 0.5, 0.75)]
    heights = np.max([posterior.deviance(part) for part in between], axis=0)
    apart = np.linalg.norm(gaps, axis=1) > _APART
    return np.asarray(rows[apart & (heights > posterior.deviance(points) + _PASS)])


def _groups(posterior: EmulatedPosterior, points: Array, rise: float) -> Indices:
    """Two groups stay apart if the deviance between them is higher by `rise`."""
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
        few = min(map(groups.subset_size, roots)) < 3 and lowest[roots].max() > lowest.min() + rise
        if few or heights[edge] < lowest[roots].max() + rise:
            groups.merge(*roots)
            lowest[roots] = lowest[roots].min()
    return np.array([groups[index] for index in range(len(points))])
