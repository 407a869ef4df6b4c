"""An output's mean, standard deviation and quantiles: from an emulator's draws, or from plain runs.

Shapes: a sample is (m, T); quantiles are (L, T), at the normal scores `levels`.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtr, ndtr, stdtrit

from emuopt.jobs.propagate.estimates import Estimate
from emuopt.jobs.propagate.tuning import TUNING
from emuopt.space.domain import Array

_FARTHEST = 3.0903  # the normal score of one in a thousand, a little over
_TAIL_ERROR = 0.05  # of the standard deviation, if all the variance lay beyond the runs
_USUAL_BEYOND = 0.05  # as much as lies there for a straight line of a normal input
_RESOLUTION = 1e-4  # of the standard deviation, by which intervals are widened


def levels_for(values: int) -> Array:
    """A series gets fewer, since each has so many values."""
    return np.linspace(-_FARTHEST, _FARTHEST, 125 if values == 1 else 33)


@dataclass(frozen=True)
class Figures:
    mean: Estimate
    sd: Estimate
    quantiles: Estimate


@dataclass
class Drawn:
    """It gathers the figures of each draw."""

    levels: Array
    means: list[Array] = field(default_factory=list)
    sds: list[Array] = field(default_factory=list)
    quantiles: list[Array] = field(default_factory=list)

    def add_sample(self, sample: Array, moments: bool) -> None:
        """With `moments`, the mean and standard deviation are taken from it too."""
        if len(sample) < 2:
            return
        ranks = np.rint(ndtr(self.levels) * len(sample) - 0.5).astype(int)
        self.quantiles.append(np.sort(sample, axis=0)[np.clip(ranks, 0, len(sample) - 1)])
        if moments:
            self.means.append(sample.mean(axis=0))
            self.sds.append(sample.std(axis=0))

    def figures(self, error: Array, beyond: float) -> Figures:
        """`error` is that of the mean of what the emulator misses. `beyond` is the share of the
        variance that lies past the runs, where tails are more often too light than too heavy.
        """
        unit = np.median(self.sds, axis=0)
        least = (_RESOLUTION + _TAIL_ERROR * beyond**2) * unit
        mean, sd = (_around(np.array(x), least + error) for x in (self.means, self.sds))
        unseen = max(beyond - _USUAL_BEYOND, 0) * unit
        sd = Estimate(sd.value, np.maximum(sd.low, 0), sd.high + unseen)
        return Figures(mean, sd, _around(np.array(self.quantiles), least))


def _around(draws: Array, least: Array) -> Estimate:
    """Draws of one ensemble share its parameters and its sample, so few are independent."""
    reach = stdtrit(2 * TUNING.folds, (1 + TUNING.level) / 2) * draws.std(axis=0) + least
    middle = np.median(draws, axis=0)
    return Estimate(middle, middle - reach, middle + reach)


def of_plain_runs(sample: Array, levels: Array) -> Figures:
    """The intervals owe nothing to a model. An end that no run reaches is NaN."""
    count, tail = len(sample), (1 - TUNING.level) / 2
    mean, variance = sample.mean(axis=0), sample.var(axis=0, ddof=1)
    student = stdtrit(count - 1, 1 - tail)
    standard = (sample - mean) / np.sqrt(variance + 1e-300)
    # A skewed sample has more of its tail to show (Johnson 1978).
    shift = np.mean(standard**3, axis=0) * (2 * student**2 + 1) / (6 * np.sqrt(count))
    error = np.sqrt(variance / count)
    low, high = student + np.maximum(-shift, 0), student + np.maximum(shift, 0)
    means = Estimate(mean, mean - low * error, mean + high * error)
    # The variance of a log variance, with no less than a normal sample's (Bonett 2006).
    kurtosis = np.maximum(np.mean(standard**4, axis=0), 3)
    factor = np.exp(student * np.sqrt((kurtosis - (count - 3) / count) / (count - 1)) / 2)
    sd = np.sqrt(variance)
    sds = Estimate(sd, sd / factor, sd * factor**1.5)

    gap = np.full((1, sample.shape[1]), np.nan)
    ordered = np.vstack([gap, np.sort(sample, axis=0), gap])
    below = bdtr(np.arange(count + 1)[:, None], count, ndtr(levels))
    lows, highs = (
        ordered[np.sum(below <= tail, axis=0)],
        ordered[np.sum(below < 1 - tail, axis=0) + 1],
    )
    middles = np.quantile(sample, ndtr(levels), axis=0)
    middles[np.minimum(ndtr(levels), ndtr(-levels)) < 0.5 / count] = np.nan
    return Figures(means, sds, Estimate(middles, lows, highs))
