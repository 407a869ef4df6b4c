"""Which of `auto`'s runs look for a better basin.

A run does so when the GP expects to gain more elsewhere than the trust region has lately gained for
a run. A GP is too sure that it has seen every basin, and that none is much deeper than its runs. So
where the runs show several basins, it goes on for a while after the GP expects nothing more.

Shapes: pending points are (k, d), in the unit cube.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from emuopt.engines.hybrid.outlook import Outlook
from emuopt.engines.hybrid.tuning import EXPLORATION as TUNING
from emuopt.space.domain import Array, Domain
from emuopt.surfaces.archive import Archive


class Explorer:
    def __init__(
        self, archive: Archive, domain: Domain, rng: np.random.Generator, budget: int
    ) -> None:
        self.is_leading = False  # whether it does DYCORS's job better, for now
        self._archive = archive
        self._dimension = d = domain.dimension
        self._outlook = Outlook(archive, domain, rng, budget)
        self._local_gains: deque[float] = deque(maxlen=int(TUNING.window_per_axis * d) + 2)
        self._explored = 0
        self._pause = 1.0  # in runs, since it last found nothing worth one
        self._resume_at = 0.0

    def local_gained(self, gain: float) -> None:
        self._local_gains.append(gain if gain < np.inf else 0.0)

    def explored(self) -> None:
        self._explored += 1

    def proposals(self, pending: Array, initial_gap: float) -> Iterator[Array]:
        """None, if the trust region has more use for the run."""
        gains, outlook = self._local_gains, self._outlook
        runs = len(self._archive) + len(pending)
        if runs < self._resume_at or len(gains) != gains.maxlen or not outlook.is_possible:
            return
        local_gain = sum(gains) / len(gains)
        if local_gain > TUNING.unbeatable_gain * initial_gap:  # so the GP need not be fitted
            return
        outlook.update()
        points, gain = self._best_offer(pending)
        if gain < TUNING.least_gain or not len(points):
            self._pause *= TUNING.backoff
            self._resume_at = runs + self._pause
        elif TUNING.bias * gain > local_gain / outlook.depth:
            self._pause = 1
            self.is_leading = outlook.is_trusted
            yield from points
        self.is_leading = outlook.is_trusted and self._pause == 1

    def _best_offer(self, pending: Array) -> tuple[Array, float]:
        """Points, and the gain that is believed of them, as a share of the depth."""
        outlook = self._outlook
        if outlook.depth <= 0:
            return pending[:0], 0.0
        points, gain = outlook.most_promising(pending)
        is_patient = self._explored < TUNING.patience_per_axis * self._dimension
        if not (is_patient and outlook.is_trusted and outlook.shows_basins):
            return points, outlook.trust * gain
        if gain < TUNING.waning_gain and len(downhill := outlook.downhill(pending)):
            points = downhill
        elif gain < TUNING.exhausted_gain:
            points = outlook.emptiest(pending)
        return points, max(outlook.trust * gain, TUNING.hidden_gain)
