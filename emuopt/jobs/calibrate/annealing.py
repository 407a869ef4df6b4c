"""Tempered sequential Monte Carlo in the unit cube, with all particles moved at once.

Del Moral, Doucet and Jasra (2006). Moves alternate between independent draws from mixtures that are
fitted to the particles, which pass between modes, and differential evolution (ter Braak 2006).
Shapes: particles (n, d), log densities (n,).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import softmax

from emuopt.jobs.calibrate.mixtures import CurvedMixture, Mixture
from emuopt.space.domain import Array, Mask

LogDensity = Callable[[Array], Array]
EXCLUDED = -1e15  # stands for minus infinity, which would spoil the weights

_SHORTEST_JUMP = 0.02  # of the difference between two particles
_SETTLED_GROWTH = 1.08  # of the particles' spread in a sweep, below which it has stopped growing
_MOST_SWEEPS = 40


@dataclass(frozen=True)
class Bridge:
    """The densities that lead from `start` to `target`, as `power` goes from 0 to 1.

    From a uniform start, the particles would miss a narrow mode that lies apart from the wide
    slopes. So the start also has a normal around each mode that is known.
    """

    start: Mixture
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
        return self.settle(particles, ratios, 1, moves, rng)[0]

    def settle(
        self, particles: Array, ratios: Array, sweeps: int, moves: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """At least that many sweeps of moves at the target, and more while the particles spread.

        On a thin curved ridge, they arrive on only the part that the start had covered.
        """
        for sweep in range(1, _MOST_SWEEPS + 1):
            spread = particles.std(axis=0)
            particles, ratios = self.move(particles, ratios, 1, moves, rng)
            if sweep >= sweeps and np.all(particles.std(axis=0) <= _SETTLED_GROWTH * spread):
                break
        return particles, ratios

    def move(
        self, particles: Array, ratios: Array, power: float, moves: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Metropolis-Hastings steps that leave the density at that `power` as it is."""
        particles, ratios = particles.copy(), ratios.copy()
        count = len(particles)
        mixtures = Mixture.fitted(particles, rng), CurvedMixture(particles, rng)
        for step in range(moves):
            if step % 2:
                one, other = particles[rng.integers(count, size=(2, count))]
                trials = particles + (one - other) * _SHORTEST_JUMP ** rng.random((count, 1))
                trials += 1e-9 * rng.standard_normal(trials.shape)
                odds = np.zeros(count)
            else:
                mixture = mixtures[step // 2 % 2]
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
