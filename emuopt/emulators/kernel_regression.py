"""One Gaussian process regression of many outputs on many inputs, accurate near the latest runs.

All outputs share a kernel, whose terms' weights maximise the marginal likelihood of their principal
components (Rasmussen and Williams 2006, section 5.4). So a prediction is a weighted sum of the
runs, with the same weights for any output. A run that lies far from the latest runs gets a larger
nugget. An input's relevance is the root mean square of the regression's slopes along it
(Radhakrishnan, Beaglehole, Pandit and Belkin 2024).

Shapes: points (n, d), each axis in units of its prior standard deviation; values (n, m), in units
that are comparable. The last `latest` rows lie where predictions are wanted.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, optimize

from emuopt.emulators.polynomial_kernel import (
    CONSTANT,
    PLAIN,
    Backward,
    PolynomialKernel,
    weighted_sum,
)
from emuopt.emulators.thinning import evenly
from emuopt.space.domain import Array


@dataclass(frozen=True)
class RegressionTuning:
    """All were set on `benchmarks.fields --first 1000`."""

    components: int = 40  # of the outputs, on which the weights are estimated
    tuning_runs: int = 500  # likewise, since the cost grows as their cube
    relevance_rounds: int = 2
    least_earlier_runs: int = 15  # from which relevance can be learned
    slopes: int = 400  # that are sampled for it
    far: float = 3  # a squared distance in outputs, as a share of the latest runs' median
    jitter: float = 1e-12  # as a share of each run's own variance
    contracted: float = 4  # the runs' mean squared distance, as a multiple of the latest ones'
    log_weight_beside_a_plane: float = -7
    log_weight_reach: float = 20  # from where the search starts


TUNING = RegressionTuning()


class KernelRegression:
    def __init__(
        self, points: Array, values: Array, latest: int, relevance: Array, root: Array | None
    ) -> None:
        self.points, self.latest = points, min(latest, len(points))
        self._kernel = PolynomialKernel(points, points[-self.latest :], relevance, root)
        centred = values - self.centre(values)
        squares = np.einsum("nm,nm->n", centred, centred)
        self._typical_square = float(np.median(squares[-self.latest :]) or squares.max() or 1)
        self._distances = squares / self._typical_square
        most = min(TUNING.components, max(len(points) // 3, 1))
        self._components = centred @ self.principal_axes(values, most, 1e-10 * self._typical_square)
        terms, nuggets = self._kernel.terms(points), self._nuggets(points, self._distances)
        rows = evenly(len(points), TUNING.tuning_runs)
        self._weights, self._nugget_weights = _likeliest_weights(
            [term[np.ix_(rows, rows)] for term in terms], nuggets[:, rows], self._components[rows]
        )
        covariance = weighted_sum(terms, self._weights)
        self._whitener = _whitener(covariance, self._nugget_weights @ nuggets)

    @classmethod
    def fit(cls, points: Array, values: Array, latest: int, root: Array | None = None) -> Self:
        """Relevance is learned without the latest runs, so that their errors are a fair sample."""
        relevance, earlier = np.ones(points.shape[1]), len(points) - latest
        for _ in range(TUNING.relevance_rounds if earlier >= TUNING.least_earlier_runs else 0):
            before = cls(points[:earlier], values[:earlier], latest, relevance, root)
            relevance = before._relevance(points[earlier:])
        return cls(points, values, latest, relevance, root)

    def centre(self, values: Array) -> Array:
        """From which predictions are reckoned."""
        return np.asarray(values[-self.latest :].mean(axis=0))

    def coefficients(self, values: Array) -> Array:
        """(n, m): a prediction is `centre` plus `covariances` times these."""
        return np.asarray(self._whitener.T @ (self._whitener @ (values - self.centre(values))))

    def covariances(self, queries: Array) -> tuple[Array, Backward]:
        """With the runs, (q, n), and the function that carries a gradient back to the queries."""
        return self._kernel.with_backward(queries, self._weights)

    def predict(self, queries: Array, values: Array) -> Array:
        return self.centre(values) + self.covariances(queries)[0] @ self.coefficients(values)

    def left_out(self, values: Array) -> Array:
        """Each run's value, less what the others predict for it."""
        return np.asarray(self.coefficients(values) * self.left_out_variances[:, None])

    @cached_property
    def left_out_variances(self) -> Array:
        """Of those, up to a factor for each output."""
        return np.asarray(1 / np.sum(self._whitener**2, axis=0))

    def variances(self, queries: Array) -> Array:
        """Of the errors at new runs, up to the same factor."""
        covariances = self.covariances(queries)[0]
        explained = np.sum((covariances @ self._whitener.T) ** 2, axis=1)
        whole = weighted_sum(self._kernel.diagonals(queries), self._weights)
        expected = covariances @ self.coefficients(self._components)
        distances = np.sum(expected**2, axis=1) / self._typical_square
        nuggets = self._nuggets(queries, distances)
        return np.maximum(whole - explained, 0) + self._nugget_weights @ nuggets

    def remoteness(self, queries: Array) -> float:
        """How many times larger that variance is than at the latest runs, or else 1."""
        latest = np.median(self.left_out_variances[-self.latest :])
        sampled = queries[evenly(len(queries), TUNING.tuning_runs)]
        return max(float(np.median(self.variances(sampled)) / latest), 1)

    def principal_axes(self, values: Array, most: int, least_variance: float) -> Array:
        """(m, r), with r at least 1. A remote run counts as much as a near one, and no more."""
        scaled = (values - self.centre(values)) / np.sqrt(np.maximum(self._distances, 1))[:, None]
        wide = scaled.shape[1] > len(scaled)
        squares, vectors = linalg.eigh(scaled @ scaled.T if wide else scaled.T @ scaled)
        least = max(least_variance * len(scaled), 1e-12 * squares[-1])
        count = int(np.clip(np.sum(squares > least), 1, most))
        vectors = vectors[:, : -count - 1 : -1]
        return np.asarray(linalg.qr(scaled.T @ vectors, mode="economic")[0] if wide else vectors)

    def slopes(self, queries: Array, coefficients: Array, least: int) -> Array:
        """At least that many rows, S, for which S'S estimates the mean of J'J over the queries. J
        is the Jacobian of the outputs that have these `coefficients`. Rows cycle the queries.
        """
        repeats = max(-(-least // coefficients.shape[1]), 2)
        places = queries[np.arange(repeats * coefficients.shape[1]) % len(queries)]
        return (
            self.covariances(places)[1](np.repeat(coefficients.T, repeats, axis=0)) / repeats**0.5
        )

    def _relevance(self, queries: Array) -> Array:
        """A component that hardly varies counts for less than the others, which count alike."""
        variances = np.mean(self._components**2 / np.maximum(self._distances, 1)[:, None], axis=0)
        scales = np.sqrt(variances + min(variances.max(), 1) + 1e-300)
        slopes = self.slopes(queries, self.coefficients(self._components / scales), TUNING.slopes)
        relevance = np.sqrt(np.sum(slopes**2, axis=0))
        return relevance / relevance.max() if relevance.max() > 0 else np.ones(len(relevance))

    def _nuggets(self, points: Array, distances: Array) -> Array:
        """Each kind at each point. They grow with its squared distance from the latest runs, in
        outputs and in inputs. Both are shares of a typical one among those runs.
        """
        squares = self._kernel.squared_distances(points)
        # A variance that followed the outputs of every run would explain any outputs at all.
        excess = np.maximum(distances - TUNING.far, 0)
        return np.array([np.ones(len(points)), excess, excess**2, squares**2, squares**3])


def _whitener(covariance: Array, nugget: Array) -> Array:
    """The inverse of the Cholesky factor of their sum. It takes the `covariance` for its work."""
    diagonal = covariance.diagonal() + nugget
    jitter = TUNING.jitter
    while True:
        np.fill_diagonal(covariance, diagonal * (1 + jitter))
        try:
            root = linalg.cholesky(covariance, lower=True)
            return np.asarray(linalg.lapack.dtrtri(root, lower=1)[0])
        except linalg.LinAlgError:
            jitter *= 100


def _likeliest_weights(terms: list[Array], nuggets: Array, values: Array) -> tuple[Array, Array]:
    """Of the terms and of the nuggets. Each column of `values` has a variance of its own."""
    count, split = len(values), len(terms)
    diagonals = np.vstack([[term.diagonal() for term in terms], nuggets])
    units = 1 / np.where(diagonals.any(axis=1), diagonals.mean(axis=1), 1)

    def deviance(logs: Array) -> tuple[float, Array]:
        weights = units * np.exp(logs)
        whitener = _whitener(weighted_sum(terms, weights[:split]), weights[split:] @ nuggets)
        whitened = whitener @ values
        squares = np.sum(whitened**2, axis=0) + 1e-300
        value = count * np.mean(np.log(squares)) - 2 * np.sum(np.log(whitener.diagonal()))
        solved = whitener.T @ whitened / np.sqrt(squares)
        by_covariance = whitener.T @ whitener - count / values.shape[1] * solved @ solved.T
        by_constant = CONSTANT * (by_covariance.sum() + TUNING.jitter * by_covariance.trace())
        by_terms = [np.vdot(by_covariance, term) + by_constant for term in terms]
        by_weights = np.append(by_terms, nuggets @ by_covariance.diagonal())
        by_weights += TUNING.jitter * diagonals @ by_covariance.diagonal()
        # For each run, or the search's first step would leap to where a term has no gradient left.
        return float(value / count), weights * by_weights / count

    def search(start: Array) -> optimize.OptimizeResult:
        box = np.add.outer(start, [-TUNING.log_weight_reach, TUNING.log_weight_reach])
        options = {"maxiter": 60, "ftol": 1e-6, "gtol": 1e-3}
        return optimize.minimize(deviance, start, jac=True, bounds=box, options=options)

    # The terms start with like sizes over all runs. If the latest runs lie far closer together than
    # the others, a second search starts from a plane through those.
    starts = [np.full(len(units), -2.0)]
    starts[0][PLAIN] = 0
    if units[PLAIN] < 1 / TUNING.contracted:
        starts.append(TUNING.log_weight_beside_a_plane - np.log(units))
        starts[1][PLAIN] = -np.log(units[PLAIN])
    logs = min(map(search, starts), key=lambda found: found.fun).x
    weights = units * np.exp(logs - logs.max())
    return weights[:split], weights[split:]
