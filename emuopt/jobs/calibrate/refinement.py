"""The engine that runs the simulator where the posterior lies.

After a design and a descent on the residuals, each round refits the emulator. It runs the emulated
misfit's new local minima, and the most informative points of a posterior that is flattened by a
temperature, as in Bliznyuk, Ruppert, Shoemaker and others (2008). Until `least_share` of the
budget is spent, that posterior gives the emulator's doubt the benefit, so as to find other fits.
The last runs are plain draws from the posterior itself, which test the emulator.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.emulators.thinning import thin
from emuopt.engines.engine import BUDGET_SPENT, USED_UP, SequentialEngine, Steps
from emuopt.engines.local.least_squares import ResidualDescent
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.space.domain import Array
from emuopt.surrogates.basins import low_points

CONFIRMED = "fresh runs agree with the emulated posterior"


@dataclass(frozen=True)
class RefinementTuning:
    """All were tuned on `benchmarks.posteriors --first 1000`. Shares are of the budget."""

    design_share: float = 0.2
    descent_share: float = 0.2
    check_share: float = 0.06
    round_share: float = 0.06
    least_share: float = 0.6  # before which it goes on looking for other modes, however sure
    temperatures: tuple[float, float] = (6.0, 1.5)  # at the start and the end of the budget
    small_error: float = 0.1  # of the log likelihood, at which more runs would change little
    starts: int = 10  # of descents on the emulator, each round
    particles_per_axis: int = 100


TUNING = RefinementTuning()


def design_size(dimension: int, budget: int) -> int:
    return min(max(dimension + 2, min(int(TUNING.design_share * budget), 12 * dimension)), budget)


class PosteriorRefinement(SequentialEngine):
    """`check` ends as the emulator's errors in the log likelihood at fresh posterior draws."""

    def __init__(self, *args: Any, problem: InverseProblem, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._problem = problem
        self._posterior: EmulatedPosterior | None = None
        self._fitted = 0  # runs, at the last fit
        self.check: list[float] = []

    def _steps(self) -> Steps[str]:
        if len(self.archive) >= self.budget:
            return BUDGET_SPENT
        size = design_size(self.dimension, self.budget)
        if (start := (yield from self._first_success(size))) is None:
            return USED_UP
        if len(self.archive) < TUNING.least_share * self.budget and not self._problem.noisy:
            yield from self._descend(start)
        reserve = max(round(TUNING.check_share * self.budget), 4)
        reserve = min(reserve, 4 * self.dimension + 4, self.budget - len(self.archive))
        # A posterior that earlier runs have already mapped needs only its check.
        error = 0.0 if len(self.archive) > 2 * size else np.inf
        while True:
            room = self.budget - len(self.archive) - reserve
            explored = len(self.archive) >= TUNING.least_share * self.budget
            if room <= 0 or (explored and error < 2 * TUNING.small_error):
                self.check = yield from self._errors_at(self._checkpoints(reserve), drawn=True)
                if (error := error_size(self.check)) < TUNING.small_error:
                    return CONFIRMED
                if not self.check or len(self.archive) >= self.budget:
                    return BUDGET_SPENT if self.check else USED_UP
                error = np.inf
            elif errors := (yield from self._errors_at(self._next_points(room, not explored))):
                error = error_size(errors)
            else:
                return USED_UP

    def _descend(self, start: int) -> Steps[None]:
        last = len(self.archive) + TUNING.descent_share * self.budget
        count, window = len(np.ravel(self.archive.residuals[start])), self.dimension // 2 + 3  # type: ignore[arg-type]

        def is_done(costs: list[float]) -> bool:
            """Gains below the variance of one residual mean nothing."""
            stalled = len(costs) > window and costs[-window] - costs[-1] < costs[-1] / count
            return stalled or len(self.archive) >= last

        yield from ResidualDescent(self, start, 0.1).run(is_done)

    @property
    def posterior(self) -> EmulatedPosterior:
        if self._posterior is None or self._fitted != len(self.archive):
            start = self._posterior.emulator.hyperparameters if self._posterior else None
            self._posterior = EmulatedPosterior(self._problem, self.archive, start)
            self._fitted = len(self.archive)
        return self._posterior

    def _errors_at(self, points: Array, drawn: bool = False) -> Steps[list[float]]:
        """Run the points. A poor fit is no error if it was expected, unless it was `drawn`."""
        before = self.posterior
        yield points
        rows = [row for row in map(self.archive.find, points) if row is not None]
        true = before.errors.deviances_of(self.archive, rows)
        expected = before.deviance(self.archive.points[rows])
        if np.sum(true < np.inf) > 0.6 * len(rows):  # the rest lay just over a boundary
            true, expected = true[true < np.inf], expected[true < np.inf]
        ceiling = before.errors.deviances.min() + before.margin
        true = np.minimum(true, ceiling + drawn * before.margin)
        return list((np.minimum(expected, ceiling) - true) / 2)

    def _draws(self, temperature: float, hopeful: bool = False) -> Array:
        count = TUNING.particles_per_axis * (self.dimension + 3)
        bridge = self.posterior.bridge(temperature, with_sigmas=False, hopeful=hopeful)
        draws = bridge.cross(count, 4, self.rng)
        return self._new(self.domain.snap(self.rng.permutation(draws)[:600]))

    def _new(self, points: Array) -> Array:
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        return points[[bool(self.is_new(point)) for point in points]] if len(points) else points

    def _checkpoints(self, count: int) -> Array:
        """The best fit of each mode, if it has not been run, and then plain draws."""
        draws = self._draws(1)
        return self._new(np.vstack([self._minima(draws)[: count // 3], draws]))[:count]

    def _next_points(self, room: int, hopeful: bool) -> Array:
        count = min(max(round(TUNING.round_share * self.budget), self.batch_size, 3), room)
        hot, cool = TUNING.temperatures
        draws = self._draws(hot * (cool / hot) ** (len(self.archive) / self.budget), hopeful)
        minima = self._minima(draws)[: (count + 1) // 2]
        others = self.posterior.emulator.most_informative(draws, count - len(minima))
        points = self._new(np.vstack([minima, others]))
        spare = None if len(points) else self.fresh_point()
        return points if spare is None else spare[None]

    def _minima(self, draws: Array) -> Array:
        """The emulator's local minima that could be good fits, and that no run yet matches."""
        posterior = self.posterior
        runs, deviances = self.archive.points[posterior.rows], posterior.errors.deviances
        spread = runs[thin(runs, deviances[posterior.rows], 0.1)]
        draws = draws[thin(draws, posterior.deviance(draws), 0.1)][:4] if len(draws) else draws
        low = low_points(spread, posterior.deviance(spread))[: TUNING.starts]
        ends = np.array([posterior.minimum_from(start) for start in (*low, *draws)])
        values = posterior.deviance(ends)
        hopeful = values - 6 * posterior.doubt(ends) < deviances.min() + posterior.margin
        # A run is as good as a minimum if it is nearly as low, with no rise between them.
        nearby = np.argsort(cdist(ends, runs), axis=1)[:, :8]
        halfway = (ends[:, None] + runs[nearby]).reshape(-1, self.dimension) / 2
        heights = posterior.deviance(halfway).reshape(nearby.shape)
        matched = np.maximum(heights, posterior.deviance(runs)[nearby]).min(axis=1) < values + 0.3
        wanted = hopeful & ~matched & posterior.allows(ends)
        if not wanted.any():
            return ends[:0]
        kept = thin(ends[wanted], values[wanted], 0.03)
        return ends[wanted][kept[np.argsort(values[wanted][kept])]]


def error_size(errors: list[float]) -> float:
    """An error that all points share leaves a posterior as it is, so it counts for little."""
    return float(np.hypot(np.std(errors), np.mean(errors) / 4)) if errors else np.inf
