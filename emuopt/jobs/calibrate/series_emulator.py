"""A Gaussian process of many outputs at once, which share their length scales.

After Higdon, Gattiker, Williams and Rightley (2008), whose outputs are principal components. Here
each has its own variance and nugget, and one eigendecomposition serves them all. Only the runs that
fit well must be matched closely, so the others get a nugget that grows with their `remoteness`. The
variances are scaled to the leave-one-out errors of the runs that are not remote.

Shapes: points (n, d), outputs (n, k), queries (m, d). `theta` (d + 2,) holds the logarithms of the
length scales, of the nugget, and of the nugget for each unit of remoteness.
"""

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.kriging import JITTER
from emuopt.emulators.posterior import prior_of
from emuopt.space.domain import Array

_LEADING = 6  # outputs, on which the length scales are estimated
_NUGGETS = np.logspace(-1, 9, 21)  # times the shared one, for each output to choose from
_REMOTE_NUGGET = np.log(1e-5), 4.0  # the mean and standard deviation of its logarithm's prior

Hyperparameters = tuple[str, Array]


class SeriesEmulator:
    """`start` is from an earlier fit. With `tune` false, it is kept as it is."""

    def __init__(
        self,
        points: Array,
        outputs: Array,
        remoteness: Array,
        start: Hyperparameters | None = None,
        tune: bool = True,
        noisy: bool = False,
    ) -> None:
        self._noisy = noisy
        self.points, self._remoteness = points, remoteness
        self._level = outputs.mean(axis=0)
        outputs = outputs - self._level
        self.hyperparameters = start if start and not tune else self._most_probable(outputs, start)
        kernel, theta = self.hyperparameters
        self._correlation, self.lengths = CORRELATIONS[kernel], np.exp(theta[:-2])
        self._nuggets = np.exp(theta[-2]) + np.exp(theta[-1]) * remoteness + JITTER
        scales = self._nuggets[:, None] ** -0.5
        values, vectors = linalg.eigh(scales * self._prior(points, points) * scales.T)
        self._vectors = scales * vectors
        rotated, spectra = self._vectors.T @ outputs, np.maximum(values, 0) + _NUGGETS[:, None]
        deviances = len(points) * np.log((1 / spectra) @ rotated**2 + 1e-300)
        chosen = np.argmin(deviances + np.log(spectra).sum(axis=1)[:, None], axis=0)
        self._inverses = 1 / spectra[chosen].T
        self._weights = self._vectors @ (rotated * self._inverses)
        precisions = self._vectors**2 @ self._inverses
        near = remoteness <= np.quantile(remoteness, 0.5)
        self._variances = np.mean((self._weights**2 / precisions)[near], axis=0)
        # Of one run about the smooth mean: noise, or else a kink that the runs are too few for.
        self.scatter = self._variances * _NUGGETS[chosen] * np.median(self._nuggets[near])

    def mean(self, queries: Array) -> Array:
        return self._level + self._prior(queries, self.points) @ self._weights

    def predict(self, queries: Array) -> tuple[Array, Array]:
        """The mean and variance of each output, without any noise of a single run."""
        cross = self._prior(queries, self.points)
        prior = 2 + np.sum((queries - 0.5) ** 2, axis=1, keepdims=True)
        left = np.maximum(prior - (cross @ self._vectors) ** 2 @ self._inverses, 0)
        return self._level + cross @ self._weights, left * self._variances

    def most_informative(self, candidates: Array, count: int) -> Array:
        """Candidates whose runs would, one after another, most lower the variance at them all."""
        cross = self._prior(candidates, self.points) @ self._vectors
        inverses = self._inverses[:, np.argmax(self._variances)]
        covariance = self._prior(candidates, candidates) - (cross * inverses) @ cross.T
        nugget, picks = self._nuggets.min(), list[int]()
        for _ in range(min(count, len(candidates))):
            variances = np.maximum(covariance.diagonal(), 0) + nugget
            gains = np.sum(covariance**2, axis=0) / variances
            gains[picks] = -1
            picks.append(pick := int(gains.argmax()))
            covariance -= np.outer(covariance[pick], covariance[pick]) / variances[pick]
        return candidates[picks]

    def _prior(self, a: Array, b: Array) -> Array:
        distances = cdist(a / self.lengths, b / self.lengths, "sqeuclidean")
        return self._correlation.value(distances) + _trend(a, b)

    def _most_probable(self, outputs: Array, start: Hyperparameters | None) -> Hyperparameters:
        centre, spread = map(np.append, prior_of(self.points.shape[1], self._noisy), _REMOTE_NUGGET)
        sizes = outputs.std(axis=0)
        order = np.argsort(-sizes, kind="stable")[:_LEADING]
        leading = outputs[:, order[sizes[order] > 1e-6 * sizes.max()]]

        if not leading.size:  # no output varies
            return next(iter(CORRELATIONS)), centre

        def cost(theta: Array, kernel: str) -> tuple[float, Array]:
            value, gradient = self._deviance(theta, kernel, leading)
            z = (theta - centre) / spread
            return value + z @ z, gradient + 2 * z / spread

        box = optimize.Bounds(centre - 3 * spread, centre + 5 * spread)
        options = {"ftol": 1e-4, "maxiter": 40}
        first = start[1] if start else centre
        fits = {
            kernel: optimize.minimize(cost, first, (kernel,), jac=True, bounds=box, options=options)
            for kernel in CORRELATIONS
        }
        kernel = min(fits, key=lambda kernel: fits[kernel].fun)
        return kernel, fits[kernel].x

    def _deviance(self, theta: Array, kernel: str, outputs: Array) -> tuple[float, Array]:
        """Minus twice the log likelihood, with the variances at their best; and its gradient."""
        n, k = outputs.shape
        z = (self.points - 0.5) / np.exp(theta[:-2])
        distances = cdist(z, z, "sqeuclidean")
        nuggets = np.exp(theta[-2:, None]) * [np.ones(n), self._remoteness]
        matrix = CORRELATIONS[kernel].value(distances) + _trend(self.points, self.points)
        try:
            factor = linalg.cho_factor(matrix + np.diag(nuggets.sum(axis=0) + JITTER))
        except linalg.LinAlgError:
            return 1e12, np.zeros(len(theta))
        inverse = linalg.cho_solve(factor, np.eye(n))
        weights = inverse @ outputs
        squares = np.sum(weights * outputs, axis=0)
        value = n * np.log(squares).sum() + 2 * k * np.log(factor[0].diagonal()).sum()
        by_entry = k * inverse - n * (weights / squares) @ weights.T
        pull = by_entry * CORRELATIONS[kernel].slope(distances)
        by_length = -4 * (pull.sum(axis=1) @ z**2 - np.sum(z * (pull @ z), axis=0))
        return value, np.append(by_length, nuggets @ by_entry.diagonal())


def _trend(a: Array, b: Array) -> Array:
    """The covariance of a linear mean with random coefficients."""
    return 1 + (a - 0.5) @ (b - 0.5).T


def principal_components(rows: Array, least: float) -> Array:
    """Orthonormal directions, (k, m), along which the rows, (n, m), vary by more than `least`."""
    _, sizes, directions = linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    return directions[: max(np.sum(sizes > max(least, 1e-10 * sizes[0])), 1)]
