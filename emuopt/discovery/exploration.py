"""Three ways to look for a basin that the emulator does not show.

Shapes: a point is (d,), in the unit cube.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from emuopt.design import farthest
from emuopt.discovery.base import Discovery
from emuopt.discovery.minima import Minimum
from emuopt.discovery.tuning import TUNING
from emuopt.engines.engine import Steps
from emuopt.engines.local.pattern import Descent
from emuopt.engines.local.trust_region import TrustRegion
from emuopt.space.domain import Array


class Explorer:
    def __init__(self, search: Discovery) -> None:
        self._search = search
        self._dimension = search.dimension
        self._near = TUNING.candidate_radius * np.sqrt(search.dimension)
        self._probed = np.empty((0, search.dimension))  # points on the paths of earlier probes
        self._circled = np.empty((0, search.dimension))  # minima that have had a ring of runs

    def is_redundant(self, descent: Descent) -> bool:
        """Whether a descent has come to a known minimum."""
        return self._search.known.is_beside(descent.point, descent.value, self._near / 2)

    def explore(self) -> Steps[bool | None]:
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
        points, nearest = points[new], distances[new].argmin(axis=1)
        mean, sd = landscape.model.predict(points)
        weight = np.where(
            mean - 3 * sd < height(self._search.threshold), 1, TUNING.weight_above_threshold
        )
        weight *= archive.succeeded[nearest] & landscape.seems_feasible(points, benefit=2)
        # A run near a bound tells of less of the box, and a high one is less likely to matter.
        reach = np.minimum(landscape.model.lengths, 0.5) / 2
        inside = np.prod(ndtr(points / reach) + ndtr((1 - points) / reach) - 1, axis=1)
        lowness = np.exp(-np.clip(mean / (landscape.base_gap or 1), 0, 3))
        count = max(self._search.batch_size, self._dimension - 1)
        pool = np.argsort(-weight * sd * inside * lowness, kind="stable")[: 25 * count]
        picks = pool[farthest(points[pool], points[:0], count)]
        costs = yield points[picks]
        errors = np.abs(height(np.minimum(costs, np.nanmax(archive.values))) - mean[picks])
        error_bound = np.maximum(sd[picks], np.where(costs < np.inf, errors / 2, 0))
        limit = TUNING.small_error * landscape.base_gap + 1e-9 * (abs(landscape.lowest) or 1e-2)
        return bool(np.all(weight[picks] * error_bound <= limit))

    def encircle(self) -> Steps[bool]:
        """Run around one minimum that has not had this yet. Returns False if all have."""
        for minimum in sorted(self._search.known.found, key=lambda minimum: minimum.value):
            if cdist([minimum.point], self._circled).min(initial=1) > self._near:
                self._circled = np.vstack([self._circled, minimum.point])
                directions = self._search.rng.standard_normal((200, self._dimension))
                directions *= (
                    TUNING.ring_radius
                    * self._dimension**0.5
                    / np.linalg.norm(directions, axis=1)[:, None]
                )
                ring = self._search.domain.snap(minimum.point + directions)
                ring = ring[farthest(ring, self._search.archive.points, 2 * self._dimension + 2)]
                yield from self._look_beyond(minimum, ring, (yield ring))
                return True
        return False

    def _look_beyond(self, minimum: Minimum, ring: Array, costs: Array) -> Steps[None]:
        """Go on in the direction that rises least, and descend if it falls again."""
        beyond = self._search.domain.snap(
            minimum.point + TUNING.ring_overshoot * (ring[[costs.argmin()]] - minimum.point)
        )
        (cost,) = yield beyond
        middle = self._search.domain.snap((beyond + minimum.point) / 2)
        if cost < np.median(costs) and cost < (yield middle)[0]:
            yield from self._search.descend(
                self._search.archive.index(beyond[0]), self._near / 2, self.is_redundant
            )

    def probe(self) -> Steps[bool]:
        """Descend from the lowest isolated run. Returns whether it led anywhere new."""
        archive, reach = self._search.archive, TUNING.isolation_radius * self._dimension**0.5
        visited = np.vstack(
            [self._probed, *(minimum.point for minimum in self._search.known.every)]
        )
        isolated = cdist(archive.points, visited).min(axis=1, initial=np.inf) > reach
        if (costs := np.where(isolated, archive.costs, np.inf)).min() == np.inf:
            return False
        first, last = TUNING.probe_radii
        region = TrustRegion(
            archive, self._search.domain, self._search.rng, int(costs.argmin()), first
        )
        while True:
            self._probed = np.vstack([self._probed, archive.points[region.index]])
            if cdist(self._probed[-1:], visited).min(initial=np.inf) < 0.6 * reach:
                return False
            going = (
                region.radius > last
                and len(region.centre_costs) < TUNING.probe_runs_per_axis * self._dimension
            )
            if not (going and (yield from self._search.advance(region))):
                break
        if archive.costs[region.index] >= self._search.landscape.base:
            return False
        return (yield from self._search.descend(region.index, last, self.is_redundant))
