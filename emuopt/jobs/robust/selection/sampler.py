"""The adaptive runs of selection: where the contest is open, and in search of robust designs.

Runs go to the region whose measures are least certain, counting most those that could win under
some weights, and stop when all are certain enough. The user's own weights play no part, so changing
those never calls for a run.

Shapes: a point is (d,), in the unit cube.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuopt.engines.engine import SequentialEngine, Steps
from emuopt.jobs.robust.selection.estimate import RegionEstimate
from emuopt.jobs.robust.selection.measures import Measures
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.risk import DesignRisk, RiskSettings
from emuopt.jobs.robust.selection.robust import MEAN, WORST, RobustSearch
from emuopt.jobs.robust.selection.utility import MEASURES, probability_best, score, utilities
from emuopt.space.domain import Array, Mask
from emuopt.surfaces.local import Memory


@dataclass(frozen=True)
class SamplerTuning:
    """All were tuned on `benchmarks.contests --first 1000` and `benchmarks.robust --first 1000`.

    An error is a posterior standard deviation, as a share of the measure's rise above the best.
    """

    runs_per_axis: int = 12  # the most for a region, on average
    robust_runs_per_axis: int = 32  # the most for the robust designs of one optimum
    persistence: int = 3  # times that, while none of them is within the allowed risk
    attempts: int = 5  # at one design, each of which gets runs of its own
    contender_error: float = 0.02  # that is small enough for a design that could win
    other_error: float = 0.05  # and for one that cannot
    negligible_error: float = 0.002  # below this a contest is a tie, and not open
    vague_risk: float = 1.7  # times the error that would do: a design with more may be wasteful
    safe_share: float = 0.97  # of the allowed risk: with more, the final sample may put it over
    spare_risk: float = 0.4  # of the allowed one: a design with less may be wasteful too
    waste: float = 0.002  # of the loss beside its optimum, that such a design could then gain
    lower_aim: float = 0.9  # the factor on the search's aim, after a design has missed its limit
    sure: float = 0.98  # the chance at which a contest is settled
    open_share: float = 0.1  # of random weights, under which it may stay open
    worth_a_search: float = 0.1  # of the loss within tolerance, that a move might undo
    search_share: float = 0.6  # of an optimum's robust runs; the rest check the designs found
    gain_to_join: float = 0.2  # of the loss within tolerance
    gain_on_twin: float = 0.05  # of its loss, that a second robust design must have on the first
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
    _seen: tuple[int, int] = -1, -1  # runs in its region, and near it, at that estimate
    _memory: Memory = field(default_factory=Memory)
    exhausted: bool = False  # whether it has no new point to run
    probed: bool = False
    wasteful: bool = False  # whether it is so safe that a move would gain


def possible_gain(measures: Measures, value: float) -> float:
    """The share of the loss within tolerance that a move might undo."""
    loss = measures.worst.mean() - value
    return measures.asymmetry / loss if loss > 1e-9 * abs(value) else 0.0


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
        self.designs = [Design(region, value) for region, value in optima]
        self.unsearched: list[int] = []  # contenders for whose robust designs no runs were left
        self._settings = settings
        self._tolerances = settings.tolerances
        self._base = base
        self._robust = robust
        self._refinement = refinement

    def _steps(self) -> Steps[str]:
        if self._robust and (self._tolerances.movable | self._tolerances.discrete).any():
            yield from self._seek_robust_designs()
        until = len(self.archive) + self._refinement
        yield from self._refine(self.designs, until - self._refinement // 3)
        yield from self._probe_leaders(until)
        yield from self._refine(self.designs, until)
        return "the ranking is settled"

    @property
    def _room(self) -> int:
        return self.budget - len(self.archive)

    def _measures(self, design: Design) -> Measures:
        points, region = self.archive.points, design.region
        near = self._settings.vicinity(region).distances(points) <= 1
        seen = int(region.contains(points, 1.15).sum()), int(near.sum())
        if design._measures is None or seen != design._seen:
            design._estimate = RegionEstimate(
                region, self.archive, self._settings, self.rng, memory=design._memory
            )
            design._measures = design._estimate.measures(TUNING.draws, quick=True)
            design._seen = seen
        return design._measures

    def _risk(self, design: Design) -> DesignRisk | None:
        """None if its inputs do not vary."""
        self._measures(design)
        return design._estimate.risk if design._estimate else None

    def _excess(self, design: Design) -> float:
        """At most one if it is within the allowed risks."""
        risk = self._risk(design)
        return risk.excess if risk else 0.0

    def _probe_leaders(self, until: int) -> Steps[None]:
        """Those that could be recommended."""
        contends, _ = self._contest([self._measures(design) for design in self.designs])
        for design in itertools.compress(self.designs, contends):
            risk = self._risk(design)
            if risk and risk.excess <= 1 and not design.probed:
                design.probed, design.exhausted = True, False
                yield risk.probes()[: max(min(until - len(self.archive), self._room), 0)]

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
            # A region that is open but accurate waits for those that are not yet accurate.
            need = {
                name: max(e / enough, min(e / tight, 1 + e))
                for name, e in zip(("mean", "worst"), errors, strict=True)
            }
            risk = self._risk(design)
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
        excesses = np.array([self._excess(design) for design in self.designs])
        handicap = np.where(excesses > max(3, 2 * excesses.min()), np.inf, 0)[:, None]
        chances = np.array(
            [probability_best(utilities(scores, risks, w) - handicap) for w in weights]
        )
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

    def _seek_robust_designs(self) -> Steps[None]:
        optima = sorted(range(len(self.designs)), key=lambda index: self.designs[index].value)
        while waiting := [
            index for index in optima if self._is_worth_a_search(self.designs[index])
        ]:
            index, region = waiting[0], self.designs[waiting[0]].region
            optima.remove(index)
            size = int(np.count_nonzero(self._settings.units(region)))
            most = TUNING.robust_runs_per_axis * size
            # With too few runs for all, the best optima get enough and the others none.
            runs = min(max(self._room // len(waiting), most // 2), most, self._room)
            if runs < region.dimension + 4:
                self.unsearched.append(index)
            else:
                now = len(self.archive)
                at_most = now + min(TUNING.persistence * most, self._room)
                yield from self._search_near(index, now + runs, at_most)

    def _is_worth_a_search(self, design: Design) -> bool:
        """Whether a move could gain, and the optimum could then win."""
        safe = [self._measures(one) for one in self.designs if self._excess(one) <= 1]
        own, region = self._measures(design), design.region
        if not region.dimension:
            return False
        if design.value >= min((m.worst.mean() for m in safe), default=np.inf):
            return False
        # An input with no tolerance may still change how much the others matter.
        indirect = (self._tolerances.movable != region.axes).any()
        gain = possible_gain(own, design.value) > TUNING.worth_a_search
        loss = self._loss(design, design)
        return bool(self._excess(design) > 1 or gain or (indirect and loss > 0))

    def _search_near(self, index: int, until: int, at_most: int) -> Steps[None]:
        """It goes on past `until` while it has no design that is within the allowed risks."""
        parent = self.designs[index]
        others = [one for one in self.designs if one is not parent and not one.criterion]
        if self._excess(parent) > 1:  # it must go as far as that takes
            others = []
        centres = np.reshape([one.region.centre for one in others], (-1, self.dimension))
        search = RobustSearch(self, self._settings, parent.region.centre, centres)
        found = yield from self._attempts(search, WORST, index, [], until, at_most)
        twin = self._best_of(found, parent, WORST)
        is_open = True
        if twin:
            search.centre = twin.region.centre
            worth = TUNING.gain_on_twin * abs(self._loss(twin, parent, MEAN))
            is_open = self._excess(twin) <= 1 and search.possible_gain(MEAN) > worth
        others = []
        if is_open:
            others = yield from self._attempts(search, MEAN, index, found, until, until)
        for design in (twin, self._best_of(others, parent, MEAN)):
            if design and self._is_worth_listing(design):
                self.designs.append(design)

    def _attempts(
        self,
        search: RobustSearch,
        criterion: str,
        index: int,
        rivals: list[Design],
        until: int,
        at_most: int,
    ) -> Steps[list[Design]]:
        """Designs for one criterion, until one holds up under runs of its own."""
        parent, found = self.designs[index], list[Design]()
        least, usual = parent.region.dimension + 4, until - len(self.archive)
        for attempt in range(TUNING.attempts):
            if attempt and not any(map(self._is_settled, [parent, *found])):
                until = min(max(until, len(self.archive) + usual // 2), at_most)
            left = until - len(self.archive)
            has_fallback = any(self._excess(one) <= 1 for one in (*rivals, *found))
            if left < (2 * least if has_fallback else 1 if attempt else least):
                break
            share = TUNING.search_share
            if criterion == WORST and left > 60 and self._excess(parent) <= 1:
                share *= 0.7  # the design with the best mean needs runs too
            if attempt and not has_fallback and at_most - len(self.archive) < 4 * least:
                share = 0  # a last step back, on the runs so far
            centre = yield from search.run(criterion, len(self.archive) + int(share * left))
            beside = [
                one for one in (parent, *rivals, *found) if search.is_beside(one.region.centre)
            ]
            if any(
                np.array_equal(one.region.centre, centre) or self._excess(one) <= 1
                for one in beside
            ):
                break
            design = yield from self._check(centre, criterion, index, until, again=bool(found))
            if design:
                found.append(design)
                if self._holds_up(design, search):
                    break
        return found

    def _best_of(self, designs: list[Design], parent: Design, criterion: str) -> Design | None:
        def merit(design: Design) -> tuple[float, float]:
            return max(self._excess(design), 1), self._loss(design, parent, criterion)

        return min(designs, key=merit, default=None)

    def _check(
        self, centre: Array, criterion: str, parent: int, until: int, again: bool
    ) -> Steps[Design | None]:
        """Give a design runs of its own. None if the design itself is no good."""
        region = self._tolerances.region_at(centre)
        (cost,) = yield region.centre[None]
        if cost == np.inf:
            return None
        size = first_round_size(region.dimension)
        if again:  # the runs of the attempt before may lie within this region too
            size = max(size - int(region.contains(self.archive.points).sum()), 0)
        left = max(until - len(self.archive) - 1, 0)
        yield region.design(min(size, 2 * left // 3), self.rng)
        self.designs.append(design := Design(region, float(cost), criterion, parent))
        yield from self._refine([design], min(len(self.archive) + 2 * region.dimension + 2, until))
        return self.designs.pop()

    def _is_settled(self, design: Design) -> bool:
        """Whether it is within the allowed risks, and not only by a margin for the unknown."""
        risk = self._risk(design)
        if design.wasteful or not risk:
            return not design.wasteful
        return risk.excess <= TUNING.safe_share and risk.doubt(exact=False) <= TUNING.vague_risk

    def _holds_up(self, design: Design, search: RobustSearch) -> bool:
        """Whether its own runs leave nothing to gain. Too high a risk lowers the search's aim."""
        if self._excess(design) > 1:
            search.share *= TUNING.lower_aim
        assert design.parent is not None
        assert design.criterion is not None
        measures, parent = self._measures(design), self.designs[design.parent]
        if self._excess(design) < TUNING.spare_risk and self._excess(parent) > 1:
            loss = abs(self._loss(design, parent, design.criterion))
            design.wasteful = search.possible_gain(design.criterion) > TUNING.waste * loss
        if not self._is_settled(design):
            return False
        is_free = not measures.binding.any() and measures.causes[-1] <= 1e-9
        if design.criterion == WORST and is_free:
            return measures.asymmetry <= 0.05 * self._loss(parent, parent)
        return True

    def _loss(self, design: Design, parent: Design, criterion: str | None = WORST) -> float:
        """Within tolerance, beside the optimum's own value."""
        measures = self._measures(design)
        return float((measures.mean if criterion == MEAN else measures.worst).mean() - parent.value)

    def _is_worth_listing(self, design: Design) -> bool:
        assert design.parent is not None
        parent = self.designs[design.parent]
        before, after = self._excess(parent), self._excess(design)
        kept = 1 - TUNING.gain_to_join
        for twin in self.designs:
            if not twin.criterion or self._excess(twin) > max(after, 1):
                continue
            units = self._settings.units(twin.region)
            if twin.parent != design.parent:  # two searches may end at one place
                if np.all(np.abs(twin.region.centre - design.region.centre) <= units / 4):
                    return False
                continue
            other = self._loss(twin, parent, MEAN)
            if self._loss(design, parent, MEAN) > other - TUNING.gain_on_twin * abs(other):
                return False
        if before > 1:
            return after <= 1 or after < kept * before
        losses = [self._loss(one, parent, design.criterion) for one in (parent, design)]
        return after <= 1 and losses[1] < kept * losses[0] and losses[0] > 0
