"""The one type of distribution, for a prior, a tolerance and an uncertain input.

A score is a standard normal number. It stands for the value that has the same share of the
distribution below it, which keeps a chance of one in a billion precise in either tail.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from emuopt.space.domain import Array

BY_MOMENTS = ("normal", "lognormal", "weibull", "gumbel")
POSITIVE = ("lognormal", "weibull")

_WEIBULL_SHAPES = 0.05, 1e9  # which give an sd from far above the mean to a billionth of it


@dataclass(frozen=True)
class Distribution:
    """One of the continuous families of `scipy.stats`, cut off below `low` and above `high`."""

    family: str
    parameters: tuple[tuple[str, float], ...]
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of(cls, family: str, **parameters: float) -> Self:
        return cls(family, tuple(parameters.items()))

    @classmethod
    def uniform(cls, low: float, high: float) -> Self:
        return cls.of("uniform", loc=low, scale=high - low)

    @classmethod
    def triangular(cls, low: float, mode: float, high: float) -> Self:
        return cls.of("triang", c=(mode - low) / (high - low), loc=low, scale=high - low)

    @classmethod
    def by_moments(cls, name: str, mean: float, sd: float) -> Self:
        """`name` is one of BY_MOMENTS. Gumbel's is that of largest values, as for a peak load."""
        if name == "lognormal":
            log_variance = math.log1p((sd / mean) ** 2)
            median = mean * math.exp(-log_variance / 2)
            return cls.of("lognorm", s=math.sqrt(log_variance), scale=median)
        if name == "weibull":
            shape = _weibull_shape(sd / mean)
            return cls.of("weibull_min", c=shape, scale=mean / math.gamma(1 + 1 / shape))
        if name == "gumbel":
            scale = sd * math.sqrt(6) / math.pi
            return cls.of("gumbel_r", loc=mean - np.euler_gamma * scale, scale=scale)
        return cls.of("norm", loc=mean, scale=sd)

    def cut(self, low: float = -math.inf, high: float = math.inf) -> Self:
        """What is left between the two is scaled up to a whole."""
        return replace(self, low=max(self.low, low), high=min(self.high, high))

    @property
    def support(self) -> tuple[float, float]:
        low, high = self._call("support")
        return max(float(low), self.low), min(float(high), self.high)

    def values(self, scores: Array) -> Array:
        below = self._call("cdf", self.low)
        above = self._call("sf", self.high)
        kept = 1 - below - above
        lower = scores < 0
        values = np.empty(np.shape(scores))
        values[lower] = self._call("ppf", below + kept * special.ndtr(scores[lower]))
        values[~lower] = self._call("isf", above + kept * special.ndtr(-scores[~lower]))
        return np.clip(values, self.low, self.high)

    def log_density(self, values: Array) -> Array:
        """Up to a constant, if it is cut."""
        inside = (values >= self.low) & (values <= self.high)
        return np.where(inside, self._call("logpdf", values), -np.inf)

    def _call(self, method: str, *arguments: Any) -> Any:
        return getattr(scipy_family(self.family), method)(*arguments, **dict(self.parameters))


def scipy_family(name: str) -> Any:
    """None if SciPy has no continuous distribution of that name."""
    from scipy import stats  # slow to import, and most commands do without it

    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous) else None


def describe_frozen(frozen: Any) -> tuple[str, Mapping[str, float]]:
    """The family and the parameters of such as `scipy.stats.gamma(2, scale=3)`."""
    shapes = (getattr(frozen.dist, "shapes", None) or "").replace(",", " ").split()
    by_place = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False))
    return frozen.dist.name, by_place | frozen.kwds


def _weibull_shape(variation: float) -> float:
    """For that standard deviation, as a share of the mean."""

    def excess(log_shape: float) -> float:
        inverse = math.exp(-log_shape)
        log_ratio = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse)
        return float(log_ratio - math.log1p(variation**2))

    # The exact equation loses its digits there, and the limit for large shapes has them.
    if variation < 1e-4:
        return math.pi / math.sqrt(6) / variation
    return math.exp(optimize.brentq(excess, *np.log(_WEIBULL_SHAPES)))
