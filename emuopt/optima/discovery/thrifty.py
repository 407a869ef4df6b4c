"""`auto`: the emulator's own local minima are the leads, and pattern search confirms them.

That replaces the search region of Guenther, Lee and Gray (2014), and costs far fewer runs. Each
round refits the emulator and does the first of these that applies:

1. descend from a lead, a minimum of the emulator that is not accounted for, if a run nearby
   bears it out;
2. run the other leads;
3. run the least certain point that could lie below the threshold. From four dimensions on, runs
   are too sparse to show a narrow well, so also follow the real slope from a lone low run.

It stops when that last step has several times found the emulator sure, and right. With runs to
spare it first looks closely around each minimum, for a neighbour.

Shapes: a point is (d,), in the unit cube.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from emuopt.design import farthest
from emuopt.domain import Array, Mask
from emuopt.engines.engine import USED_UP, Steps
from emuopt.engines.pattern import Descent
from emuopt.engines.trust_region import TrustRegion
from emuopt.optima.discovery.base import (
    CERTAIN,
    EXHAUSTED,
    NONE_FEASIBLE,
    Discovery,
    DiscoveryOptions,
    Minimum,
)
from emuopt.settings import Count

_CANDIDATES = 2048
_NEAR = 0.02  # times sqrt(d), as are the next two: a run this close to a lead bears it out
_AROUND = 0.045  # where a close neighbour is looked for
_LONE = 0.1  # from any minimum or earlier probe
_CALM_ROUNDS = 3
_SURE = 0.08  # an emulator error this small, as a share of the depth, hides no basin
_ABOVE = 0.25  # ground that is surely above the threshold matters only through its share in B
_PINS = 3  # runs at the emulator's minimum before pattern search takes over


class Thrifty(Discovery):
    class Options(DiscoveryOptions):
        design_size: Count | None = None
        """By default 6 d + 8, up to a quarter of the budget."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._near = _NEAR * np.sqrt(self.dimension)
        self._followed = self._probed = self._circled = np.empty((0, self.dimension))

    def _steps(self) -> Steps[str]:
        if not (yield from self._begin(max(min(6 * self.dimension + 8, self.budget // 4), 2))):
            return NONE_FEASIBLE
        calm = 0
        while True:
            leads, borne_out = self._leads()
            pressed = len(self.archive) > self.budget / 2
            if self._best_is_unaccounted() and (pressed or not len(leads)):
                yield from self._follow(self.archive.points[self.archive.best])
            elif borne_out.any():
                yield from self._follow(leads[borne_out][0])
            elif len(leads):
                yield from self._try(leads)
            elif calm >= _CALM_ROUNDS * (1 if pressed else 2):
                if pressed or not (yield from self._circle()):
                    return EXHAUSTED
            elif (sure := (yield from self._explore())) is None:
                return USED_UP
            else:
                surprised = self.dimension >= 4 and (yield from self._probe())
                calm = calm + 1 if sure and not surprised else 0

    def _unconfirmed(self) -> list[Minimum]:
        """Also the runs at leads that the budget left no room to follow."""
        if self.stop_reason == EXHAUSTED:
            return super()._unconfirmed()
        leads, borne_out = self._leads()
        ends = [self._minimum(self._best_near(lead), confirmed=False) for lead in leads[borne_out]]
        pairs = zip(ends, leads[borne_out], strict=True)
        pinned = [
            end for end, lead in pairs if np.abs(end.point - lead).max() < self.options.bracket
        ]
        return [*super()._unconfirmed(), *pinned]

    def _leads(self) -> tuple[Array, Mask]:
        """The leads, lowest first, and which of them a run has borne out."""
        landscape = self.landscape
        leads = landscape.minima(self._starts)
        leads = leads[cdist(leads, self._followed).min(axis=1, initial=np.inf) >= self._near]
        near = cdist(leads, self.archive.points).min(axis=1, initial=np.inf) < self._near
        mean, sd = landscape.model.predict(leads)
        # An emulator smooths a well that it has not seen into, so one run is owed to any dip.
        threshold, base = landscape.scale.height(np.array([self.threshold, landscape.base]))
        hopeful = np.where(near, mean - sd < threshold, mean - 3 * sd < base)
        kept = [i for i in np.flatnonzero(hopeful) if not self._is_known(leads[i])]
        return leads[kept], near[kept]

    def _is_known(self, lead: Array) -> bool:
        if any(self._joined(lead, minimum.point) for minimum in self._known):
            return True
        if not self._twins or self.domain.discrete:
            return False
        # Some valley is flat, so this may be more of it.
        landscape, margin = self.landscape, CERTAIN * self.landscape.depth
        twin = min(self._known, key=lambda minimum: np.linalg.norm(minimum.point - lead))
        level = float(landscape.scale.height(twin.value))
        alike = abs(landscape.model.mean(lead[None])[0] - level) < margin
        return alike and landscape.valley(lead, twin.point, level + margin) is not None

    def _try(self, leads: Array) -> Steps[None]:
        yield leads
        for lead in leads[[self.archive.find(lead) is None for lead in leads]]:
            yield from self._follow(lead)  # it lay just beyond a cheap constraint

    def _follow(self, lead: Array) -> Steps[None]:
        """Pin the lead down on the emulator, then descend from the best run near it."""
        bracket, self._followed = self.options.bracket, np.vstack([self._followed, lead])
        start, step = self._best_near(lead), self._near / 2
        for _ in range(_PINS):
            here = self.archive.points[start]
            model = self.landscape.sharpened(self.archive, here, 2 * self._near)
            if not len(ends := self.landscape.descend(here[None], model)):
                break
            step = min(move := np.abs(ends[0] - here).max(), self._near / 2)
            if move < bracket / 2 or self._is_near_known(ends[0], np.inf):
                break
            if (yield ends[:1])[0] < self.archive.costs[start]:
                start = self.archive.find(ends[0]) or 0
        yield from self._descend(start, step, self._is_lost)
        self._followed = np.vstack([self._followed, *(found.point for found in self._found[-1:])])

    def _best_near(self, lead: Array) -> int:
        archive = self.archive
        gaps = np.where(archive.succeeded, np.linalg.norm(archive.points - lead, axis=1), np.inf)
        close = np.flatnonzero(gaps <= max(self._near, gaps.min()))
        return int(close[np.lexsort([gaps[close], archive.costs[close]])[0]])

    def _is_near_known(self, point: Array, value: float) -> bool:
        return any(
            value >= known.value and np.linalg.norm(point - known.point) < self._near / 2
            for known in self._known
        )

    def _explore(self) -> Steps[bool | None]:
        """Run where a basin could hide. Returns whether the emulator was sure of it, and right;
        or None if there is nowhere left.
        """
        landscape, archive, height = self.landscape, self.archive, self.landscape.scale.height
        points = self.domain.sample(_CANDIDATES // (16 if self.domain.constrained else 1), self.rng)
        distances = cdist(points, archive.points)
        if not (new := distances.min(axis=1, initial=np.inf) > 1e-9).any():
            if (point := self._fresh()) is None:
                return None
            yield point[None]
            return False
        points, nearest = points[new], distances[new].argmin(axis=1)
        mean, sd = landscape.model.predict(points)
        concern = np.where(mean - 3 * sd < height(self.threshold), 1, _ABOVE)
        concern *= archive.succeeded[nearest] & landscape.seems_feasible(points, benefit=2)
        # A run by a wall tells of less ground, and one on high ground is less likely to matter.
        reach = np.minimum(landscape.model.lengths, 0.5) / 2
        inside = np.prod(ndtr(points / reach) + ndtr((1 - points) / reach) - 1, axis=1)
        lowness = np.exp(-np.clip(mean / (landscape.depth or 1), 0, 3))
        count = max(self.batch_size, self.dimension - 1)
        pool = np.argsort(-concern * sd * inside * lowness, kind="stable")[: 25 * count]
        picks = pool[farthest(points[pool], points[:0], count)]
        costs = yield points[picks]
        errors = np.abs(height(np.minimum(costs, np.nanmax(archive.values))) - mean[picks])
        doubt = np.maximum(sd[picks], np.where(costs < np.inf, errors / 2, 0))
        limit = _SURE * landscape.depth + 1e-9 * (abs(landscape.lowest) or 1e-2)
        return bool(np.all(concern[picks] * doubt <= limit))

    def _circle(self) -> Steps[bool]:
        """Run around one minimum that has not had this yet. Returns False if all have."""
        for minimum in sorted(self._found, key=lambda minimum: minimum.value):
            if cdist([minimum.point], self._circled).min(initial=1) > self._near:
                self._circled = np.vstack([self._circled, minimum.point])
                ways = self.rng.standard_normal((200, self.dimension))
                ways *= _AROUND * self.dimension**0.5 / np.linalg.norm(ways, axis=1)[:, None]
                ring = self.domain.snap(minimum.point + ways)
                ring = ring[farthest(ring, self.archive.points, 2 * self.dimension + 2)]
                yield from self._look_beyond(minimum, ring, (yield ring))
                return True
        return False

    def _look_beyond(self, minimum: Minimum, ring: Array, costs: Array) -> Steps[None]:
        """Go on the way that the ground is slowest to rise, and descend if it falls again."""
        beyond = self.domain.snap(minimum.point + 1.7 * (ring[[costs.argmin()]] - minimum.point))
        (cost,) = yield beyond
        middle = self.domain.snap((beyond + minimum.point) / 2)
        if cost < np.median(costs) and cost < (yield middle)[0]:
            yield from self._descend(
                self.archive.find(beyond[0]) or 0, self._near / 2, self._is_lost
            )

    def _is_lost(self, descent: Descent) -> bool:
        return self._is_near_known(descent.point, descent.value)

    def _probe(self) -> Steps[bool]:
        """Follow the real slope from the lowest lone run. Returns whether it led somewhere new."""
        archive, reach = self.archive, _LONE * self.dimension**0.5
        visited = np.vstack([self._probed, *(minimum.point for minimum in self._known)])
        lone = cdist(archive.points, visited).min(axis=1, initial=np.inf) > reach
        if (costs := np.where(lone, archive.costs, np.inf)).min() == np.inf:
            return False
        region = TrustRegion(archive, self.domain, self.rng, int(costs.argmin()), 0.08)
        while True:
            self._probed = np.vstack([self._probed, archive.points[region.index]])
            if cdist(self._probed[-1:], visited).min(initial=np.inf) < 0.6 * reach:
                return False
            going = region.radius > 0.01 and len(region.trail) < 12 * self.dimension
            if not (going and (yield from self._step(region))):
                break
        if archive.costs[region.index] >= self.landscape.base:
            return False
        return (yield from self._descend(region.index, 0.01, self._is_lost))
