"""What is believed of the parameters before the measurements are seen."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from emuopt.errors import suggestion
from emuopt.settings import Number, Positive, Settings
from emuopt.space.distributions import Distribution
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous, Kind
from emuopt.space.space import Space

_FAR_OUTSIDE = 3  # standard deviations


class Prior(Settings):
    """Give `mean` and `sd` for a normal prior, or `median` and `sd` for a log-normal one. Either is
    cut off at the bounds. Without one, the prior is uniform on the parameter's `scale`.
    """

    distribution: Literal["normal", "lognormal"] | None = None
    """It follows from the other keys."""
    mean: Number | None = None
    """Of a normal prior."""
    median: Positive | None = None
    """Of a log-normal prior."""
    sd: Positive
    """The standard deviation: of the parameter, or if log-normal, of its natural logarithm."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        implied = "normal" if self.median is None else "lognormal"
        if (self.mean is None) == (self.median is None) or self.distribution not in (None, implied):
            raise ValueError("give mean and sd if it is normal, or median and sd if log-normal")
        return self

    def log_density(self, values: Array) -> Array:
        if self.median is None:
            return Distribution.by_moments("normal", self.mean or 0, self.sd).log_density(values)
        lognormal = Distribution.of("lognorm", s=self.sd, scale=self.median)
        return lognormal.log_density(np.maximum(values, 1e-300))


@dataclass(frozen=True, eq=False)
class Correlated:
    """Parameters that vary together: the prior of each, and the correlation of their scores."""

    marginals: Mapping[str, Prior]
    correlation: Array


def prior_faults(priors: Mapping[str, Prior], kinds: Mapping[str, Kind]) -> Iterator[str]:
    for name, prior in priors.items():
        if name not in kinds:
            yield f"{name}: there is no such parameter; {suggestion(name, kinds)}"
        elif not isinstance(kind := kinds[name], Continuous):
            yield f"{name}: only a parameter with low and high can have a prior; remove it"
        elif prior.median and kind.low < 0:
            yield f"{name}: it is log-normal, but low is {kind.low:g}; give a low of 0 or more"


def far_outside(priors: Mapping[str, Prior], kinds: Mapping[str, Kind]) -> Iterator[str]:
    """A prior that hardly reaches its bounds is most likely on the wrong scale."""
    for name, prior in priors.items():
        kind = kinds[name]
        assert isinstance(kind, Continuous)
        centre = prior.median or prior.mean or 0
        nearest = min(max(centre, kind.low), kind.high)
        gap = centre - nearest if prior.median is None else np.log(centre / max(nearest, 1e-300))
        if abs(gap) > _FAR_OUTSIDE * prior.sd:
            yield (
                f"the centre of {name}, {centre:g}, is far outside its bounds, {kind.low:g} to "
                f"{kind.high:g}; give both in the same units"
            )


def prior_roots(priors: Mapping[str, Prior], space: Space, points: Array) -> Array:
    """Residuals, (n, priors), whose squares add up to -2 `log_prior`, less a constant."""
    roots = np.empty((len(points), len(priors)))
    for column, (name, prior) in enumerate(priors.items()):
        kind = space.kinds[name]
        assert isinstance(kind, Continuous)
        values = kind.values(points[:, space.axes[name].start])
        if prior.median is not None:
            # On a linear axis, the density's factor of 1 / value moves its peak down.
            peak = np.log(prior.median) - (0 if kind.log else prior.sd**2)
            roots[:, column] = (np.log(np.maximum(values, 1e-300)) - peak) / prior.sd
        elif kind.log:
            roots[:, column] = _roots_on_log_axis(values, prior.mean or 0, prior.sd)
        else:
            roots[:, column] = (values - (prior.mean or 0)) / prior.sd
    return roots


def _roots_on_log_axis(values: Array, mean: float, sd: float) -> Array:
    """Of a normal prior, whose density there has a further factor of the value."""
    peak = (mean + np.hypot(mean, 2 * sd)) / 2
    rise = (values - peak) * (values + peak - 2 * mean) / sd**2 - 2 * np.log(values / peak)
    return np.sign(values - peak) * np.sqrt(np.maximum(rise, 0))


def log_prior(priors: Mapping[str, Prior], space: Space, points: Array) -> Array:
    """The density in the unit cube, up to a constant."""
    total = np.zeros(len(points))
    for name, prior in priors.items():
        kind = space.kinds[name]
        assert isinstance(kind, Continuous)
        values = kind.values(points[:, space.axes[name].start])
        total += prior.log_density(values) + (np.log(values) if kind.log else 0)
    return total
