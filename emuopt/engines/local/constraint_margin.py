"""How far inside the modelled constraints a step aims, so that it is feasible in truth."""

from dataclasses import dataclass

import numpy as np

from emuopt.space.domain import Array
from emuopt.surfaces.archive import Archive

_KEPT = 0.8  # of the margin, while steps go on overshooting; tuned on `benchmarks.constrained`


@dataclass
class ConstraintMargin:
    """Half of the model's last error in each constraint on the outputs."""

    value: Array | float = 0.0
    _overshot: bool = False

    def update(self, archive: Archive, start: int, index: int, expected: Array) -> None:
        """After a step from the run `start` to the run `index`."""
        overshot = bool(archive.feasible[start] and not archive.feasible[index])
        kept = _KEPT * self.value * (overshot and self._overshot)
        self.value = np.maximum(np.abs(archive.constraint_values[index] - expected) / 2, kept)
        self._overshot = overshot

    def drop(self) -> bool:
        """Only a step renews the margin, so it must not bar them all. Returns if there was one."""
        had, self.value = bool(np.any(self.value)), 0.0
        return had
