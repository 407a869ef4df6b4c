"""The adaptive runs of selection: where the contest is open, and in search of robust designs.

Runs go to the region whose measures are least certain, counting most those that could win under
some weights, and stop when all are certain enough. The user's own weights play no part, so changing
those never calls for a run.

Shapes: a point is (d,), in the unit cube.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from emuopt.engines.engine import SequentialEngine, Steps
from emuopt.jobs.robust.selection.designs import Design, Evidence
from emuopt.jobs.robust.selection.measures import Measures
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.risk import RiskSettings
from emuopt.jobs.robust.selection.robust_designs import RobustDesigns
from emuopt.jobs.robust.selection.tuning import TUNING
from emuopt.jobs.robust.selection.utility import MEASURES, probability_best, score, utilities
from emuopt.space.domain import Array, Mask


class RegionSampler(SequentialEngine):
    """`designs` gains the robust ones that are worth listing. `base` is the value that scores
    zero, and `refinement` the most runs for the optima's own regions.
    """

    def __init__(
        self,
        *args: Any,
        optima: Sequence[tuple[Region, float]],
        settings: RiskSettings,
        base: float,
        robust: bool,
        refinement: int,
    ) -> None:
        super().__init__(*args)
        evidence, tolerances = Evidence(self.archive, settings, self.rng), settings.tolerances
        self.designs = [Design(evidence, region, value) for region, value in optima]
        self._search = RobustDesigns(self, evidence, self.designs, self._refine)
        self.unsearched = self._search.unsearched
        self._base = base
        self._robust = robust and (tolerances.movable | tolerances.discrete).any()
        self._refinement = refinement

    def _steps(self) -> Steps[str]:
        if self._robust:
            # The search passes over an optimum that seems safe, so that must be made sure first.
            for design in sorted(self.designs, key=lambda design: design.value):
                yield from self._probe(design, len(self.archive) + self._room // 3)
                if design.excess <= 1:
                    break
            yield from self._search.steps()
        until = len(self.archive) + self._refinement
        yield from self._refine(self.designs, until - self._refinement // 3)
        for design in sorted(self.designs, key=lambda design: design.measures.mean.mean()):
            yield from self._probe(design, until)
        yield from self._refine(self.designs, until)
        return "the ranking is settled"

    @property
    def _room(self) -> int:
        return self.budget - len(self.archive)

    def _probe(self, design: Design, until: int) -> Steps[None]:
        """Run far out in the tails of a design that seems to be within the allowed risks."""
        if design.risk and design.excess <= 1 and not design.probed:
            design.probed, design.exhausted = True, False
            yield design.risk.probes()[: max(min(until - len(self.archive), self._room), 0)]

    def _refine(self, designs: Sequence[Design], until: int) -> Steps[None]:
        """Run in the regions of `designs` until they are certain enough."""
        while (room := min(until - len(self.archive), self._room)) > 0:
            needs = [
                (need, design)
                for need, design in zip(self._needs(), self.designs, strict=True)
                if design in designs and max(need.values()) > 1 and not design.exhausted
            ]
            batch = self.pending[:0]
            for need, design in sorted(needs, key=lambda pair: -max(pair[0].values())):
                if len(batch) < self.batch_size:
                    count = max(design.region.dimension // 2, 2, self.batch_size // len(needs))
                    batch = np.vstack([batch, self._next(design, need, count, batch)])
            if not len(batch):
                return
            yield batch[:room]

    def _needs(self) -> list[dict[str, float]]:
        """For each design, each measure's error over the error that would do."""
        measures = [design.measures for design in self.designs]
        contends, undecided = self._contest(measures)
        needs = []
        for design, m, contender, is_open in zip(
            self.designs, measures, contends, undecided, strict=True
        ):
            enough = TUNING.contender_error if contender else TUNING.other_error
            tight = TUNING.negligible_error if is_open else enough
            floor = 1e-6 * abs(self._base - design.value) + 1e-300
            errors = [
                x.std() / (abs(x.mean() - m.best.mean()) + 0.1 * m.sd.mean() + floor)
                for x in (m.mean, m.worst)
            ]
            # A region that is open but accurate waits for those that are not yet accurate.
            need = {
                name: max(e / enough, min(e / tight, 1 + e))
                for name, e in zip(("mean", "worst"), errors, strict=True)
            }
            risk = design.risk
            need["risk"] = risk.doubt(exact=contender) / (1 if contender else 3) if risk else 0
            need["check"] = 50.0 * bool(design.region.dimension and len(self._unchecked(design)))
            needs.append(need)
        return needs

    def _contest(self, measures: Sequence[Measures]) -> tuple[Mask, Mask]:
        """Which designs could win under some weights, and which are in a contest that is open."""
        lowest = min(float(m.best.min()) for m in measures)
        scores, risks = score(measures, lowest, self._base), np.array([m.risk for m in measures])
        corners = np.eye(len(MEASURES))
        weights = np.vstack(
            [corners, np.random.default_rng(0).dirichlet(np.ones(len(corners)), 60)]
        )
        # A design that is surely over a limit cannot win while another is within them all.
        excesses = np.array([design.excess for design in self.designs])
        handicap = np.where(excesses > max(3, 2 * excesses.min()), np.inf, 0)[:, None]
        chances = np.array(
            [probability_best(utilities(scores, risks, w) - handicap) for w in weights]
        )
        involved = (chances > 1 - TUNING.sure) & (chances < TUNING.sure)
        by_one = involved[[MEASURES.index("mean"), MEASURES.index("worst")]].any(axis=0)
        return chances.max(axis=0) > 0, by_one | (involved.mean(axis=0) > TUNING.open_share)

    def _unchecked(self, design: Design) -> Array:
        """The predicted best and worst points, if no run bears them out."""
        return np.reshape(
            [p for p in design.estimate.unchecked if self.is_new(p)], (-1, self.dimension)
        )

    def _next(self, design: Design, need: dict[str, float], count: int, batch: Array) -> Array:
        estimate = design.estimate
        assert estimate.risk is not None
        risk = estimate.risk
        sources = {
            "check": lambda: self._unchecked(design),
            "mean": estimate.mean_candidates,
            "worst": estimate.worst_candidates,
            "risk": lambda: risk.most_telling(count),
        }
        wanted = sorted((name for name in need if need[name] > 1), key=lambda name: -need[name])
        rows = itertools.zip_longest(*(self.domain.snap(sources[name]()) for name in wanted))
        chosen = batch
        for point in (point for row in rows for point in row if point is not None):
            apart = np.linalg.norm(
                design.region.to_local(chosen) - design.region.to_local(point[None]), axis=1
            )
            if (
                len(chosen) < len(batch) + count
                and apart.min(initial=1) > 0.3
                and self.is_new(point)
            ):
                chosen = np.vstack([chosen, point])
        design.exhausted = len(chosen) == len(batch)
        return chosen[len(batch) :]
