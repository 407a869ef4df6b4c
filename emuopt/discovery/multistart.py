"""`auto`: the emulator's local minima are the candidates, and pattern search confirms them.

That replaces the search region of Guenther, Lee and Gray (2014), and costs far fewer runs. Each
round refits the emulator and does the first of these that applies:

1. descend from a candidate that is not yet known, if a run nearby supports it;
2. run the other candidates;
3. run the least certain point that could lie below the threshold. From four dimensions on, runs
   are too sparse to show a narrow well, so also descend from an isolated low run.

It stops when that last step has several times found the emulator sure, and right. With runs to
spare it first looks closely around each minimum, for a neighbour.

Shapes: a point is (d,), in the unit cube.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.discovery.base import EXHAUSTED, NONE_FEASIBLE, Discovery, DiscoveryOptions
from emuopt.discovery.exploration import Explorer
from emuopt.discovery.minima import Minimum
from emuopt.discovery.tuning import TUNING
from emuopt.engines.engine import USED_UP, Steps
from emuopt.settings import Count
from emuopt.space.domain import Array, Mask


class EmulatorMultistart(Discovery):
    class Options(DiscoveryOptions):
        design_size: Count | None = None
        """By default 6 d + 8, up to a quarter of the budget."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._near = TUNING.candidate_radius * np.sqrt(self.dimension)
        self._followed = np.empty((0, self.dimension))  # candidates that have had their descent
        self._explorer = Explorer(self)

    def _steps(self) -> Steps[str]:
        if not (yield from self._begin(max(min(6 * self.dimension + 8, self.budget // 4), 2))):
            return NONE_FEASIBLE
        quiet = 0
        while True:
            candidates, supported = self._candidates()
            short_of_runs = len(self.archive) > self.budget / 2
            if not self.known.has_best_run() and (short_of_runs or not len(candidates)):
                yield from self._follow(self.archive.points[self.archive.best])
            elif supported.any():
                yield from self._follow(candidates[supported][0])
            elif len(candidates):
                yield from self._try(candidates)
            elif quiet >= TUNING.quiet_rounds * (1 if short_of_runs else 2):
                if short_of_runs or not (yield from self._explorer.encircle()):
                    return EXHAUSTED
            elif (sure := (yield from self._explorer.explore())) is None:
                return USED_UP
            else:
                surprised = self.dimension >= 4 and (yield from self._explorer.probe())
                quiet = quiet + 1 if sure and not surprised else 0

    def _unconfirmed(self) -> list[Minimum]:
        """Also the runs at candidates that the budget left no room to follow."""
        if self.stop_reason == EXHAUSTED:
            return super()._unconfirmed()
        candidates, supported = self._candidates()
        ends = [
            self.known.at(self._best_near(candidate), confirmed=False)
            for candidate in candidates[supported]
        ]
        pairs = zip(ends, candidates[supported], strict=True)
        located = [
            end
            for end, candidate in pairs
            if np.abs(end.point - candidate).max() < self.options.bracket
        ]
        return [*super()._unconfirmed(), *located]

    def _candidates(self) -> tuple[Array, Mask]:
        """The candidates, lowest first, and which of them have a run nearby."""
        landscape = self.landscape
        candidates = landscape.minima(self._starts)
        candidates = candidates[
            cdist(candidates, self._followed).min(axis=1, initial=np.inf) >= self._near
        ]
        near = cdist(candidates, self.archive.points).min(axis=1, initial=np.inf) < self._near
        mean, sd = landscape.model.predict(candidates)
        # The emulator smooths narrow wells, so every predicted minimum is evaluated once.
        threshold, base = landscape.warp(np.array([self.threshold, landscape.base]))
        promising = np.where(near, mean - sd < threshold, mean - 3 * sd < base)
        kept = [i for i in np.flatnonzero(promising) if not self._is_known(candidates[i])]
        return candidates[kept], near[kept]

    def _is_known(self, candidate: Array) -> bool:
        if any(self.known.are_joined(candidate, minimum.point) for minimum in self.known.every):
            return True
        if not self.known.duplicates or self.domain.discrete:
            return False
        # Some valley is flat, so this may be more of it.
        landscape, margin = self.landscape, TUNING.doubtful_ridge * self.landscape.base_gap
        duplicate = min(
            self.known.every, key=lambda minimum: np.linalg.norm(minimum.point - candidate)
        )
        level = float(landscape.warp(duplicate.value))
        alike = abs(landscape.model.mean(candidate[None])[0] - level) < margin
        return alike and landscape.valley(candidate, duplicate.point, level + margin) is not None

    def _try(self, candidates: Array) -> Steps[None]:
        yield candidates
        for candidate in candidates[
            [self.archive.find(candidate) is None for candidate in candidates]
        ]:
            yield from self._follow(candidate)  # it lay just beyond a constraint on the inputs

    def _follow(self, candidate: Array) -> Steps[None]:
        """Locate the candidate on the emulator, then descend from the best run near it."""
        bracket = self.options.bracket
        self._followed = np.vstack([self._followed, candidate])
        start, step = self._best_near(candidate), self._near / 2
        for _ in range(TUNING.emulator_steps):
            here = self.archive.points[start]
            model = self.landscape.sharpened(self.archive, here, 2 * self._near)
            if not len(ends := self.landscape.descend(here[None], model)):
                break
            step = min(move := np.abs(ends[0] - here).max(), self._near / 2)
            if move < bracket / 2 or self.known.is_beside(ends[0], np.inf, self._near / 2):
                break
            if (yield ends[:1])[0] < self.archive.costs[start]:
                start = self.archive.index(ends[0])
        yield from self.descend(start, step, self._explorer.is_redundant)
        self._followed = np.vstack(
            [self._followed, *(found.point for found in self.known.found[-1:])]
        )

    def _best_near(self, candidate: Array) -> int:
        archive = self.archive
        gaps = np.where(
            archive.succeeded, np.linalg.norm(archive.points - candidate, axis=1), np.inf
        )
        close = np.flatnonzero(gaps <= max(self._near, gaps.min()))
        return int(close[np.lexsort([gaps[close], archive.costs[close]])[0]])
