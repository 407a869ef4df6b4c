"""What fresh runs at the ensemble method's draws say of its posterior.

They answer two questions. Is the emulator as accurate there as the posterior took it to be? And do
the draws fit the measurements when they are really run? The posterior allows for the emulator's
error, so it can pass the first test and fail the second. It is then wider than the true one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from emuopt.jobs.calibrate.check import LEAST_DRAWS
from emuopt.jobs.calibrate.ensemble.emulation import errors_at
from emuopt.jobs.calibrate.ensemble.sampler import Sampler
from emuopt.jobs.calibrate.ensemble.tuning import TUNING
from emuopt.results.calibration import CONFIRMED, NO_INTERVALS, UNCHECKED, WIDENED
from emuopt.space.domain import Array, Indices

_KEPT_SHARE = 0.9  # of the runs' errors; the others count as the largest of these
_MOST_INFEASIBLE = 0.1  # of the runs
_RARE = 0.01  # the chance that a true draw's mean square is called poor


@dataclass(frozen=True)
class EnsembleCheck:
    """A misfit is the median over draws of their mean squared residual, in units of its error."""

    runs: int = 0  # that succeeded
    failed: int = 0  # or blew up
    error: float = 0.0  # how far the unforeseen part of the emulator's error moves the posterior
    misfit: float = 0.0  # of those runs; with too few of them, what the emulator expects of runs
    exact_misfit: float = 1.0  # that draws would have if the emulator had no error
    unexplained: float = 0.0  # the part of the misfit that lies outside the emulator's components
    measurements: int = 1
    infeasible: float = 0.0  # the share of these and the latest runs that break a limit

    @property
    def is_made(self) -> bool:
        return self.runs >= LEAST_DRAWS

    @property
    def passes(self) -> bool:
        return self.error <= TUNING.passing_error

    @property
    def temperature(self) -> float:
        """It adds the square of the shift to the posterior's variance."""
        return 1.0 if self.passes else 1 + min(self.error, TUNING.hopeless_error) ** 2

    @property
    def allowed_misfit(self) -> float:
        by_chance = stats.chi2.isf(_RARE, self.measurements) / self.measurements
        return float(max(TUNING.poor_fit, by_chance))

    @property
    def is_rough(self) -> bool:
        """Whether the emulator's error spoils the fit of the draws."""
        return self.misfit > self.allowed_misfit * max(self.exact_misfit, 1)

    @property
    def breaks_limits(self) -> bool:
        """Whether the emulator has failed to keep the draws to the limits on outputs."""
        return self.infeasible > _MOST_INFEASIBLE

    @property
    def verdict(self) -> str:
        if self.error > TUNING.hopeless_error:
            return NO_INTERVALS
        if self.is_rough or self.breaks_limits or not self.passes:
            return WIDENED
        return CONFIRMED if self.is_made else UNCHECKED


def checked(sampler: Sampler, rows: Indices, rng: np.random.Generator) -> EnsembleCheck:
    """`rows` are those of the runs at draws, which the sampler's emulator has not seen."""
    density, emulation = sampler.density, sampler.emulation
    archive, gauges, components = emulation.archive, density.errors, density.components
    drawn = sampler.draw(1)
    exact_misfit = float(np.median(gauges.mean_squares(density.errors_of(drawn.components))))
    made, rows = len(rows), rows[archive.succeeded[rows]]
    rows = rows[emulation.are_tame(errors_at(emulation.problem, archive, rows))]
    failed = made - len(rows)
    error, unexplained = 0.0, 0.0
    if len(rows) >= LEAST_DRAWS:
        errors = errors_at(emulation.problem, archive, rows)
        deviations = gauges.whitened(emulation.warp(errors)) - components.rest
        true = deviations @ components.axes.T
        error = _shift(sampler, true - density.emulated(archive.points[rows]))
        unexplained = float(np.median(np.mean((deviations - true @ components.axes) ** 2, axis=1)))
    else:
        fresh = np.sqrt(components.variances) * rng.standard_normal(drawn.components.shape)
        errors = density.errors_of(density.emulated(drawn.points) + fresh)
    misfit = float(np.median(gauges.mean_squares(errors)))
    return EnsembleCheck(
        runs=len(rows),
        failed=failed,
        error=error,
        misfit=misfit,
        exact_misfit=exact_misfit,
        unexplained=unexplained,
        measurements=errors.shape[1],
        infeasible=float(np.mean(~archive.feasible[np.append(emulation.latest, rows)])),
    )


def _shift(sampler: Sampler, misses: Array) -> float:
    """In posterior standard deviations, along a typical direction that the measurements inform.

    A miss e in a component changes the log likelihood by e times its slope there. The variance of
    that change bounds the squared shift of the posterior's mean, summed over all directions. The
    posterior has already allowed v / (1 + v) for each component.
    """
    variances = sampler.density.components.variances
    changes = misses**2 @ np.mean(sampler.slopes() ** 2, axis=0)
    found = np.minimum(changes, np.quantile(changes, _KEPT_SHARE, method="lower")).mean()
    unforeseen = max(found - np.sum(variances / (1 + variances)), 0)
    directions = np.clip(sampler.density.informed, 1, len(variances))
    return float(np.sqrt(unforeseen / directions))
