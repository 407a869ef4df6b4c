"""The adaptive runs of selection with a stochastic simulator: robust designs, and their risks.

The search and the estimate of risk are those for exact runs, on surfaces that allow for noise.

Shapes: a point is (d,), in the unit cube.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuopt.engines.engine import SequentialEngine, Steps
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.risk import DesignRisk, RiskSettings
from emuopt.jobs.robust.selection.robust import RobustSearch
from emuopt.jobs.robust.selection.robust_models import WORST, Offsets
from emuopt.jobs.robust.selection.tuning import TUNING
from emuopt.surfaces.local import Memory

_SEARCH_SHARE = 0.95  # of the runs; the rest narrow the risks of all the designs
_ROUNDS = 6  # among which those are shared
_SURE_GAIN = 1.65  # standard errors, by which a robust design must beat its optimum


@dataclass
class NoisyDesign:
    """An optimum, or a robust design near the one numbered `parent`."""

    region: Region
    parent: int | None = None
    memory: Memory = field(default_factory=Memory)


class NoisySampler(SequentialEngine):
    """`optima` are regions with their values. `designs` gains the robust ones worth listing."""

    def __init__(
        self,
        *args: Any,
        optima: Sequence[tuple[Region, float]],
        settings: RiskSettings,
        robust: bool,
    ) -> None:
        super().__init__(*args)
        self.designs = [NoisyDesign(region) for region, _ in optima]
        self.unsearched: list[int] = []
        self._values = [value for _, value in optima]
        self._settings = settings
        self._robust = robust

    def _steps(self) -> Steps[str]:
        tolerances = self._settings.tolerances
        if self._robust and (tolerances.movable | tolerances.discrete).any():
            yield from self._seek_robust_designs()
        yield from self._narrow_risks()
        return "the risks are settled"

    @property
    def _room(self) -> int:
        return self.budget - len(self.archive)

    def _risk(self, design: NoisyDesign) -> DesignRisk:
        surfaces = self._settings.surfaces(design.region, self.archive, memory=design.memory)
        return self._settings.assess(design.region, surfaces, self.rng)

    def _seek_robust_designs(self) -> Steps[None]:
        order = np.argsort(self._values, kind="stable")
        waiting = [int(index) for index in order if self.designs[index].region.dimension]
        to_beat = np.inf  # the best worst case of a design that is within the allowed risks
        while waiting:
            index = waiting.pop(0)
            optimum = self.designs[index]
            if self._values[index] >= to_beat:
                break
            share = _SEARCH_SHARE * (0.6 if waiting else 1)
            found = yield from self._search_near(index, int(share * self._room))
            for design in filter(None, (optimum, found)):
                if self._risk(design).excess <= 1:
                    to_beat = min(to_beat, self._worst(design, optimum)[0])

    def _search_near(self, index: int, runs: int) -> Steps[NoisyDesign | None]:
        optimum = self.designs[index]
        before, centre = self._risk(optimum).excess, optimum.region.centre
        others = [one for one in self.designs[: len(self._values)] if one is not optimum]
        centres = [one.region.centre for one in others if before <= 1]
        search = RobustSearch(self, self._settings, centre, np.reshape(centres, (-1, len(centre))))
        loss = self._worst(optimum, optimum)[0] - self._level(optimum)
        if before <= 1 and search.possible_gain(WORST) <= TUNING.worth_a_search * loss:
            return None
        if runs < optimum.region.dimension + 4:
            self.unsearched.append(index)
            return None
        until = len(self.archive) + (runs if before > 1 else runs // 2)
        for _ in range(TUNING.attempts):  # the later ones only step back, and make no run
            centre = yield from search.run(WORST, until)
            design = NoisyDesign(self._settings.tolerances.region_at(centre), index)
            if (after := self._risk(design).excess) <= TUNING.safe_share:
                break
            search.share *= TUNING.lower_aim / min(after, 2)
        before = self._risk(optimum).excess
        worst, error = self._worst(design, optimum)
        first = self._worst(optimum, design)[0]
        least_gain = max(_SURE_GAIN * error, TUNING.gain_to_join * (first - self._level(optimum)))
        is_safer = before > 1 and (after <= 1 or after < (1 - TUNING.gain_to_join) * before)
        if not (is_safer or (after <= 1 and first - worst > least_gain)):
            return None
        self.designs.append(design)
        return design

    def _level(self, design: NoisyDesign) -> float:
        surfaces = self._settings.surfaces(design.region, self.archive, memory=design.memory)
        return float(surfaces.objective(surfaces.vicinity).mean(design.region.centre[None])[0])

    def _worst(self, design: NoisyDesign, other: NoisyDesign) -> tuple[float, float]:
        """Its worst case, and the standard error of its gap to the other's."""
        further = np.abs(design.region.centre - other.region.centre)
        surfaces = self._settings.surfaces(design.region, self.archive, further, design.memory)
        objective, tops = surfaces.objective(surfaces.vicinity), []
        for region in (design.region, other.region):
            offsets = Offsets(region, self.rng).could_be_worst(objective, region.centre)
            points = region.centre + offsets
            tops.append(points[objective.mean(points).argmax()])
        covariance = objective.cross_covariance(np.array(tops), np.array(tops))
        error = np.sqrt(max(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1], 0))
        return float(objective.mean(tops[0][None])[0]), float(error)

    def _narrow_risks(self) -> Steps[None]:
        count = max(self._room // _ROUNDS, self.batch_size, 2)
        for design in self.designs[: len(self._values)]:
            if design.region.dimension and self._settings.probing:
                risk = self._risk(design)
                yield risk.probes()[: self._room // 3 if risk.excess <= 1 else 0]
        while self._room > 0:
            risks = [self._risk(design) for design in self.designs if design.region.dimension]
            # A design that is far over its limit needs no close figure.
            risks = [one for one in risks if one.doubt() > (1 if one.excess < 3 else 3)]
            risks.sort(key=lambda one: one.excess)
            batch = [one.most_telling(max(count // len(risks), 1)) for one in risks]
            points = np.vstack([self.pending[:0], *batch])[: self._room]
            if not len(points):
                return
            yield points
