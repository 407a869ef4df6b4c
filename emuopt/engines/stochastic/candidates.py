"""The parts of a stochastic response surface search: candidates, scores and the step size.

Regis and Shoemaker (2007), section 4, and (2013), sections 2.1 and 2.3.

Shapes: a generator returns (k, d) offsets from the best point, which stay inside the unit cube.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt.space.domain import Array, Indices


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


@dataclass
class Perturbation:
    """Normal moves of the best point, along each axis with some probability.

    With `decay` the probability falls to zero over the budget, as phi(n) does in DYCORS.
    """

    count: int
    probability: float = 1.0
    decay: bool = False
    clip: bool = False  # to the bounds, as in Regis and Shoemaker (2007); or else reflect in them

    def __post_init__(self) -> None:
        self._normals, self._waits = (
            _RandomPool("standard_normal"),
            _RandomPool("standard_exponential"),
        )

    def __call__(self, now: Situation) -> Any:
        d, count = len(now.centre), self.count
        # DYCORS, step 3.2: p_select = phi(n). Then step 3.3(a), the coordinates to move.
        spent = math.log(now.iteration + 1) / math.log(max(now.iterations, 2)) if self.decay else 0
        cells = self._successes(count * d, self.probability * (1 - spent), now.rng)
        axes = cells // count
        owners = cells - axes * count
        # Candidates that move one axis come last, in its order, which makes them quicker to score.
        several = np.bincount(owners, minlength=count) > 1
        places, kept = several.cumsum() - 1, several[owners]
        lone = np.sort(d * now.rng.random(count - places[-1] - 1)).astype(int)
        axes = np.concatenate([axes[kept], lone])
        cells = axes * count + np.append(places[owners[kept]], np.arange(count - len(lone), count))
        start = now.centre[axes]
        moved = start + now.steps[axes] * self._normals.take(len(cells), now.rng)  # step 3.3(b)
        offsets = np.zeros(count * d, dtype=np.float32)
        inside = (
            moved.clip(-1e-6, 1 + 1e-6) if self.clip else np.abs(moved - 2 * np.rint(moved / 2))
        )
        offsets[cells] = inside - start  # step 3.3(c)
        return offsets.reshape(d, count).T  # an axis at a time, as scoring reads them

    def _successes(self, trials: int, probability: float, rng: np.random.Generator) -> Indices:
        """From the gaps between them, which are fewer to draw."""
        if probability >= 1:
            return np.arange(trials)
        mean = trials * (probability := max(probability, 1e-12))
        waits = self._waits.take(int(mean + 6 * math.sqrt(mean)) + 1, rng)
        cells = ((waits / -math.log1p(-probability)).astype(np.int64) + 1).cumsum() - 1
        return cells[: cells.searchsorted(trials)]


class _RandomPool:
    """Random numbers taken from a random place in a stock, since drawing them all afresh would be
    a fifth of a step's cost. A few are renewed each time.
    """

    def __init__(self, distribution: str) -> None:
        self._distribution, self._numbers = distribution, np.empty(0)

    def take(self, count: int, rng: np.random.Generator) -> Array:
        draw = getattr(rng, self._distribution)
        if count < 2000:
            return draw(count)
        if len(self._numbers) < 2 * count:
            self._numbers = draw(2 * count + 20_000)
        start = int(rng.random() * (len(self._numbers) - count))
        self._numbers[start : start + count // 20] = draw(count // 20)
        return self._numbers[start : start + count]


@dataclass(frozen=True)
class WeightedScore:
    """Cycles through weights on the predicted value; the rest goes to the distance from runs."""

    weights: Sequence[float]

    def __call__(self, predicted: Array, gaps: Array, iteration: int) -> Array:
        weight = self.weights[iteration % len(self.weights)]
        # SRS, steps 2.3(c) to 2.3(e).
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
    least_gain: float = 0.0  # for a success, as a share of the way from the best to the median
    halvings: int = 0
    _streak: int = 0  # successes in a row if positive, failures if negative

    def update(self, gain: float) -> None:
        improved = gain > self.least_gain  # DYCORS, step 3.6
        self._streak = max(self._streak, 0) + 1 if improved else min(self._streak, 0) - 1
        if self._streak >= self.success_limit:  # step 3.7
            self.value, self._streak = min(2 * self.value, self.most), 0
        elif -self._streak >= self.failure_limit:
            self.value, self._streak = max(self.value / 2, self.least), 0
            self.halvings += 1
