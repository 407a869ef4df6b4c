"""How `auto` shares its runs between the trust region and DYCORS.

The odds follow DYCORS's gain a run against the trust region's. They lean toward DYCORS, since a
gain of its own may be a better basin, where the trust region's is only the rest of this one. But
a gain that is slight beside the function's depth is mere polishing, which it does badly.
"""

from collections import deque

import numpy as np

_LEAN, _MOST_ODDS = 30.0, 200.0
_SLIGHT, _SETTLED = 1.5e-3, 1e-6  # shares of the depth
_AWAY = 0.15  # the least share while the trust region is away from the best run
_ENDING = 0.15  # of the budget, over which the trust region takes over to finish the best run


class Funding:
    def __init__(self, dimension: int, budget: int, least_share: float) -> None:
        self._dimension, self._budget, self._least = dimension, budget, least_share
        self._head_start = min(3 * dimension + 5, dimension + 2 + budget / 20)
        self._local: deque[float] = deque(maxlen=dimension + 5)
        self._odds, self._wins = 1.0, 0

    def local_gained(self, gain: float) -> None:
        self._local.append(gain if gain < np.inf else 0.0)

    def global_gained(self, gain: float, depth: float) -> None:
        ratio = 0.0
        if gain > _SLIGHT * depth:
            typical = sum(self._local) / (len(self._local) or 1)
            ratio = _MOST_ODDS if _LEAN * gain >= _MOST_ODDS * typical else _LEAN * gain / typical
            self._wins += 1
        self._odds += (ratio - self._odds) / (self._dimension / 2 + 2)

    def global_share(self, runs: int, depth: float, away: bool) -> float:
        if runs < self._head_start:
            return 0.0
        rugged = self._wins >= max(self._dimension / 2, 4)
        odds = max(self._odds, rugged and sum(self._local) < _SETTLED * depth)
        odds *= min(1, (self._budget - runs) / (_ENDING * self._budget)) ** 4
        return min(max(odds / (1 + odds), _AWAY if away else self._least), 1 - self._least)
