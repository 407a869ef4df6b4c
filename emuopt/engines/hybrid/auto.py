"""The default engine: a trust region, a GP of the box and DYCORS, which share runs by their gains.

The trust region starts straight after a minimal design, and wins in one smooth basin. The GP wins
where there are a few of them. DYCORS, with now and then a jump to the bottom of a fitted bowl, wins
on rugged functions. When the region has converged it starts again in an unexplored place, and is
dropped there once it cannot catch up.

Only differences and ratios of values are used, so no offset or factor changes the search.
"""

from typing import Any

import numpy as np

from emuopt.engines.engine import Engine
from emuopt.engines.hybrid.allocation import BudgetAllocator
from emuopt.engines.hybrid.exploration import Explorer
from emuopt.engines.hybrid.global_search import (
    DESIGN,
    EXPLORE,
    GLOBAL,
    LOCAL,
    RESTART,
    GlobalSearch,
    Proposals,
)
from emuopt.engines.hybrid.local_search import LocalSearch
from emuopt.engines.hybrid.tuning import EXPLORATION
from emuopt.settings import Count, Fraction, Settings, Share
from emuopt.space.domain import Array
from emuopt.surfaces.archive import index_of


class Auto(Engine):
    """A trust region, a GP of the box and DYCORS, which share the runs by their gains.

    Parameters
    ----------
    domain : int
        The number of axes of the unit cube. The package itself passes its parameter space.
    budget : int
        The most points, with any prior ones.
    rng : numpy.random.Generator
        The source of randomness.
    batch_size : int
        How many points the caller can run at once.
    options : dict, optional
        The method's own settings; see docs/options.md.
    """

    class Options(Settings):
        design_size: Count | None = None
        """By default d + 2, or the batch size if that is more."""
        initial_radius: Fraction = 0.2
        """Of the trust region, as a share of each range. A restart takes half of it."""
        least_share: Share = 0.06
        """Of the runs, for the method that is gaining less."""
        global_share: Share | None = None
        """A fixed share for DYCORS, and none for the GP. With 0 the search stays in one basin until
        it has converged."""
        explore: bool = True
        """Whether a GP of the whole box looks for better basins."""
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
        self._local = LocalSearch(self.archive, self.domain, self.rng, self.options)
        self._global = GlobalSearch(self.archive, self.domain, self.rng, self.options.bowl)
        self._allocator = BudgetAllocator(self.dimension, self.budget, self.options.least_share)
        self._explorer = Explorer(self.archive, self.domain, self.rng, self.budget)
        self._queue: list[Array] | None = None  # of the design
        self._design_size = 0
        self._asked: list[tuple[Array, str]] = []  # each pending point, and its origin

    def _propose(self, count: int) -> None:
        if self._queue is None:
            size = self.options.design_size or max(self.dimension + 2, self.batch_size)
            self._queue = list(self._design(size))
            self._design_size = len(self.archive) + len(self._queue)
        for _ in range(count):
            origin = next((name for name, point in self._proposals() if self._offer(point)), None)
            if origin is None and not self._offer_any():
                return
            self._asked.append((self.pending[-1], origin or DESIGN))

    def _proposals(self) -> Proposals:
        while self._queue:
            yield DESIGN, self._queue.pop(0)
        if self.archive.best is None:
            return
        region, share = self._local.region, self.options.global_share
        if share is None:
            gap = self._initial_gap()
            if self._may_explore():
                yield from ((EXPLORE, x) for x in self._explorer.proposals(self.pending, gap))
            away = region.index != self.archive.best
            share = self._allocator.global_share(len(self.archive), gap, away)
            share = 0 if self._explorer.is_leading else share
        if self._allocator.is_global_turn(share):
            yield from self._global_proposals()
        if not self._local.is_finished:
            yield LOCAL, region.propose(self.is_new)
        elif self.options.restarts and all(origin != RESTART for _, origin in self._asked):
            yield from self._local.restart_proposals(self._global.bowl_bottom)
        yield from self._global_proposals()

    def _may_explore(self) -> bool:
        """The last runs refine the best one. So does one run of each batch."""
        left = self.budget - len(self.archive) - len(self.pending)
        is_ending = left <= EXPLORATION.final_runs_per_axis * self.dimension + 2
        is_refining = any(origin == LOCAL for _, origin in self._asked)
        opens_batch = self.batch_size > 2 and not (is_refining or self._local.is_finished)
        return self.options.explore and not (is_ending or opens_batch)

    def _global_proposals(self) -> Proposals:
        iteration = max(len(self.archive) + len(self.pending) - self._design_size, 0)
        iterations = self.budget - self._design_size
        return self._global.proposals(self.pending, iteration, iterations, self.is_new)

    def _initial_gap(self) -> float:
        """From the design's median value down to the best value."""
        first = np.sort(self.archive.values[self.archive.succeeded][: self._design_size])
        return float(abs(first[len(first) // 2] - self.archive.values[self.archive.best]))

    def _learn(self, count: int) -> None:
        archive = self.archive
        for index in range(len(archive) - count, len(archive)):
            place = index_of(archive.points[index], np.array([point for point, _ in self._asked]))
            origin = archive.origins[index] = DESIGN if place is None else self._asked.pop(place)[1]
            gain = archive.gains[index]
            if origin == LOCAL:
                self._allocator.local_gained(gain)
                self._explorer.local_gained(gain)
            elif origin == EXPLORE:
                self._explorer.explored()
            elif origin == GLOBAL:
                self._allocator.global_gained(gain if gain < np.inf else 0, self._initial_gap())
            self._global.learn(origin, gain)
            self._local.learn(index, self._global.step)
