"""What fresh runs at a posterior's draws say of it, and what may then be claimed.

An error is the emulated less the true log likelihood of a draw, and is infinite if its run failed.
If the errors have a standard deviation of s, reweighting the draws by them can move a mean by about
s posterior standard deviations at most.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from emuopt.results.calibration import CONFIRMED, NO_INTERVALS, UNCHECKED, WIDENED

# Both were set on `benchmarks.audit --first 1000` and `benchmarks.records --part tuned`.
PASSING_ERROR = 0.7
HOPELESS_ERROR = 5.0
LEAST_DRAWS = 4  # for a check to count


def error_size(errors: Sequence[float]) -> float:
    """For normal errors it is their standard deviation.

    A draw that fits far worse than expected can spoil only its own share of the posterior, which
    the importance weights measure. One that fits far better shows mass that the posterior lacks,
    without limit. An error that all draws share leaves a posterior as it is, so it counts little.
    """
    values = np.asarray(errors, dtype=float)
    if not len(values) or not np.isfinite(middle := np.median(values)):
        return np.inf
    weights = softmax(-values)
    by_weights = np.sqrt(max(np.log(len(values) * np.sum(weights**2)), 0))
    by_better_half = np.sqrt(2 * np.mean(np.maximum(middle - values, 0) ** 2))
    return float(np.hypot(max(by_weights, by_better_half), middle / 4))


@dataclass(frozen=True)
class Verdict:
    """`error` is the size of the emulator's errors. Unless `checked`, it is its own estimate."""

    error: float
    checked: bool

    @classmethod
    def of(cls, errors: Sequence[float], doubt: float, noisy: bool) -> Self:
        """`doubt` is the emulator's own estimate of its error at the posterior's draws."""
        found = error_size(errors) if len(errors) else 0.0
        if noisy and found > PASSING_ERROR:  # a run's own scatter would fail any check
            return cls(doubt, checked=False)
        if len(errors) < LEAST_DRAWS:
            return cls(max(found, doubt), checked=False)
        # A few draws can agree by chance, but the emulator's doubt is itself often too large.
        if doubt / 2 > max(found, PASSING_ERROR):
            return cls(doubt / 2, checked=False)
        return cls(found, checked=True)

    @property
    def name(self) -> str:
        if self.error > HOPELESS_ERROR:
            return NO_INTERVALS
        if self.error > PASSING_ERROR:
            return WIDENED
        return CONFIRMED if self.checked else UNCHECKED

    @property
    def temperature(self) -> float:
        """It adds the square of a likely shift to the posterior's variance.

        A shift by the whole error is rare, and so much widening would itself move the medians.
        """
        shift = min(self.error, HOPELESS_ERROR) / 2
        return 1 + shift**2 if self.error > PASSING_ERROR else 1.0
