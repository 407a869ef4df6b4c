"""`auto`: the emulator's local minima are the candidates, and pattern search confirms them.

That replaces the search region of Guenther, Lee and Gray (2014), and costs far fewer runs. Each
round refits the emulator and does the first of these that applies:

1. descend from a candidate that is not yet known, if a run nearby supports it;
2. run the other candidates;
3. run the least certain point that could lie below the threshold. From four dimensions on, runs
   are too sparse to show a narrow well, so also descend from an isolated low run.

When that last step has several times found the emulator sure, and right, it looks closely around
each minimum for a neighbour, and then tests the whole picture by descents from fresh points. It
stops only when several of those in a row have ended nowhere new. If they keep ending where the
emulator shows nothing, or if there are many axes, such descents take over.

With few runs for each axis, most of them first go to the search for the best basin that `minimize`
uses. With several workers, as many of these steps go on at once as keep them busy.

Shapes: a point is (d,), in the unit cube.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.engines.engine import USED_UP, Steps
from emuopt.engines.hybrid.outlook import Outlook
from emuopt.jobs.robust.discovery.base import MANY_AXES, NONE_FEASIBLE, Discovery, DiscoveryOptions
from emuopt.jobs.robust.discovery.exploration import Explorer
from emuopt.jobs.robust.discovery.minima import Minimum
from emuopt.jobs.robust.discovery.probing import Prober
from emuopt.jobs.robust.discovery.tuning import TUNING
from emuopt.results.optima import EXHAUSTED, RIPPLED
from emuopt.settings import Count
from emuopt.space.domain import Array, Mask


class EmulatorMultistart(Discovery):
    class Options(DiscoveryOptions):
        design_size: Count | None = None
        """By default 6 d + 8, or from 7 axes on 2 d + 2, up to a quarter of the budget."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._near = TUNING.candidate_radius * np.sqrt(self.dimension)
        self._followed = np.empty((0, self.dimension))  # candidates that have had their descent
        self._explorer = Explorer(self)
        self._prober = Prober(self)
        self._quiet = 0.0  # explorations in a row that found the emulator sure, and right
        self._probe_is_due = False
        self._predicted = 0, self._starts  # the runs at the last search for them, and its minima

    def remaining(self) -> float:
        found = len(self.minima)
        unfollowed = (
            0
            if self.known.rugged
            else sum(self.landscape.predict(self._candidates()[0]) < self.threshold)
        )
        # While new minima still come at a steady rate, at least as many again are to be expected.
        late = sum(minimum.index > len(self.archive) / 2 for minimum in self.minima)
        coming = 0 if self.stop_reason == EXHAUSTED else late * found / (found - late + 1)
        return float(max(unfollowed + self._prober.remaining(found), min(coming, 3 * found)))

    def _steps(self) -> Steps[str | None]:
        d = self.dimension
        size = min(2 * d + 2 if d >= MANY_AXES else 6 * d + 8, self.budget // 4)
        size = -(-size // self.batch_size) * self.batch_size if 4 * size < self.budget else size
        self.known.rugged = d >= MANY_AXES
        if not (yield from self._begin(max(size, 2))):
            return NONE_FEASIBLE
        yield from self._seek_best_basin()
        return None

    def _seek_best_basin(self) -> Steps[None]:
        """With too few runs to confirm every minimum, it matters most to have the best one."""
        runs_per_axis = self.budget / self.dimension
        share = np.interp(runs_per_axis, TUNING.few_runs_per_axis, [TUNING.global_share, 0])
        outlook = Outlook(self.archive, self.domain, self.rng, self.budget)
        while len(self.archive) < share * self.budget and outlook.is_possible:
            outlook.update()
            batch = self.pending[:0]
            while outlook.depth > 0 and len(batch) < self.batch_size:
                points = filter(self.is_new, outlook.most_promising(batch)[0])
                if (point := next(points, None)) is None:
                    break
                batch = np.vstack([batch, point])
            if not len(batch):
                return
            yield batch

    def _next_task(self, free: int) -> Steps[Any] | None:
        busy, left = len(self._tasks or ()), self.budget - len(self.archive) - len(self.pending)
        if busy and left < TUNING.runs_per_descent * (self.dimension + 1) * busy:
            return None  # what is left is needed to finish those under way
        short_of_runs = len(self.archive) > self.budget / 2
        candidates, supported = (
            (self.pending[:0], np.zeros(0, bool)) if self.known.rugged else self._candidates()
        )
        if (short_of_runs or not len(candidates)) and self._best_is_unfollowed(busy):
            return self._follow(self.archive.points[self.archive.best])
        if supported.any():
            return self._follow(candidates[supported][0])
        if len(candidates):
            return self._try(candidates)
        unsure = self._quiet < TUNING.quiet_rounds
        if self._probe_is_due and not self.known.rugged:
            self._probe_is_due = False
            return self._prober.probe(self._prober.isolated_start())
        if unsure and not self.known.rugged:
            return self._explore(max(free, self.dimension - 1))
        if not (short_of_runs or self.known.rugged) and (ring := self._explorer.encircle()):
            return ring
        if self._prober.owed > self._prober.under_way or (busy and self.known.rugged):
            # Where runs are too sparse to show a well, a low one is the likeliest sign of it.
            sparse = self.dimension >= 4 and not self.known.rugged and len(self._prober.ends) % 4
            return self._explore(max(free, self.dimension - 1)) if sparse else self._prober.probe()
        self._conclusion = None if busy else self._verdict()
        return None

    def _verdict(self) -> str:
        """Descents that end nowhere new prove little where minima are too many to map."""
        if self.dimension >= MANY_AXES:
            return EXHAUSTED
        noise, error = self.landscape.errors
        is_in_doubt = self._prober.surprises or self.dimension > TUNING.dense_axes
        has_missed = is_in_doubt and error > TUNING.ripple_error
        return RIPPLED if has_missed or noise > TUNING.ripple_noise else EXHAUSTED

    def _best_is_unfollowed(self, busy: int) -> bool:
        best = self.archive.points[[self.archive.best_index]]
        if busy and (
            self._prober.under_way or cdist(best, self._followed).min(initial=1) < 3 * self._near
        ):
            return False
        return not self.known.has_best_run()

    def _explore(self, count: int) -> Steps[None]:
        if (sure := (yield from self._explorer.explore(count))) is None:
            self._conclusion = USED_UP if len(self._tasks or ()) == 1 else None
        self._quiet = self._quiet + min(count / max(self.dimension - 1, 1), 3) if sure else 0
        self._probe_is_due = self.dimension >= 4

    def _unconfirmed(self) -> list[Minimum]:
        """Also the runs at candidates that the budget left no room to follow."""
        if self.stop_reason in (EXHAUSTED, RIPPLED) or self.known.rugged:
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
        if self._predicted[0] != len(self.archive):
            self._predicted = len(self.archive), landscape.minima(self._starts)
        candidates, taken = self._predicted[1], np.vstack([self._followed, self.pending])
        candidates = candidates[cdist(candidates, taken).min(axis=1, initial=np.inf) >= self._near]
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
        if self.dimension >= MANY_AXES and not self._prober.ends:
            yield from self._prober.probe(start)
            return
        for _ in range(0 if self.known.rugged else TUNING.emulator_steps):
            here = self.archive.points[start]
            model = self.landscape.sharpened(self.archive, here, 2 * self._near)
            if not len(ends := self.landscape.descend(here[None], model)):
                break
            step = min(move := np.abs(ends[0] - here).max(), self._near / 2)
            if move < bracket / 2 or self.known.is_beside(ends[0], np.inf, self._near / 2):
                break
            if (yield ends[:1])[0] < self.archive.costs[start]:
                start = self.archive.index(ends[0])
        yield from self.descend(start, step, self.is_redundant)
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
