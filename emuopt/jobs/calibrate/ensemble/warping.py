"""Drawing in the long tails of simulated values, which would leave an emulator nothing to learn.

A flow or a concentration can range over orders of magnitude from run to run. Its inverse hyperbolic
sine is far nearer to linear in the parameters. Each warp is shifted and scaled so that an error of
zero stays zero, with a slope of one. It is nearly straight for a few sigmas around there, so the
likelihood is as it was wherever it is high. Shapes: errors (n, m).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from emuopt.jobs.calibrate.ensemble.errors import GaugeErrors
from emuopt.jobs.calibrate.ensemble.tuning import TUNING
from emuopt.space.domain import Array, Mask


@dataclass(frozen=True)
class Warp:
    chosen: Mask  # the measurements that are warped
    centres: Array  # of those
    widths: Array

    @classmethod
    def of(cls, latest: Array, gauges: GaugeErrors) -> Self:
        """A gauge is warped if its values in the `latest` runs have long tails."""
        centres = np.median(latest, axis=0)
        spreads = stats.median_abs_deviation(latest, scale="normal")
        widths = np.maximum(spreads, TUNING.least_warp * gauges.sizes())
        ratios = np.sqrt(np.mean((latest - centres) ** 2, axis=0)) / widths
        long_tailed = [
            np.full(len(own), np.sqrt(np.mean(own**2)) > TUNING.long_tails)
            for own in gauges.split(ratios)
        ]
        chosen = np.concatenate(long_tailed)
        # Where all is positive, and measured well clear of zero, a logarithm does better still.
        measured = gauges.measured()
        least = measured + latest.min(axis=0)
        positive = (least > 0) & (measured > TUNING.least_log * gauges.sizes())
        centres = np.where(positive, -measured, centres)
        widths = np.where(positive, np.minimum(least, measured), widths)
        return cls(chosen, centres[chosen], widths[chosen])

    def __call__(self, errors: Array) -> Array:
        if not self.chosen.any():
            return errors
        warped, at_zero = errors.copy(), -self.centres / self.widths
        own = np.arcsinh(errors[:, self.chosen] / self.widths + at_zero) - np.arcsinh(at_zero)
        warped[:, self.chosen] = own * np.hypot(self.widths, self.centres)
        return warped
