"""`irregular`: Guenther, Lee and Gray (2014), section 6.1, for a function with countless minima.

The region's edge stays put and there is no threshold. Each search starts from the lowest prediction
in the region that is feasible, or can be repaired, and the method stops at a count.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emuopt.engines.engine import Steps
from emuopt.engines.local.pattern import Descent
from emuopt.engines.local.trust_region import TrustRegion
from emuopt.errors import InputError
from emuopt.jobs.robust.discovery.base import NONE_FEASIBLE
from emuopt.jobs.robust.discovery.minima import MinimaByDistance
from emuopt.jobs.robust.discovery.regional import Regional, RegionalOptions, Sample
from emuopt.jobs.robust.discovery.tuning import TUNING
from emuopt.settings import Count, Fraction, Number
from emuopt.space.domain import Array
from emuopt.space.space import Inputs, Space


def unit_repair(function: Callable[[Inputs], Any], space: Space) -> Callable[[Array], Array | None]:
    """A user's repair function, for points of the unit cube. It may overstep the bounds."""

    def repair(point: Array) -> Array | None:
        inputs = space.decode(point)
        try:
            if (repaired := function(inputs)) is None:
                return None
            named = (
                repaired
                if isinstance(repaired, Mapping)
                else dict(zip(inputs, repaired, strict=True))
            )
            return space.snap(space.encode([inputs | dict(named)]))[0]
        except Exception as error:
            raise InputError(
                f"repair: failed at {inputs} ({type(error).__name__}: {error}); it must give a "
                "point, or None"
            ) from None

    return repair


class Irregular(Regional):
    Minima = MinimaByDistance

    class Options(RegionalOptions):
        region: Fraction = 0.25
        count: Count = 8
        """Minima to find. The best earlier run is listed as well, if it is lower than them all."""
        good_enough: Number | None = None
        """Go on past the count until a minimum is at or below this (when maximising, negated)."""
        search_runs: Count | None = None
        """The most for one search, whose end is then marked as unconfirmed. By default, an even
        share of the runs that are left."""

    @property
    def threshold(self) -> float:
        return np.inf

    def _steps(self) -> Steps[str]:
        if (
            yield from self._first_success(self.options.design_size or self._default_design_size())
        ) is None:
            return NONE_FEASIBLE
        while not self._has_enough():
            sample = self._sample()
            if self.known.found:
                yield from self._improve_emulator(sample)
            if (start := (yield from self._feasible_start(sample))) is not None:
                (row, index), count = start, len(self.known.found)
                yield from self._search(index, sample.distances[row])
                if len(self.known.found) <= count:  # or the next sample would start there again
                    self._avoided += (sample.points[row],)
            elif not (yield from self._begin(0)):
                return NONE_FEASIBLE
            elif not self.known.has_best_run():
                yield from self._search(self.archive.best_index, 1)
        return f"it has found {len(self.known.found)} optima, as asked"

    def _has_enough(self) -> bool:
        goal = np.inf if self.options.good_enough is None else self.options.good_enough
        return len(self.known.found) >= self.options.count and any(
            m.value <= goal for m in self.known.found
        )

    def _feasible_start(self, sample: Sample) -> Steps[tuple[int, int] | None]:
        """A row of the sample, and the feasible run that came of it."""
        inside = np.flatnonzero(sample.distances >= self.options.region * sample.distances.max())
        # A start that can be repaired need not look feasible.
        doubtful = ~self.landscape.seems_feasible(sample.points[inside]) & (self._repair is None)
        for row in inside[np.lexsort([sample.mean[inside], doubtful])[: TUNING.starts]]:
            point: Array | None = sample.points[row]
            for _ in range(1 + TUNING.repairs):
                if point is None:
                    break
                if (yield point[None])[0] < np.inf:
                    return row, self.archive.index(self.domain.snap(point[None])[0])
                point = self._repair(point) if self._repair else None
        return None

    def _search(self, start: int, distance: float) -> Steps[None]:
        searches = max(self.options.count - len(self.known.found), 1)
        share = (self.budget - len(self.archive)) // searches - 2 * self.dimension - 4
        until = len(self.archive) + (self.options.search_runs or max(share, self.dimension))
        step, bracket = self._first_step(distance), self.options.bracket
        # With many parameters a poll is expensive, so a trust region does most of the descending.
        region = TrustRegion(self.archive, self.domain, self.rng, start, step)
        while (
            region.radius > bracket
            and len(self.archive) < until
            and (yield from self.advance(region))
        ):
            pass
        ends: list[int] = []

        def spent(descent: Descent) -> bool:
            ends[:] = [descent.index] if len(self.archive) >= until else []
            return bool(ends)

        yield from self.descend(region.index, bracket, abandon=spent)
        if ends:
            yield from self.known.add(self.known.at(ends[0], confirmed=False))
