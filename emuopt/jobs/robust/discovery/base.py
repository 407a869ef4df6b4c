"""What every discovery shares: finding a feasible run, descending, and reporting minima.

Pattern search confirms each minimum, and those above y_u = y_g + ratio (B - y_g) are not reported,
where y_g is the lowest value and B the emulator's mean (Guenther, Lee and Gray 2014, section 2).

Shapes: a point is (d,), in the unit cube.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from emuopt.engines.engine import SequentialEngine, Steps
from emuopt.engines.local.pattern import Descent
from emuopt.engines.local.trust_region import TrustRegion
from emuopt.jobs.robust.discovery.landscape import Landscape, LandscapeFitter
from emuopt.jobs.robust.discovery.minima import MinimaSet, Minimum
from emuopt.jobs.robust.discovery.tuning import TUNING
from emuopt.settings import Count, Fraction, Settings
from emuopt.space.domain import Array
from emuopt.surfaces.archive import index_of

MANY_AXES = 7  # from which an emulator of the whole box no longer shows the basins
NONE_FEASIBLE = "no feasible point was found"


def design_size(dimension: int, budget: int) -> int:
    """Enough runs for a first emulator, leaving most of the budget for what follows."""
    return max(min(10 * dimension + 20, budget // 4), min(dimension + 1, budget))


class DiscoveryOptions(Settings):
    ratio: Fraction = 0.8
    """Optima count if they lie within this share of the way from the best value to the mean."""
    resolution: Fraction = 1e-3
    """How closely an optimum is located, as a share of each range."""
    bracket: Fraction = 8e-3
    """The step of the poll that confirms it: no neighbour at that distance is better."""
    design_size: Count | None = None
    """By default 10 d + 20, up to a quarter of the budget."""


class Discovery(SequentialEngine):
    """`starts` are places to look for minima. `repair` moves an infeasible point, or gives None."""

    Minima: ClassVar[type[MinimaSet]] = MinimaSet

    def __init__(
        self,
        *args: Any,
        starts: Array | None = None,
        repair: Callable[[Array], Array | None] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._starts = np.empty((0, self.dimension)) if starts is None else starts
        self._repair = repair
        self._fitter = LandscapeFitter(self.archive, self.domain)
        self.known = self.Minima(self._fitter, self.options.bracket)
        self.descents: list[Descent] = []  # those under way

    @property
    def landscape(self) -> Landscape:
        """The emulator, given every successful run so far."""
        return self._fitter.landscape

    def hold_base(self, held: bool) -> None:
        self._fitter.hold_base(held)

    @property
    def threshold(self) -> float:
        """y_u: minima above it are not sought, and not reported."""
        lowest = self.landscape.lowest
        return lowest + self.options.ratio * (self.landscape.base - lowest)

    @property
    def minima(self) -> list[Minimum]:
        """The feasible minima below the threshold, lowest first."""
        if not self.archive.feasible.any():
            return []
        minima = list(self.known.found)
        if not self.known.has_best_run():
            best = self.known.at(self.archive.best_index, confirmed=False)
            minima = [best, *(m for m in minima if not self.known.are_joined(best.point, m.point))]
        for end in self._unconfirmed():
            others = [*minima, *self.known.duplicates]
            feasible = self.archive.feasible[end.index]
            if feasible and not any(
                self.known.are_joined(end.point, other.point) for other in others
            ):
                minima.append(end)
        minima.sort(key=lambda minimum: minimum.value)
        return [minima[0], *(minimum for minimum in minima[1:] if minimum.value <= self.threshold)]

    def _unconfirmed(self) -> list[Minimum]:
        """The ends of descents that the budget cut short, if they were nearly there."""
        nearly = (one for one in self.descents if one.step <= self.options.bracket)
        return [self.known.at(descent.index, False) for descent in nearly]

    def remaining(self) -> float | None:
        """An estimate of how many good minima have not been found, if the method has one."""
        return None

    def is_redundant(self, descent: Descent) -> bool:
        """Whether a descent has come to a known minimum, or to another that is lower."""
        reach = TUNING.candidate_radius * self.dimension**0.5 / 2
        return self.known.is_beside(descent.point, descent.value, reach) or any(
            other.value < descent.value and np.linalg.norm(other.point - descent.point) < reach
            for other in self.descents
        )

    def has_spare_workers(self) -> bool:
        """And runs for them, beyond what the descents under way will need."""
        each, left = 2 * self.dimension + 1, self.budget - len(self.archive) - len(self.pending)
        return self.batch_size >= each and left > each * (5 * len(self.descents) + 10)

    def _begin(self, default_size: int) -> Steps[bool]:
        """Run the design, and go on until a run is feasible. Returns False if none can be."""
        if (yield from self._first_success(self.options.design_size or default_size)) is None:
            return False
        start = self.archive.best_index
        while not self.archive.feasible.any():
            descent = Descent(self.archive, self.domain, start, 0.2, 0.01, self.batch_size)
            yield from descent.run(abandon=lambda d: d.value < np.inf)
            if not self.archive.feasible.any():
                if (point := self.fresh_point()) is None:
                    return False
                yield point[None]
                start = len(self.archive) - 1 if self.archive.succeeded[-1] else start
        return True

    def descend(
        self, start: int, step: float, abandon: Callable[[Descent], bool] | None = None
    ) -> Steps[bool]:
        """Pattern search from a run. Returns whether it ended at a new minimum."""
        fine, wide = self.options.resolution, self.options.bracket
        descent = Descent(
            self.archive, self.domain, start, step, fine, self.batch_size, bracket=wide
        )
        descent.spare_workers = self.has_spare_workers
        self.descents.append(descent)
        confirmed = yield from descent.run(abandon)
        new = confirmed and descent.value < np.inf
        new = new and (yield from self.known.add(self.known.at(descent.index, confirmed=True)))
        self.descents = [other for other in self.descents if other is not descent]
        return new

    def advance(self, region: TrustRegion) -> Steps[bool]:
        """One batch of a trust region's runs, which it may keep in an archive of its own. Returns
        False if it has none left.
        """
        batch = self.pending[:0]

        def is_new(point: Array) -> bool:
            return self.is_new(point) and index_of(point, batch) is None

        size = min(self.batch_size, self.dimension + 1)
        while len(batch) < size and (point := region.propose(is_new)) is not None:
            batch = np.vstack([batch, point])
        yield batch
        if region.archive is not self.archive:
            region.archive.copy_from(self.archive, list(map(self.archive.index, batch)))
        for point in batch:
            region.learn(region.archive.index(point))
        return len(batch) > 0
