"""The engine that runs the simulator where the posterior lies.

After a design and a search for the good fits, each round refits the emulator. It runs the emulated
misfit's new local minima, and the most informative points of a posterior that is flattened by a
temperature, as in Bliznyuk, Ruppert, Shoemaker and others (2008). Runs that the rounds do not need
go back to the search. The last runs are plain draws from the posterior itself, which test it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.design import farthest
from emuopt.emulators.thinning import thin
from emuopt.engines.engine import BUDGET_SPENT, USED_UP, SequentialEngine, Steps
from emuopt.jobs.calibrate.check import LEAST_DRAWS, error_size
from emuopt.jobs.calibrate.fit_search import FitSearch
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.jobs.calibrate.series_emulator import Hyperparameters
from emuopt.space.domain import Array
from emuopt.surrogates.basins import low_points

CONFIRMED = "fresh runs agree with the emulated posterior"


@dataclass(frozen=True)
class RefinementTuning:
    """Shares are of the budget. All were tuned on `benchmarks.posteriors --first 1000`, on
    `benchmarks.audit --first 1000` and on `benchmarks.records --part tuned`.
    """

    design_share: float = 0.2
    scans: int = 3  # of the profiles, each with the emulator refitted
    search_share: float = 0.58  # after which no new descent starts before the rounds
    descent_share: float = 0.72  # at which any descent ends
    check_share: float = 0.08
    round_share: float = 0.05
    least_share: float = 0.6  # before which it goes on looking for other fits, however sure
    temperatures: tuple[float, float] = (4.0, 1.5)  # the least at the start, and that at the end
    hottest: float = 0.15  # times the measurements for each axis
    cooling_share: float = 0.55  # of the rounds' runs, over which the temperature falls
    least_gain: float = 0.5  # in log density, for which a batch has the emulator's peak
    retuning_growth: float = 1.1  # of the runs, at which the length scales are estimated again
    small_error: float = 0.1  # of the log likelihood, at which more runs would change little
    spare_runs_per_axis: int = 4  # that it takes to find another fit and to map it
    starts: int = 10  # of descents on the emulator, each round
    start_spacing: float = 0.1
    worthwhile_gains: tuple[float, float] = (0.01, 0.3)  # in deviance, if it is sure and if not
    particles_per_axis: int = 80


TUNING = RefinementTuning()


def design_size(dimension: int, budget: int) -> int:
    return min(max(dimension + 2, min(int(TUNING.design_share * budget), 12 * dimension)), budget)


@dataclass(frozen=True)
class Check:
    """Of the posterior with these hyperparameters, that lacks the last runs: one for each error."""

    errors: list[float]
    hyperparameters: Hyperparameters
    runs: int  # in the archive, once it was made


class PosteriorRefinement(SequentialEngine):
    """`check` is the last that it made."""

    def __init__(self, *args: Any, problem: InverseProblem, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._problem = problem
        self._posterior: EmulatedPosterior | None = None
        self._fitted = 0  # runs, at the last fit
        self._tuned = 0  # and at the last estimate of the hyperparameters
        self.search = FitSearch(self, problem, lambda: self.posterior)
        self.check: Check | None = None

    def _steps(self) -> Steps[str]:
        if len(self.archive) >= self.budget:
            return BUDGET_SPENT
        size = design_size(self.dimension, self.budget)
        if (yield from self._first_success(size)) is None:
            return USED_UP
        reserve = max(round(TUNING.check_share * self.budget), LEAST_DRAWS)
        reserve = min(reserve, 4 * self.dimension + 4, self.budget - len(self.archive))
        # A posterior that earlier runs have already mapped may need only its check.
        error = 0.0 if len(self.archive) > 2 * size else np.inf
        if not self._problem.noisy:
            yield from self._find_fits(self.budget - reserve)
        first = len(self.archive)
        while True:
            room = self.budget - len(self.archive) - reserve
            mapped = error < 2 * TUNING.small_error
            explored = len(self.archive) >= TUNING.least_share * self.budget
            if mapped and self._may_search(room):
                yield from self.search.other_fit(self.budget - reserve - room / 2)
                error = 0.0 if self.search.exhausted else np.inf
            elif room <= 0 or (mapped and explored and room >= reserve):
                if len(self.archive) >= self.budget:
                    return BUDGET_SPENT
                if not (yield from self._check(reserve)):
                    return USED_UP
                if self.check and error_size(self.check.errors) < 2 * TUNING.small_error:
                    return CONFIRMED
                error = np.inf
            elif len(points := self._next_points(room, first, mapped)):
                error = yield from self._round(points)
                if not self._problem.noisy:
                    yield from self.search.climb(self.budget - reserve)
            else:
                return USED_UP

    def _find_fits(self, most: int) -> Steps[None]:
        last = min(TUNING.descent_share * self.budget, most)
        if len(self.archive) >= last:
            return
        yield from self.search.first_fit(last)
        for _ in range(TUNING.scans):
            if len(self.archive) < min(TUNING.least_share * self.budget, last):
                yield from self.search.scan(last)
                yield from self.search.climb(most)
        for _ in range(self.budget):
            spent = len(self.archive) >= min(TUNING.search_share * self.budget, last)
            if spent or self.search.exhausted:
                return
            yield from self.search.other_fit(last)
            yield from self.search.climb(most)

    def _may_search(self, room: int) -> bool:
        spare = room >= TUNING.spare_runs_per_axis * self.dimension
        return spare and bool(self.search.ends) and not self.search.exhausted

    @property
    def posterior(self) -> EmulatedPosterior:
        if self._posterior is None or self._fitted != len(self.archive):
            start = self._posterior.emulator.hyperparameters if self._posterior else None
            self._posterior = None  # so that two are never in memory
            self._fitted = len(self.archive)
            if tune := self._fitted >= TUNING.retuning_growth * self._tuned:
                self._tuned = self._fitted
            self._posterior = EmulatedPosterior(self._problem, self.archive, start, tune)
        return self._posterior

    def _round(self, points: Array) -> Steps[float]:
        """Returns the emulator's error at the points. A poor fit is none if it was expected."""
        before = self.posterior
        yield points
        rows = [row for row in map(self.archive.find, points) if row is not None]
        rows = [row for row in rows if self.archive.feasible[row]]
        ceiling = before.likelihood.deviances.min() + before.margin
        true = [np.sum(before.likelihood.roots(row) ** 2) for row in rows]
        expected = before.deviance(self.archive.points[rows])
        errors = (np.minimum(true, ceiling) - np.minimum(expected, ceiling)) / 2
        return float(np.sqrt(np.mean(errors**2))) if rows else np.inf

    def _check(self, count: int) -> Steps[bool]:
        """Returns whether any draw was yet to be run."""
        posterior, d = self.posterior, self.dimension
        sample = self._draws(1)[:count]
        if not len(sample):
            return False
        yield sample[:, :d]
        rows = [self.archive.index(point) for point in sample[:, :d]]
        true = posterior.likelihood.log_likelihoods(rows, sample[:, d:])
        errors = posterior.log_likelihood(sample) - true
        self.check = Check(errors.tolist(), posterior.emulator.hyperparameters, len(self.archive))
        return True

    def _draws(self, temperature: float, hopeful: bool = False) -> Array:
        """A sample whose points are all new."""
        count = TUNING.particles_per_axis * (self.dimension + 3)
        moves = 12 if temperature == 1 else 4
        sample = self.posterior.bridge(temperature, hopeful).cross(count, moves, self.rng)
        sample = self.rng.permutation(sample)[:600]
        sample[:, : self.dimension] = self.domain.snap(sample[:, : self.dimension])
        return self._new(sample)

    def _new(self, sample: Array) -> Array:
        points = sample[:, : self.dimension]
        rows = np.sort(np.unique(points, axis=0, return_index=True)[1])
        return sample[[row for row in rows if self.is_new(points[row])]]

    def _temperature(self, room: int, first: int) -> float:
        """On a long record, a rise in deviance that is small beside the misfit is many units."""
        least, cool = TUNING.temperatures
        hot = max(TUNING.hottest * self._problem.measurements / self.dimension, least)
        made = len(self.archive) - first
        return float(hot * (cool / hot) ** min(made / (made + room) / TUNING.cooling_share, 1))

    def _next_points(self, room: int, first: int, mapped: bool) -> Array:
        count = min(max(round(TUNING.round_share * self.budget), self.batch_size, 3), room)
        draws = self._draws(self._temperature(room, first), hopeful=True)[:, : self.dimension]
        minima = self._minima(draws)
        peak, gain = self.posterior.most_probable()
        if gain > TUNING.least_gain and self.batch_size > 1:
            minima = np.vstack([peak, minima])
        minima = minima[: (count + 1) // 2]
        if mapped and len(draws):
            # Forecasts may turn on parameters that the likelihood ignores, so fill the posterior.
            others = draws[farthest(draws, self._runs_in_posterior(), count - len(minima))]
        else:
            others = self.posterior.emulator.most_informative(draws, count - len(minima))
        points = self._new(np.vstack([minima, others]))
        spare = None if len(points) else self.fresh_point()
        return points if spare is None else spare[None]

    def _runs_in_posterior(self) -> Array:
        deviances = self.posterior.likelihood.deviances
        return self.archive.points[deviances < deviances.min() + self.posterior.margin]

    def _minima(self, draws: Array) -> Array:
        """The emulator's local minima that could be good fits, and that no run yet matches."""
        posterior = self.posterior
        runs, deviances = self.archive.points[posterior.rows], posterior.likelihood.deviances
        spread = runs[thin(runs, deviances[posterior.rows], TUNING.start_spacing)]
        if len(draws):
            apart = thin(draws, posterior.deviance(draws), TUNING.start_spacing)
            draws = draws[apart][: 2 * TUNING.starts]
        low = low_points(spread, posterior.deviance(spread))[: TUNING.starts]
        ends = posterior.minima_from(np.vstack([low, draws]))
        values = posterior.deviance(ends)
        hopeful = values - 6 * posterior.doubt(ends) < deviances.min() + posterior.margin
        # A run is as good as a minimum if it is nearly as low, with no rise between them.
        nearby = np.argsort(cdist(ends, runs), axis=1)[:, :8]
        halfway = (ends[:, None] + runs[nearby]).reshape(-1, self.dimension) / 2
        heights = posterior.deviance(halfway).reshape(nearby.shape)
        lowest = np.maximum(heights, posterior.deviance(runs)[nearby]).min(axis=1)
        matched = lowest < values + np.clip(posterior.doubt(ends), *TUNING.worthwhile_gains)
        wanted = hopeful & ~matched & posterior.allows(ends)
        if not wanted.any():
            return ends[:0]
        kept = thin(ends[wanted], values[wanted], 0.03)
        return ends[wanted][kept[np.argsort(values[wanted][kept])]]
