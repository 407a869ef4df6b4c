"""The chance of a broken limit or a failed run, from the same surfaces as a robust design's."""

import numpy as np
from scipy import special

from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.space.domain import Array, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.local import LocalSurfaces, Memory
from emuopt.surfaces.risk import DRAWS, Risk
from emuopt.surfaces.surface import Vicinity
from emuopt.surfaces.tails import LEAST_RISK

STEERING_POINTS, FINAL_POINTS = 2048, 32768  # of the weighted sample
_SOUGHT = 1e-6  # the sample also covers where an output is this rare, in case a limit lies there
_THINNING = 5  # of that sample, where noise smooths the limit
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
    return LocalSurfaces(_off_the_limits(archive), space, vicinity, noisy, memory)


def _off_the_limits(archive: Archive) -> Archive:
    """A count that equals its limit keeps to it, but a GP would put it over half of the time. So
    where an output takes only whole numbers, its limit is moved half way to the next.
    """
    margins = archive.constraint_values[archive.succeeded]
    is_count = (margins % 1 == 0).all(axis=0) & (len(margins) > 1)
    moved = Archive(archive.points.shape[1])
    moved.add(archive.points, archive.values, archive.constraint_values - 0.5 * is_count)
    return moved


def of_single_runs(found: Risk, causes: Mask, rng: np.random.Generator) -> Array:
    """Draws of the chance of any of those causes.

    A design's limits apply to its expected outputs, but here each run counts with its own noise,
    which is taken as normal. In each draw a surface errs to one side everywhere.
    """
    surfaces = found.surfaces
    if not surfaces.noisy or not surfaces.is_informed:
        return found.stated(causes)
    rows = slice(None, None, _THINNING)
    weights = found.tail.weights[rows] / found.tail.weights[rows].sum()
    is_allowed = ~found.broken_inputs[rows][:, causes[surfaces.output_count : -1]].any(axis=1)
    safe = np.outer(is_allowed, np.ones(DRAWS))
    for cause, (mean, sd) in found.predictions.items():
        if causes[cause]:
            surface, (errors, luck) = surfaces.simulated[cause], rng.standard_normal((2, DRAWS))
            doubt = np.exp(luck / np.sqrt(len(surfaces.archive))) if cause < surfaces.failure else 1
            noise = np.sqrt(surface.noise) / surface.caution * doubt
            safe *= special.ndtr(-(mean[rows, None] + np.outer(sd[rows], errors)) / noise)
    return np.clip(weights @ (1 - safe), LEAST_RISK, 1)


def risk_of(surfaces: LocalSurfaces, count: int, rng: np.random.Generator) -> Risk:
    assert isinstance(surfaces.domain, UncertainSpace)
    return Risk.sampled(surfaces, surfaces.domain.scatter, _SOUGHT, count, rng)


def would_run(surfaces: LocalSurfaces, points: Array, draws: int, rng: np.random.Generator) -> Mask:
    """Whether each point is allowed and would not fail, (m, draws). Each draw errs to one side."""
    chances = np.tile(surfaces.domain.allows(points)[:, None], draws).astype(float)
    if failure := surfaces.simulated.get(surfaces.failure):
        mean, sd = failure.predict(points)
        chances *= special.ndtr(-mean[:, None] - np.outer(sd, rng.standard_normal(draws)))
    return rng.random(chances.shape) < chances
