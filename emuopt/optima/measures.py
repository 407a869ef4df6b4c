"""What the objective does inside a tolerance region, by draws from a local emulator.

Guenther, Lee and Gray (2014), section 3. Best and worst are extremes within one draw, so each
draw is joint over the region's centre, its corners and an even spread of points inside it.

Shapes: points (n, d) in the unit cube; values (n,), NaN for a failed run.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt.design import sobol
from emuopt.domain import Array
from emuopt.emulators.thinning import thin
from emuopt.optima.regions import Region

DRAWS = 1000
PATH_POINTS = 17

_INSIDE = 128  # and as many mirror images, which cancel the slope's share of the mean's error
_CORNERS = 64
_SAMPLE = 2000


@dataclass(frozen=True)
class Measures:
    best: Array  # (draws,), as are the next three
    mean: Array
    sd: Array
    worst: Array
    sample: Array  # values at random points of random draws
    paths: Array  # (k, PATH_POINTS): the emulator's mean along each axis that has width
    runs: int  # inside the region
    failed: int
    rhat: float


def measure(
    region: Region,
    points: Array,
    values: Array,
    emulator: Any,
    draws: int,
    rng: np.random.Generator,
) -> Measures:
    """Fit `emulator` to the runs in and near the region, which include its centre, and draw."""
    inside, succeeded = region.contains(points), ~np.isnan(values)
    counts = {"runs": int(inside.sum()), "failed": int((inside & ~succeeded).sum())}
    k = region.dimension
    if not k:
        level = np.full(draws, np.nanmin(values[inside]))
        paths = np.empty((0, PATH_POINTS))
        return Measures(level, level, 0 * level, level, level, paths, **counts, rhat=1.0)
    emulator.fit(*_training(region, points[succeeded], values[succeeded]))
    spread = sobol(_INSIDE, k, rng)
    probes = np.vstack([spread, 1 - spread, region.local_centre, region.corners(_CORNERS, rng)])
    joint = emulator.sample_y(probes, draws, random_state=rng)
    even = joint[: 2 * _INSIDE]
    return Measures(
        best=joint.min(axis=0),
        mean=even.mean(axis=0),
        sd=even.std(axis=0),
        worst=joint.max(axis=0),
        sample=rng.choice(even.ravel(), _SAMPLE),
        paths=emulator.predict(region.paths(PATH_POINTS).reshape(-1, k)).reshape(k, -1),
        **counts,
        rhat=float(np.max(emulator.rhat_)),
    )


def _training(region: Region, points: Array, values: Array) -> tuple[Array, Array]:
    """The runs inside, and the nearest ones outside if those are too few to show a curve."""
    local = region.to_local(points)
    astray = np.abs(points - region.centre)[:, ~region.axes].max(axis=1, initial=0) > 1e-9
    local, values = local[~astray], values[~astray]
    kept = thin(local, values, spacing=0.05)
    outside = np.maximum(np.abs(local[kept] - 0.5).max(axis=1) - 0.5 - 1e-6, 0)
    count = max(np.count_nonzero(outside == 0), 3 * region.dimension + 2)
    kept = np.sort(kept[np.argsort(outside, kind="stable")[:count]])
    return local[kept], values[kept]
