"""The posterior density of the parameters, with the simulator replaced by an emulator.

Each gauge's errors are split into principal components, which are emulated. The log likelihood is
the one that the emulator expects, so its variance adds to the sum of squares, and the posterior
stays where the runs support it. Were that variance added to the errors' instead, it would explain
the residuals of a model that cannot fit its data, and the posterior would move to where no run is.

A deviance is minus twice a log density. Shapes: points (n, d) in the unit cube; a sample (n, d + u)
also has the coordinates of the error parameters that are not given.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr
from scipy.stats import qmc

from emuopt.emulators.thinning import thin
from emuopt.jobs.calibrate.annealing import Bridge
from emuopt.jobs.calibrate.components import Components
from emuopt.jobs.calibrate.likelihood import Likelihood
from emuopt.jobs.calibrate.minima import local_minima
from emuopt.jobs.calibrate.mixtures import Mixture
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.jobs.calibrate.series_emulator import Hyperparameters, SeriesEmulator
from emuopt.space.domain import Array, Indices, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.failure import beside_success

MOST_RUNS = 400  # in the emulator, whose cost grows as their cube
_SPREAD_RUNS = 100  # of those, which cover the box while the others are the best
UNIFORM_PRECISION = 12  # of a uniform prior on an axis of the cube
_STARTS = 60  # of the descents on the emulator that find its ridges and modes
_MOST_CENTRES = 30  # of normals, from which a sample starts
_CENTRE_SPACING = 0.08
_HOPE = 0.1  # the share of the emulator's variance that a hopeful density counts
_WILD = 5.0  # residuals longer than this many times most runs' are shortened for the emulator
_VALUES_AT_ONCE = 2_000_000  # in the Jacobians of the descents that are made together


class EmulatedPosterior:
    """The last runs of the archive can be `withheld` from it. With `tune` false, the emulator keeps
    the hyperparameters of the `start`.
    """

    def __init__(
        self,
        problem: InverseProblem,
        archive: Archive,
        start: Hyperparameters | None = None,
        tune: bool = True,
        withheld: int = 0,
    ) -> None:
        self.problem, self.space = problem, problem.space
        self.likelihood = likelihood = Likelihood(problem, archive, len(archive) - withheld)
        self._runs, self._succeeded = archive.points, archive.succeeded
        self.rows = self._emulated_rows()
        best = int(np.argmin(likelihood.deviances[self.rows]))
        blocks = [
            np.array([model.whitened(likelihood.errors_of(row)[number]) for row in self.rows])
            for number, model in enumerate(likelihood.models)
        ]
        _tame(blocks)
        self.gauges = [
            Components(model, block, best)
            for model, block in zip(likelihood.models, blocks, strict=True)
        ]
        self._ends = np.cumsum([gauge.values.shape[1] for gauge in self.gauges])
        outputs = np.hstack([gauge.values for gauge in self.gauges])
        distances = np.sum((outputs - outputs[best]) ** 2, axis=1)
        remoteness = (distances / (distances.mean() or 1)) ** 2
        limits = np.arcsinh(archive.constraint_values / archive.constraint_scales)[self.rows]
        # A fit to the first few runs takes their noise for signal, and a search from it stays so.
        start = None if tune and problem.noisy else start
        self.emulator = SeriesEmulator(
            archive.points[self.rows],
            np.hstack([outputs, limits]),
            remoteness,
            start,
            tune,
            problem.noisy,
        )
        self._best_components = outputs[[best]]

    def _emulated_rows(self) -> Indices:
        rows, deviances = self.likelihood.rows, self.likelihood.deviances
        if not self.problem.noisy:
            rows = rows[thin(self._runs[rows], deviances[rows], 1e-6, len(rows))]
        if len(rows) <= MOST_RUNS:
            return rows
        ranked = rows[np.argsort(deviances[rows], kind="stable")]
        near, far = np.split(ranked, [MOST_RUNS - _SPREAD_RUNS])
        return np.union1d(near, far[thin(self._runs[far], deviances[far], most=_SPREAD_RUNS)])

    def _by_gauge(self, outputs: Array) -> list[Array]:
        """The emulator's outputs, without those of the limits."""
        return np.split(outputs, self._ends, axis=1)[:-1]

    def log_likelihood(self, sample: Array) -> Array:
        """For points alone, it is at the estimates of the error parameters."""
        points = self.space.snap(sample[:, : self.space.dimension])
        return -self._expected_deviance(sample, *self.emulator.predict(points)) / 2

    def log_density(self, sample: Array, temperature: float = 1, hopeful: bool = False) -> Array:
        """A `temperature` multiplies the variances of the parameters, but not the errors'.

        If `hopeful`, the emulator's variance counts for little, so the density is also high where
        the posterior could be once runs are made there.
        """
        points = self.space.snap(sample[:, : self.space.dimension])
        mean, variance = self.emulator.predict(points)
        deviance = self._expected_deviance(sample, mean, _HOPE * variance if hopeful else variance)
        if temperature != 1:
            best = np.repeat(self._best_components, len(sample), axis=0)
            at_best = self._expected_deviance(sample, best, np.zeros_like(best))
            deviance = at_best + (deviance - at_best) / temperature
        return self._with_prior(points, deviance, mean, variance)

    def _expected_deviance(self, sample: Array, mean: Array, variance: Array) -> Array:
        parameters = self.likelihood.parameters(sample[:, self.space.dimension :])
        parts = self.gauges, self._by_gauge(mean), self._by_gauge(variance), parameters
        deviance = np.zeros(len(sample))
        for gauge, own_mean, own_variance, at in zip(*parts, strict=True):
            deviance += gauge.deviance(own_mean, at)
            deviance += own_variance.sum(axis=1) / np.ravel(gauge.model.innovation_ratio(at)) ** 2
        return deviance

    def _with_prior(self, points: Array, deviance: Array, mean: Array, variance: Array) -> Array:
        """The log density, from a deviance and from the emulator's prediction of the limits."""
        count = self._ends[-1]
        feasible = log_ndtr(-mean[:, count:] / np.sqrt(variance[:, count:] + 1e-12)).sum(axis=1)
        density = self.problem.log_prior(points) + feasible - deviance / 2
        return np.where(self.allows(points), density, -np.inf)

    def bridge(self, temperature: float = 1, hopeful: bool = False) -> Bridge:
        """Its start has Laplace approximations along every ridge and mode, at two widths."""
        centres, deviances = self._low_points
        centres = centres[deviances <= deviances[0] + 2 * temperature * self.margin]
        means, covariances = [], []
        for centre in centres:
            for width, reach in ((2, _CENTRE_SPACING), (20, UNIFORM_PRECISION**-0.5)):
                means.append(np.append(centre, self.likelihood.centre))
                covariances.append(self._laplace(centre, width * temperature, reach))
        start = Mixture(
            np.full(len(means), 0.7 / len(means)), np.array(means), np.array(covariances)
        )
        return Bridge(start, lambda sample: self.log_density(sample, temperature, hopeful))

    @cached_property
    def _low_points(self) -> tuple[Array, Array]:
        """The emulator's minima and the runs, apart and lowest first, with their deviances."""
        d, runs = self.space.dimension, self.emulator.points
        spread = self.space.snap(qmc.Halton(d, scramble=False).random(_STARTS))
        minima = self.minima_from(spread)
        minima = minima[self.allows(minima)]
        points = np.vstack([runs, minima])
        expected = self.deviance(minima) + self.unexplained(minima)
        deviances = np.append(self.likelihood.deviances[self.rows], expected)
        apart = thin(points, deviances, _CENTRE_SPACING, len(points))
        apart = apart[np.argsort(deviances[apart], kind="stable")][:_MOST_CENTRES]
        return points[apart], deviances[apart]

    def _laplace(self, centre: Array, temperature: float, reach: float) -> Array:
        """A rough covariance of a sample around a point, with no deviation above `reach`."""
        steps = 1e-5 * np.eye(len(centre))
        changes = self.emulator.mean(centre + steps) - self.emulator.mean(centre - steps)
        slopes = changes[:, : self._ends[-1]] / 2e-5
        precision = slopes @ slopes.T / temperature + np.eye(len(centre)) / reach**2
        if self.problem.goal.joint_prior:  # which can be far narrower than any one parameter's
            roots = self.problem.prior_roots
            of_prior = (roots(centre + steps) - roots(centre - steps)) / 2e-5
            precision += of_prior @ of_prior.T / temperature
        covariance = linalg.pinvh(precision) + np.diag(self.space.steps**2 / 4 + 1e-18)
        covariance += 1e-12 * np.diag(covariance.diagonal())
        shortest = min(gauge.fitted.sum() for gauge in self.problem.gauges)
        of_errors = np.clip(1 / shortest, 0.02**2, 0.2**2) * np.eye(len(self.likelihood.centre))
        return np.asarray(linalg.block_diag(covariance, of_errors))

    def most_probable(self) -> tuple[Array, float]:
        """The peak of the density that is nearest the best run, and its gain in log density.

        The error parameters move with it, since they can make up for much of a change.
        """
        d, best = self.space.dimension, self._runs[self.likelihood.best]
        start = np.append(best, self.likelihood.centre)
        free = np.append(self.space.steps == 0, np.ones(len(start) - d, dtype=bool))
        scales = (
            linalg.pinvh(self._laplace(best, 1, UNIFORM_PRECISION**-0.5)).diagonal()[free] + 1
        ) ** -0.5
        level = self.log_density(start[None])[0]
        if not free[:d].any() or not np.isfinite(level):
            return best, 0.0

        def cost(z: Array) -> tuple[float, Array]:
            trials = np.tile(start, (2 * len(z) + 1, 1))
            steps = 1e-3 * np.vstack([np.zeros(len(z)), np.eye(len(z)), -np.eye(len(z))])
            trials[:, free] += scales * (z + steps)
            values = np.minimum(level - self.log_density(trials), self.margin)
            ahead, behind = np.split(values[1:], 2)
            return values[0], (ahead - behind) / 2e-3

        box = optimize.Bounds(-start[free] / scales, (1 - start[free]) / scales)
        options = {"maxiter": 60, "ftol": 1e-4}
        found = optimize.minimize(cost, 0 * scales, jac=True, bounds=box, options=options)
        start[free] += scales * found.x
        return self.space.snap(start[None, :d])[0], -float(found.fun)

    @property
    def margin(self) -> float:
        """Hardly any draw has a deviance this far above the least."""
        return 4 * self.space.dimension + 20

    def allows(self, points: Array) -> Mask:
        """Runs are taken to fail wherever the nearest one did."""
        allowed = self.space.allows(points)
        if not self._succeeded.all():
            allowed &= beside_success(cdist(points, self._runs), self._succeeded)
        return allowed

    def errors(self, points: Array) -> list[Array]:
        """What the emulator expects of each gauge's."""
        parts = zip(self.gauges, self._by_gauge(self.emulator.mean(points)), strict=True)
        return [gauge.errors(components) for gauge, components in parts]

    def deviance(self, points: Array) -> Array:
        """What the emulator expects of `likelihood.deviances`, were it sure."""
        parts = zip(self.gauges, self._by_gauge(self.emulator.mean(points)), strict=True)
        prior = np.sum(self.problem.prior_roots(points) ** 2, axis=1)
        return np.asarray(prior + sum(gauge.misfit(components) for gauge, components in parts))

    def doubt(self, points: Array) -> Array:
        """The standard deviation of the log likelihood, by the emulator's own account."""
        mean, variance = (x[:, : self._ends[-1]] for x in self.emulator.predict(points))
        return np.sqrt(np.sum(mean**2 * variance + variance**2 / 2, axis=1))

    def unexplained(self, points: Array) -> Array:
        """The expected squared length of the emulator's error in the whitened residuals."""
        return np.asarray(self.emulator.predict(points)[1][:, : self._ends[-1]].sum(axis=1))

    def minima_from(self, starts: Array) -> Array:
        """Where the emulated deviance is locally least. Discrete axes are held."""
        return self._minima(self._roots, starts, np.zeros(starts.shape, dtype=bool))

    def profile_from(self, starts: Array, held: Mask, centre: Array, pull: float) -> Array:
        """Likewise with further axes held, and with the others pulled toward a centre."""

        def roots(points: Array) -> Array:
            return np.hstack([self._roots(points), pull * (points - centre)])

        return self._minima(roots, starts, held)

    def _minima(self, roots: Callable[[Array], Array], starts: Array, held: Mask) -> Array:
        free = ~held & (self.space.steps == 0)
        size = max(_VALUES_AT_ONCE // (roots(starts[:1]).size * starts.shape[1]), 1)
        parts = (slice(first, first + size) for first in range(0, len(starts), size))
        return np.vstack([local_minima(roots, starts[rows], free[rows]) for rows in parts])

    def _roots(self, points: Array) -> Array:
        parts = zip(self.gauges, self._by_gauge(self.emulator.mean(points)), strict=True)
        own = [gauge.roots(components) for gauge, components in parts]
        return np.hstack([*own, self.problem.prior_roots(points)])


def _tame(blocks: list[Array]) -> None:
    """A few runs that blow up would otherwise set the emulator's variance everywhere."""
    lengths = np.sqrt(sum(np.einsum("nm,nm->n", block, block) for block in blocks))
    limit = _WILD * max(np.quantile(lengths, 0.8), lengths.min() + 10)
    ratios = np.maximum(lengths / limit, 1)
    for block in blocks:
        block *= ((1 + np.log(ratios)) / ratios)[:, None]
