"""The minima found so far, and telling one from another by the ridge between them.

Shapes: a point is (d,), in the unit cube.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from emuopt.engines.engine import Steps
from emuopt.engines.local.pattern import Descent
from emuopt.jobs.robust.discovery.landscape import LandscapeFitter
from emuopt.jobs.robust.discovery.tuning import TUNING
from emuopt.space.domain import Array


@dataclass(frozen=True)
class Minimum:
    index: int  # in the archive
    point: Array
    value: float
    confirmed: bool


class MinimaSet:
    """`bracket` is the step of the poll that confirms a minimum."""

    def __init__(self, emulator: LandscapeFitter, bracket: float) -> None:
        self._emulator = emulator
        self._archive = emulator.archive
        self._domain = emulator.domain
        self._bracket = bracket
        self.found: list[Minimum] = []  # the lowest of each valley
        self.duplicates: list[Minimum] = []  # other points of the same valleys
        self.rugged = False  # whether the emulator has been found to miss minima
        self._roots: dict[int, int] = {}  # for each of those, the run that stands for its valley

    @property
    def every(self) -> list[Minimum]:
        return [*self.found, *self.duplicates]

    @property
    def slack(self) -> float:
        """A height too small to part two basins."""
        landscape = self._emulator.landscape
        return max(TUNING.negligible_ridge * landscape.base_gap, TUNING.jitters * landscape.jitter)

    @property
    def _level_slack(self) -> float:
        return TUNING.equal_height * self._emulator.landscape.base_gap

    def at(self, index: int, confirmed: bool) -> Minimum:
        return Minimum(index, self._archive.points[index], self._archive.values[index], confirmed)

    def rise(self, value: float, above: float) -> float:
        warp = self._emulator.landscape.warp
        return float(warp(value) - warp(above))

    def are_joined(self, a: Array, b: Array) -> bool:
        if self.rugged and np.abs(a - b).max() > 4 * self._bracket:
            return False
        return self._emulator.landscape.ridge(a, b)[0] <= self.slack

    def has_best_run(self) -> bool:
        """Whether the best run is one of the minima, or as good as."""
        best, lowest = self._archive.points[self._archive.best], self._emulator.landscape.lowest
        return any(
            one.value == lowest
            or (self.rise(one.value, lowest) <= self.slack and self.are_joined(best, one.point))
            for one in self.every
        )

    def is_beside(self, point: Array, value: float, radius: float) -> bool:
        """Whether a known minimum that is no higher lies within `radius`."""
        return any(
            value >= one.value and np.linalg.norm(point - one.point) < radius for one in self.every
        )

    def add(self, new: Minimum) -> Steps[bool]:
        """Keep one minimum, the lowest, of each valley or plateau. Returns whether it is new."""
        same, seen = list[Minimum](), set[int]()
        # Other descents may end, and so change the list, while a ridge is being checked.
        while others := [old for old in self.found if old.index not in seen]:
            old = min(others, key=lambda old: np.linalg.norm(old.point - new.point))
            seen.add(old.index)
            distant = self.rugged and len(seen) > 1
            if not distant and not (yield from self._are_parted(new, old)):
                same.append(old)
        same = [old for old in self.found if any(old is one for one in same)]
        lowest, *duplicates = sorted([*same, new], key=lambda minimum: minimum.value)
        self.found = [old for old in self.found if all(old is not one for one in same)] + [lowest]
        self.duplicates += duplicates
        merged = {duplicate.index for duplicate in duplicates}
        self._roots = {i: lowest.index if r in merged else r for i, r in self._roots.items()}
        self._roots |= dict.fromkeys(merged, lowest.index)
        return not same

    def _are_parted(self, a: Minimum, b: Minimum) -> Steps[bool]:
        """Whether a ridge lies between; a run settles it where the emulator sees only a low one."""
        landscape, slack, higher = self._emulator.landscape, self.slack, max(a.value, b.value)
        level = self.rise(higher, min(a.value, b.value)) <= self._level_slack
        if not level and np.abs(a.point - b.point)[self._domain.steps > 0].any():
            return True  # each has beaten its discrete neighbours
        rise, crest = landscape.ridge(a.point, b.point)
        if rise <= TUNING.doubtful_ridge * landscape.base_gap or self.rugged:
            # The middle of a long line may lie in a third basin, so a second place is tried too.
            apart, (top, bottom) = (
                np.abs(a.point - b.point).max(),
                (a, b) if a.value > b.value else (b, a),
            )
            aside = top.point + (bottom.point - top.point) * min(0.3, 0.07 / (apart or 1))
            for point in [crest, aside][: 1 + (apart > 4 * self._bracket)]:
                (value,) = yield point[None]
                if value == np.inf:
                    return bool(apart > 4 * self._bracket)
                if self.rise(value, higher) > slack:
                    break
            else:
                return False
        if not level or self._domain.discrete or rise == np.inf or self.rugged:
            return True
        # The valley's other points may offer a shorter way along it.
        duplicates = [
            duplicate for duplicate in self.duplicates if self._roots[duplicate.index] == b.index
        ]
        b = min([b, *duplicates], key=lambda end: np.linalg.norm(end.point - a.point))
        return not (yield from self._share_a_valley(a, b))

    def _share_a_valley(self, a: Minimum, b: Minimum) -> Steps[bool]:
        """Equal minima may lie in one valley that bends, so that the straight line leaves it."""
        landscape, slack = self._emulator.landscape, self._level_slack
        margin = TUNING.valley_height * landscape.base_gap
        level = float(landscape.warp(a.value))
        way = landscape.valley(a.point, b.point, level + margin) or []
        if len(way) < 2 or landscape.model.mean(np.array(way)).min() < level - margin / 2:
            return False
        line = np.vstack([np.linspace(p, q, 5) for p, q in itertools.pairwise([a.point, *way])])
        line = line[len(line) // 8 : -len(line) // 8]
        middle = line[np.argmax(landscape.model.mean(line))]  # if this is level too, all of it is
        reach = min(np.linalg.norm(a.point - b.point) / 8, 0.04)
        if (yield middle[None])[0] == np.inf:
            return False
        probe = Descent(self._archive, self._domain, self._archive.index(middle), 0.01, 1e-3)

        def strayed() -> bool:
            return bool(np.linalg.norm(probe.point - middle) > reach)

        yield from probe.run(lambda _: self.rise(probe.value, a.value) <= slack or strayed())
        return abs(self.rise(probe.value, a.value)) <= slack and not strayed()


class MinimaByDistance(MinimaSet):
    """For an objective so irregular that the emulator cannot show a ridge."""

    def are_joined(self, a: Array, b: Array) -> bool:
        return bool(np.abs(a - b).max() < 4 * self._bracket)

    def _are_parted(self, a: Minimum, b: Minimum) -> Steps[bool]:
        yield self._archive.points[:0]
        return not self.are_joined(a.point, b.point)
