"""One uncertain input: from a normal score to its place in the cube, and to its emulator's axis.

Shapes: scores (m,); columns (m, width), the input's share of m points of the cube.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from emuopt.emulators.marginal_basis import MarginalBasis
from emuopt.errors import InputError, is_number
from emuopt.space.distributions import Distribution
from emuopt.space.domain import Array
from emuopt.space.parameters import Categorical, Continuous, Integer, Kind
from emuopt.space.scatter import SCORES

_DENSITY = np.exp(-(SCORES**2) / 2)
_MOST_LEVELS = 500  # a whole number with more is treated as continuous, and rounded
_NARROW = 8.0  # standard deviations: a range that is wider has tails, and is modelled in scores
_FARTHEST_SCORE = 6.0  # of a run that is used
_BEYOND = 0.5  # of a narrow range: how far outside it a run is still of use
_SKEWED = 8.0  # times its lower reach: a positive input with such an upper one gets a log axis
_LEAST_SCATTER = 1e-7  # of an axis, between the scores of -1 and 1; inputs are rounded far below
_LEAST_CHANCE = 1e-12  # of a level that is kept


@dataclass(frozen=True)
class Spread:
    """An input with a density. `table` has its coordinate at each of SCORES."""

    kind: Continuous
    table: Array

    @property
    def has_tails(self) -> bool:
        weights = _DENSITY / _DENSITY.sum()
        variance = weights @ (self.table - weights @ self.table) ** 2
        return bool(np.ptp(self.table) > _NARROW * np.sqrt(variance))

    def columns(self, scores: Array) -> Array:
        return np.interp(scores, SCORES, self.table)[:, None]

    def places(self, columns: Array) -> Array:
        """Polynomials of an input with long tails would be ruled by them, so it takes its score."""
        if self.has_tails:
            scores = np.interp(columns[:, 0], self.table, SCORES)
            return np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE)
        return (columns[:, 0] - self.table[0]) / np.ptp(self.table)

    def basis(self, degree: int, cosines: int) -> MarginalBasis:
        nodes = SCORES if self.has_tails else self.places(self.table[:, None])
        return MarginalBasis(nodes, _DENSITY, degree, cosines)

    def is_near(self, value: Any) -> bool:
        """Whether a run with that value tells of the output where this input lies."""
        if not is_number(value) or (self.kind.log and value <= 0):
            return False
        (coordinate,) = self.kind.encode(value)
        margin = 0 if self.has_tails else _BEYOND * np.ptp(self.table)
        is_within = self.table[0] - margin <= coordinate <= self.table[-1] + margin
        return bool(is_within or self.kind.contains(value))

    def grid(self) -> tuple[Array, list[Any]]:
        """Columns that span all but its far tails, and their values."""
        reach = 2.5 if self.has_tails else 4.0
        low, high = np.interp([-reach, reach], SCORES, self.table)
        coordinates = np.linspace(low, high, 41)
        return coordinates[:, None], self.kind.values(coordinates).tolist()


@dataclass(frozen=True)
class Levels:
    """An input that takes each of its kind's levels with a chance."""

    kind: Integer | Categorical
    chances: Array

    @property
    def _encoded(self) -> Array:
        return np.array([self.kind.encode(level) for level in self.kind.levels])

    def columns(self, scores: Array) -> Array:
        return self._encoded[np.searchsorted(self.chances.cumsum()[:-1], ndtr(scores))]

    def places(self, columns: Array) -> Array:
        if self.kind.width > 1:
            return columns.argmax(axis=1).astype(float)
        return columns[:, 0]

    def basis(self, degree: int, cosines: int) -> MarginalBasis:
        nodes, is_ordered = self.places(self._encoded), self.kind.width == 1
        return MarginalBasis(nodes, self.chances, degree, cosines, is_ordered)

    def is_near(self, value: Any) -> bool:
        return self.kind.contains(value)

    def grid(self) -> tuple[Array, list[Any]]:
        likely = np.flatnonzero(self.chances > 1e-3 * self.chances.max())
        return self._encoded[likely], [self.kind.levels[index] for index in likely.tolist()]


Variable = Spread | Levels


def uniform(kind: Kind) -> Variable | None:
    """Over a parameter's range, on its own scale. None if it is fixed."""
    if isinstance(kind, Continuous) and not 0 < len(kind.levels) <= _MOST_LEVELS:
        return Spread(kind, ndtr(SCORES))
    if isinstance(kind, Integer) and kind.log:
        chances = 1 / np.array(kind.levels)
        return Levels(kind, chances / chances.sum())
    if isinstance(kind, Integer | Categorical):
        return Levels(kind, np.full(len(kind.levels), 1 / len(kind.levels)))
    return None


def distributed(distribution: Distribution, key: str, kind: Kind | None = None) -> Variable:
    """Cut off at the bounds of a `kind` that has any, and rounded to its levels."""
    if isinstance(kind, Integer) and len(kind.levels) <= _MOST_LEVELS:
        return _rounded(distribution, key, kind)
    if isinstance(kind, Continuous):
        distribution = distribution.cut(kind.low, kind.high)
    with np.errstate(all="ignore"):
        values = distribution.values(SCORES)
    low, median, high = values[[0, len(values) // 2, -1]]
    if not (np.isfinite(values).all() and low < median < high):
        raise InputError(f"{key}: its distribution has nothing within its bounds; check both")
    if not isinstance(kind, Continuous):
        kind = Continuous(low, high, log=bool(low > 0 and high - median > _SKEWED * (median - low)))
    variable = Spread(kind, kind.coordinates(values))
    if np.ptp(variable.columns(np.array([-1.0, 1.0]))) < _LEAST_SCATTER:
        raise InputError(
            f"{key}: its tails are too long to model, or its scatter is too fine beside its "
            "bounds; give it a narrower low and high, or a min and a max"
        )
    return variable


def _rounded(distribution: Distribution, key: str, kind: Integer) -> Levels:
    """Each level owns the values that are nearest to it."""
    levels = np.array(kind.levels, dtype=float)
    half = (levels[1] - levels[0]) / 2
    edges = np.append(levels - half, levels[-1] + half)
    chances = np.diff(np.interp(edges, distribution.values(SCORES), ndtr(SCORES)))
    if np.count_nonzero(chances > _LEAST_CHANCE) < 2:
        raise InputError(f"{key}: its distribution reaches under two of its values; widen it")
    return Levels(kind, np.maximum(chances, _LEAST_CHANCE) / chances.sum())


def around(distribution: Distribution, key: str, kind: Kind) -> Variable:
    """An input that strays from a design. Only a whole number keeps to levels."""
    if type(kind) is not Integer:
        return distributed(distribution, key)
    low, high = distribution.values(np.array([-_FARTHEST_SCORE, _FARTHEST_SCORE]))
    low, high = math.ceil(low - 0.01), math.floor(high + 0.01)
    if low >= high:
        raise InputError(f"{key}: it reaches no other whole number; widen it, or make it 0")
    if distribution.family == "uniform":
        distribution = Distribution.uniform(low - 0.5, high + 0.5)
    return distributed(distribution, key, replace(kind, low=low, high=high, log=False))


def counted(frozen: Any, key: str) -> Variable:
    """Of a discrete distribution of SciPy's."""
    low, high = frozen.ppf(_LEAST_CHANCE), frozen.isf(_LEAST_CHANCE)
    if not 0 < high - low < _MOST_LEVELS or low % 1:
        raise InputError(
            f"{key}: it takes values from {low:g} to {high:g}; give a distribution of 2 to "
            f"{_MOST_LEVELS} whole numbers, or a continuous one"
        )
    chances = frozen.pmf(np.arange(low, high + 1))
    if not np.isclose(chances.sum(), 1):
        raise InputError(f"{key}: its values are not all whole numbers; give them as choices")
    return Levels(Integer(low, high), np.maximum(chances, _LEAST_CHANCE))
