"""Distributions that are fitted to particles, to propose new ones. Shapes: points (n, d)."""

import warnings
from typing import Self

import numpy as np
from scipy.cluster.vq import kmeans2

from emuopt.space.domain import Array

_PARTICLES_PER_CLUSTER = 15  # for each axis
_MOST_CLUSTERS = 16
_MOST_CURVED_CLUSTERS = 6
_DEGREE = 3  # of the polynomial that a ridge is taken to follow
_WIDENING = 1.4  # of each cluster's covariance, so that the mixture covers the tails


class Mixture:
    """Of normals, and with the share that is left over, of the uniform distribution."""

    def __init__(self, shares: Array, means: Array, covariances: Array) -> None:
        self._shares, self._means, self.dimension = shares, means, means.shape[1]
        self._uniform = max(1 - shares.sum(), 1e-300)
        self._roots = np.linalg.cholesky(covariances)
        self._inverses = np.linalg.inv(self._roots).transpose(0, 2, 1)

    @classmethod
    def fitted(cls, particles: Array, rng: np.random.Generator) -> Self:
        overall = _covariance(particles)
        groups = _clusters(particles, _MOST_CLUSTERS, rng)
        covariances = [np.cov(group.T) + 1e-8 * overall for group in groups] + [overall]
        shares = np.array([*map(len, groups), 0.05 * len(particles)])
        means = np.array([group.mean(axis=0) for group in (*groups, particles)])
        return cls(shares / shares.sum(), means, _WIDENING * np.array(covariances))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        which = rng.choice(len(self._shares), count, p=self._shares / self._shares.sum())
        normal = rng.standard_normal((count, self.dimension))
        drawn = self._means[which] + np.einsum("nij,nj->ni", self._roots[which], normal)
        return np.where(rng.random((count, 1)) < self._uniform, rng.random(drawn.shape), drawn)

    def log_density(self, points: Array) -> Array:
        z = (points - self._means[:, None]) @ self._inverses
        levels = np.log(self._shares) - np.log(np.diagonal(self._roots, 0, 1, 2)).sum(axis=1)
        levels -= self.dimension * np.log(2 * np.pi) / 2
        terms = levels[:, None] - np.einsum("knd,knd->kn", z, z) / 2
        return np.logaddexp(np.logaddexp.reduce(terms), np.log(self._uniform))


class CurvedMixture:
    """Of a few twisted normals (Haario, Saksman and Tamminen 1999), for thin curved ridges."""

    def __init__(self, particles: Array, rng: np.random.Generator) -> None:
        groups = _clusters(particles, int(rng.integers(_MOST_CURVED_CLUSTERS)) + 1, rng)
        self._parts = [_TwistedNormal(group, rng) for group in groups]
        sizes = np.array([len(group) for group in groups])
        self._shares = sizes / sizes.sum()

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(count, self._shares)
        drawn = [part.draw(own, rng) for part, own in zip(self._parts, counts, strict=True)]
        return rng.permutation(np.vstack(drawn))

    def log_density(self, points: Array) -> Array:
        terms = np.array([part.log_density(points) for part in self._parts])
        return np.asarray(np.logaddexp.reduce(terms + np.log(self._shares)[:, None]))


class _TwistedNormal:
    """Each coordinate, less a polynomial in two leading ones, is normal.

    Taking that polynomial away keeps volumes. A share of the draws reach further along the first,
    so that particles which cover only part of a ridge can spread.
    """

    _REACHES = np.array([1, 1, 1, 2.5])

    def __init__(self, particles: Array, rng: np.random.Generator) -> None:
        d = particles.shape[1]
        self._mean, self._sds = particles.mean(axis=0), particles.std(axis=0) + 1e-12
        standardised = (particles - self._mean) / self._sds
        first = min(range(d), key=lambda axis: _log_thickness(standardised, axis))
        self._axes = np.eye(d)[:, [first, *rng.permutation(np.delete(np.arange(d), first))]]
        z = standardised @ self._axes
        self._second = np.linalg.lstsq(_powers(z), z[:, 1:2])[0]
        z[:, 1:2] -= _powers(z) @ self._second
        self._others = np.linalg.lstsq(_products(z), z[:, 2:])[0]
        z[:, 2:] -= _products(z) @ self._others
        covariances = np.array([_WIDENING * _covariance(z)] * len(self._REACHES))
        covariances[:, 0, 0] *= self._REACHES**2
        shares = np.full(len(self._REACHES), 1 / len(self._REACHES))
        self._straight = Mixture(shares, np.zeros((len(shares), d)), covariances)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        z = self._straight.draw(count, rng)
        z[:, 2:] += _products(z) @ self._others
        z[:, 1:2] += _powers(z) @ self._second
        return np.asarray(z @ self._axes.T * self._sds + self._mean)

    def log_density(self, points: Array) -> Array:
        z = (points - self._mean) / self._sds @ self._axes
        z[:, 1:2] -= _powers(z) @ self._second
        z[:, 2:] -= _products(z) @ self._others
        return np.asarray(self._straight.log_density(z) - np.log(self._sds).sum())


def _log_thickness(points: Array, axis: int) -> float:
    """Of what is left of the other coordinates, about a polynomial in one."""
    powers, others = _powers(points[:, [axis]]), np.delete(points, axis, axis=1)
    left = others - powers @ np.linalg.lstsq(powers, others)[0]
    return float(np.linalg.slogdet(left.T @ left + 1e-20 * np.eye(left.shape[1]))[1])


def _powers(z: Array) -> Array:
    return np.vander(z[:, 0], _DEGREE + 1)


def _products(z: Array) -> Array:
    first, second = z[:, :1], z[:, 1:2]
    return np.hstack([_powers(z), second, first * second, second**2])


def _covariance(particles: Array) -> Array:
    covariance = np.atleast_2d(np.cov(particles.T)) + 1e-20 * np.eye(particles.shape[1])
    return np.asarray(covariance + 1e-12 * np.diag(covariance.diagonal()))


def _clusters(particles: Array, most: int, rng: np.random.Generator) -> list[Array]:
    """Those that are large enough to have a shape."""
    count, d = particles.shape
    white = np.linalg.solve(np.linalg.cholesky(_covariance(particles)), particles.T).T
    size = int(np.clip(count // (_PARTICLES_PER_CLUSTER * d), 1, most))
    with warnings.catch_warnings(action="ignore"):  # of empty clusters
        labels = kmeans2(white, size, 6, minit="points", rng=rng)[1]
    groups = (particles[labels == label] for label in range(size))
    return [group for group in groups if len(group) > 2 * d + _DEGREE + 4] or [particles]
