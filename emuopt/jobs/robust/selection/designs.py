"""A design under selection, with what the runs so far say of it."""

from dataclasses import dataclass, field

import numpy as np

from emuopt.jobs.robust.selection.estimate import RegionEstimate
from emuopt.jobs.robust.selection.measures import Measures
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.risk import DesignRisk, RiskSettings
from emuopt.jobs.robust.selection.robust_models import MEAN, WORST
from emuopt.jobs.robust.selection.tuning import TUNING
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.local import Memory


@dataclass(frozen=True)
class Evidence:
    """What designs are judged on. The archive grows as runs are made."""

    archive: Archive
    settings: RiskSettings
    rng: np.random.Generator


@dataclass(eq=False)
class Design:
    """An optimum, or with a `criterion`, a robust design near the one numbered `parent`."""

    evidence: Evidence
    region: Region
    value: float
    criterion: str | None = None
    parent: int | None = None
    exhausted: bool = False  # whether it has no new point to run
    probed: bool = False
    wasteful: bool = False  # whether it is so safe that a move would gain
    _latest: tuple[RegionEstimate, Measures] | None = None
    _seen: tuple[int, int] = -1, -1  # runs in its region, and near it, at that estimate
    _memory: Memory = field(default_factory=Memory)

    @property
    def estimate(self) -> RegionEstimate:
        return self._current()[0]

    @property
    def measures(self) -> Measures:
        return self._current()[1]

    @property
    def risk(self) -> DesignRisk | None:
        """None if its inputs do not vary."""
        return self.estimate.risk

    @property
    def excess(self) -> float:
        """At most one if it is within the allowed risks."""
        return self.risk.excess if self.risk else 0.0

    def loss(self, parent: "Design", criterion: str | None = WORST) -> float:
        """Within tolerance, beside the optimum's own value."""
        draws = self.measures.mean if criterion == MEAN else self.measures.worst
        return float(draws.mean() - parent.value)

    def _current(self) -> tuple[RegionEstimate, Measures]:
        archive, settings, rng = self.evidence.archive, self.evidence.settings, self.evidence.rng
        inside = self.region.contains(archive.points, 1.15)
        near = settings.vicinity(self.region).distances(archive.points) <= 1
        seen = int(inside.sum()), int(near.sum())
        if self._latest is None or seen != self._seen:
            estimate = RegionEstimate(self.region, archive, settings, rng, memory=self._memory)
            self._latest = estimate, estimate.measures(TUNING.draws, quick=True)
            self._seen = seen
        return self._latest


def possible_gain(measures: Measures, value: float) -> float:
    """The share of the loss within tolerance that a move might undo."""
    loss = measures.worst.mean() - value
    return measures.asymmetry / loss if loss > 1e-9 * abs(value) else 0.0
