"""Near which optima robust designs are sought, with how many runs, and which of them are listed.

Shapes: a point is (d,), in the unit cube.
"""

from collections.abc import Callable, Sequence

import numpy as np

from emuopt.engines.engine import Engine, Steps
from emuopt.jobs.robust.selection.designs import Design, Evidence, possible_gain
from emuopt.jobs.robust.selection.robust import RobustSearch
from emuopt.jobs.robust.selection.robust_models import MEAN, WORST
from emuopt.jobs.robust.selection.tuning import TUNING, first_round_size
from emuopt.space.domain import Array
from emuopt.surfaces.tails import LEAST_RISK

Refine = Callable[[Sequence[Design], int], Steps[None]]  # until the archive has that many runs


class RobustDesigns:
    """It adds those that are worth listing to `designs`, which starts with the optima."""

    def __init__(
        self, engine: Engine, evidence: Evidence, designs: list[Design], refine: Refine
    ) -> None:
        self.unsearched: list[int] = []  # contenders for whose robust designs no runs were left
        self._engine = engine
        self._archive = engine.archive
        self._evidence = evidence
        self._settings = evidence.settings
        self._tolerances = evidence.settings.tolerances
        self._designs = designs
        self._refine = refine

    @property
    def _room(self) -> int:
        return self._engine.budget - len(self._archive)

    def steps(self) -> Steps[None]:
        optima = sorted(range(len(self._designs)), key=lambda index: self._designs[index].value)
        while waiting := [
            index for index in optima if self._is_worth_a_search(self._designs[index])
        ]:
            index, region = waiting[0], self._designs[waiting[0]].region
            optima.remove(index)
            size = int(np.count_nonzero(self._settings.units(region)))
            most = TUNING.robust_runs_per_axis * size
            # With too few runs for all, the best optima get enough and the others none.
            runs = min(max(self._room // len(waiting), most // 2), most, self._room)
            if runs < region.dimension + 4:
                self.unsearched.append(index)
            else:
                now = len(self._archive)
                at_most = now + min(TUNING.persistence * most, self._room)
                yield from self._search_near(index, now + runs, at_most)

    def _is_worth_a_search(self, design: Design) -> bool:
        """Whether a move could gain, and the optimum could then win."""
        safe = [one.measures for one in self._designs if one.excess <= 1]
        own, region = design.measures, design.region
        if not region.dimension:
            return False
        if design.value >= min((m.worst.mean() for m in safe), default=np.inf):
            return False
        # An input with no tolerance may still change how much the others matter.
        indirect = (self._tolerances.movable != region.axes).any()
        gain = possible_gain(own, design.value) > TUNING.worth_a_search
        loss = design.loss(design)
        return bool(design.excess > 1 or gain or (indirect and loss > 0))

    def _search_near(self, index: int, until: int, at_most: int) -> Steps[None]:
        """It goes on past `until` while it has no design that is within the allowed risks."""
        parent = self._designs[index]
        others = [one for one in self._designs if one is not parent and not one.criterion]
        if parent.excess > 1:  # it must go as far as that takes
            others = []
        centres = np.reshape([one.region.centre for one in others], (-1, self._engine.dimension))
        search = RobustSearch(self._engine, self._settings, parent.region.centre, centres)
        found = yield from self._attempts(search, WORST, index, [], until, at_most)
        twin = self._best_of(found, parent, WORST)
        is_open = True
        if twin:
            search.centre = twin.region.centre
            worth = TUNING.gain_on_twin * abs(twin.loss(parent, MEAN))
            is_open = twin.excess <= 1 and search.possible_gain(MEAN) > worth
        for_mean: list[Design] = []
        if is_open:
            for_mean = yield from self._attempts(search, MEAN, index, found, until, until)
        for design in (twin, self._best_of(for_mean, parent, MEAN)):
            if design and self._is_worth_listing(design):
                self._designs.append(design)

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
        parent, found = self._designs[index], list[Design]()
        least, usual = parent.region.dimension + 4, until - len(self._archive)
        for attempt in range(TUNING.attempts):
            if attempt and not any(map(self._is_settled, [parent, *found])):
                until = min(max(until, len(self._archive) + usual // 2), at_most)
            left = until - len(self._archive)
            has_fallback = any(one.excess <= 1 for one in (*rivals, *found))
            if left < (2 * least if has_fallback else 1 if attempt else least):
                break
            share = TUNING.search_share
            if criterion == WORST and left > TUNING.enough_for_two and parent.excess <= 1:
                share *= TUNING.worst_share
            if attempt and not has_fallback and at_most - len(self._archive) < 4 * least:
                share = 0  # a last step back, on the runs so far
            centre = yield from search.run(criterion, len(self._archive) + int(share * left))
            if any(self._repeats(search, one) for one in (parent, *rivals, *found)):
                break
            design = yield from self._check(centre, criterion, index, until, again=bool(found))
            if design:
                found.append(design)
                if self._holds_up(design, search):
                    break
        return found

    @staticmethod
    def _repeats(search: RobustSearch, design: Design) -> bool:
        """Whether the search has ended at that design. From an unsafe one, any move counts."""
        if design.excess > 1:
            return np.array_equal(design.region.centre, search.centre)
        return search.is_beside(design.region.centre)

    def _best_of(self, designs: list[Design], parent: Design, criterion: str) -> Design | None:
        def merit(design: Design) -> tuple[float, float]:
            return max(design.excess, 1), design.loss(parent, criterion)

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
            size = max(size - int(region.contains(self._archive.points).sum()), 0)
        left = max(until - len(self._archive) - 1, 0)
        yield region.design(min(size, 2 * left // 3), self._evidence.rng)
        self._designs.append(
            design := Design(self._evidence, region, float(cost), criterion, parent)
        )
        yield from self._refine([design], min(len(self._archive) + 2 * region.dimension + 2, until))
        return self._designs.pop()

    def _is_settled(self, design: Design) -> bool:
        """Whether it is within the allowed risks, and not only by a margin for the unknown."""
        risk = design.risk
        if design.wasteful or not risk:
            return not design.wasteful
        return risk.excess <= TUNING.safe_share and risk.doubt(exact=False) <= TUNING.vague_risk

    def _holds_up(self, design: Design, search: RobustSearch) -> bool:
        """Whether its own runs leave nothing to gain. Too high a risk lowers the search's aim."""
        if design.excess > 1:
            search.share *= TUNING.lower_aim
        assert design.parent is not None
        assert design.criterion is not None
        measures, parent = design.measures, self._designs[design.parent]
        if design.excess < TUNING.spare_risk and parent.excess > 1:
            loss = abs(design.loss(parent, design.criterion))
            design.wasteful = search.possible_gain(design.criterion) > TUNING.waste * loss
        if not self._is_settled(design):
            return False
        is_free = not measures.binding.any() and measures.causes[-1] <= LEAST_RISK
        if design.criterion == WORST and is_free:
            return measures.asymmetry <= TUNING.lopsided * parent.loss(parent)
        return True

    def _is_worth_listing(self, design: Design) -> bool:
        assert design.parent is not None
        parent = self._designs[design.parent]
        before, after = parent.excess, design.excess
        kept = 1 - TUNING.gain_to_join
        for twin in self._designs:
            if not twin.criterion or twin.excess > max(after, 1):
                continue
            units = self._settings.units(twin.region)
            if twin.parent != design.parent:  # two searches may end at one place
                if np.all(np.abs(twin.region.centre - design.region.centre) <= units / 4):
                    return False
                continue
            other = twin.loss(parent, MEAN)
            if design.loss(parent, MEAN) > other - TUNING.gain_on_twin * abs(other):
                return False
        if before > 1:
            return after <= 1 or after < kept * before
        losses = [one.loss(parent, design.criterion) for one in (parent, design)]
        return after <= 1 and losses[1] < kept * losses[0] and losses[0] > 0
