"""The posterior density of the parameters, with the simulator replaced by an emulator.

Errors are normal. Each gauge's residuals are split into principal components, which are emulated,
and a remainder that no run has changed. The log likelihood is the one that the emulator expects, so
its variance adds to the sum of squares, and the posterior stays where the runs support it. Were
that variance added to the errors' instead, it would explain the residuals of a model that cannot
fit its data, and the posterior would move to where no run is.

A deviance is minus twice a log density. Shapes: points (n, d) in the unit cube; a sample (n, d + u)
also has a coordinate for each of the u gauges whose errors have no given size.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from emuopt.emulators.thinning import thin
from emuopt.engines.archive import Archive
from emuopt.jobs.calibrate.annealing import Bridge, Mixture
from emuopt.jobs.calibrate.observations import lag_one_correlation, whitened
from emuopt.jobs.calibrate.priors import log_prior
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.jobs.calibrate.series_emulator import (
    Hyperparameters,
    SeriesEmulator,
    principal_components,
)
from emuopt.space.domain import Array, Indices, Mask

MOST_RUNS = 400  # in the emulator, whose cost grows as their cube
_SIGMA_RANGE = np.log([0.1, 30])  # of an unknown sigma's log-uniform prior, around its estimate
_LEAST_SIGMA = 1e-6  # of the measurements' size: an exact fit must leave the posterior a width
_NEGLIGIBLE = 0.003  # in sigmas: a component that varies less is not emulated
_MOST_CORRELATION = 0.995
_MOST_CENTRES = 6
_WILD = 5.0  # residuals longer than this many times most runs' are shortened for the emulator


class ErrorModel:
    """Each gauge's lag-one correlation and sigma, estimated at the best run where not given.

    `sigmas` multiply the units of `Misfit`'s residuals. `deviances` are of the archive's runs.
    """

    def __init__(self, problem: InverseProblem, archive: Archive) -> None:
        self._problem, self.gauges = problem, problem.gauges
        self.rows = np.flatnonzero(archive.succeeded)
        self._ends = np.cumsum([gauge.fitted.sum() for gauge in self.gauges])[:-1]
        raw = np.split(np.array([archive.residuals[row] for row in self.rows]), self._ends, axis=1)
        prior = -2 * log_prior(problem.priors, problem.space, archive.points[self.rows])
        self.best = archive.best_index
        self.deviances = np.full(len(archive), np.inf)
        for _ in range(3):  # the estimates decide which run is best
            self._estimate(raw, int(np.searchsorted(self.rows, self.best)), problem.space.dimension)
            self.deviances[self.rows] = prior + np.sum(np.hstack(self.residuals) ** 2, axis=1)
            if archive.feasible.any():
                self.best = int(np.argmin(np.where(archive.feasible, self.deviances, np.inf)))

    def deviances_of(self, archive: Archive, rows: Sequence[int]) -> Array:
        """Of later runs, under these estimates. It is infinite for one that is not feasible."""
        deviances = -2 * log_prior(self._problem.priors, self._problem.space, archive.points[rows])
        for place, row in enumerate(rows):
            if (residuals := archive.residuals[row]) is None or not archive.feasible[row]:
                deviances[place] = np.inf
                continue
            parts = self.gauges, np.split(residuals, self._ends), self.correlations, self.sigmas
            for gauge, errors, correlation, sigma in zip(*parts, strict=True):
                if gauge.correlation is None:
                    errors = whitened(errors, gauge.follows, correlation)
                deviances[place] += errors @ errors / sigma**2
        return deviances

    def _estimate(self, raw: list[Array], best: int, dimension: int) -> None:
        self.correlations: list[float] = []
        self.sigmas: list[float] = []
        self.residuals: list[Array] = []  # independent, and in sigmas
        for gauge, errors in zip(self.gauges, raw, strict=True):
            correlation, sigma = gauge.correlation, 1.0
            if correlation is None:
                correlation = lag_one_correlation(errors[best], gauge.follows)
                correlation = float(np.clip(correlation, -_MOST_CORRELATION, _MOST_CORRELATION))
                errors = whitened(errors, gauge.follows, correlation)
            if gauge.sigma is None:
                freedom = max(errors.shape[1] - dimension / len(self.gauges), 1)
                least = _LEAST_SIGMA * np.median(np.sqrt(np.mean(errors**2, axis=1))) or 1e-100
                sigma = max(float(np.sqrt(np.sum(errors[best] ** 2) / freedom)), least)
            self.correlations.append(correlation)
            self.sigmas.append(sigma)
            self.residuals.append(errors / sigma)


class EmulatedPosterior:
    def __init__(
        self, problem: InverseProblem, archive: Archive, start: Hyperparameters | None = None
    ) -> None:
        self.problem, self.space = problem, problem.space
        self.errors = errors = ErrorModel(problem, archive)
        self.unknown = [i for i, gauge in enumerate(problem.gauges) if gauge.sigma is None]
        self._runs, self._succeeded = archive.points, archive.succeeded
        kept = np.arange(len(errors.rows))
        if not problem.noisy or len(kept) > MOST_RUNS:
            kept = thin(archive.points[errors.rows], errors.deviances[errors.rows], 1e-6, MOST_RUNS)
        self.rows: Indices = errors.rows[kept]
        blocks = _tamed([block[kept] for block in errors.residuals])
        best = int(np.argmin(errors.deviances[self.rows]))
        bases = [_basis(block, block[best]) for block in blocks]
        components = [block @ basis.T for block, basis in zip(blocks, bases, strict=True)]
        self._remainders = np.array(
            [b[best] @ b[best] - c[best] @ c[best] for b, c in zip(blocks, components, strict=True)]
        ).clip(0)
        sizes = [len(basis) for basis in bases]
        self._components = sum(sizes)
        self._first_components = np.cumsum([0, *sizes[:-1]])  # of each gauge
        self._measurements = np.array([basis.shape[1] for basis in bases])
        outputs = np.hstack(components)
        distances = np.sum((outputs - outputs[best]) ** 2, axis=1)
        self.remoteness = (distances / (distances.mean() or 1)) ** 2
        limits = np.arcsinh(archive.constraint_values / archive.constraint_scales)[self.rows]
        self.emulator = SeriesEmulator(
            archive.points[self.rows], np.hstack([outputs, limits]), self.remoteness, start
        )

    @property
    def dimension(self) -> int:
        """Of a sample."""
        return self.space.dimension + len(self.unknown)

    def sigma_factors(self, sample: Array) -> Array:
        """By which each gauge's sigma differs from its estimate. For points alone, it does not."""
        factors = np.ones((len(sample), len(self.problem.gauges)))
        if sample.shape[1] > self.space.dimension:
            low, high = _SIGMA_RANGE
            factors[:, self.unknown] = np.exp(
                low + (high - low) * sample[:, self.space.dimension :]
            )
        return factors

    def log_density(self, sample: Array) -> Array:
        points, count = self.space.snap(sample[:, : self.space.dimension]), self._components
        mean, variance = self.emulator.predict(points)
        expected = mean[:, :count] ** 2 + variance[:, :count]
        squares = np.add.reduceat(expected, self._first_components, axis=1) + self._remainders
        scales = self.sigma_factors(sample) ** 2
        deviance = np.sum(squares / scales + self._measurements * np.log(scales), axis=1)
        return self._with_prior(points, deviance, mean, variance)

    def hopeful_log_density(self, points: Array) -> Array:
        """With the emulator's variance added to the errors', as in Kennedy and O'Hagan (2001).

        It is high wherever another fit could lie, so it serves only to place runs.
        """
        points, count = self.space.snap(points), self._components
        mean, variance = self.emulator.predict(points)
        total = 1 + variance[:, :count]
        deviance = np.sum(mean[:, :count] ** 2 / total + np.log(total), axis=1)
        return self._with_prior(points, deviance, mean, variance)

    def _with_prior(self, points: Array, deviance: Array, mean: Array, variance: Array) -> Array:
        """The log density, from a deviance and from the emulator's prediction of the limits."""
        count = self._components
        feasible = log_ndtr(-mean[:, count:] / np.sqrt(variance[:, count:] + 1e-12)).sum(axis=1)
        density = log_prior(self.problem.priors, self.space, points) + feasible - deviance / 2
        return np.where(self.allows(points), density, -np.inf)

    def bridge(
        self, temperature: float = 1, with_sigmas: bool = True, hopeful: bool = False
    ) -> Bridge:
        """Its start has Laplace approximations at the best runs, each at two widths."""
        d, deviances = self.space.dimension, self.errors.deviances[self.rows]
        size, runs = self.dimension if with_sigmas else d, self.emulator.points
        apart = thin(runs, deviances, 0.1)
        apart = apart[np.argsort(deviances[apart])][:_MOST_CENTRES]
        means, covariances, steps = [], [], 1e-4 * np.eye(d)
        for centre in runs[apart[deviances[apart] <= deviances.min() + 10 * self.margin]]:
            changes = self.emulator.mean(centre + steps) - self.emulator.mean(centre - steps)
            slopes = changes[:, : self._components] / 2e-4
            for width in (2, 20):
                precision = slopes @ slopes.T / (width * temperature) + 12 * np.eye(d)
                covariance = linalg.pinvh(precision) + np.diag(self.space.steps**2 / 4 + 1e-18)
                covariance += 1e-12 * np.diag(covariance.diagonal())
                covariances.append(linalg.block_diag(covariance, np.eye(size - d) / 25))
                means.append(np.append(centre, np.full(size - d, 0.4)))
        start = Mixture(
            np.full(len(means), 0.7 / len(means)), np.array(means), np.array(covariances)
        )
        density = self.hopeful_log_density if hopeful else self.log_density
        return Bridge(start, lambda sample: density(sample) / temperature)

    @property
    def margin(self) -> float:
        """Hardly any draw has a deviance this far above the least."""
        return 4 * self.space.dimension + 20

    def allows(self, points: Array) -> Mask:
        """Runs are taken to fail wherever the nearest one did."""
        allowed = self.space.allows(points)
        if not self._succeeded.all():
            allowed &= self._succeeded[cdist(points, self._runs).argmin(axis=1)]
        return allowed

    def deviance(self, points: Array) -> Array:
        """What the emulator expects of `errors.deviances`, were it sure."""
        components = self.emulator.mean(points)[:, : self._components]
        prior = -2 * log_prior(self.problem.priors, self.space, points)
        return np.sum(components**2, axis=1) + self._remainders.sum() + prior

    def doubt(self, points: Array) -> Array:
        """The standard deviation of the log likelihood, by the emulator's own account."""
        mean, variance = (x[:, : self._components] for x in self.emulator.predict(points))
        return np.sqrt(np.sum(mean**2 * variance + variance**2 / 2, axis=1))

    def minimum_from(self, start: Array) -> Array:
        """Where the emulated deviance is locally least. Discrete axes are held."""
        free = self.space.steps == 0
        steps = 1e-5 * np.vstack([np.eye(len(start))[free], -np.eye(len(start))[free]])
        unit = np.sqrt(1 + abs(self.deviance(start[None])[0]))

        def cost(z: Array) -> tuple[float, Array]:
            point = start.copy()
            point[free] = z / 100  # so that the first step, of length one, stays in the basin
            values = self.deviance(np.vstack([point, point + steps])) / unit
            ahead, behind = np.split(values[1:], 2)
            return values[0], (ahead - behind) / 2e-3

        end = start.copy()
        if free.any():
            box, options = [(0, 100)] * free.sum(), {"maxiter": 150}
            found = optimize.minimize(
                cost, 100 * start[free], jac=True, bounds=box, options=options
            )
            end[free] = found.x / 100
        return end


def _basis(block: Array, best: Array) -> Array:
    """The first direction is that of the `best` residuals. If they are large, a small change along
    it moves the likelihood much, and so it is emulated on its own.
    """
    along = best / length if (length := np.linalg.norm(best)) else np.eye(1, len(best))[0]
    if len(best) == 1:
        return along[None]
    others = principal_components(block - np.outer(block @ along, along), _NEGLIGIBLE)
    return np.vstack([along, others[np.abs(others @ along) < 1e-6]])


def _tamed(blocks: list[Array]) -> list[Array]:
    """A few runs that blow up would otherwise set the emulator's variance everywhere."""
    lengths = np.linalg.norm(np.hstack(blocks), axis=1)
    limit = _WILD * max(np.quantile(lengths, 0.8), lengths.min() + 10)
    ratios = np.maximum(lengths / limit, 1)
    return [block * ((1 + np.log(ratios)) / ratios)[:, None] for block in blocks]
