"""A Gaussian process given its data and its correlation parameters.

The mean's coefficients and the variance (inverse-gamma prior) are integrated out, so predictions
are Student-t (Santner, Williams and Notz 2003, chapter 4).

Shapes: points (n, d), values (n,), queries (m, d). `theta` (d + 1,) holds the logarithms of the
d length scales and of the nugget.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import dpotri, dtrtrs
from scipy.spatial.distance import cdist

from emuopt.emulators.correlations import CORRELATIONS
from emuopt.space.domain import Array

JITTER = 1e-10  # the least nugget: keeps the Cholesky factorisation safe


@dataclass(frozen=True)
class Trend:
    """Priors of the mean and variance, for values that are `offset + scale * standard`."""

    offset: float
    scale: float
    linear: bool = False  # or else the mean is constant
    precision: float = 0.0  # of the mean's coefficients, relative to the process; zero is flat
    count: float = 3.0  # the variance's prior is worth this many values
    squares: float = 1.0  # with this sum of squares

    def basis(self, points: Array) -> Array:
        ones = np.ones((len(points), 1))
        return np.concatenate([ones, points - 0.5], axis=1) if self.linear else ones


class Kriging:
    """Without a `trend`, the mean is an unknown constant. `noise_scales` multiply each value's
    nugget.
    """

    def __init__(
        self,
        points: Array,
        values: Array,
        kernel: str,
        theta: Array,
        trend: Trend | None = None,
        noise_scales: Array | float = 1.0,
    ) -> None:
        self.points, self.values, self.kernel, self.theta = points, values, kernel, theta
        self.lengths, self.nugget = np.exp(theta[:-1]), JITTER + np.exp(theta[-1])
        self.noise_scales = noise_scales
        self._trend = trend = trend or Trend(values.mean(), spread_of(values))
        correlation = self._correlate(points, points)
        correlation.flat[:: len(points) + 1] += self.nugget * noise_scales
        self._lower = linalg.cholesky(
            correlation.T, lower=True, overwrite_a=True, check_finite=False
        )
        white = self._whiten((values - trend.offset) / trend.scale)
        self._basis = self._whiten(trend.basis(points))
        gram = self._basis.T @ self._basis + trend.precision * np.eye(self._basis.shape[1])
        self._root = np.linalg.inv(np.linalg.cholesky(gram))  # root' root is the inverse of gram
        self._coefficients = self._root.T @ (self._root @ (white @ self._basis))
        residual = white - self._basis @ self._coefficients
        self._weights = self._whiten(residual, transpose=True)
        shrinkage = trend.precision * self._coefficients @ self._coefficients
        self._squares = trend.squares + residual @ residual + shrinkage
        self._freedom = len(points) + trend.count - (0 if trend.precision else len(gram))
        self.variance = trend.scale**2 * self._squares / (self._freedom - 2)

    def log_likelihood(self) -> tuple[float, Array]:
        """The marginal likelihood, up to a constant, and its gradient by theta."""
        value = (
            -np.log(self._lower.diagonal()).sum()
            + np.log(self._root.diagonal()).sum()
            - self._freedom / 2 * np.log(self._squares)
        )
        # Twice the derivative of the value by each entry of the correlation matrix.
        outer = self._freedom / self._squares * np.outer(self._weights, self._weights)
        by_entry = outer - self._precision()
        pull = by_entry * self._slopes(self.points)
        z = (self.points - self.points.mean(axis=0)) / self.lengths
        by_length = -2 * (pull.sum(axis=1) @ z**2 - np.sum(z * (pull @ z), axis=0))
        return value, np.append(
            by_length, np.exp(self.theta[-1]) * np.trace(by_entry * self.noise_scales) / 2
        )

    def mean(self, queries: Array) -> Array:
        return self._mean(queries, self._correlate(queries, self.points))

    def gradient(self, queries: Array) -> Array:
        pull = 2 * self._slopes(queries) * self._weights
        moments = pull.sum(axis=1)[:, None] * queries - pull @ self.points
        slope = self._coefficients[1:] if self._trend.linear else 0
        return self._trend.scale * (moments / self.lengths**2 + slope)

    def predict(self, queries: Array, noise: bool = False) -> tuple[Array, Array]:
        """The mean and standard deviation; with `noise`, of a new run and not of the surface."""
        mean, explained, trend_error = self._condition(queries)
        left = 1 - np.sum(explained**2, axis=0) + np.sum(trend_error**2, axis=0)
        return mean, np.sqrt(self.variance * (np.maximum(left, 0) + noise * self.nugget))

    def covariance(self, queries: Array, noise: bool = False) -> Array:
        _, explained, trend_error = self._condition(queries)
        prior = self._correlate(queries, queries) + noise * self.nugget * np.eye(len(queries))
        return self.variance * (prior - explained.T @ explained + trend_error.T @ trend_error)

    def cross_covariance(self, a: Array, b: Array) -> Array:
        _, explained_a, trend_a = self._condition(a)
        _, explained_b, trend_b = self._condition(b)
        prior = self._correlate(a, b)
        return self.variance * (prior - explained_a.T @ explained_b + trend_a.T @ trend_b)

    def draw(
        self, queries: Array, count: int, rng: np.random.Generator, noise: bool = False
    ) -> Array:
        """Joint draws, (m, count)."""
        covariance = self.covariance(queries, noise)
        try:
            jitter = 1e-12 * self.variance * np.eye(len(queries))
            root = linalg.cholesky(covariance + jitter, lower=True, check_finite=False)
        except linalg.LinAlgError:
            eigenvalues, vectors = linalg.eigh(covariance)
            root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
        tails = np.sqrt((self._freedom - 2) / rng.chisquare(self._freedom, count))
        deviations = root @ rng.standard_normal((len(queries), count))
        return self.mean(queries)[:, None] + deviations * tails

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value minus its prediction from the others, and that error's standard deviation."""
        diagonal = np.maximum(self._precision().diagonal(), 1e-12)
        return self._trend.scale * self._weights / diagonal, np.sqrt(self.variance / diagonal)

    def _distances(self, a: Array, b: Array) -> Array:
        return cdist(a / self.lengths, b / self.lengths, "sqeuclidean")

    def _correlate(self, a: Array, b: Array) -> Array:
        return CORRELATIONS[self.kernel].value(self._distances(a, b))

    def _slopes(self, queries: Array) -> Array:
        return CORRELATIONS[self.kernel].slope(self._distances(queries, self.points))

    def _whiten(self, right: Array, transpose: bool = False) -> Array:
        return dtrtrs(self._lower, right, lower=True, trans=int(transpose))[0]

    def _mean(self, queries: Array, cross: Array) -> Array:
        standard = self._trend.basis(queries) @ self._coefficients + cross @ self._weights
        return self._trend.offset + self._trend.scale * standard

    def _condition(self, queries: Array) -> tuple[Array, Array, Array]:
        cross = self._correlate(queries, self.points)
        explained = self._whiten(cross.T) if len(queries) else cross.T
        trend_error = self._root @ (self._trend.basis(queries).T - self._basis.T @ explained)
        return self._mean(queries, cross), explained, trend_error

    def _precision(self) -> Array:
        """The inverse correlation matrix with the mean integrated out."""
        triangle = dpotri(self._lower, lower=True)[0]
        inverse = triangle + triangle.T
        inverse.flat[:: len(inverse) + 1] /= 2
        loadings = self._whiten(self._basis, transpose=True) @ self._root.T
        return inverse - loadings @ loadings.T


def surprise(errors: Array, sds: Array) -> float:
    """How many times larger the errors at left-out runs are than expected; at least one."""
    return max(float(np.sqrt(np.mean((errors / sds) ** 2))), 1.0)


def spread_of(values: Array) -> float:
    """The standard deviation, or for a constant something negligible but not zero."""
    return float(max(values.std(), 1e-12 * abs(values.mean())) or 1e-12)
