"""Two ways to look for a basin that the emulator does not show.

Shapes: a point is (d,), in the unit cube.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from emuopt.design import farthest
from emuopt.engines.engine import Steps
from emuopt.jobs.robust.discovery.base import Discovery
from emuopt.jobs.robust.discovery.minima import Minimum
from emuopt.jobs.robust.discovery.tuning import TUNING
from emuopt.space.domain import Array
from emuopt.surfaces.failure import beside_success


class Explorer:
    def __init__(self, search: Discovery) -> None:
        self._search = search
        self._dimension = search.dimension
        self._near = TUNING.candidate_radius * np.sqrt(search.dimension)
        self._circled = np.empty((0, search.dimension))  # minima that have had a ring of runs

    def explore(self, count: int) -> Steps[bool | None]:
        """Run where a basin could hide. Returns whether the emulator was sure of it, and right;
        or None if there is nowhere left.
        """
        landscape, archive, height = (
            self._search.landscape,
            self._search.archive,
            self._search.landscape.warp,
        )
        points = self._search.domain.sample(
            TUNING.exploration_points // (16 if self._search.domain.constrained else 1),
            self._search.rng,
        )
        distances = cdist(points, archive.points)
        if not (new := distances.min(axis=1, initial=np.inf) > 1e-9).any():
            if (point := self._search.fresh_point()) is None:
                return None
            yield point[None]
            return False
        points = points[new]
        mean, sd = landscape.model.predict(points)
        weight = np.where(
            mean - 3 * sd < height(self._search.threshold), 1, TUNING.weight_above_threshold
        )
        weight *= beside_success(distances[new], archive.succeeded)
        weight *= landscape.seems_feasible(points, benefit=2)
        # A run near a bound tells of less of the box, and a high one is less likely to matter.
        reach = np.minimum(landscape.model.lengths, 0.5) / 2
        inside = np.prod(ndtr(points / reach) + ndtr((1 - points) / reach) - 1, axis=1)
        lowness = np.exp(-np.clip(mean / (landscape.base_gap or 1), 0, 3))
        pool = np.argsort(-weight * sd * inside * lowness, kind="stable")[: 25 * count]
        picks = pool[farthest(points[pool], self._search.pending, count)]
        costs = yield points[picks]
        errors = np.abs(height(np.minimum(costs, np.nanmax(archive.values))) - mean[picks])
        error_bound = np.maximum(sd[picks], np.where(costs < np.inf, errors / 2, 0))
        limit = TUNING.small_error * landscape.base_gap + 1e-9 * (abs(landscape.lowest) or 1e-2)
        return bool(np.all(weight[picks] * error_bound <= limit))

    def encircle(self) -> Steps[None] | None:
        """Runs around one of the best minima that has not had them yet, if there is one."""
        search, d = self._search, self._dimension
        for minimum in sorted(search.known.found, key=lambda minimum: minimum.value)[
            : TUNING.rings
        ]:
            if cdist([minimum.point], self._circled).min(initial=1) > self._near:
                self._circled = np.vstack([self._circled, minimum.point])
                directions = search.rng.standard_normal((200, d))
                directions *= (
                    TUNING.ring_radius * d**0.5 / np.linalg.norm(directions, axis=1)[:, None]
                )
                ring = search.domain.snap(minimum.point + directions)
                return self._look_beyond(
                    minimum, ring[farthest(ring, search.archive.points, 2 * d + 2)]
                )
        return None

    def _look_beyond(self, minimum: Minimum, ring: Array) -> Steps[None]:
        """Go on in the direction that rises least, and descend if it falls again."""
        costs = yield ring
        beyond = self._search.domain.snap(
            minimum.point + TUNING.ring_overshoot * (ring[[costs.argmin()]] - minimum.point)
        )
        (cost,) = yield beyond
        middle = self._search.domain.snap((beyond + minimum.point) / 2)
        if cost < np.median(costs) and cost < (yield middle)[0]:
            yield from self._search.descend(
                self._search.archive.index(beyond[0]), self._near / 2, self._search.is_redundant
            )
