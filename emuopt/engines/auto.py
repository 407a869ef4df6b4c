"""The default engine: a trust region and DYCORS on the same runs, each funded as it pays.

The trust region starts straight after a minimal design, and wins on smooth functions. DYCORS, with
now and then a jump to the bottom of a fitted bowl, wins on rugged ones. When the region has
converged it starts again in unexplored ground, and is dropped there once it cannot catch up.

Only differences and ratios of values are used, so no offset or factor changes the search.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.domain import Array
from emuopt.engines.archive import Archive, index_of
from emuopt.engines.candidates import WeightedScore
from emuopt.engines.dycors import DycorsOptions
from emuopt.engines.engine import Engine
from emuopt.engines.funding import Funding
from emuopt.engines.surface import SurfaceSearch
from emuopt.engines.trust_region import TrustRegion
from emuopt.settings import Count, Fraction, Settings, Share
from emuopt.surrogates.bowl import bowl_bottom

DESIGN, LOCAL, GLOBAL, BOWL, RESTART = "design", "trust region", "DYCORS", "bowl", "restart"
Ideas = Iterator[tuple[str, Array | None]]  # who proposes what, lazily and the best first

_MOVED = 2.5  # coordinates that DYCORS moves at first: moving many is the trust region's job
_FINEST_STEP = 0.2 / 2**5  # below this, DYCORS's step starts again from the top
_CROWDED = 0.03
_BOWL_WAIT, _BOWL_BACKOFF = 5, 1.5  # DYCORS's runs between jumps, and their growth on failure
_CATCH_UP = 8.0  # a restart is dropped if this many times its recent gain would not reach the best
_FAMILIAR = 0.04  # times sqrt(d): a restart this near a known minimum is only finding it again


class Auto(Engine):
    class Options(Settings):
        design_size: Count | None = None
        """By default d + 2, or the batch size if that is more."""
        initial_radius: Fraction = 0.2
        """Of the trust region, as a share of each range. A restart takes half of it."""
        least_share: Share = 0.06
        """Of the runs, for the method that is paying less."""
        global_share: Share | None = None
        """A fixed share for DYCORS: 0 suits a smooth function with one minimum."""
        learn_metric: bool = True
        """Whether the trust region takes on the shape of the objective."""
        warp: bool = True
        """Whether its model may put the values on a power scale."""
        bowl: bool = True
        """Whether to try the bottom of a quadratic fitted through the ripples."""
        restarts: bool = True
        """Whether a converged trust region starts again elsewhere."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        d = self.dimension
        dycors = DycorsOptions(least_gain=0.01, initial_probability=min(_MOVED / d, 1))
        generate, score = dycors.generator(d, min(20 * d, 1500)), WeightedScore(dycors.weights)
        self._search = SurfaceSearch(
            Archive(d), self.domain, self.rng, generate, score, dycors.step_size(d)
        )
        self._funding = Funding(d, self.budget, self.options.least_share)
        self._region: TrustRegion | None = None
        self._queue: list[Array] | None = None
        self._asked: list[tuple[Array, str]] = []
        self._minima: list[int] = []  # where regions have ended
        self._credit, self._global_runs, self._shared = 0.0, 0, 0
        self._bowl_wait, self._bowl_due = float(_BOWL_WAIT), 2.0

    def _propose(self, count: int) -> None:
        if self._queue is None:
            size = self.options.design_size or max(self.dimension + 2, self.batch_size)
            self._queue = list(self._design(size))
            self._design_size = len(self.archive) + len(self._queue)
        for _ in range(count):
            owner = next((owner for owner, point in self._ideas() if self._offer(point)), None)
            if owner is None and not self._offer_any():
                return
            self._asked.append((self.pending[-1], owner or DESIGN))

    def _ideas(self) -> Ideas:
        while self._queue:
            yield DESIGN, self._queue.pop(0)
        if self.archive.best is None:
            return
        region = self._region or self._start_region(self.archive.best, self.options.initial_radius)
        share = self.options.global_share
        if share is None:
            away = region.index != self.archive.best
            share = self._funding.global_share(len(self.archive), self._depth(), away)
        self._credit += share
        if self._credit >= 1:
            self._credit -= 1
            yield from self._global_ideas()
        if not self._is_spent(region):
            yield LOCAL, region.propose(self._is_new)
        elif self.options.restarts and all(owner != RESTART for _, owner in self._asked):
            yield from self._restart_ideas(region)
        yield from self._global_ideas()

    def _global_ideas(self) -> Ideas:
        self._global_runs += 1
        if self._global_runs >= self._bowl_due:
            self._bowl_wait *= _BOWL_BACKOFF
            self._bowl_due = self._global_runs + self._bowl_wait
            yield BOWL, self._bowl(self.rng.uniform(0.5, 1))
        self._share_runs()
        iterations = self.budget - self._design_size
        iteration = max(len(self.archive) + len(self.pending) - self._design_size, 0)
        # The weights cycle over DYCORS's own runs, while the probability falls over everyone's.
        iteration += (self._global_runs - iteration) % 4
        yield GLOBAL, self._search.choose(self.pending, iteration, iterations, self._is_new)

    def _restart_ideas(self, region: TrustRegion) -> Ideas:
        self._minima.append(region.index)
        if len(self._minima) % 3 == 1:
            yield RESTART, self._bowl(1)
        points = self.domain.sample(100, self.rng)
        # The farthest points are corners, which have the least ground around them.
        walls = 4 * np.minimum(points, 1 - points).min(axis=1)
        distances = cdist(points, self.archive.points)
        room = np.minimum(distances.min(axis=1), walls)
        room *= np.where(self.archive.succeeded[distances.argmin(axis=1)], 1, 0.5)
        yield from ((RESTART, point) for point in points[np.argsort(-room)[:5]])

    def _bowl(self, share: float) -> Array | None:
        if not (self.options.bowl and (good := self.archive.feasible).any()):
            return None
        bottom = bowl_bottom(self.archive.points[good], self.archive.values[good], share)
        return None if bottom is None else self.domain.snap(bottom[None])[0]

    def _share_runs(self) -> None:
        """Show DYCORS the new runs, but only the best of the trust region's tight clusters, which
        would drag its median down to the best value.
        """
        whole, own = self.archive, self._search.archive
        for index in sorted(range(self._shared, len(whole)), key=lambda i: whole.costs[i]):
            rows = [index]
            crowded = cdist(whole.points[rows], own.points).min(initial=1) < _CROWDED
            if whole.origins[index] != LOCAL or index == whole.best or not crowded:
                own.add(whole.points[rows], whole.values[rows], whole.margins[rows])
        self._shared = len(whole)

    def _depth(self) -> float:
        """From the first runs' median down to the best value."""
        first = np.sort(self.archive.values[self.archive.succeeded][: self._design_size])
        return float(abs(first[len(first) // 2] - self.archive.values[self.archive.best]))

    def _is_spent(self, region: TrustRegion) -> bool:
        archive, trail, window = self.archive, region.trail, self.dimension + 4
        if region.converged or region.index == archive.best or not trail:
            return region.converged
        known = cdist(archive.points[[region.index]], archive.points[self._minima])
        if known.min(initial=np.inf) < _FAMILIAR * self.dimension**0.5:
            return True
        if len(trail) <= window or np.isinf(trail[-window]):
            return len(trail) > 3 * window and np.isinf(trail[-1])
        return _CATCH_UP * (trail[-window] - trail[-1]) <= trail[-1] - archive.costs.min()

    def _start_region(self, index: int, radius: float) -> TrustRegion:
        parts = self.options.learn_metric, self.options.warp
        self._region = TrustRegion(self.archive, self.domain, self.rng, index, radius, *parts)
        return self._region

    def _learn(self, count: int) -> None:
        archive = self.archive
        for index in range(len(archive) - count, len(archive)):
            place = index_of(archive.points[index], np.array([point for point, _ in self._asked]))
            archive.origins[index] = owner = DESIGN if place is None else self._asked.pop(place)[1]
            self._account(owner, archive.gains[index])
            if self._region is None or self._region.learn(index):
                continue
            if owner == RESTART and archive.succeeded[index]:
                self._start_region(index, self.options.initial_radius / 2)
            elif archive.gains[index]:
                self._follow(self._region, index)

    def _account(self, owner: str, gain: float) -> None:
        if owner == LOCAL:
            self._funding.local_gained(gain)
        elif owner == BOWL and gain:
            self._bowl_wait, self._bowl_due = _BOWL_WAIT, self._global_runs + _BOWL_WAIT
        elif owner == GLOBAL:
            self._funding.global_gained(gain if gain < np.inf else 0, self._depth())
            step = self._search.step
            step.update(gain and gain / (abs(self._search.archive.depth) or gain))
            step.value = step.most if step.value < _FINEST_STEP else step.value

    def _follow(self, region: TrustRegion, index: int) -> None:
        """Bring the trust region to a new best run that it did not find."""
        former = np.flatnonzero(self.archive.gains[:index])[-1]
        if region.index == former and not region.converged:
            region.move_to(index, self._search.step.value)
        else:
            self._start_region(index, self._search.step.value)
