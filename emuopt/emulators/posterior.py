"""The posterior of a GP's length scales and nugget: its density, mode and curvature.

Shapes: points (n, d), scaled to about the unit cube; values (n,); theta (d + 1,) as in `Kriging`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.kriging import Kriging
from emuopt.space.domain import Array

_LENGTH_SPREAD = 1.25
_NUGGET_CENTRES = {False: np.log(1e-7), True: np.log(1e-2)}  # without and with noise
_NUGGET_SPREAD = 3.0


def prior_of(dimension: int, noise: bool) -> tuple[Array, Array]:
    """Means and standard deviations of theta's independent normal priors."""
    # Distances in the cube grow as sqrt(d), and so must a length that is to relate the runs.
    lengths = np.full(dimension, np.log(0.4 * np.sqrt(dimension)))
    centre = np.append(lengths, _NUGGET_CENTRES[bool(noise)])
    return centre, np.append(np.full(dimension, _LENGTH_SPREAD), _NUGGET_SPREAD)


@dataclass(frozen=True)
class Posterior:
    points: Array
    values: Array
    kernel: str
    noise: bool = False
    noise_scales: Array | float = 1.0

    def prior(self) -> tuple[Array, Array]:
        return prior_of(self.points.shape[1], self.noise)

    def at(self, theta: Array) -> Kriging:
        return Kriging(self.points, self.values, self.kernel, theta, None, self.noise_scales)

    def log_density(self, theta: Array) -> tuple[float, Array]:
        """The value, up to a constant, and the gradient."""
        centre, spread = self.prior()
        z = (theta - centre) / spread
        if not np.all(np.abs(z) < 20):  # a diverging trajectory, which would overflow
            return -np.inf, np.zeros_like(theta)
        try:
            value, gradient = self.at(theta).log_likelihood()
        except linalg.LinAlgError:
            return -np.inf, np.zeros_like(theta)
        return value - float(z @ z) / 2, gradient - z / spread

    def mode(self, start: Array | None = None) -> Array:
        """The most probable theta: near `start`, or the best from a smooth and a rough start."""
        centre, spread = self.prior()
        rough = np.append(centre[:-1] - 1.5, np.log(1e-3))
        box = optimize.Bounds(centre - 5 * spread, centre + 6 * spread)

        def cost(theta: Array) -> tuple[float, Array]:
            value, gradient = self.log_density(theta)
            return min(-value, 1e12), -gradient

        options = {"ftol": 1e-4, "maxiter": 60}
        fits = [
            optimize.minimize(cost, theta, jac=True, bounds=box, options=options)
            for theta in ([centre, rough] if start is None else [start])
        ]
        return min(fits, key=lambda fit: fit.fun).x

    def laplace_root(self, mode: Array) -> Array:
        """R such that R R' is the Laplace covariance, held to no wider than the prior."""
        spread, step = self.prior()[1], 1e-2
        rows = [
            self.log_density(mode - shift)[1] - self.log_density(mode + shift)[1]
            for shift in step * np.eye(len(mode))
        ]
        hessian = np.array(rows) / (2 * step) * np.outer(spread, spread)
        curvatures, axes = linalg.eigh((hessian + hessian.T) / 2)
        return spread[:, None] * axes / np.sqrt(np.maximum(curvatures, 1))

    def metropolis(self, mode: Array, draws: int, chains: int, rng: np.random.Generator) -> Array:
        """Chains, (chains, draws, d + 1), by steps that leave the Laplace approximation unchanged
        (Cotter, Roberts, Stuart and White 2013), so that most are accepted.
        """
        root, samples = 1.2 * self.laplace_root(mode), np.empty((chains, draws, len(mode)))
        for chain in samples:
            z, excess = np.zeros(len(mode)), self.log_density(mode)[0]
            for index, keep in enumerate(rng.uniform(0, 1, draws)):
                trial = keep * z + np.sqrt(1 - keep**2) * rng.standard_normal(len(z))
                gain = self.log_density(mode + root @ trial)[0] + trial @ trial / 2 - excess
                if gain > -rng.standard_exponential():
                    z, excess = trial, excess + gain
                chain[index] = mode + root @ z
        return samples


def most_probable(
    points: Array,
    values: Array,
    starts: Mapping[str, Array | None] | None = None,
    noise: bool = False,
) -> Kriging:
    """The GP at the posterior mode, over the kernels named in `starts` (all, by default)."""
    fits = []
    for kernel, start in (starts or dict.fromkeys(CORRELATIONS)).items():
        posterior = Posterior(points, values, kernel, noise)
        theta = posterior.mode(start)
        fits.append((posterior.log_density(theta)[0], posterior.at(theta)))
    return max(fits, key=lambda fit: fit[0])[1]
