"""The posterior density of many parameters, with the emulator's error as one more unknown.

    scores ~ N(0, I)                      which `PriorScores` maps to a point
    components = c(point) + e             c is the emulator, and e ~ N(0, v) is its error
    measurements ~ the error models, given the errors that those components stand for

If the whitened errors are standard normal, e integrates out and leaves c ~ N(0, 1 + v). The
emulator's error then simply adds to the measurements'. Given the point,

    components = c / (1 + v) + sqrt(v / (1 + v)) * latent,    with latent ~ N(0, I).

Any other error model is sampled in those same coordinates. Its own deviance then takes the place of
the sum of the squared components, and nothing is approximated. The variance v is the same at every
point, so that it cannot draw the posterior to where no run is.

An energy is minus a log density. Shapes: positions (c, d), or (c, d + r) with the latent numbers;
held (c, u), the coordinates of the error parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from emuopt.jobs.calibrate.ensemble.emulation import Components, Emulation
from emuopt.jobs.calibrate.ensemble.equations import Equations
from emuopt.jobs.calibrate.ensemble.errors import GaugeErrors
from emuopt.jobs.calibrate.ensemble.failures import SuccessChance
from emuopt.jobs.calibrate.ensemble.tuning import TUNING
from emuopt.jobs.calibrate.observations import LinearEquations
from emuopt.space.domain import Array, Mask


@dataclass(frozen=True)
class Conditions:
    """What the posterior keeps to beside the measurements: equations, limits, and success."""

    emulation: Emulation

    @cached_property
    def equations(self) -> Equations | None:
        problem = self.emulation.problem
        last = problem.gauges[-1]
        return Equations(last, problem.space) if isinstance(last, LinearEquations) else None

    @cached_property
    def success(self) -> SuccessChance | None:
        archive, count = self.emulation.archive, self.emulation.count
        points = self.emulation.standardised(archive.points[:count])
        return SuccessChance.fit(points, archive.succeeded[:count])

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        """The centre and coefficients of the constraint values, in units of their errors."""
        regression = self.emulation.regression
        values = self.emulation.archive.constraint_values[self.emulation.rows]
        errors = np.sqrt(np.mean(regression.left_out(values)[-regression.latest :] ** 2, axis=0))
        least = TUNING.softest_limit * values[-regression.latest :].std(axis=0)
        varied = np.maximum(errors, least) > 0
        scaled = values[:, varied] / np.maximum(errors, least)[varied]
        return regression.centre(scaled), regression.coefficients(scaled)

    def of_outputs(self, covariances: Array) -> tuple[Array, Array]:
        """The energy of the limits, and its gradient by the emulator's covariances."""
        centre, coefficients = self._limits
        margins = -(centre + covariances @ coefficients)
        log_chances = special.log_ndtr(margins)
        hazards = np.sqrt(2 / np.pi) / special.erfcx(-margins / np.sqrt(2))
        return -log_chances.sum(axis=1), hazards @ coefficients.T

    def of_points(self, points: Array) -> tuple[Array, Array]:
        """The energy of the equations and of failure, and its gradient."""
        energy, gradient = np.zeros(len(points)), np.zeros(points.shape)
        if self.equations:
            energy, gradient = self.equations.energy(points)
        if self.success:
            own, slopes = self.success.energy(self.emulation.standardised(points))
            energy, gradient = energy + own, gradient + slopes / self.emulation.sds
        return energy, gradient


class Density:
    """Its positions are scores, turned and scaled by the mean curvature at the `typical` ones."""

    def __init__(
        self, conditions: Conditions, errors: GaugeErrors, components: Components, typical: Array
    ) -> None:
        self._conditions, self._emulation = conditions, conditions.emulation
        self.errors, self.components = errors, components
        self._prior = self._emulation.problem.scores
        self._dimension = typical.shape[1]
        self._shares = 1 / (1 + components.variances)
        self._spreads = np.sqrt(components.variances * self._shares)
        curvatures, axes = linalg.eigh(self._curvature(typical), driver="evd")
        self._curvatures = 1 + np.maximum(curvatures, 0)
        # The number of directions that the measurements determine (MacKay 1992).
        self.informed = float(np.sum(1 - 1 / self._curvatures))
        self._to_scores = axes / np.sqrt(self._curvatures)
        self._to_own_scores = self._prior.own(self._to_scores.T).T
        self._rest = errors.unwhitened(components.rest[None])
        self._axes = errors.unwhitened(components.axes)

    def positions(self, scores: Array, rng: np.random.Generator) -> Array:
        turned = scores @ self._to_scores * self._curvatures
        count = 0 if self.errors.are_known else len(self._shares)
        return np.hstack([turned, rng.standard_normal((len(scores), count))])

    def scores(self, positions: Array) -> Array:
        return np.asarray(positions[:, : self._dimension] @ self._to_scores.T)

    def points(self, positions: Array) -> Array:
        return self._prior.along_axes(positions[:, : self._dimension] @ self._to_own_scores.T)[0]

    def allows(self, positions: Array) -> Mask:
        space = self._emulation.problem.space
        return (
            space.allows(self.points(positions))
            if space.constrained
            else np.ones(len(positions), bool)
        )

    def dispersed(self, positions: Array, temperature: float) -> Array:
        """Their variance is multiplied by up to the `temperature`, along each direction as far as
        the measurements inform it. One that would break a constraint stays.

        Weakening the likelihood instead would move the posterior, and the error parameters too.
        """
        if temperature == 1:
            return positions
        turned = positions[:, : self._dimension]
        factors = np.sqrt(1 + (temperature - 1) * (1 - 1 / self._curvatures))
        spread = turned.mean(axis=0) + factors * (turned - turned.mean(axis=0))
        return np.where(self.allows(spread)[:, None], spread, turned)

    def energy(self, positions: Array, held: Array) -> tuple[Array, Array]:
        turned, latent = np.split(positions, [self._dimension], axis=1)
        points, stretches = self._prior.along_axes(turned @ self._to_own_scores.T)
        covariances, backward = self._emulation.covariances(points)
        emulated = self.components.centre + covariances @ self.components.coefficients
        of_fit, by_emulated, by_latent = self._fit(emulated, latent, held)
        of_limits, by_covariances = self._conditions.of_outputs(covariances)
        of_points, by_points = self._conditions.of_points(points)
        by_points += backward(by_covariances + by_emulated @ self.components.coefficients.T)
        by_turned = turned / self._curvatures + (by_points * stretches) @ self._to_own_scores
        of_prior = turned**2 @ (1 / self._curvatures) / 2
        return of_prior + of_fit + of_limits + of_points, np.hstack([by_turned, by_latent])

    def emulated(self, points: Array) -> Array:
        """The components that the emulator expects."""
        covariances = self._emulation.covariances(points)[0]
        return np.asarray(self.components.centre + covariances @ self.components.coefficients)

    def drawn(self, positions: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The components at each position, and the part of them that is the emulator's error."""
        emulated, latent = self.emulated(self.points(positions)), positions[:, self._dimension :]
        if self.errors.are_known:
            latent = rng.standard_normal(emulated.shape)
        components = self._shares * emulated + self._spreads * latent
        return components, components - emulated

    def slopes(self, positions: Array, held: Array) -> Array:
        emulated = self.emulated(self.points(positions))
        return self._fit(emulated, positions[:, self._dimension :], held)[1]

    def errors_of(self, components: Array) -> Array:
        return np.asarray(self._rest + components @ self._axes)

    def _fit(self, emulated: Array, latent: Array, held: Array) -> tuple[Array, Array, Array]:
        """The energy of the measurements, and its gradients by the first two arguments."""
        energy, by_emulated = emulated**2 @ self._shares / 2, self._shares * emulated
        if self.errors.are_known:
            return energy, by_emulated, latent
        components = self._shares * emulated + self._spreads * latent
        own, by_errors = self.errors.energy(self.errors_of(components), held)
        energy += own + np.sum(latent**2 - components**2, axis=1) / 2
        by_components = by_errors @ self._axes.T - components
        by_emulated += self._shares * by_components
        return energy, by_emulated, latent + self._spreads * by_components

    def _curvature(self, scores: Array) -> Array:
        """Of the energy without the prior, as Gauss and Newton approximate it."""
        emulation = self._emulation
        points, stretches = self._prior.along_axes(self._prior.own(scores))
        coefficients = self.components.coefficients * np.sqrt(self._shares)
        places = emulation.standardised(points)
        slopes = emulation.regression.slopes(places, coefficients, TUNING.slopes)
        slopes *= np.resize(stretches, slopes.shape) / emulation.sds
        curvature = slopes.T @ slopes
        if equations := self._conditions.equations:
            curvature += equations.curvature(points, stretches)
        root = self._prior.root
        return np.asarray(curvature if root is None else root.T @ curvature @ root)
