"""Posterior draws of any values that the simulator gives, without running it.

Each value is emulated on its own from the runs in and around the posterior, with length scales that
all share. A draw has the emulator's error in it. The work is done in parts, so that a long series
fits in memory. Shapes: points (q, d) in the unit cube; values (n, m), a row for each run.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from emuopt.emulators.thinning import evenly
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.jobs.calibrate.series_emulator import Hyperparameters, SeriesEmulator
from emuopt.space.domain import Array, Indices, Mask
from emuopt.surfaces.archive import Archive

_NEAR = 3  # margins of deviance above the best run, within which every run is used
_LEAST_RUNS_PER_AXIS = 6  # with ten more, for when too few are that near
_READ_AT_ONCE = 10_000_000  # values, of all runs together
_DRAWN_AT_ONCE = 1_000_000
_TUNING_VALUES = 1000  # of each run, on which the length scales are estimated
_WIDE_RATIO = 10  # of a positive value's greatest to its least, for its log to be tried
_NEARLY_ONE, _PILED = 0.999, 0.02  # a value, and the share of the runs that are above it
MOST_LOG = 230  # of a draw, so that its square is finite


@dataclass(frozen=True)
class NearRuns:
    """`rows` are in the archive, and the best run comes first."""

    rows: Indices
    points: Array
    inside: Mask  # whether each lies in the posterior
    noisy: bool = False

    @classmethod
    def of(cls, posterior: EmulatedPosterior, archive: Archive) -> "NearRuns":
        """The runs that were withheld to check the posterior lie in it, and so serve best."""
        withheld = np.setdiff1d(np.flatnonzero(archive.succeeded), posterior.likelihood.rows)
        rows = np.union1d(posterior.rows, withheld)
        points, deviances = archive.points[rows], posterior.likelihood.deviances[rows]
        if noisy := posterior.problem.noisy:  # a run's own misfit is then partly luck
            deviances = posterior.deviance(points)
        order = np.argsort(deviances, kind="stable")
        excess = deviances[order] - deviances[order[0]]
        least = _LEAST_RUNS_PER_AXIS * posterior.space.dimension + 10
        count = len(order) if noisy else max(np.sum(excess < _NEAR * posterior.margin), least)
        order, inside = order[:count], excess[:count] < posterior.margin
        return cls(rows[order], points[order], inside, noisy)

    def take(self, kept: Mask) -> "NearRuns":
        return NearRuns(self.rows[kept], self.points[kept], self.inside[kept], self.noisy)


def output_draws(
    near: NearRuns, read: Callable[[int], Array], points: Array, rng: np.random.Generator
) -> Iterator[tuple[slice, Array]]:
    """Each part of a series, with a draw of it at each point. `read` gives a run's, by its row.

    A value that some near run lacks is NaN.
    """
    everywhere = np.vstack([near.points, points])
    low, spans = everywhere.min(axis=0), np.ptp(everywhere, axis=0) + 1e-12
    places, queries = (near.points - low) / spans, (points - low) / spans
    tuned = _tuned(places, standardised_sample(near.rows, read), near.noisy)
    for part, values in in_parts(near.rows, read, len(points)):
        yield part, _drawn(places, values, near, tuned, queries, rng)


def in_parts(
    rows: Indices, read: Callable[[int], Array], draws: int
) -> Iterator[tuple[slice, Array]]:
    """The runs' values, in parts that are small enough for that many draws of each."""
    size = max(_DRAWN_AT_ONCE // max(draws, len(rows)), 1)
    block = size * max(_READ_AT_ONCE // (size * len(rows)), 1)
    for first in range(0, len(read(rows[0])), block):
        values = np.array([read(row)[first : first + block].copy() for row in rows])
        for start in range(0, values.shape[1], size):
            own = values[:, start : start + size]
            yield slice(first + start, first + start + own.shape[1]), own


def standardised_sample(rows: Indices, read: Callable[[int], Array]) -> Array:
    """Some of the runs' values, on which to tune an emulator."""
    sampled = evenly(len(read(rows[0])), _TUNING_VALUES)
    warped = finite_values(np.array([read(row)[sampled] for row in rows]))
    wide = is_wide(warped)
    warped[:, wide] = np.log(warped[:, wide])
    return np.asarray((warped - warped.mean(axis=0)) / (warped.std(axis=0) + 1e-300))


def _drawn(
    places: Array,
    values: Array,
    near: NearRuns,
    tuned: Hyperparameters,
    queries: Array,
    rng: np.random.Generator,
) -> Array:
    """A positive value that ranges widely is drawn in logarithms, if that is the surer way."""
    count, finite = values.shape[1], finite_values(values)
    wide = np.flatnonzero(is_wide(finite))
    both = np.hstack([finite, np.log(finite[:, wide])])
    emulator = SeriesEmulator(places, both, np.zeros(len(places)), tuned, tune=False)
    mean, variance = emulator.predict(queries)
    sds = np.sqrt(variance if near.noisy else variance + emulator.scatter)
    drawn = mean + sds * rng.standard_normal(mean.shape)
    drawn[:, count:] = np.exp(np.minimum(drawn[:, count:], MOST_LOG))
    surer = np.mean(drawn[:, count:] * sds[:, count:] - sds[:, wide], axis=0) < 0
    drawn[:, wide[surer]] = drawn[:, count:][:, surer]
    return like_runs(drawn[:, :count], values, near.noisy)


def like_runs(drawn: Array, values: Array, noisy: bool) -> Array:
    """The draws, kept to the kind of number that every run gave."""
    finite = finite_values(values)
    # A value that has sat at zero and never gone below it, as a spill does, is held there.
    drawn = np.maximum(drawn, np.where(finite.min(axis=0) == 0, 0, -np.inf))
    # Likewise a share that piles up just under 1.
    shares = (finite.min(axis=0) >= 0) & (finite.max(axis=0) <= 1)
    shares &= np.mean(finite > _NEARLY_ONE, axis=0) > _PILED
    drawn[:, shares] = np.clip(drawn[:, shares], 0, 1)
    if not noisy:  # or they are expected values, which need not be whole
        whole = (finite == np.rint(finite)).all(axis=0)
        flags = whole & (finite.min(axis=0) >= 0) & (finite.max(axis=0) <= 1)
        drawn[:, whole] = np.rint(drawn[:, whole])
        drawn[:, flags] = np.minimum(drawn[:, flags], 1)
    return np.where(np.isfinite(values).all(axis=0), drawn, np.nan)


def finite_values(values: Array) -> Array:
    return np.where(np.isfinite(values).all(axis=0), np.clip(values, -1e100, 1e100), 0)


def is_wide(values: Array) -> Mask:
    least = values.min(axis=0)
    return np.asarray((least > 0) & (values.max(axis=0) > _WIDE_RATIO * least))


def _tuned(places: Array, standardised: Array, noisy: bool) -> Hyperparameters:
    directions, sizes, _ = linalg.svd(standardised, full_matrices=False)
    return SeriesEmulator(
        places, directions * sizes, np.zeros(len(places)), noisy=noisy
    ).hyperparameters
