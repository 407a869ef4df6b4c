"""Generalised pattern search (Torczon 1997; Kolda, Lewis and Torczon 2003).

Each iteration tries a search step, the minimum of a local model, and then polls the 2d compass
points, most promising first. Only a poll in which every point fails ends the search, so the
result is no worse than its neighbours at the final step whatever the model's quality.

Shapes: a point is (d,).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emuopt.domain import Array
from emuopt.engines.archive import Archive
from emuopt.engines.engine import USED_UP, SequentialEngine, Steps
from emuopt.settings import Count, Fraction, Settings
from emuopt.surrogates.local import LocalModel

_LARGEST_STEP = 0.25


@dataclass
class Descent:
    """One pattern search. `point` and `value` are the best so far, even while it runs."""

    archive: Archive
    point: Array
    value: float
    step: float
    final_step: float
    batch_size: int = 1
    search: bool = True

    def run(self, abandon: Callable[[Array, float], bool] | None = None) -> Steps[bool]:
        """Descend. Returns True at a confirmed minimum, and False if `abandon` says to stop."""
        if self._polled_before():
            return True
        self.step = max(self.step, self.final_step)
        while abandon is None or not abandon(self.point, self.value):
            if (yield from self._search()) or (yield from self._poll()):
                continue
            if self.step > self.final_step:
                self.step = max(self.step / (4 if self.search else 2), self.final_step)
            # In a narrow slanted valley every poll fails, but it has just measured the slope.
            elif not (yield from self._search(reach=8)):
                return True
        return False

    def _search(self, reach: float = 2) -> Steps[bool]:
        if not self.search:
            return False
        for _ in range(2):  # a failed step improves the model, so it earns one more try
            trial = self._model().minimum(reach * self.step)
            length = np.abs(trial - self.point).max()
            if length < self.final_step / 2:
                self.step = self.final_step
                return False
            if (yield from self._try(trial[None])):
                self.step = float(np.clip(length, self.final_step, _LARGEST_STEP))
                return True
            self.step = max(min(self.step, length / 2), self.final_step)
            reach = 1
        return False

    def _poll(self) -> Steps[bool]:
        trials = self._compass(self.step)
        if self.search:
            trials = trials[np.argsort(self._model()(trials), kind="stable")]
        for start in range(0, len(trials), self.batch_size):
            if (yield from self._try(trials[start : start + self.batch_size])):
                self.step = min(2 * self.step, _LARGEST_STEP) if self.search else self.step
                return True
        return False

    def _try(self, trials: Array) -> Steps[bool]:
        values = yield trials
        best = np.argmin(values)
        # A gain in the last digits is rounding, and would keep the search wandering on a plateau.
        if values[best] >= self.value - 1e-14 * abs(self.value):
            return False
        self.point, self.value = trials[best], float(values[best])
        return True

    def _compass(self, step: float) -> Array:
        axes = step * np.eye(len(self.point))
        trials = np.clip(self.point + np.vstack([axes, -axes]), 0, 1)
        return trials[np.any(trials != self.point, axis=1)]

    def _polled_before(self) -> bool:
        found = [self.archive.find(trial) for trial in self._compass(self.final_step)]
        return all(i is not None and not self.archive.values[i] < self.value for i in found)

    def _model(self) -> LocalModel:
        return LocalModel(*self.archive.successes(), self.point)


class PatternSearch(SequentialEngine):
    """Descends from the best prior point or, without one, from the best point of a design."""

    class Options(Settings):
        initial_step: Fraction = 0.1  # steps are shares of each parameter's range
        final_step: Fraction = 1e-6
        search: bool = True  # false: polls alone, the classic compass search
        design_size: Count | None = None  # 2(d + 1), or none when there are prior data

    def _steps(self) -> Steps[str]:
        options = self.options
        default_size = 0 if len(self.archive) else 2 * (self.dimension + 1)
        best = yield from self._first_success(options.design_size or default_size)
        if best is None:
            return USED_UP
        yield from Descent(
            self.archive,
            self.archive.points[best],
            self.archive.values[best],
            options.initial_step,
            options.final_step,
            self.batch_size,
            options.search,
        ).run()
        return "converged: no neighbour at the final step is better"
