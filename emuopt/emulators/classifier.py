"""Where an event happens, from runs that only say yes or no.

The chance of a yes is the normal distribution function of a hidden Gaussian process, whose
posterior is found by expectation propagation (Rasmussen and Williams 2006, section 3.6). If the
process is far larger than one, it has a sharp boundary at zero. If not, the event is left to luck.

Shapes: points (n, d), about the origin and of about unit spread; labels (n,); queries (m, d).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from emuopt.space.domain import Array, Mask

_SWEEPS = 80
_DAMPING = 0.5  # all sites are updated at once, which overshoots without it
_SETTLED = 2e-3  # the change of a mean in one sweep, as a share of its standard deviation


@dataclass(frozen=True)
class Shape:
    """The prior standard deviations of the process's level, slopes, curvatures and bends."""

    level: float
    slope: float = 0.0
    curve: float = 0.0
    bend: float = 0.0
    length: float = 1.0  # of the bends, with two axes
    log_prior: float = 0.0

    @property
    def sharp(self) -> bool:
        return self.level > 10

    def bends(self, a: Array, b: Array) -> Array:
        squared = cdist(a, b, "sqeuclidean") / self.squared_length(a)
        return self.bend**2 * np.exp(-np.minimum(squared / 2, 100))

    def squared_length(self, points: Array) -> float:
        return self.length**2 * max(points.shape[1] / 2, 1)

    def covariance(self, a: Array, b: Array) -> Array:
        return self._polynomial(a @ b.T) + self.bends(a, b)

    def variance(self, points: Array) -> Array:
        return self._polynomial(np.sum(points**2, axis=1)) + self.bend**2

    def _polynomial(self, products: Array) -> Array:
        return self.level**2 + self.slope**2 * products + self.curve**2 * products**2


# The sharp ones were tuned on `benchmarks.audit --jobs risk --first 1000`.
SHARP = (
    Shape(level=500, slope=1000, curve=40, bend=10),
    Shape(level=500, slope=1000, curve=200, bend=100, log_prior=-0.5),
    Shape(level=500, slope=1000, curve=200, bend=400, length=0.35, log_prior=-2.5),
    Shape(level=500, bend=500, length=0.15, log_prior=-3.0),  # patches
)
# On the scale of normal scores, 1.5 takes in chances from one in a thousand to nearly one.
SPORADIC = Shape(level=1.5)
GRADUAL = Shape(level=1.5, slope=2.0, bend=0.5, length=0.4, log_prior=-1.0)


class Classifier:
    """`mean`, `predict` and the rest are of the hidden process, which is positive for a yes."""

    def __init__(self, points: Array, labels: Mask, shape: Shape) -> None:
        self.points, self.shape = points, shape
        self._signs = np.where(labels, 1.0, -1.0)
        self._prior = shape.covariance(points, points)
        # Each label is stood in for by a normal site, with this precision and precision times mean.
        self._precisions, self._shifts = np.zeros(len(points)), np.zeros(len(points))
        means, variances = self._marginals()
        for _ in range(_SWEEPS):
            self._update_sites(means, variances)
            before = means
            means, variances = self._marginals()
            if np.max(np.abs(means - before) / np.sqrt(variances)) < _SETTLED:
                break
        self.log_evidence = self._log_evidence(means, variances)

    def mean(self, queries: Array) -> Array:
        return self.shape.covariance(queries, self.points) @ self._weights

    def gradient(self, queries: Array) -> Array:
        pull = self.shape.bends(queries, self.points) * self._weights
        bends = pull @ self.points - pull.sum(axis=1)[:, None] * queries
        plane = self.shape.slope**2 * self._weights @ self.points
        curves = 2 * self.shape.curve**2 * (queries @ self.points.T * self._weights) @ self.points
        return plane + curves + bends / self.shape.squared_length(queries)

    def predict(self, queries: Array) -> tuple[Array, Array]:
        left = self.shape.variance(queries) - np.sum(self._explained(queries) ** 2, axis=0)
        return self.mean(queries), np.sqrt(np.maximum(left, 1e-12))

    def cross_covariance(self, a: Array, b: Array) -> Array:
        return self.shape.covariance(a, b) - self._explained(a).T @ self._explained(b)

    def _explained(self, queries: Array) -> Array:
        """Columns whose products are the covariance that the labels have removed.

        With a sharp boundary, labels say nothing of the process's overall size. A normal posterior
        would then let it shrink through zero, and so swap yes and no. A last row holds it fixed.
        """
        cross = self.shape.covariance(self.points, queries)
        explained = self._whiten(cross)
        if not self.shape.sharp:
            return explained
        of_size, size_variance = self._size
        with_size = self._weights @ cross - of_size @ explained
        return np.vstack([explained, with_size / np.sqrt(size_variance)])

    @cached_property
    def _size(self) -> tuple[Array, float]:
        """The size is the process at the points, times the weights. This gives what the sites
        explain of it, and its variance after that.
        """
        fitted = self._prior @ self._weights
        explained = self._whiten(fitted[:, None])[:, 0]
        return explained, max(float(self._weights @ fitted - explained @ explained), 1e-12)

    def _whiten(self, columns: Array) -> Array:
        scaled = np.sqrt(self._precisions)[:, None] * columns
        return linalg.solve_triangular(self._lower, scaled, lower=True, check_finite=False)

    def _marginals(self) -> tuple[Array, Array]:
        """The posterior means and variances at the points, under the present sites."""
        roots = np.sqrt(self._precisions)
        balanced = np.eye(len(roots)) + np.outer(roots, roots) * self._prior
        self._lower = linalg.cholesky(balanced, lower=True, check_finite=False)
        solved = linalg.cho_solve((self._lower, True), roots * (self._prior @ self._shifts))
        self._weights = self._shifts - roots * solved
        variances = self._prior.diagonal() - np.sum(self._whiten(self._prior) ** 2, axis=0)
        return self._prior @ self._weights, np.maximum(variances, 1e-9)

    def _cavities(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and variance at each point, without its own site."""
        variance = 1 / np.maximum(1 / variances - self._precisions, 1e-12)
        return variance * (means / variances - self._shifts), variance

    def _update_sites(self, means: Array, variances: Array) -> None:
        mean, variance = self._cavities(means, variances)
        spread = np.sqrt(1 + variance)
        z = self._signs * mean / spread
        hazard = np.exp(-(z**2) / 2 - np.log(2 * np.pi) / 2 - log_ndtr(z))
        # Equation 3.58: the moments of the cavity times the label's true likelihood.
        tilted_mean = mean + self._signs * variance * hazard / spread
        tilted_variance = variance - (variance / spread) ** 2 * hazard * (z + hazard)
        precisions = np.maximum(1 / tilted_variance - 1 / variance, 0)
        shifts = tilted_mean / tilted_variance - mean / variance
        self._precisions += _DAMPING * (precisions - self._precisions)
        self._shifts += _DAMPING * (shifts - self._shifts)

    def _log_evidence(self, means: Array, variances: Array) -> float:
        mean, variance = self._cavities(means, variances)
        labels = log_ndtr(self._signs * mean / np.sqrt(1 + variance))
        cavities = mean**2 / variance + np.log(variance)
        marginals = means**2 / variances + np.log(variances)
        joint = self._shifts @ means / 2 - np.log(self._lower.diagonal()).sum()
        return float(labels.sum() + np.sum(cavities - marginals) / 2 + joint)


def most_probable_classifier(points: Array, labels: Mask, shapes: Sequence[Shape]) -> Classifier:
    fits = [Classifier(points, labels, shape) for shape in shapes]
    return max(fits, key=lambda fit: fit.log_evidence + fit.shape.log_prior)
