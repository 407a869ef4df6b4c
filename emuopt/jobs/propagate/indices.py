"""Sobol indices, from the variances of an emulator's draws.

What the draws leave out is noise, if the simulator is stochastic. If not, it belongs to some
inputs, and the runs do not tell which. Each draw then shares it out at random.

Shapes: with D draws, a variance is (D, T). The first draw of an ensemble is its mean.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations

import numpy as np

from emuopt.emulators.anova_draws import AnovaDraws
from emuopt.jobs.propagate.estimates import Estimate
from emuopt.jobs.propagate.tuning import TUNING
from emuopt.space.domain import Array

FIRST, TOTAL, PAIR, FIXED, NOISE = "first", "total", "pair", "fixed", "noise"
ENDS = (1 - TUNING.level) / 2, 0.5, (1 + TUNING.level) / 2

# Beta distributions of an input's share in what is left out: alone, and with its interactions.
_FIRST_SHARE, _TOTAL_SHARE = (0.15, 2.0), (0.3, 0.5)
_SPURIOUS = 0.2  # of the variance, that an emulator of pure noise was seen to share out
_RESOLUTION = 1e-4  # to which intervals are widened


class Indices:
    """It gathers them over ensembles. `sets` are lists of inputs by name, each of which gets a
    first-order and a total index. `loadings` (q, T) take the draws' columns to the output.
    """

    def __init__(
        self, sets: Mapping[Hashable, Sequence[int]], loadings: Array, noisy: bool
    ) -> None:
        self.order: list[int] = []  # of the inputs, from the one that matters most
        self.doubt = 0.0  # the share of the variance that is missed, or lies beyond the runs
        self._sets = sets
        self._loadings = loadings
        self._noisy = noisy
        self._overall: dict[Hashable, list[Array]] = defaultdict(list)
        self._over_time: dict[Hashable, list[Array]] = defaultdict(list)

    def variance(self, draws: AnovaDraws) -> Array:
        return self._of_values(draws.variance)

    def add(self, draws: AnovaDraws, left_out: Array, rng: np.random.Generator) -> None:
        """`left_out` is (D, T)."""
        whole = self.variance(draws) + left_out
        unknown = 0 * left_out if self._noisy else left_out

        def note(key: Hashable, part: Array, share: Array | float = 0.0) -> None:
            part = self._of_values(part) + np.reshape(share, (-1, 1)) * unknown
            self._overall[key].append(part.sum(axis=1) / whole.sum(axis=1))
            if whole.shape[1] > 1 and isinstance(key, tuple) and key[0] in (FIRST, TOTAL):
                self._over_time[key].append(part / (whole + 1e-300))

        inputs, count = len(draws.main_variances), len(whole)
        for name, members in self._sets.items():
            first, total = rng.beta(*_FIRST_SHARE, count), rng.beta(*_TOTAL_SHARE, count)
            # A set of all the inputs owns all of it. The mean, in the first draw, owns none.
            first[0] = total[0] = 0
            is_all = len(members) == inputs
            note((FIRST, name), draws.closed(members), 1 if is_all else first)
            note((TOTAL, name), draws.total(members), 1 if is_all else np.maximum(first, total))
        self._overall[NOISE].append((left_out - unknown).sum(axis=1) / whole.sum(axis=1))

        totals = [self._overall[TOTAL, index][0][0] for index in range(inputs)]
        self.order = self.order or np.argsort(totals, kind="stable")[::-1].tolist()
        for pair in combinations(sorted(self.order[: TUNING.most_interacting]), 2):
            note((PAIR, pair), draws.interaction(pair), rng.beta(*_FIRST_SHARE, count))
        for kept, closed in enumerate(draws.closed_in_turn(self.order[:-1]), 1):
            note((FIXED, kept), draws.variance - closed, rng.random(count))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(sorted(self.order[: TUNING.most_interacting]), 2))

    def overall(self, key: Hashable) -> Estimate:
        """For a series, each value counts by its variance."""
        return _summary(np.array(self._overall[key]), self._margin)

    def over_time(self, key: Hashable) -> Estimate:
        return _summary(np.array(self._over_time[key]), self._margin)

    @property
    def _margin(self) -> float:
        """An emulator that misses much also takes some of that for effects that are not there."""
        return _SPURIOUS * self.doubt**2

    def _of_values(self, variance: Array) -> Array:
        loadings = self._loadings
        return np.maximum(np.sum((variance @ loadings) * loadings, axis=1), 0)


def _summary(ensembles: Array, margin: float) -> Estimate:
    """Of (ensembles, D, ...).

    The doubt in a draw adds to every variance, even of an input that does nothing. So the lower end
    is moved down by as much as the draws lie above the mean's own index.
    """
    of_mean, draws = ensembles[:, 0].mean(axis=0), np.concatenate(ensembles[:, 1:])
    low, median, high = np.quantile(draws, ENDS, axis=0)
    low = low - np.maximum(median - of_mean, 0) - margin
    high = high + np.maximum(of_mean - median, 0) + margin
    low = np.floor(low / _RESOLUTION - 0.5) * _RESOLUTION
    high = np.ceil(high / _RESOLUTION) * _RESOLUTION
    value = (of_mean + median) / 2
    return Estimate(*np.clip([value, low, high], 0, 1))
