"""What the objective does inside a tolerance region, by draws from an emulator.

Guenther, Lee and Gray (2014), section 3. Best and worst are extremes within one draw, so each
draw is joint over the region's centre, its corners and an even spread of points inside it. Where
the corners are too many, those that the runs show to be high are among the ones taken.

Shapes: local points are (n, k), in the unit cube of the region's k axes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.design import sobol
from emuopt.emulators.diagnostics import Errors
from emuopt.emulators.posterior import most_probable
from emuopt.emulators.thinning import thin
from emuopt.engines.archive import Archive
from emuopt.selection.quadratic import additive_fit, high_corners
from emuopt.selection.regions import Region
from emuopt.space.domain import Array, Domain

DRAWS = 1000
PATH_POINTS = 17

_INSIDE = 128  # and as many mirror images, which cancel the slope's share of the mean's error
_CORNERS = 64
_SAMPLE = 2000
_IMMATERIAL = (
    0.01  # of a region's range: an emulator that adds less to the parabolas needs no warning
)

Draw = Callable[[Array, int], Array]  # from m local points and a count to joint draws, (m, count)


@dataclass(frozen=True)
class Measures:
    best: Array  # (draws,), as are the next four
    mean: Array
    sd: Array
    worst: Array
    risk: Array  # the share of the region where a run would fail or be infeasible
    sample: Array  # values at random points of random draws
    paths: Array  # (k, PATH_POINTS): the emulator's mean along each axis that has width
    runs: int  # inside the region
    failed: int
    doubts: list[str]  # about its emulator
    rhat: float = 1.0


def measure(
    region: Region,
    archive: Archive,
    domain: Domain,
    emulator: Any,
    draws: int,
    rng: np.random.Generator,
    fitted: bool = False,
) -> Measures:
    """Fit `emulator` to the runs in and near the region, and draw.

    One that is already `fitted` spans the whole box. With None, a GP at its posterior mode gives a
    quick first look.
    """
    inside, k = region.contains(archive.points), region.dimension
    counts = int(inside.sum()), int((inside & ~archive.succeeded).sum())
    if not k:
        at = emulator.predict([region.centre])[0] if fitted else np.nanmin(archive.values[inside])
        level, none = np.full(draws, at), np.zeros(draws)
        return Measures(
            level, level, none, level, none, level, np.empty((0, PATH_POINTS)), *counts, []
        )
    local, rows = training_runs(region, archive)
    values = archive.values[rows]
    draw, doubts, rhat = (
        (_whole_emulator(region, emulator, rng), [], 1.0)
        if fitted
        else _local_emulator(local, values, emulator, rng)
    )
    spread = sobol(_INSIDE, k, rng)
    even = region.to_local(domain.snap(region.from_local(np.vstack([spread, 1 - spread]))))
    corners = region.corners(_CORNERS, rng)
    if 2**k > _CORNERS:
        known = (local, values) if not fitted else _emulated(draw, region, rng)
        corners = np.vstack([corners, (high_corners(2 * known[0] - 1, known[1], rng)[:24] + 1) / 2])
    seen = local[inside[rows]]
    joint = draw(np.vstack([even, region.local_centre, corners, seen]), draws)
    paths = draw(region.paths(PATH_POINTS).reshape(-1, k), 100).mean(axis=1).reshape(k, -1)
    body, risk = joint[: len(even)], _risk(region, archive, domain, even, draws, rng)
    if joint.max(axis=0).std() < _IMMATERIAL * np.ptp(joint.mean(axis=1)):
        doubts, rhat = [], 1.0
    extremes = joint.min(axis=0), body.mean(axis=0), body.std(axis=0), joint.max(axis=0)
    return Measures(
        *extremes, risk, rng.choice(body.ravel(), _SAMPLE), paths, *counts, doubts, rhat
    )


def training_runs(region: Region, archive: Archive) -> tuple[Array, Any]:
    """The runs inside, and the nearest ones outside if those are too few to show a curve.

    Returns them as local points, and as rows of the archive.
    """
    astray = np.abs(archive.points - region.centre)[:, ~region.axes].max(axis=1, initial=0)
    rows = np.flatnonzero(
        archive.succeeded & (astray <= max(astray[archive.succeeded].min(), 1e-9))
    )
    local = region.to_local(archive.points[rows])
    kept = thin(local, archive.values[rows], spacing=0.05, most=2000)
    outside = np.maximum(np.abs(local[kept] - 0.5).max(axis=1) - 0.5 - 1e-6, 0)
    count = max(np.count_nonzero(outside == 0), 2 * region.dimension + 2)
    kept = np.sort(kept[np.argsort(outside, kind="stable")[:count]])
    return local[kept], rows[kept]


def _whole_emulator(region: Region, emulator: Any, rng: np.random.Generator) -> Draw:
    return lambda at, count: emulator.sample_y(region.from_local(at), count, rng, latent=True)


def _local_emulator(
    local: Array, values: Array, emulator: Any, rng: np.random.Generator
) -> tuple[Draw, list[str], float]:
    """A GP alone would sag toward its mean between so few runs, so a parabola along each axis is
    taken out first.
    """
    k = local.shape[1]
    detrend = len(values) > 2 * k + 1
    trend = additive_fit(2 * local - 1, values) if detrend else lambda z: np.zeros(len(z))
    rest = values - trend(2 * local - 1)
    if emulator is None:
        mode = most_probable(local, rest)
        return lambda at, n: trend(2 * at - 1)[:, None] + mode.draw(at, n, rng), [], 1.0
    errors = Errors(values, *emulator.fit(local, rest).leave_one_out())

    def draw(places: Array, count: int) -> Array:
        return trend(2 * places - 1)[:, None] + emulator.sample_y(places, count, rng, latent=True)

    # Without its centre a bowl cannot be predicted, so only overconfidence is held against it.
    return draw, errors.doubts(accuracy=False), float(np.max(emulator.rhat_))


def _emulated(draw: Draw, region: Region, rng: np.random.Generator) -> tuple[Array, Array]:
    places = region.to_local(region.design(8 * region.dimension, rng))
    return places, draw(places, 20).mean(axis=1)


def _risk(
    region: Region,
    archive: Archive,
    domain: Domain,
    even: Array,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Cheap constraints are checked, those on outputs emulated, and failure read off the runs."""
    bad = np.tile(~domain.allows(region.from_local(even))[:, None], draws)
    local, rows = training_runs(region, archive)
    for constraint_values in archive.constraint_values[rows].T:
        if constraint_values.max() + np.ptp(constraint_values) > 0:
            bad |= _local_emulator(local, constraint_values, None, rng)[0](even, draws) > 0
    near, places = np.flatnonzero(region.contains(archive.points)), region.from_local(even)
    scale = np.where(region.axes, region.high - region.low, 1)
    if len(near) < 2:  # as in a table of runs
        near = np.argsort(cdist([region.centre], archive.points)[0])[:10]
        scale = np.ones(len(scale))
    if not archive.succeeded[near].all():
        # Each point takes after one of its nearest runs, by weights drawn afresh for each draw.
        gaps = cdist(places / scale, archive.points[near] / scale)
        for column, weights in zip(bad.T, rng.uniform(0.7, 1.3, (draws, len(near))), strict=True):
            column |= ~archive.succeeded[near[(gaps * weights).argmin(axis=1)]]
    return bad.mean(axis=0)
