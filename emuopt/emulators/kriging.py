"""A Gaussian process given its data and its correlation parameters.

The constant mean (flat prior) and the variance (inverse-gamma prior) are integrated out, so
predictions are Student-t (Santner, Williams and Notz 2003, chapter 4).

Shapes: points (n, d), values (n,), queries (m, d). `theta` (d + 1,) holds the logarithms of the
d length scales and of the nugget.
"""

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import dpotri
from scipy.spatial.distance import cdist

from emuopt.domain import Array
from emuopt.emulators.correlations import CORRELATIONS

JITTER = 1e-10  # the least nugget: keeps the Cholesky factorisation safe

# The variance's prior, for standardised values: just enough to give any n a finite variance.
_PRIOR_COUNT = 3
_PRIOR_SQUARES = 1.0


class Kriging:
    def __init__(self, points: Array, values: Array, kernel: str, theta: Array) -> None:
        self.points, self.values, self.kernel, self.theta = points, values, kernel, theta
        self.lengths = np.exp(theta[:-1])
        self._offset = values.mean()
        self._scale = values.std() or 1e-12 * (abs(self._offset) or 1)
        correlation, self._derivative = self._correlate(points, points)
        correlation[np.diag_indices(len(points))] += JITTER + np.exp(theta[-1])
        self._lower = linalg.cholesky(correlation, lower=True, check_finite=False)
        self._ones = self._whiten(np.ones(len(points)))
        white = self._whiten((values - self._offset) / self._scale)
        self._level = self._ones @ white / (self._ones @ self._ones)
        residual = white - self._level * self._ones
        self._weights = self._whiten(residual, transpose=True)
        self._squares = _PRIOR_SQUARES + residual @ residual
        self._freedom = len(points) - 1 + _PRIOR_COUNT
        self._variance = self._scale**2 * self._squares / (self._freedom - 2)

    def log_likelihood(self) -> tuple[float, Array]:
        """The marginal likelihood, up to a constant, and its gradient by theta."""
        value = (
            -np.log(np.diag(self._lower)).sum()
            - np.log(self._ones @ self._ones) / 2
            - self._freedom / 2 * np.log(self._squares)
        )
        # Twice the derivative of the value by each entry of the correlation matrix.
        outer = self._freedom / self._squares * np.outer(self._weights, self._weights)
        by_entry = outer - self._precision()
        pull = by_entry * self._derivative
        z = (self.points - self.points.mean(axis=0)) / self.lengths
        by_length = -2 * (pull.sum(axis=1) @ z**2 - np.sum(z * (pull @ z), axis=0))
        return value, np.append(by_length, np.exp(self.theta[-1]) * np.trace(by_entry) / 2)

    def mean(self, queries: Array) -> Array:
        return self._mean(self._correlate(queries, self.points)[0])

    def gradient(self, queries: Array) -> Array:
        pull = 2 * self._correlate(queries, self.points)[1] * self._weights
        moments = pull.sum(axis=1)[:, None] * queries - pull @ self.points
        return self._scale * moments / self.lengths**2

    def predict(self, queries: Array) -> tuple[Array, Array]:
        """The mean and standard deviation."""
        mean, explained, level_error = self._condition(queries)
        left = 1 - np.sum(explained**2, axis=0) + level_error**2
        return mean, np.sqrt(self._variance * np.maximum(left, 0))

    def covariance(self, queries: Array) -> Array:
        _, explained, level_error = self._condition(queries)
        prior = self._correlate(queries, queries)[0]
        return self._variance * (
            prior - explained.T @ explained + np.outer(level_error, level_error)
        )

    def draw(self, queries: Array, count: int, rng: np.random.Generator) -> Array:
        """Joint draws, (m, count)."""
        covariance = self.covariance(queries)
        try:
            jitter = 1e-12 * self._variance * np.eye(len(queries))
            root = linalg.cholesky(covariance + jitter, lower=True, check_finite=False)
        except linalg.LinAlgError:
            eigenvalues, vectors = linalg.eigh(covariance)
            root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
        tails = np.sqrt((self._freedom - 2) / rng.chisquare(self._freedom, count))
        noise = root @ rng.standard_normal((len(queries), count))
        return self.mean(queries)[:, None] + noise * tails

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value minus its prediction from the others, and that error's standard deviation."""
        diagonal = np.maximum(np.diag(self._precision()), 1e-12)
        return self._scale * self._weights / diagonal, np.sqrt(self._variance / diagonal)

    def _correlate(self, a: Array, b: Array) -> tuple[Array, Array]:
        return CORRELATIONS[self.kernel](cdist(a / self.lengths, b / self.lengths, "sqeuclidean"))

    def _whiten(self, right: Array, transpose: bool = False) -> Array:
        return linalg.solve_triangular(
            self._lower, right, lower=True, trans=int(transpose), check_finite=False
        )

    def _mean(self, cross: Array) -> Array:
        return self._offset + self._scale * (self._level + cross @ self._weights)

    def _condition(self, queries: Array) -> tuple[Array, Array, Array]:
        cross = self._correlate(queries, self.points)[0]
        explained = self._whiten(cross.T)
        level_error = (1 - self._ones @ explained) / np.linalg.norm(self._ones)
        return self._mean(cross), explained, level_error

    def _precision(self) -> Array:
        """The inverse correlation matrix with the constant mean projected out."""
        triangle = dpotri(self._lower, lower=True)[0]
        inverse = triangle + np.tril(triangle, -1).T
        sums = self._whiten(self._ones, transpose=True)
        return inverse - np.outer(sums, sums) / (self._ones @ self._ones)
