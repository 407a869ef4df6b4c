"""The default engine: a trust region and DYCORS on the same runs, each funded as it pays.

The trust region starts straight after a minimal design, and wins on smooth functions. DYCORS, with
now and then a jump to the bottom of a fitted bowl, wins on rugged ones. Each gets a share of the
runs in proportion to its recent gain a run. When the region has converged it starts again in
unexplored ground, and is dropped there once it cannot catch up.

Only differences and ratios of values are used, so no offset or factor changes the search.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.domain import Array
from emuopt.engines.archive import index_of
from emuopt.engines.candidates import WeightedScore
from emuopt.engines.dycors import DycorsOptions
from emuopt.engines.engine import Engine
from emuopt.engines.surface import SurfaceSearch
from emuopt.engines.trust_region import TrustRegion
from emuopt.settings import Count, Fraction, Settings, Share, Whole
from emuopt.surrogates.bowl import bowl_bottom

DESIGN, LOCAL, GLOBAL, RESTART = "design", "trust region", "DYCORS", "restart"

_HEAD_START = 3.0  # runs for each axis before DYCORS gets any, up to a fifth of the budget
_WINDOW = 4.0  # runs for each axis over which gains are compared
_IDLE = 0.3  # DYCORS's share when neither has gained lately
_AWAY = 0.15
_CATCH_UP = 3.0  # a restart is dropped if this many times its recent gain would not reach the best


class Auto(Engine):
    class Options(Settings):
        design_size: Count | None = None
        """By default d + 2."""
        initial_radius: Fraction = 0.2
        """Of the trust region, as a share of each range in five dimensions."""
        least_share: Share = 0.06
        """Of the runs, for the method that is paying less."""
        global_share: Share | None = None
        """A fixed share for DYCORS: 0 suits a smooth function with one minimum."""
        bowl_interval: Whole = 5
        """One in this many of DYCORS's runs is the bottom of a fitted bowl; 0 for none."""
        restarts: bool = True
        """Whether a converged trust region starts again elsewhere."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        d, dycors = self.dimension, DycorsOptions()
        generate, score = dycors.generator(d, min(50 * d, 1500)), WeightedScore(dycors.weights)
        self._search = SurfaceSearch(
            self.archive, self.domain, self.rng, generate, score, dycors.step_size(d)
        )
        self._queue: list[Array] | None = None
        self._region: TrustRegion | None = None
        self._owners: list[str] = []  # of each run in the archive
        self._asked: list[tuple[Array, str]] = []
        self._credit, self._global_runs = 0.0, 0

    def _propose(self, count: int) -> None:
        if self._queue is None:
            size = self.options.design_size or max(self.dimension + 2, self.batch_size)
            self._queue = list(self._design(size))
            self._design_size = len(self.archive) + len(self._queue)
        for _ in range(count):
            if not any(self._take(owner, point) for owner, point in self._ideas()):
                if not self._offer_any():
                    return

    def _take(self, owner: str, point: Array | None) -> bool:
        if taken := self._offer(point):
            self._asked.append((self.pending[-1], owner))
        return taken

    def _ideas(self) -> Any:
        """Points to try, lazily and in order of preference."""
        while self._queue:
            yield DESIGN, self._queue.pop(0)
        if self.archive.best is None:
            return
        if self._region is None:
            self._start_region(self.archive.best, self.options.initial_radius)
        self._credit += self._global_share()
        if self._credit >= 1:
            self._credit -= 1
            yield from self._global_ideas()
        yield from self._local_ideas()
        yield from self._global_ideas()

    def _local_ideas(self) -> Any:
        assert self._region is not None
        if not self._is_spent(self._region):
            yield LOCAL, self._region.propose(self._is_new)
        elif self.options.restarts and RESTART not in (owner for _, owner in self._asked):
            points = self.domain.sample(100, self.rng)
            gaps = cdist(points, self.archive.points).min(axis=1)
            inner = np.minimum(gaps, 4 * np.minimum(points, 1 - points).min(axis=1, initial=1))
            yield from ((RESTART, point) for point in points[np.argsort(-inner)[:5]])

    def _global_ideas(self) -> Any:
        self._global_runs += 1
        archive, interval = self.archive, self.options.bowl_interval
        if interval and not self._global_runs % interval and archive.feasible.any():
            good = archive.feasible
            bottom = bowl_bottom(
                archive.points[good], archive.values[good], self.rng.uniform(0.5, 1)
            )
            yield GLOBAL, None if bottom is None else self.domain.snap(bottom[None])[0]
        iteration = max(len(archive) + len(self.pending) - self._design_size, 0)
        iterations = self.budget - self._design_size
        # The weights cycle over DYCORS's own runs, and the probability falls over everyone's.
        iteration += (self._global_runs - iteration) % 4
        yield (
            GLOBAL,
            self._search.choose(self.pending, min(iteration, iterations), iterations, self._is_new),
        )

    def _global_share(self) -> float:
        if self.options.global_share is not None:
            return self.options.global_share
        head_start = min(_HEAD_START * self.dimension + 5, self.dimension + 2 + self.budget / 10)
        if len(self.archive) < head_start:
            return 0
        window = int(_WINDOW * min(self.dimension, 15)) + 10
        owners, gains = np.array(self._owners[-window:]), np.array(self.archive.gains[-window:])
        gains[np.isinf(gains)] = 0
        local, rough = (
            gains[owners == o].sum() / max(np.sum(owners == o), 1) for o in (LOCAL, GLOBAL)
        )
        if self._is_away() and not rough:
            return _AWAY
        least = self.options.least_share
        return float(np.clip(rough / (local + rough), least, 1 - least)) if local + rough else _IDLE

    def _is_away(self) -> bool:
        return self._region is not None and self._region.index != self.archive.best

    def _is_spent(self, region: TrustRegion) -> bool:
        window, trail = 2 * self.dimension + 4, region.trail
        if self._is_away() and len(trail) > window and np.isfinite(trail[-window]):
            behind = trail[-1] - self.archive.costs.min()
            return region.converged or _CATCH_UP * (trail[-window] - trail[-1]) <= behind
        return region.converged

    def _start_region(self, index: int, radius: float) -> None:
        self._region = TrustRegion(self.archive, self.domain, self.rng, index, radius)

    def _learn(self, count: int) -> None:
        archive, first = self.archive, len(self.archive) - count
        for index, gain in enumerate(archive.relative_gains(count), first):
            place = index_of(archive.points[index], np.array([point for point, _ in self._asked]))
            self._owners.append(owner := DESIGN if place is None else self._asked.pop(place)[1])
            if owner == GLOBAL:
                self._search.step.update(gain)
            if self._region is None or self._region.learn(index):
                continue
            if owner == RESTART and archive.succeeded[index]:
                self._start_region(index, self.options.initial_radius)
            elif index == archive.best:
                self._follow(self._region, index)

    def _follow(self, region: TrustRegion, index: int) -> None:
        """Bring the trust region to a new best run that it did not find."""
        former = [i for i, gain in enumerate(self.archive.gains[:index]) if gain][-1]
        if region.index == former and not region.converged:
            region.move_to(index)
        else:
            self._start_region(index, self._search.step.value)
