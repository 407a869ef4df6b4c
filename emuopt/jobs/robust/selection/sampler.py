"""The adaptive runs of selection: where the contest is open, and in search of robust designs.

Runs go to the region whose measures are least certain, counting most those that could win under
some weights, and stop when all are certain enough. The user's own weights play no part, so changing
those never calls for a run.

Shapes: a point is (d,), in the unit cube.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt.engines.engine import SequentialEngine, Steps
from emuopt.jobs.robust.selection.estimate import Measures, RegionEstimate
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.robust import MEAN, WORST, RobustSearch
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.jobs.robust.selection.utility import MEASURES, probability_best, score, utilities
from emuopt.space.domain import Array, Mask


@dataclass(frozen=True)
class SamplerTuning:
    """All were tuned on `benchmarks.contests --first 1000` and `benchmarks.robust --first 1000`.

    An error is a posterior standard deviation, as a share of the measure's rise above the best.
    """

    runs_per_axis: int = 12  # the most for a region, on average
    robust_runs_per_axis: int = 32  # the most for the robust designs of one optimum
    contender_error: float = 0.02  # that is small enough for a design that could win
    other_error: float = 0.05  # and for one that cannot
    negligible_error: float = 0.002  # below this a contest is a tie, and not open
    risk_error: float = 0.1  # as a share of the risk, or of the allowed risk if that is more
    sure: float = 0.98  # the chance at which a contest is settled
    open_share: float = 0.1  # of random weights, under which it may stay open
    worth_a_search: float = 0.1  # of the loss within tolerance, that a move might undo
    search_share: float = 0.6  # of an optimum's robust runs; the rest check the designs found
    gain_to_join: float = 0.2  # of the loss within tolerance
    draws: int = 200


TUNING = SamplerTuning()


def first_round_size(dimension: int) -> int:
    return 4 * dimension + 2 if dimension else 0


@dataclass
class Design:
    """An optimum, or with a `criterion`, a robust design near the one numbered `parent`."""

    region: Region
    value: float
    criterion: str | None = None
    parent: int | None = None
    _estimate: RegionEstimate | None = None
    _measures: Measures | None = None
    _seen: int = -1  # runs in its region at that estimate
    exhausted: bool = False  # whether it has no new point to run


def possible_gain(measures: Measures, value: float) -> float:
    """The share of the loss within tolerance that a move might undo."""
    loss = measures.worst.mean() - value
    return measures.asymmetry / loss if loss > 1e-9 * abs(value) else 0.0


class RegionSampler(SequentialEngine):
    """`designs` gains the robust ones that are worth listing. `base` is the value that scores
    zero, `risk` the allowed one, and `refinement` the most runs for the optima's own regions.
    """

    def __init__(
        self,
        *args: Any,
        optima: Sequence[tuple[Region, float]],
        tolerances: Tolerances,
        base: float,
        robust: bool,
        risk: float,
        refinement: int,
    ) -> None:
        super().__init__(*args)
        self.designs = [Design(region, value) for region, value in optima]
        self.unsearched: list[int] = []  # contenders for whose robust designs no runs were left
        self._tolerances = tolerances
        self._base = base
        self._robust = robust
        self._risk = risk
        self._refinement = refinement

    def _steps(self) -> Steps[str]:
        if self._robust and self._tolerances.movable.any():
            yield from self._seek_robust_designs()
        yield from self._refine(self.designs, len(self.archive) + self._refinement)
        return "the ranking is settled"

    @property
    def _room(self) -> int:
        return self.budget - len(self.archive)

    def _measures(self, design: Design) -> Measures:
        seen = int(design.region.contains(self.archive.points, 1.15).sum())
        if design._measures is None or seen != design._seen:
            design._estimate = RegionEstimate(design.region, self.archive, self.domain, self.rng)
            design._measures, design._seen = (
                design._estimate.measures(TUNING.draws, quick=True),
                seen,
            )
        return design._measures

    def _refine(self, designs: Sequence[Design], until: int) -> Steps[None]:
        """Run in the regions of `designs` until they are certain enough."""
        while (room := min(until - len(self.archive), self._room)) > 0:
            needs = [
                (need, design)
                for need, design in zip(self._needs(), self.designs, strict=True)
                if any(design is one for one in designs)
                and max(need.values()) > 1
                and not design.exhausted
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
        measures = [self._measures(design) for design in self.designs]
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
            scale = (
                max(m.risk.mean(), self._risk, 1e-4) * TUNING.risk_error * (1 if contender else 3)
            )
            # A region that is open but accurate waits for those that are not yet accurate.
            need = {
                name: max(e / enough, min(e / tight, 1 + e))
                for name, e in zip(("mean", "worst"), errors, strict=True)
            }
            need["risk"] = m.risk.std() / scale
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
        chances = np.array([probability_best(utilities(scores, risks, w)) for w in weights])
        involved = (chances > 1 - TUNING.sure) & (chances < TUNING.sure)
        by_one = involved[[MEASURES.index("mean"), MEASURES.index("worst")]].any(axis=0)
        return chances.max(axis=0) > 0, by_one | (involved.mean(axis=0) > TUNING.open_share)

    def _unchecked(self, design: Design) -> Array:
        """The predicted best and worst points, if no run bears them out."""
        assert design._estimate is not None
        return np.reshape(
            [p for p in design._estimate.unchecked if self.is_new(p)], (-1, self.dimension)
        )

    def _next(self, design: Design, need: dict[str, float], count: int, batch: Array) -> Array:
        estimate = design._estimate
        assert estimate is not None
        sources = {
            "check": lambda: self._unchecked(design),
            "mean": estimate.mean_candidates,
            "worst": estimate.worst_candidates,
            "risk": estimate.risk.candidates,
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

    def _seek_robust_designs(self) -> Steps[None]:
        optima = sorted(range(len(self.designs)), key=lambda index: self.designs[index].value)
        while waiting := [
            index for index in optima if self._is_worth_a_search(self.designs[index])
        ]:
            index, region = waiting[0], self.designs[waiting[0]].region
            optima.remove(index)
            size = int(np.count_nonzero(self._tolerances.movable | region.axes))
            most = TUNING.robust_runs_per_axis * size
            # With too few runs for all, the best optima get enough and the others none.
            runs = min(max(self._room // len(waiting), most // 2), most, self._room)
            if runs < region.dimension + 4:
                self.unsearched.append(index)
            else:
                yield from self._search_near(index, len(self.archive) + runs)

    def _is_worth_a_search(self, design: Design) -> bool:
        """Whether a move could gain, and the optimum could then win."""
        safe = [m for m in map(self._measures, self.designs) if m.risk.mean() <= self._risk]
        own, region = self._measures(design), design.region
        if not region.dimension or design.value >= min(
            (m.worst.mean() for m in safe), default=np.inf
        ):
            return False
        # An input with no tolerance may still change how much the others matter.
        indirect = (self._tolerances.movable != region.axes).any() and self._loss(
            design, design
        ) > 0
        gain = possible_gain(own, design.value) > TUNING.worth_a_search
        return bool(own.risk.mean() > self._risk or gain or indirect)

    def _search_near(self, index: int, until: int) -> Steps[None]:
        parent = self.designs[index]
        others = [
            one.region.centre for one in self.designs if one is not parent and not one.criterion
        ]
        search = RobustSearch(
            self,
            self._tolerances,
            parent.region.centre,
            np.reshape(others, (-1, self.dimension)),
            self._risk,
        )
        found: list[Design] = []
        for criterion in (WORST, MEAN):
            for attempt in range(3):
                if (left := until - len(self.archive)) < (parent.region.dimension + 4) * (
                    1 if not found and not attempt else 2
                ):
                    break
                share = TUNING.search_share * (0.7 if criterion == WORST and left > 60 else 1)
                centre = yield from search.run(criterion, len(self.archive) + int(share * left))
                rivals = [parent, *found]
                if any(search.is_beside(one.region.centre) for one in rivals):
                    break
                design = yield from self._check(centre, criterion, index, until)
                found += [design] if design else []
                if design and self._holds_up(design, search):
                    break
        for criterion in (WORST, MEAN):
            if tries := [design for design in found if design.criterion == criterion]:
                best = min(
                    tries,
                    key=lambda one: (
                        max(self._measures(one).risk.mean(), self._risk),
                        self._loss(one, parent, criterion),
                    ),
                )
                self.designs += [best] * self._is_worth_listing(best)

    def _check(
        self, centre: Array, criterion: str, parent: int, until: int
    ) -> Steps[Design | None]:
        """Give a design runs of its own. None if the design itself is no good."""
        region = self._tolerances.region(self._tolerances.design_at(centre))
        (cost,) = yield region.centre[None]
        if cost == np.inf:
            return None
        left = max(until - len(self.archive) - 1, 0)
        yield region.design(min(first_round_size(region.dimension), 2 * left // 3), self.rng)
        self.designs.append(design := Design(region, float(cost), criterion, parent))
        yield from self._refine([design], min(len(self.archive) + 2 * region.dimension + 2, until))
        return self.designs.pop()

    def _holds_up(self, design: Design, search: RobustSearch) -> bool:
        """Whether its own runs leave nothing to gain. Too high a risk lowers the search's aim."""
        measures = self._measures(design)
        if (risk := measures.risk.mean()) > self._risk:
            search.risk_target *= max(self._risk / risk, 0.3)
            return False
        assert design.parent is not None
        original = self._loss(self.designs[design.parent], self.designs[design.parent])
        unconstrained = design.criterion == WORST and not measures.binding.any() and not risk
        return not unconstrained or measures.asymmetry <= 0.05 * original

    def _loss(self, design: Design, parent: Design, criterion: str | None = WORST) -> float:
        """Within tolerance, beside the optimum's own value."""
        measures = self._measures(design)
        return float((measures.mean if criterion == MEAN else measures.worst).mean() - parent.value)

    def _is_worth_listing(self, design: Design) -> bool:
        if design.parent is None:
            return True
        parent = self.designs[design.parent]
        before, after = (float(self._measures(one).risk.mean()) for one in (parent, design))
        kept = 1 - TUNING.gain_to_join
        twins = [
            one for one in self.designs if one.parent == design.parent and one.criterion == WORST
        ]
        if design.criterion == MEAN and twins:  # it must also gain on the other robust design
            other = self._loss(twins[0], parent, MEAN)
            as_safe = self._measures(twins[0]).risk.mean() <= max(after, self._risk)
            if as_safe and self._loss(design, parent, MEAN) > other - 0.05 * abs(other):
                return False
        if before > self._risk:
            return after < kept * before
        losses = [self._loss(one, parent, design.criterion) for one in (parent, design)]
        return after <= self._risk and losses[1] < kept * losses[0] and losses[0] > 0
