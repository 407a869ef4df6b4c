"""How `auto` shares its runs between the trust region and DYCORS.

The odds follow DYCORS's gain a run against the trust region's. They lean toward DYCORS, since a
gain of its own may be a better basin, where the trust region's is only the rest of this one. But
a gain that is slight beside the initial gap is mere polishing, which it does badly.
"""

from collections import deque

import numpy as np

from emuopt.engines.hybrid.tuning import TUNING


class BudgetAllocator:
    def __init__(self, dimension: int, budget: int, least_share: float) -> None:
        self._dimension = dimension
        self._budget = budget
        self._least = least_share
        self._head_start = min(3 * dimension + 5, dimension + 2 + budget / 20)
        self._local: deque[float] = deque(maxlen=dimension + 5)
        self._odds = 1.0  # in favour of DYCORS
        self._wins = 0  # its gains that were more than slight
        self._credit = 0.0  # of runs, that DYCORS is due

    def is_global_turn(self, share: float) -> bool:
        """Whether the next run goes to DYCORS, if it is to have that share of them."""
        self._credit += share
        if due := self._credit >= 1:
            self._credit -= 1
        return due

    def local_gained(self, gain: float) -> None:
        self._local.append(gain if gain < np.inf else 0.0)

    def global_gained(self, gain: float, gap: float) -> None:
        ratio = 0.0
        if gain > TUNING.slight_gain * gap:
            worth = min(self._dimension, TUNING.most_bias) * gain
            typical = sum(self._local) / (len(self._local) or 1)
            ratio = worth / typical if worth < TUNING.most_odds * typical else TUNING.most_odds
            self._wins += 1
        self._odds += (ratio - self._odds) / (self._dimension / 2 + 2)

    def global_share(self, runs: int, gap: float, away: bool) -> float:
        if runs < self._head_start:
            return 0.0
        rugged = self._wins >= max(self._dimension / 2, 4)
        odds = max(self._odds, rugged and sum(self._local) < TUNING.settled_gain * gap)
        odds *= min(1, (self._budget - runs) / (TUNING.final_share * self._budget)) ** 4
        return min(
            max(odds / (1 + odds), TUNING.share_while_away if away else self._least),
            1 - self._least,
        )
