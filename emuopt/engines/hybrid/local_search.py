"""The local half of `auto`: one trust region at a time, restarted when it has no more to give."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.engines.hybrid.global_search import RESTART, Proposals
from emuopt.engines.hybrid.tuning import TUNING
from emuopt.engines.local.trust_region import TrustRegion
from emuopt.space.domain import Array, Domain
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.failure import beside_success

_RESTART_PROPOSALS = 5  # in case the first are forbidden or known


class LocalSearch:
    """`options` are those of `Auto`."""

    def __init__(
        self, archive: Archive, domain: Domain, rng: np.random.Generator, options: Any
    ) -> None:
        self._archive = archive
        self._domain = domain
        self._rng = rng
        self._options = options
        self._region: TrustRegion | None = None
        self._minima: list[int] = []  # the runs at which regions have ended

    @property
    def region(self) -> TrustRegion:
        """The first starts at the best run."""
        return self._region or self._start(self._archive.best_index, self._options.initial_radius)

    @property
    def is_finished(self) -> bool:
        """Whether the region has converged, or is a restart that leads to nothing better."""
        archive, region = self._archive, self.region
        costs, window = region.centre_costs, self._domain.dimension + 4
        if region.converged or region.index == archive.best or not costs:
            return region.converged
        known = cdist(archive.points[[region.index]], archive.points[self._minima])
        if known.min(initial=np.inf) < TUNING.known_distance * self._domain.dimension**0.5:
            return True
        if len(costs) <= window or np.isinf(costs[-window]):
            return len(costs) > 3 * window and np.isinf(costs[-1])
        return TUNING.catch_up * (costs[-window] - costs[-1]) <= costs[-1] - archive.costs.min()

    def restart_proposals(self, bowl_bottom: Callable[[float], Array | None]) -> Proposals:
        self._minima.append(self.region.index)
        if len(self._minima) % TUNING.restarts_per_bowl == 1:
            yield RESTART, bowl_bottom(1)
        points = self._domain.sample(TUNING.restart_candidates, self._rng)
        # The farthest points are corners, which have the least room around them.
        to_bounds = 4 * np.minimum(points, 1 - points).min(axis=1)
        distances = cdist(points, self._archive.points)
        room = np.minimum(distances.min(axis=1), to_bounds)
        room *= np.where(beside_success(distances, self._archive.succeeded), 1, 0.5)
        yield from ((RESTART, point) for point in points[np.argsort(-room)[:_RESTART_PROPOSALS]])

    def learn(self, index: int, global_step: float) -> None:
        """Take in a run. The region follows any new best run that it did not find itself."""
        archive, region = self._archive, self._region
        if region is None or region.learn(index):
            return
        if archive.origins[index] == RESTART and archive.succeeded[index]:
            self._start(index, self._options.initial_radius / 2)
        elif archive.gains[index]:
            former_best = np.flatnonzero(archive.gains[:index])[-1]
            if region.index == former_best and not region.converged:
                region.move_to(index, global_step)
            else:
                self._start(index, global_step)

    def _start(self, index: int, radius: float) -> TrustRegion:
        parts = self._options.learn_metric, self._options.warp
        self._region = TrustRegion(self._archive, self._domain, self._rng, index, radius, *parts)
        return self._region
