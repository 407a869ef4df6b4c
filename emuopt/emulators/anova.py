"""A Gaussian process that splits into main effects and interactions (Durrande and others 2013).

Each input has a kernel k_i, made of functions with a mean of zero over its distribution.
The whole is

    level + sum of a_i k_i + s * product of (1 + w_i k_i) + nugget.

The sum lets an input matter without interacting. Within k_i, the weights of the polynomials fall
with their degree, and those of the cosines as a power of their frequency. Several columns of values
may share the kernel, each with a variance of its own that is integrated out.

Shapes: places (n, d), on the bases' axes; values (n, q), each column of about unit spread. `theta`
(4 d + 4,) holds log a, log w, the decay and the log weight of the cosines for each input, and then
log s, the log of the decay's growth, the power and the log nugget.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special
from scipy.linalg.lapack import dpotri

from emuopt.emulators.marginal_basis import MarginalBasis
from emuopt.space.domain import Array

LEVEL = 4.0  # the prior variance of the mean
_JITTER = 1e-11  # of each run's prior variance: keeps the Cholesky factorisation safe
_PRIOR_COUNT = 2.0  # values that the prior of a column's variance is worth


@dataclass(frozen=True)
class AnovaPrior:
    """The mean, standard deviation, least and greatest of each part of theta. Those of a and w are
    for one input, and fall in proportion for more. Set on `benchmarks.audit_sensitivity --first
    1000`.
    """

    main: tuple[float, ...] = (-2.0, 3.0, -18.0, 6.0)
    interacting: tuple[float, ...] = (-1.5, 3.0, -18.0, 5.0)
    decay: tuple[float, ...] = (1.5, 1.5, -3.0, 9.0)
    cosines: tuple[float, ...] = (-5.0, 4.0, -22.0, 5.0)
    product: tuple[float, ...] = (0.0, 2.0, -8.0, 8.0)
    growth: tuple[float, ...] = (-1.5, 1.0, -5.0, 1.5)
    power: tuple[float, ...] = (3.0, 0.7, 1.5, 4.5)  # 2 suits a step, and 4 a kink
    nugget: tuple[float, ...] = (-11.0, 5.0, -20.0, 2.0)
    noise: tuple[float, ...] = (-3.0, 3.0, -20.0, 2.0)

    def table(self, d: int, noisy: bool) -> Array:
        """(4, 4 d + 4)."""
        own = np.array([self.main, self.interacting, self.decay, self.cosines])
        own[:2, 0] -= np.log(d)
        shared = [self.product, self.growth, self.power, self.noise if noisy else self.nugget]
        return np.vstack([np.repeat(own, d, axis=0), shared]).T


PRIOR = AnovaPrior()


class AnovaKernel:
    def __init__(self, bases: Sequence[MarginalBasis], theta: Array) -> None:
        self.bases, self.theta = bases, theta
        main, interacting, decays, cosines = theta[:-4].reshape(4, -1)
        self.main, self.interacting = np.exp(main), np.exp(interacting)
        self.product, self._growth, self.nugget = np.exp(theta[[-4, -3, -1]])
        self._slopes = [self._slopes_of(basis) for basis in bases]
        # The weights of each input's features, which sum to one.
        self.spectra = [
            special.softmax(slopes @ [decay, cosine, self._growth, theta[-2]])
            for slopes, decay, cosine in zip(self._slopes, decays, cosines, strict=True)
        ]

    @staticmethod
    def _slopes_of(basis: MarginalBasis) -> Array:
        """Of each feature's log weight, by the decay, the cosines' weight, growth and power."""
        rough, orders = basis.is_rough, basis.orders
        steps = np.where(rough, 0, orders - 1)
        return np.column_stack([-steps, rough, -steps * (steps - 1) / 2, -np.log(orders) * rough])

    def weighted(self, features: Sequence[Array]) -> list[Array]:
        """So that k_i is the product of an input's features with themselves."""
        return [one * np.sqrt(shares) for one, shares in zip(features, self.spectra, strict=True)]

    def features(self, places: Array) -> list[Array]:
        return self.weighted(raw_features(self.bases, places))

    def between(self, a: Sequence[Array], b: Sequence[Array]) -> Array:
        """From weighted features. It leaves out the nugget."""
        added, multiplied = np.full((len(a[0]), len(b[0])), LEVEL), self.product
        for left, right, main, interacting in zip(a, b, self.main, self.interacting, strict=True):
            own = left @ right.T
            added += main * own
            multiplied = multiplied * (1 + interacting * own)
        return added + multiplied

    def variances(self, features: Sequence[Array]) -> Array:
        own = np.array([np.sum(one**2, axis=1) for one in features]).T
        return LEVEL + own @ self.main + self.product * np.prod(1 + self.interacting * own, axis=1)

    def by_shape(self, index: int, by_weight: Array) -> Array:
        """A gradient by one input's decay and cosines, the log growth and the power, from that by
        the logarithms of its spectrum.
        """
        free = by_weight - self.spectra[index] * by_weight.sum()
        return free @ self._slopes[index] * [1, 1, self._growth, 1]


class AnovaGP:
    def __init__(self, kernel: AnovaKernel, features: list[Array], values: Array) -> None:
        """`features` are weighted."""
        self.kernel, self.features, self.values = kernel, features, values
        covariance = kernel.between(features, features)
        self.nuggets = kernel.nugget + _JITTER * covariance.diagonal()
        covariance.flat[:: len(values) + 1] += self.nuggets
        self.lower = linalg.cholesky(covariance, lower=True, check_finite=False)
        self.weights = self.solve(values)
        squares = _PRIOR_COUNT + np.sum(values * self.weights, axis=0)
        self.variances = squares / (_PRIOR_COUNT + len(values))  # of each column

    def solve(self, right: Array) -> Array:
        return linalg.cho_solve((self.lower, True), right, check_finite=False)

    def predict(self, places: Array) -> tuple[Array, Array]:
        """The mean and variance of a new run, each (m, q)."""
        features = self.kernel.features(places)
        cross = self.kernel.between(self.features, features)
        explained = linalg.solve_triangular(self.lower, cross, lower=True, check_finite=False)
        left = np.maximum(self.kernel.variances(features) - np.sum(explained**2, axis=0), 0)
        return cross.T @ self.weights, np.outer(left + self.nuggets.min(), self.variances)

    def covariance(self, places: Array) -> Array:
        """Among the places, for a column of unit variance."""
        features = self.kernel.features(places)
        cross = self.kernel.between(self.features, features)
        explained = linalg.solve_triangular(self.lower, cross, lower=True, check_finite=False)
        return self.kernel.between(features, features) - explained.T @ explained

    def log_likelihood(self, shares: Array) -> tuple[float, Array]:
        """Up to a constant, and its gradient by theta. The columns count by their `shares`."""
        kernel, count = self.kernel, _PRIOR_COUNT + len(self.values)
        value = -np.log(self.lower.diagonal()).sum() - count / 2 * shares @ np.log(self.variances)
        triangle = dpotri(self.lower, lower=True)[0]
        precision = triangle + np.tril(triangle, -1).T
        by_entry = ((self.weights * shares / self.variances) @ self.weights.T - precision) / 2

        by_product = kernel.product * by_entry
        for own, interacting in zip(self.features, kernel.interacting, strict=True):
            by_product *= 1 + interacting * (own @ own.T)
        by_input = np.zeros((6, len(self.features)))
        for index, own in enumerate(self.features):
            main, interacting = kernel.main[index], kernel.interacting[index]
            by_factor = by_product / (1 + interacting * (own @ own.T))
            of_main = main * np.sum(own * (by_entry @ own), axis=0)
            of_factor = interacting * np.sum(own * (by_factor @ own), axis=0)
            of_shape = kernel.by_shape(index, of_main + of_factor)
            by_input[:, index] = of_main.sum(), of_factor.sum(), *of_shape
        shared = [by_product.sum(), *by_input[4:].sum(axis=1), kernel.nugget * by_entry.trace()]
        return float(value), np.append(by_input[:4], shared)


def raw_features(bases: Sequence[MarginalBasis], places: Array) -> list[Array]:
    return [basis(column) for basis, column in zip(bases, places.T, strict=True)]


@dataclass(frozen=True)
class AnovaPosterior:
    """Of theta. `shares` (q,) sum to one."""

    bases: Sequence[MarginalBasis]
    places: Array
    values: Array
    shares: Array
    noisy: bool = False

    def at(self, theta: Array) -> AnovaGP:
        kernel = AnovaKernel(self.bases, theta)
        return AnovaGP(kernel, kernel.features(self.places), self.values)

    def mode(self, start: Array | None, iterations: int) -> Array:
        """The most probable theta near `start`, which is by default the prior's mean."""
        centre, spread, least, most = PRIOR.table(len(self.bases), self.noisy)
        raw = raw_features(self.bases, self.places)

        def cost(theta: Array) -> tuple[float, Array]:
            kernel, z = AnovaKernel(self.bases, theta), (theta - centre) / spread
            try:
                model = AnovaGP(kernel, kernel.weighted(raw), self.values)
            except linalg.LinAlgError:
                return 1e12, z
            value, gradient = model.log_likelihood(self.shares)
            return z @ z / 2 - value, z / spread - gradient

        if start is None:  # with much taken for noise, the first steps find the main features
            start = np.append(centre[:-1], PRIOR.noise[0])
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5}
        box = optimize.Bounds(least, most)
        return optimize.minimize(cost, start, jac=True, bounds=box, options=options).x
