"""Generalised pattern search (Torczon 1997; Kolda, Lewis and Torczon 2003).

Each iteration tries a search step, the minimum of a local model, and then polls the 2d compass
points, most promising first. Only a poll in which every point fails ends the search, so the
result is no worse than its neighbours at the final step whatever the model's quality. A discrete
parameter is polled at its neighbouring levels, and an infeasible run counts as a failure (Audet and
Dennis 2006).

Shapes: a point is (d,).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from emuopt.engines.engine import USED_UP, SequentialEngine, Steps
from emuopt.engines.local.constraint_margin import ConstraintMargin
from emuopt.engines.local.failure_boundary import failure_boundary
from emuopt.engines.local.subproblem import Subproblem, model_around
from emuopt.settings import Count, Fraction, Settings
from emuopt.space.domain import Array, Domain
from emuopt.surfaces.archive import Archive


@dataclass(frozen=True)
class PatternTuning:
    """All were tuned on `benchmarks.schubert` and `benchmarks.niching`."""

    largest_step: float = 0.25  # as a share of each range
    contraction: float = 4.0  # of the step after a failed poll; without a model it is the usual 2
    valley_reach: float = 8.0  # of the model's steps after the last poll, in poll steps
    model_tries: int = 2  # before each poll


TUNING = PatternTuning()


@dataclass
class Descent:
    """One pattern search. `index` is its best run so far, even while it goes on."""

    archive: Archive
    domain: Domain
    index: int
    step: float
    final_step: float
    batch_size: int = 1
    search: bool = True
    bracket: float = 0.0  # a failed poll this wide will do, if the model's steps stay inside it
    spare_workers: Callable[[], bool] = bool
    _margin: ConstraintMargin = field(default_factory=ConstraintMargin)

    @property
    def point(self) -> Array:
        return self.archive.points[self.index]

    @property
    def value(self) -> float:
        return float(self.archive.costs[self.index])

    def run(self, abandon: Callable[["Descent"], bool] | None = None) -> Steps[bool]:
        """Descend. Returns True at a confirmed minimum, and False if `abandon` says to stop."""
        floor = max(self.bracket, self.final_step)
        if self._polled_before(floor):
            return True
        while abandon is None or not abandon(self):
            self.step = max(self.step, floor)
            if (yield from self._search(2 * self.step, floor)) or (yield from self._poll()):
                continue
            if self.step > floor:
                self.step /= TUNING.contraction if self.search else 2
                continue
            # In a narrow slanted valley every poll fails, but it has just measured the slope.
            polled, reach = self.point, TUNING.valley_reach * floor
            while (yield from self._search(reach, self.final_step)):
                if np.abs(self.point - polled).max() > self.bracket:
                    break
            else:
                return True
        return False

    def _search(self, reach: float, finest: float) -> Steps[bool]:
        """A step within about `reach`, unless the model's is under half of `finest`."""
        if not self.search:
            return False
        # A failed step improves the model, so it earns another try; two, if it met a constraint.
        tries: float = TUNING.model_tries
        while tries > 0:
            model, radius = model_around(self.archive, self.index), reach * len(self.point) ** 0.25
            boundary, start = failure_boundary(self.archive, model, radius), self.index
            problem = Subproblem(model, self.domain, radius, self._margin.value, boundary)
            length = np.abs((trial := problem.solve()) - self.point).max()
            if length < finest / 2 and self.value < np.inf:
                self.step = finest
                return False
            moved = yield from self._try(np.vstack([trial, self._ahead(trial, length)]))
            if (found := self.archive.find(trial)) is not None and self.archive.succeeded[found]:
                self._margin.update(self.archive, start, found, model.constraints_at(trial))
            if moved:
                self.step = float(np.clip(length, finest, TUNING.largest_step))
                return True
            reach = self.step = max(min(self.step, length / 2), finest)
            tries -= 0.5 if problem.bound and self.archive.constraint_values.size else 1
        return False

    def _ahead(self, trial: Array, length: float) -> Array:
        """With workers to spare, the poll around a step is made beside it, and not after it."""
        if not self.spare_workers():
            return self.archive.points[:0]
        return self._compass(max(length / 2, self.bracket, self.final_step), trial)

    def _poll(self) -> Steps[bool]:
        trials = self._compass(self.step)
        if self.search and len(trials):
            model = model_around(self.archive, self.index)
            trials = trials[
                np.argsort([model.at(z)[0][0] for z in model.local(trials)], kind="stable")
            ]
        for start in range(0, len(trials), self.batch_size):
            if (yield from self._try(trials[start : start + self.batch_size])):
                self.step = min(2 * self.step, TUNING.largest_step) if self.search else self.step
                return True
        return False

    def _try(self, trials: Array) -> Steps[bool]:
        yield trials
        before = self.index
        for found in map(self.archive.find, trials):
            if found is not None and self._gains(found):
                self.index = found
        return self.index != before

    def _gains(self, index: int) -> bool:
        # A gain in the last digits is rounding, and would keep the search wandering on a plateau.
        if self.value < np.inf:
            return bool(self.archive.costs[index] < self.value - 1e-14 * abs(self.value))
        return self.archive.better(index, self.index)

    def _compass(self, step: float, centre: Array | None = None) -> Array:
        centre = self.point if centre is None else centre
        moves = step * np.eye(len(self.point))[self.domain.steps < step]
        moves = moves[(self.domain.steps < 0.5) @ moves.T > 0]  # choices have no distance
        trials = self.domain.snap(centre + np.vstack([moves, -moves]))
        trials = np.vstack([trials, self.domain.neighbours(centre)])
        trials = trials[np.abs(trials - centre).max(axis=1) > 1e-10]
        return trials[self.domain.allows(trials)]

    def _polled_before(self, step: float) -> bool:
        found = [self.archive.find(trial) for trial in self._compass(step)]
        return all(index is not None and not self._gains(index) for index in found)


class PatternSearch(SequentialEngine):
    """Pattern search, from the best prior point or the best of a design.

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

    References
    ----------
    Kolda, Lewis and Torczon (2003).
    """

    class Options(Settings):
        initial_step: Fraction = 0.1
        """As a share of each range."""
        final_step: Fraction = 1e-6
        """A failed poll at this step ends the search."""
        search: bool = True
        """`false` leaves the polls alone: the classic compass search."""
        design_size: Count | None = None
        """By default 2 (d + 1), or none when there are prior runs."""

    def _steps(self) -> Steps[str]:
        options = self.options
        default_size = 0 if len(self.archive) else 2 * (self.dimension + 1)
        best = yield from self._first_success(options.design_size or default_size)
        if best is None:
            return USED_UP
        yield from Descent(
            self.archive,
            self.domain,
            best,
            options.initial_step,
            options.final_step,
            self.batch_size,
            options.search,
        ).run()
        return "converged: no neighbour at the final step is better"
