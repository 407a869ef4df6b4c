"""The parts of a stochastic response surface search: candidates, scores and the step size.

Regis and Shoemaker (2007), section 4, and (2013), sections 2.1 and 2.3.

Shapes: a generator returns (k, d) offsets from the best point, which stay inside the unit cube.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emuopt.domain import Array


@dataclass(frozen=True)
class Situation:
    """What a generator of candidates may draw on."""

    centre: Array  # the best point so far
    steps: Array  # (d,): the standard deviation of a move along each axis
    iteration: int  # points proposed since the design
    iterations: int  # how many the budget allows
    rng: np.random.Generator


Generate = Callable[[Situation], Array]
Score = Callable[[Array, Array, int], Array]  # from predictions, gaps and iteration; lowest wins


@dataclass(frozen=True)
class Uniform:
    """Candidates from the whole box."""

    count: int

    def __call__(self, now: Situation) -> Array:
        return now.rng.random((self.count, len(now.centre))) - now.centre


@dataclass(frozen=True)
class Perturbation:
    """Normal moves of the best point, along each axis with some probability.

    With `decay` the probability falls to zero over the budget, as phi(n) does in DYCORS.
    """

    count: int
    probability: float = 1.0
    decay: bool = False

    def __call__(self, now: Situation) -> Array:
        d, rng = len(now.centre), now.rng
        spent = np.log(now.iteration + 1) / np.log(max(now.iterations, 2)) if self.decay else 0
        cells = _bernoulli(self.count * d, max(self.probability * (1 - spent), 0), rng)
        idle = np.flatnonzero(np.bincount(cells // d, minlength=self.count) == 0)
        cells = np.concatenate([cells, idle * d + rng.integers(d, size=len(idle))])
        axes = cells % d
        start = now.centre[axes]
        moved = start + now.steps[axes] * rng.standard_normal(len(cells), dtype=np.float32)
        outside = np.flatnonzero((moved < 0) | (moved > 1))
        moved[outside] = np.abs((moved[outside] + 1) % 2 - 1)  # reflection about the bounds
        offsets = np.zeros(self.count * d, dtype=np.float32)
        offsets[cells] = moved - start
        return offsets.reshape(self.count, d)  # type: ignore[return-value]


def _bernoulli(size: int, probability: float, rng: np.random.Generator) -> Array:
    """The successes among `size` trials, from the gaps between them, which are fewer to draw."""
    if probability > 0.25:
        return np.flatnonzero(rng.random(size, dtype=np.float32) < probability)  # type: ignore[return-value]
    count = int(size * probability + 6 * np.sqrt(size * probability) + 1)
    waits = rng.standard_exponential(count) / -np.log1p(-max(probability, 1e-12))
    cells = np.cumsum(waits.astype(np.int64) + 1) - 1
    return cells[: np.searchsorted(cells, size)]  # type: ignore[return-value]


@dataclass(frozen=True)
class WeightedScore:
    """Cycles through weights on the predicted value; the rest goes to the distance from runs."""

    weights: Sequence[float]

    def __call__(self, predicted: Array, gaps: Array, iteration: int) -> Array:
        weight = self.weights[iteration % len(self.weights)]
        return weight * _unit_range(predicted) + (1 - weight) * _unit_range(-gaps)


def _unit_range(scores: Array) -> Array:
    low, high = scores.min(), scores.max()
    return (scores - low) / (high - low) if high > low else np.ones_like(scores)


@dataclass
class StepSize:
    """Doubles after a streak of successes and halves after one of failures."""

    value: float
    least: float = 0.0
    most: float = 1.0
    success_limit: float = np.inf
    failure_limit: float = np.inf
    halvings: int = 0
    _streak: int = 0  # successes in a row if positive, failures if negative

    def update(self, improved: bool) -> None:
        self._streak = max(self._streak, 0) + 1 if improved else min(self._streak, 0) - 1
        if self._streak >= self.success_limit:
            self.value, self._streak = min(2 * self.value, self.most), 0
        elif -self._streak >= self.failure_limit:
            self.value, self._streak = max(self.value / 2, self.least), 0
            self.halvings += 1
