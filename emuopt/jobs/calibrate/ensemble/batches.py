"""The engine that runs the simulator in a few large batches, for many parameters.

The first batch is drawn from the prior. Each later one is drawn from the posterior that an emulator
of all the runs so far gives. An ensemble smoother, in contrast, takes each step from its latest
batch alone (Emerick and Reynolds 2013; White 2018). The last batch is kept to check the posterior.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from emuopt.engines.engine import BUDGET_SPENT, NOTHING_NEW, SequentialEngine, Steps
from emuopt.errors import InputError
from emuopt.jobs.calibrate.ensemble.emulation import Emulation
from emuopt.jobs.calibrate.ensemble.sampler import Sampler
from emuopt.jobs.calibrate.ensemble.tuning import TUNING
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.space.domain import Array

_TRIES = 50  # from the prior for each point wanted, where constraints on the inputs refuse some
_NARROWEST_PRIOR = 1e-8  # as a share of the range
_LEAST_SUCCESSES = 5  # for an emulator


def prior_draws(problem: InverseProblem, count: int, seed: Sequence[int]) -> Array:
    """With the same seed, fewer are the first of more. So a later call finds an earlier one's."""
    require_resolvable(problem)
    rng, space = np.random.default_rng([*seed, 0, 1]), problem.space
    found = np.empty((0, space.dimension))
    for _ in range(_TRIES):
        points = problem.scores.points(rng.standard_normal((count, space.dimension)))
        found = np.vstack([found, points[space.allows(points)]])
        if len(found) >= count:
            break
    return found[:count]


def require_resolvable(problem: InverseProblem) -> None:
    """Inputs are rounded to 12 digits of their range."""
    sds = problem.scores.moments[1]
    if sds.min() < _NARROWEST_PRIOR:
        raise InputError(
            f"priors: that of {problem.space.free[sds.argmin()]} is under {_NARROWEST_PRIOR:g} of "
            "the range between its bounds; bring them to within a few hundred standard deviations"
        )


def check_size(budget: int) -> int:
    return int(np.clip(round(TUNING.check_share * budget), *TUNING.check_sizes))


def batch_size(budget: int) -> int:
    usual = math.ceil((budget - check_size(budget)) / TUNING.batches)
    return min(max(usual, TUNING.least_batch), budget)


class EnsembleBatches(SequentialEngine):
    """`starts` has the archive's length as each batch began. If `checked`, the last of them began
    the check, whose last run is the centre of its draws.
    """

    def __init__(
        self, *args: Any, problem: InverseProblem, seed: Sequence[int], **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._problem = problem
        self._prior_draws = prior_draws(problem, self.budget, seed)
        self.starts: list[int] = []
        self.checked = False

    @property
    def prior_rows(self) -> list[int]:
        """Of the runs that were drawn from the prior, by this engine or by an earlier one."""
        return [row for row in map(self.archive.find, self._prior_draws) if row is not None]

    @property
    def first_latest(self) -> int:
        """The first row of the last batch before any check."""
        starts = self.starts[:-1] if self.checked else self.starts
        count = self.starts[-1] if self.checked else len(self.archive)
        return max(min(starts[-1:] or [count - batch_size(count)]), 0)

    @property
    def _room(self) -> int:
        return self.budget - len(self.archive)

    def _steps(self) -> Steps[str]:
        yield from self._from_the_prior()
        while self._room > 0:
            if self.archive.succeeded.sum() < _LEAST_SUCCESSES:
                points = self._unrun_prior_draws(batch_size(self.budget))
                is_check = False
            else:
                is_check = self._room < check_size(self.budget) + TUNING.least_batch / 2
                points = self._from_the_posterior(
                    self._room if is_check else self._size(), is_check
                )
            if not len(points):
                return NOTHING_NEW
            self.starts.append(len(self.archive))
            self.checked = is_check
            yield points
            if is_check:
                break
        return BUDGET_SPENT

    def _from_the_prior(self) -> Steps[None]:
        """Earlier runs of another prior stand in, if little of the budget is left."""
        size, drawn = batch_size(self.budget), len(self.prior_rows)
        if drawn >= TUNING.least_batch and len(self.archive) >= drawn + TUNING.least_batch:
            return  # a smaller budget has already gone on from its own first batch
        missing = size - drawn
        if len(self.archive) >= size:
            missing = min(missing, self._room // TUNING.batches)
            missing = missing if missing >= TUNING.least_batch else 0
        if missing > 0:
            self.starts.append(len(self.archive))
            yield self._unrun_prior_draws(missing)

    def _unrun_prior_draws(self, count: int) -> Array:
        count = min(count, self._room)
        points = [point for point in self._prior_draws if self.archive.find(point) is None][:count]
        # The prior may hardly ever keep to the constraints.
        return np.array(points) if points else self.domain.sample(count, self.rng)

    def _size(self) -> int:
        """The runs that are left are shared equally. If earlier measurements have taken most of
        the budget, batches are smaller, since the posterior has to be found again.
        """
        room = self._room - check_size(self.budget)
        usual = min(batch_size(self.budget), batch_size(self._own_budget))
        return math.ceil(room / max(round(room / usual), 1))

    @property
    def _own_budget(self) -> int:
        return self.budget - (self.starts[0] if self.starts else len(self.archive))

    def _from_the_posterior(self, count: int, is_check: bool) -> Array:
        emulation = Emulation(self._problem, self.archive, len(self.archive), self.first_latest)
        # Hope draws the early batches in sooner. The last two must cover the whole posterior.
        is_late = self._room - count < check_size(self.budget) + TUNING.least_batch / 2
        temperature = 1 if is_check else TUNING.temperature
        sampler = Sampler(emulation, self.rng, 1 if is_late else TUNING.hope)
        points = sampler.draw(math.ceil(count / TUNING.chains) + 1, temperature).points[::-1]
        distinct = np.sort(np.unique(points, axis=0, return_index=True)[1])
        chosen = [point for point in points[distinct] if self.is_new(point)][:count]
        centre = points.mean(axis=0)
        if is_check and chosen and self.is_new(centre):
            chosen[-1] = centre
        return np.array(chosen)
