"""What every discovery shares: its list of minima, and telling one minimum from another.

Pattern search confirms each minimum, and those above y_u = y_g + ratio (B - y_g) are not reported,
where y_g is the lowest value and B the emulator's mean (Guenther, Lee and Gray 2014, section 2).

Shapes: a point is (d,), in the unit cube.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt.domain import Array
from emuopt.engines.archive import index_of
from emuopt.engines.engine import SequentialEngine, Steps
from emuopt.engines.pattern import Descent
from emuopt.engines.trust_region import TrustRegion
from emuopt.optima.landscape import Landscape
from emuopt.settings import Count, Fraction, Settings
from emuopt.threads import one_thread

EXHAUSTED = "no further optimum is likely"
NONE_FEASIBLE = "no feasible point was found"

CERTAIN = 0.05  # an emulator error this small, as a share of its depth, hides no basin
_FLAT = 1e-3  # a ridge this low, as a share of the depth, does not part two basins
_LEVEL = 5  # times that: minima this close in value may be points of one flat valley


@dataclass(frozen=True)
class Minimum:
    index: int  # in the archive
    point: Array
    value: float
    confirmed: bool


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
        self._found: list[Minimum] = []
        self._twins: list[Minimum] = []  # other points of the same valleys
        self._roots: dict[int, int] = {}  # for each of those, the run that stands for its valley
        self._descent: Descent | None = None  # the one under way
        self._landscape: Landscape | None = None
        self._fitted = self._fitted_afresh = 0

    @property
    def landscape(self) -> Landscape:
        """The emulator, given every successful run so far."""
        count = int(self.archive.succeeded.sum())
        if self._landscape is None or count != self._fitted:
            # A warm start can cling to a mode that more runs have made the lesser one.
            if afresh := count > 1.25 * self._fitted_afresh:
                self._fitted_afresh = count
            with one_thread():
                earlier = None if afresh else self._landscape
                self._landscape, self._fitted = Landscape(self.archive, self.domain, earlier), count
        return self._landscape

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
        minima = list(self._found)
        if self._best_is_unaccounted():
            best = self._minimum(self.archive.best, confirmed=False)
            minima = [best, *(m for m in minima if not self._joined(best.point, m.point))]
        for end in self._unconfirmed():
            others = [*minima, *self._twins]
            feasible = self.archive.feasible[end.index]
            if feasible and not any(self._joined(end.point, other.point) for other in others):
                minima.append(end)
        minima.sort(key=lambda minimum: minimum.value)
        return [minima[0], *(minimum for minimum in minima[1:] if minimum.value <= self.threshold)]

    def _unconfirmed(self) -> list[Minimum]:
        """The end of a descent that the budget cut short, if it was nearly there."""
        nearly = self._descent and self._descent.step <= self.options.bracket
        return [self._minimum(self._descent.index, False)] if self._descent and nearly else []

    @property
    def _known(self) -> list[Minimum]:
        return [*self._found, *self._twins]

    @property
    def _slack(self) -> float:
        return _FLAT * self.landscape.depth

    def _minimum(self, index: Any, confirmed: bool) -> Minimum:
        return Minimum(index, self.archive.points[index], self.archive.values[index], confirmed)

    def _rise(self, value: float, above: float) -> float:
        return float(self.landscape.scale.height(value) - self.landscape.scale.height(above))

    def _begin(self, default_size: int) -> Steps[bool]:
        """Run the design, and go on until a run is feasible. Returns False if none can be."""
        if (yield from self._first_success(self.options.design_size or default_size)) is None:
            return False
        start = self.archive.best
        while not self.archive.feasible.any():
            descent = Descent(self.archive, self.domain, start or 0, 0.2, 0.01, self.batch_size)
            yield from descent.run(abandon=lambda d: d.value < np.inf)
            if not self.archive.feasible.any():
                if (point := self._fresh()) is None:
                    return False
                yield point[None]
                start = len(self.archive) - 1 if self.archive.succeeded[-1] else start
        return True

    def _best_is_unaccounted(self) -> bool:
        best, lowest = self.archive.points[self.archive.best], self.landscape.lowest
        return not any(
            minimum.value == lowest
            or (
                self._rise(minimum.value, lowest) <= self._slack
                and self._joined(best, minimum.point)
            )
            for minimum in self._known
        )

    def _joined(self, a: Array, b: Array) -> bool:
        return self.landscape.ridge(a, b)[0] <= self._slack

    def _descend(
        self, start: int, step: float, abandon: Callable[[Descent], bool] | None = None
    ) -> Steps[bool]:
        """Pattern search from a run. Returns whether it ended at a new minimum."""
        fine, wide = self.options.resolution, self.options.bracket
        descent = Descent(
            self.archive, self.domain, start, step, fine, self.batch_size, bracket=wide
        )
        self._descent = descent
        confirmed = yield from descent.run(abandon)
        new = confirmed and descent.value < np.inf
        new = new and (yield from self._record(self._minimum(descent.index, confirmed=True)))
        self._descent = None
        return new

    def _step(self, region: TrustRegion) -> Steps[bool]:
        """One batch of a trust region's runs. Returns False if it has none left."""
        batch = self.pending[:0]

        def is_new(point: Array) -> bool:
            return self._is_new(point) and index_of(point, batch) is None

        while len(batch) < self.batch_size and (point := region.propose(is_new)) is not None:
            batch = np.vstack([batch, point])
        yield batch
        for point in batch:
            region.learn(self.archive.find(point) or 0)
        return len(batch) > 0

    def _record(self, new: Minimum) -> Steps[bool]:
        """Keep one minimum, the lowest, of each valley or plateau. Returns whether it is new."""
        same = []
        for old in sorted(self._found, key=lambda old: np.linalg.norm(old.point - new.point)):
            if not (yield from self._parted(new, old)):
                same.append(old)
        lowest, *twins = sorted([*same, new], key=lambda minimum: minimum.value)
        self._found = [old for old in self._found if all(old is not one for one in same)] + [lowest]
        self._twins += twins
        merged = {twin.index for twin in twins}
        self._roots = {i: lowest.index if r in merged else r for i, r in self._roots.items()}
        self._roots |= dict.fromkeys(merged, lowest.index)
        return not same

    def _parted(self, a: Minimum, b: Minimum) -> Steps[bool]:
        """Whether a ridge lies between; a run settles it where the emulator sees only a low one."""
        landscape, slack, higher = self.landscape, self._slack, max(a.value, b.value)
        level = self._rise(higher, min(a.value, b.value)) <= _LEVEL * slack
        if not level and np.abs(a.point - b.point)[self.domain.steps > 0].any():
            return True  # each has beaten its discrete neighbours
        rise, crest = landscape.ridge(a.point, b.point)
        if rise <= CERTAIN * landscape.depth:
            (value,) = yield crest[None]
            if value == np.inf:
                return bool(np.abs(a.point - b.point).max() > 4 * self.options.bracket)
            if self._rise(value, higher) <= slack:
                return False
        if not level or self.domain.discrete or rise == np.inf:
            return True
        # The valley's other points may offer a shorter way along it.
        twins = [twin for twin in self._twins if self._roots[twin.index] == b.index]
        b = min([b, *twins], key=lambda end: np.linalg.norm(end.point - a.point))
        return not (yield from self._share_a_valley(a, b))

    def _share_a_valley(self, a: Minimum, b: Minimum) -> Steps[bool]:
        """Equal minima may lie in one valley that bends, so that the straight line leaves it."""
        landscape, slack = self.landscape, _LEVEL * self._slack
        margin = 8 * CERTAIN * landscape.depth
        level = float(landscape.scale.height(a.value))
        way = landscape.valley(a.point, b.point, level + margin) or []
        if len(way) < 2 or landscape.model.mean(np.array(way)).min() < level - margin / 2:
            return False
        line = np.vstack([np.linspace(p, q, 5) for p, q in itertools.pairwise([a.point, *way])])
        line = line[len(line) // 8 : -len(line) // 8]
        middle = line[np.argmax(landscape.model.mean(line))]  # if this is level too, all of it is
        reach = min(np.linalg.norm(a.point - b.point) / 8, 0.04)
        if (yield middle[None])[0] == np.inf:
            return False
        probe = Descent(self.archive, self.domain, self.archive.find(middle) or 0, 0.01, 1e-3)

        def strayed() -> bool:
            return bool(np.linalg.norm(probe.point - middle) > reach)

        yield from probe.run(lambda _: self._rise(probe.value, a.value) <= slack or strayed())
        return abs(self._rise(probe.value, a.value)) <= slack and not strayed()
