"""Tempered sequential Monte Carlo in the unit cube, with all particles moved at once.

Del Moral, Doucet and Jasra (2006). Moves alternate between independent draws from a mixture of
normals that is fitted to the particles, which pass between modes, and differential evolution
(ter Braak 2006), which follows ridges. Shapes: particles (n, d), log densities (n,).
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize
from scipy.cluster.vq import kmeans2
from scipy.special import softmax

from emuopt.space.domain import Array, Mask

LogDensity = Callable[[Array], Array]
EXCLUDED = -1e15  # stands for minus infinity, which would spoil the weights

_PARTICLES_PER_CLUSTER = 15  # for each axis
_MOST_CLUSTERS = 16
_SHORTEST_JUMP = 0.02  # of the difference between two particles
_WIDENING = 1.4  # of each cluster's covariance, so that the mixture covers the tails


@dataclass(frozen=True)
class Bridge:
    """The densities that lead from `start` to `target`, as `power` goes from 0 to 1.

    From a uniform start, the particles would miss a narrow mode that lies apart from the wide
    slopes. So the start also has a normal around each mode that is known.
    """

    start: "Mixture"
    target: LogDensity

    def log_ratio(self, particles: Array) -> Array:
        return np.maximum(self.target(particles) - self.start.log_density(particles), EXCLUDED)

    def first(self, count: int, rng: np.random.Generator) -> Array:
        found = np.empty((0, self.start.dimension))
        while len(found) < count:
            drawn = self.start.draw(4 * count, rng)
            found = np.vstack([found, drawn[_inside(drawn)]])
        return found[:count]

    def cross(self, count: int, moves: int, rng: np.random.Generator) -> Array:
        """A sample of the target."""
        ratios, power = self.log_ratio(particles := self.first(count, rng)), 0.0
        while power < 1:
            rise = next_rise(ratios, 1 - power)
            chosen = rng.choice(count, count, p=softmax(rise * ratios))
            power = 1 if rise == 1 - power else power + rise
            particles, ratios = self.move(particles[chosen], ratios[chosen], power, moves, rng)
        return particles

    def move(
        self, particles: Array, ratios: Array, power: float, moves: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Metropolis-Hastings steps that leave the density at that `power` as it is."""
        particles, ratios = particles.copy(), ratios.copy()
        count, mixture = len(particles), Mixture.fitted(particles, rng)
        for step in range(moves):
            if step % 2:
                one, other = particles[rng.integers(count, size=(2, count))]
                trials = particles + (one - other) * _SHORTEST_JUMP ** rng.random((count, 1))
                trials += 1e-9 * rng.standard_normal(trials.shape)
                odds = np.zeros(count)
            else:
                trials = mixture.draw(count, rng)
                odds = mixture.log_density(particles) - mixture.log_density(trials)
            odds += self.start.log_density(trials) - self.start.log_density(particles)
            new, inside = np.full(count, -np.inf), _inside(trials)
            new[inside] = self.log_ratio(trials[inside])
            taken = power * (new - ratios) + odds > -rng.standard_exponential(count)
            particles[taken], ratios[taken] = trials[taken], new[taken]
        return particles, ratios


def _inside(points: Array) -> Mask:
    return np.asarray(((points >= 0) & (points <= 1)).all(axis=1))


def next_rise(values: Array, most: float) -> float:
    """Of the power: as much as halves the effective number of the particles that are allowed."""
    allowed = values[values > EXCLUDED] if values.max() > EXCLUDED else values

    def excess(log_rise: float) -> float:
        return 1 / np.sum(softmax(np.exp(log_rise) * allowed) ** 2) - len(allowed) / 2

    if excess(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(excess, -200, np.log(most), xtol=0.01)))


class Mixture:
    """Of normals, and with the share that is left over, of the uniform distribution."""

    def __init__(self, shares: Array, means: Array, covariances: Array) -> None:
        self._shares, self._means, self.dimension = shares, means, means.shape[1]
        self._uniform = max(1 - shares.sum(), 1e-300)
        self._roots = np.linalg.cholesky(covariances)
        self._inverses = np.linalg.inv(self._roots).transpose(0, 2, 1)

    @classmethod
    def fitted(cls, particles: Array, rng: np.random.Generator) -> Self:
        count, d = particles.shape
        overall = np.atleast_2d(np.cov(particles.T)) + 1e-20 * np.eye(d)
        overall += 1e-12 * np.diag(overall.diagonal())
        white = np.linalg.solve(np.linalg.cholesky(overall), particles.T).T
        size = int(np.clip(count // (_PARTICLES_PER_CLUSTER * d), 1, _MOST_CLUSTERS))
        with warnings.catch_warnings(action="ignore"):  # of empty clusters
            labels = kmeans2(white, size, 6, minit="points", rng=rng)[1]
        groups = [group for k in range(size) if len(group := particles[labels == k]) > 2 * d]
        covariances = [np.cov(group.T) + 1e-8 * overall for group in groups] + [overall]
        shares = np.array([*map(len, groups), 0.05 * count])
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
