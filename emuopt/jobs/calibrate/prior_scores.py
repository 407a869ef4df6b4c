"""A prior as a map from independent standard normal scores to points of the unit cube.

Each parameter keeps its own prior, cut off at its bounds, and a Gaussian copula joins them (Liu and
Der Kiureghian 1986). So every vector of scores is a point within the bounds, and a sampler that
moves the scores needs no rule for them.

Shapes: scores and points (n, d).
"""

import functools
from collections.abc import Mapping

import numpy as np
from scipy import linalg, special, stats

from emuopt.jobs.calibrate.priors import Correlated, Prior, prior_roots
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous
from emuopt.space.space import MOST_PARAMETERS, Space

_REACH = 8.0  # of the scores at which each axis is tabulated
_STEP = 0.05  # between them, at which a straight line misses a uniform prior by 0.008% of its range
_SCORES = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)


class PriorScores:
    """`root` is the Cholesky factor of the axes' correlation, or None if they are independent."""

    def __init__(
        self, space: Space, priors: Mapping[str, Prior], joint: Correlated | None = None
    ) -> None:
        self._space, self._priors, self._joint = space, priors, joint
        self._tables = np.tile(special.ndtr(_SCORES), (space.dimension, 1))
        for name, prior in priors.items():
            kind = space.kinds[name]
            assert isinstance(kind, Continuous)
            self._tables[space.axes[name].start] = _table(prior, kind)
        self._offsets = np.arange(space.dimension) * len(_SCORES)
        self.root: Array | None = None
        if joint:
            axes = [space.axes[name].start for name in joint.marginals]
            correlation = np.eye(space.dimension)
            correlation[np.ix_(axes, axes)] = joint.correlation
            self.root = linalg.cholesky(correlation, lower=True)

    def points(self, scores: Array) -> Array:
        return self.along_axes(self.own(scores))[0]

    def own(self, scores: Array) -> Array:
        """Each axis's own scores, which are correlated."""
        return scores if self.root is None else scores @ self.root.T

    def scores(self, points: Array) -> Array:
        """The inverse of `points`."""
        own = self._own_at(points)
        return own if self.root is None else linalg.solve_triangular(self.root, own.T, lower=True).T

    def _own_at(self, points: Array) -> Array:
        columns = zip(points.T, self._tables, strict=True)
        return np.array([np.interp(column, table, _SCORES) for column, table in columns]).T

    def quantiles(self, shares: list[float]) -> Array:
        """Of each axis, (len(shares), d)."""
        scores = special.ndtri(shares)[:, None]
        return self.along_axes(np.repeat(scores, self._space.dimension, axis=1))[0]

    @property
    def moments(self) -> tuple[Array, Array]:
        """Each axis's mean and standard deviation."""
        weights = special.softmax(-(_SCORES**2) / 2)
        means = self._tables @ weights
        return means, np.sqrt((self._tables - means[:, None]) ** 2 @ weights)

    def log_copula(self, points: Array) -> Array:
        """What the correlations add to the log density, up to a constant."""
        if self.root is None:
            return np.zeros(len(points))
        own = self._own_at(points)
        scores = linalg.solve_triangular(self.root, own.T, lower=True).T
        return np.asarray(np.sum(own**2 - scores**2, axis=1) / 2)

    def roots(self, points: Array) -> Array:
        """As `prior_roots`, but made independent. They are exact where the bounds are far off."""
        roots = prior_roots(self._priors, self._space, points)
        if self.root is None:
            return roots
        whole = np.zeros(points.shape)
        axes = [self._space.axes[name].start for name in self._priors]
        whole[:, axes] = roots
        return np.asarray(linalg.solve_triangular(self.root, whole.T, lower=True).T[:, axes])

    def along_axes(self, own: Array) -> tuple[Array, Array]:
        """The points at the axes' own scores, and the slope of each coordinate by its score."""
        steps = (np.clip(own, -_REACH, _REACH - 1e-9) + _REACH) / _STEP
        whole = steps.astype(np.intp)
        steps -= whole
        whole += self._offsets
        below = self._tables.take(whole)
        rises = self._tables.take(whole + 1) - below
        return below + steps * rises, rises / _STEP


@functools.lru_cache(maxsize=2 * MOST_PARAMETERS)
def _table(prior: Prior, kind: Continuous) -> Array:
    """The coordinate at each of the scores."""
    ends = kind.values(np.array([0.0, 1.0]))
    centre = prior.mean or 0
    if prior.median is not None:
        centre = np.log(prior.median)
        ends = np.log(np.maximum(ends, 1e-300))
    low, high = (ends - centre) / prior.sd
    lower = _SCORES < 0
    # Each tail is worked out from its own end, where its small chances keep their digits.
    below = stats.truncnorm.ppf(special.ndtr(_SCORES[lower]), low, high)
    above = -stats.truncnorm.ppf(special.ndtr(-_SCORES[~lower]), -high, -low)
    values = centre + prior.sd * np.append(below, above)
    values = values if prior.median is None else np.exp(values)
    return np.clip(kind.coordinates(np.maximum(values, 1e-300) if kind.log else values), 0, 1)
