"""The expected value of a noisy output that is now and then far off, as by a rare, large loss.

One GP cannot have it both ways: either such runs swamp it, or they are discounted and the mean is
wrong. So they are set apart. The ordinary runs get a GP, and the rare ones add their chance times
their size, each of which may vary over the box.

Shapes: points (n, d) in the unit cube; values (n,).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.special import ndtr

from emuopt.emulators.classifier import GRADUAL, SPORADIC, most_probable_classifier
from emuopt.emulators.kriging import Kriging
from emuopt.emulators.noisy import NoisyGP
from emuopt.emulators.posterior import most_probable
from emuopt.space.domain import Array, Mask


@dataclass(frozen=True)
class RareTuning:
    """Tuned on `benchmarks.noise --rare 40 --first 1000`."""

    suspect: float = 7.0  # robust standard deviations from its neighbours, to look at a run again
    rare: float = 5.0  # standard deviations from the ordinary runs' GP
    over_wall: float = 3.0  # times its height above the minimum, since a GP misses a steep wall
    same_place: float = 0.08  # times the root of the dimension: an ordinary run must be so near
    known: float = 1.2  # the most that this GP's own error there may be, as a share of the noise
    neighbours: int = 20
    least_runs: int = 8
    size_error: float = 0.7  # of one event's size, as a share of it, until there are enough
    least_for_trend: int = 3  # events, from which their chance is always let vary
    least_sizes: int = 4  # from which their spread and trend are estimated
    passes: int = 3  # since one run that is far off can hide another


TUNING = RareTuning()
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_MAD_TO_SD = 1.4826  # from the median absolute deviation of normal errors
_STEP = 1e-4  # of finite differences


class RareEvents:
    """What those on one side add to the expected value. `sizes` are of the runs in `events`."""

    def __init__(self, points: Array, events: Mask, sizes: Array) -> None:
        # A few events seldom prove a trend, and to rule one out would hide the error of doing so.
        shapes = (SPORADIC, GRADUAL) if len(sizes) < TUNING.least_for_trend else (GRADUAL,)
        self._chance = most_probable_classifier(points - 0.5, events, shapes)
        self._sizes = sizes
        self._size_model: Kriging | None = None
        if len(sizes) >= TUNING.least_sizes:
            self._size_model = most_probable(points[events], sizes, {"matern52": None}, noise=True)

    def mean(self, points: Array) -> Array:
        return self._chances(points)[0] * self._size(points)[0]

    def variance(self, points: Array) -> Array:
        """Of one run."""
        chance = self._chances(points)[0]
        return chance * (self._size(points)[0] ** 2 + self._sizes.var()) - self.mean(points) ** 2

    def error(self, points: Array) -> Array:
        """The standard deviation of `mean`."""
        (chance, chance_error), (size, size_error) = self._chances(points), self._size(points)
        return np.hypot(chance_error * size, chance * size_error)

    def covariance(self, points: Array) -> Array:
        return self.cross_covariance(points, points)

    def cross_covariance(self, a: Array, b: Array) -> Array:
        """Of `mean`, with the correlations of the chance's hidden process."""
        gains = [self.error(points) / self._chance.predict(points - 0.5)[1] for points in (a, b)]
        return self._chance.cross_covariance(a - 0.5, b - 0.5) * np.outer(*gains)

    def _chances(self, points: Array) -> tuple[Array, Array]:
        mean, sd = self._chance.predict(points - 0.5)
        chances = ndtr(mean[:, None] + sd[:, None] * _NODES)
        weights = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
        expected = chances @ weights
        return expected, np.sqrt((chances - expected[:, None]) ** 2 @ weights)

    def _size(self, points: Array) -> tuple[Array, Array]:
        sizes = self._sizes
        if self._size_model is None:
            error = TUNING.size_error * abs(sizes.mean()) / np.sqrt(len(sizes))
            return np.full(len(points), sizes.mean()), np.full(len(points), error)
        size, error = self._size_model.predict(points)
        least = sizes.std() / np.sqrt(len(sizes))
        return np.clip(size, sizes.min(), sizes.max()), np.maximum(error, least)


class Expectation:
    """The GP of the ordinary runs plus the rare events, with the methods of a `Kriging`."""

    def __init__(self, ordinary: Kriging, events: list[RareEvents]) -> None:
        self._ordinary, self._events = ordinary, events
        self.lengths = ordinary.lengths
        self.variance = ordinary.variance
        self.values = ordinary.values
        rare = sum(one.variance(ordinary.points).mean() for one in events)
        self.nugget = ordinary.nugget + rare / ordinary.variance

    def mean(self, points: Array) -> Array:
        return self._ordinary.mean(points) + self._added(points)

    def gradient(self, points: Array) -> Array:
        shifted = points[:, None] + _STEP * np.eye(points.shape[1])
        added = self._added(shifted.reshape(-1, points.shape[1])).reshape(points.shape)
        return self._ordinary.gradient(points) + (added - self._added(points)[:, None]) / _STEP

    def predict(self, points: Array) -> tuple[Array, Array]:
        sds = [self._ordinary.predict(points)[1], *(one.error(points) for one in self._events)]
        return self.mean(points), np.linalg.norm(sds, axis=0)

    def covariance(self, points: Array) -> Array:
        return self.cross_covariance(points, points)

    def cross_covariance(self, a: Array, b: Array) -> Array:
        parts = (one.cross_covariance(a, b) for one in self._events)
        return sum(parts, self._ordinary.cross_covariance(a, b))

    def draw(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        return self._ordinary.draw(points, count, rng) + self.draw_added(points, count, rng)

    def draw_added(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Of what the rare events add."""
        variances, axes = linalg.eigh(sum(one.covariance(points) for one in self._events))
        root = axes * np.sqrt(np.maximum(variances, 0))
        return self._added(points)[:, None] + root @ rng.standard_normal((len(points), count))

    def _added(self, points: Array) -> Array:
        return np.sum([one.mean(points) for one in self._events], axis=0)


class NoisyOutput:
    """`model` is of the expected value. `walls` and `earlier` are as for `NoisyGP`.

    A run is rare only if others at about the same place were ordinary. Without them it could as
    well be a peak or a well. It is then `unexplained`, and a replicate would tell.
    """

    def __init__(
        self, points: Array, values: Array, walls: bool, earlier: "NoisyOutput | None" = None
    ) -> None:
        self._walls = walls
        rare = earlier.is_rare(points, values) if earlier else np.zeros(len(values), dtype=bool)
        before = earlier.ordinary if earlier else None
        self.ordinary: NoisyGP = NoisyGP(points[~rare], values[~rare], walls, before)
        self._has_rare = bool(rare.any())
        self.unexplained = points[:0]
        for _ in range(TUNING.passes):
            suspects = self._suspects(points, values, rare)
            if not suspects.any():
                break
            others = ~(rare | suspects)
            without = NoisyGP(points[others], values[others], walls)
            found = suspects & _is_rare(without, points, values, walls)
            self.unexplained = points[suspects & ~found]
            if not found.any():
                break
            rare |= found
            self._has_rare = True
            kept = without if np.array_equal(others, ~rare) else None
            self.ordinary = kept or NoisyGP(points[~rare], values[~rare], walls)
        sizes = values - self.ordinary.model.mean(points)
        sides = [rare & (sizes > 0), rare & (sizes < 0)]
        self.events = [RareEvents(points, side, sizes[side]) for side in sides if side.any()]
        self.rare_runs = int(rare.sum())
        self.model: Kriging | Expectation = self.ordinary.model
        if self.events:
            self.model = Expectation(self.ordinary.model, self.events)

    def spread(self, points: Array) -> Array:
        """The standard deviation of one run."""
        return self.with_rare(self.ordinary.spread(points), points)

    def with_rare(self, spread: Array | float, points: Array) -> Array:
        """The standard deviation of any run, from that of an ordinary one."""
        added = sum((one.variance(points) for one in self.events), np.zeros(len(points)))
        return np.sqrt(spread**2 + added)

    def is_rare(self, points: Array, values: Array) -> Mask:
        if not self._has_rare:
            return np.zeros(len(values), dtype=bool)
        return _is_rare(self.ordinary, points, values, self._walls)

    def _suspects(self, points: Array, values: Array, rare: Mask) -> Mask:
        """Ordinary runs whose errors stand far out from those of their neighbours."""
        suspects, model = np.zeros(len(values), dtype=bool), self.ordinary.model
        if len(model.values) < TUNING.least_runs:
            return suspects
        errors = model.leave_one_out()[0]
        count = min(TUNING.neighbours, len(errors))
        nearest = KDTree(points[~rare]).query(points[~rare], count)[1]
        middles = np.median(errors[nearest], axis=1)
        sizes = np.median(np.abs(errors[nearest] - middles[:, None]), axis=1)
        sds = _MAD_TO_SD * np.maximum(sizes, np.median(np.abs(errors - np.median(errors))))
        suspects[~rare] = (np.abs(errors - middles) > TUNING.suspect * sds) & (sds > 0)
        if self._walls:
            heights = model.values - errors - model.mean(model.points).min()
            suspects[~rare] &= np.abs(errors) > TUNING.over_wall * heights
        return suspects


def has_outliers(model: Kriging) -> bool:
    """A quick look for runs that may be rare events."""
    errors = model.leave_one_out()[0]
    gaps = np.abs(errors - np.median(errors))
    return bool(gaps.max() > TUNING.suspect * _MAD_TO_SD * np.median(gaps) > 0)


def _is_rare(ordinary: NoisyGP, points: Array, values: Array, walls: bool) -> Mask:
    model, spread = ordinary.model, ordinary.spread(points)
    mean, sd = model.predict(points)
    least = TUNING.rare * np.hypot(sd, spread)
    if walls:
        least = np.maximum(least, TUNING.over_wall * (mean - model.mean(model.points).min()))
    gaps, nearest = KDTree(model.points).query(points, p=np.inf)
    differs = np.abs(values - model.values[nearest]) > least / 2
    is_known = (sd < TUNING.known * spread) & (gaps <= TUNING.same_place * np.sqrt(points.shape[1]))
    return (np.abs(values - mean) > least) & is_known & differs
