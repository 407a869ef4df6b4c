"""The chance of a broken limit or a failed run, from the same surfaces as a robust design's."""

import numpy as np
from scipy import special

from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.space.domain import Array, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.local import LocalSurfaces, Memory
from emuopt.surfaces.risk import Risk
from emuopt.surfaces.surface import Vicinity

STEERING_POINTS, FINAL_POINTS = 2048, 32768  # of the weighted sample
_SOUGHT = 1e-6  # the sample also covers where an output is this rare, in case a limit lies there
_UNIT_POINTS = 256
_LEAST_UNIT = 0.01  # of an axis with levels, one of which is rare


def has_risk(archive: Archive, space: UncertainSpace) -> bool:
    return bool(archive.constraint_values.size or space.constrained or not archive.succeeded.all())


def surfaces_of(
    archive: Archive, space: UncertainSpace, noisy: bool, memory: Memory | None = None
) -> LocalSurfaces:
    """Every run is within their reach."""
    scatter = space.scatter
    spreads = space.draws(_UNIT_POINTS, np.random.default_rng(0)).std(axis=0)
    units = np.maximum(spreads, _LEAST_UNIT * (space.steps > 0))
    vicinity = Vicinity(scatter.centre, units, np.full(space.dimension, 2.0), scatter.axes)
    return LocalSurfaces(archive, space, vicinity, noisy, memory)


def risk_of(surfaces: LocalSurfaces, count: int, rng: np.random.Generator) -> Risk:
    assert isinstance(surfaces.domain, UncertainSpace)
    return Risk.sampled(surfaces, surfaces.domain.scatter, _SOUGHT, count, rng)


def counted_interval(events: int, trials: int, level: float) -> tuple[float, float]:
    """Of a chance, from plain draws alone (Clopper and Pearson 1934)."""
    tail = (1 - level) / 2
    low = special.betaincinv(events, trials - events + 1, tail) if events else 0.0
    high = special.betaincinv(events + 1, trials - events, 1 - tail) if events < trials else 1.0
    return float(low), float(high)


def would_run(surfaces: LocalSurfaces, points: Array, draws: int, rng: np.random.Generator) -> Mask:
    """Whether each point is allowed and would not fail, (m, draws). Each draw errs to one side."""
    chances = np.tile(surfaces.domain.allows(points)[:, None], draws).astype(float)
    if failure := surfaces.simulated.get(surfaces.failure):
        mean, sd = failure.predict(points)
        chances *= special.ndtr(-mean[:, None] - np.outer(sd, rng.standard_normal(draws)))
    return rng.random(chances.shape) < chances
