"""Descents that owe nothing to the emulator, and what their ends say of the minima not yet found.

An emulator can smooth a rippled surface away and be sure of it. A descent on the simulator itself
cannot, so these are the evidence on which discovery may say that it has finished. With many axes
they are also its way of finding basins.

Shapes: a point is (d,), in the unit cube.
"""

from enum import Enum, auto

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.design import farthest
from emuopt.engines.engine import Steps
from emuopt.engines.local.trust_region import TrustRegion
from emuopt.jobs.robust.discovery.base import MANY_AXES, Discovery
from emuopt.jobs.robust.discovery.minima import Minimum
from emuopt.jobs.robust.discovery.tuning import TUNING
from emuopt.space.domain import Array
from emuopt.surfaces.archive import Archive


class End(Enum):
    KNOWN = auto()  # at a good minimum that had been found
    FORESEEN = auto()  # at a poor one that was known or predicted, or nowhere
    NEW_POOR = auto()
    NEW_GOOD = auto()


class Prober:
    def __init__(self, search: Discovery) -> None:
        self._search, self._archive, self._rng = search, search.archive, search.rng
        self._d = search.dimension
        self._many = self._d >= MANY_AXES
        self._paths = np.empty((0, self._d))  # points on earlier probes
        self._poor = np.empty((0, self._d))  # minima above the threshold, where they have ended
        self.ends: list[End] = []
        self.under_way = 0

    @property
    def surprises(self) -> int:
        return sum(end in (End.NEW_POOR, End.NEW_GOOD) for end in self.ends)

    @property
    def owed(self) -> int:
        """How many more must end nowhere new. Each surprise so far lengthens the streak needed."""
        streak = next(
            (n for n, end in enumerate(self.ends[::-1]) if end in (End.NEW_POOR, End.NEW_GOOD)),
            len(self.ends),
        )
        needed = TUNING.probes_per_axis * min(self._d, MANY_AXES) - 2
        return needed + TUNING.probes_per_surprise * self.surprises - streak

    def remaining(self, found: int) -> float:
        """By capture and recapture (Chapman 1951), over the later half of the probes."""
        recent = self.ends[len(self.ends) // 2 :]
        new, poor, again = map(recent.count, (End.NEW_GOOD, End.NEW_POOR, End.KNOWN))
        return found * (new + poor / (len(recent) + 1)) / (again + 1) + 1 / (len(recent) + 1)

    def isolated_start(self) -> int | None:
        """The lowest run that is far from every minimum and every earlier probe."""
        visited = np.vstack([self._paths, self._known()])
        gaps = cdist(self._archive.points, visited).min(axis=1, initial=np.inf)
        costs = np.where(gaps > TUNING.isolation_radius * self._d**0.5, self._archive.costs, np.inf)
        return int(costs.argmin()) if costs.min() < np.inf else None

    def probe(self, start: int | None = None) -> Steps[None]:
        """From a run, or else from a fresh point."""
        self.under_way += 1
        radius = TUNING.probe_radii[0] if start is not None or self._many else TUNING.fresh_radius
        if start is None:
            start = yield from (self._start_apart() if self._many else self._start_low())
        end = End.FORESEEN if start is None else (yield from self._descend(start, radius))
        self.ends.append(end)
        self.under_way -= 1
        known = self._search.known
        known.rugged = self._many or self.surprises >= max(2, TUNING.rugged_share * len(self.ends))
        if not self._many:
            self._search.hold_base(known.rugged)

    def _known(self) -> Array:
        return np.vstack([self._poor, *(minimum.point for minimum in self._search.known.every)])

    def _start_low(self) -> Steps[int | None]:
        """Where a good minimum could hide: in a low place, or along one axis from another."""
        search, rng, count = self._search, self._rng, TUNING.start_candidates
        points = search.domain.sample(count, rng)
        if search.known.rugged and (good := search.minima):
            hops = self._hops(good, count)
            points = np.vstack([points[: count // 3 * (rng.random() < TUNING.fresh_chance)], hops])
        if not len(points) or not len(
            points := points[search.landscape.seems_feasible(points, benefit=1)]
        ):
            return None
        if not search.known.rugged and (len(self.ends) + self.under_way) % 2 == 0:
            # A narrow well gives the emulator no sign, so every other start is in the widest gap.
            room = np.minimum(
                cdist(points, self._archive.points).min(axis=1),
                3 * np.minimum(points, 1 - points).min(axis=1),
            )
            points = points[[room.argmax()]]
        values = search.landscape.predict(points)
        low = np.quantile(values, TUNING.low_quantiles[search.known.rugged])
        points = points[values <= max(low, search.threshold)]
        # A start on an earlier path would only follow it.
        gaps = [
            cdist(points, taken).min(axis=1, initial=1) for taken in (self._known(), self._paths)
        ]
        start = points[
            np.argmax(np.minimum(gaps[0], 2 * gaps[1]) * rng.uniform(0.6, 1, len(points)))
        ]
        self._paths = np.vstack([self._paths, start])
        return None if (yield start[None])[0] == np.inf else self._archive.index(start)

    def _hops(self, good: list[Minimum], count: int) -> Array:
        """Along one axis from a good minimum, by about the distance to its nearest neighbour."""
        rng, domain = self._rng, self._search.domain
        centre = good[int(len(good) * rng.random() ** 2)].point  # more often a low one
        spacing = np.sort(cdist([centre], self._known(), "chebyshev")[0])[1:2].min(
            initial=TUNING.longest_hop
        )
        moves = np.eye(self._d)[rng.integers(self._d, size=count)] * rng.choice([-1, 1], (count, 1))
        hops = domain.snap(centre + moves * spacing * rng.uniform(0.7, 1.3, (count, 1)))
        return hops[domain.allows(hops)]

    def _start_apart(self) -> Steps[int | None]:
        """The run that is lowest for its distance from the known minima, after a few more runs.

        Those keep toward the middle, since in many dimensions a random point is far from all else.
        """
        domain, archive = self._search.domain, self._archive
        taken = np.vstack([self._known(), self._paths[:: self._d]])
        directions = self._rng.normal(size=(400, self._d))
        directions *= (
            TUNING.start_radius * self._d**0.5 / np.linalg.norm(directions, axis=1)[:, None]
        )
        points = domain.snap(0.5 + directions)
        allowed = domain.allows(points)
        points = points[allowed] if allowed.any() else domain.sample(50, self._rng)
        points = points[farthest(points, taken, self._d // 3)]
        self._paths = np.vstack([self._paths, points[:1]])
        costs = yield points
        if not (costs < np.inf).any():
            return self.isolated_start()
        gaps = cdist(points, self._known()).min(axis=1, initial=1e3)
        return archive.index(points[np.argmin((costs - archive.costs.min()) / gaps)])

    def _descend(self, start: int, radius: float) -> Steps[End]:
        search, archive = self._search, self._archive
        foreseen = self._paths[:0]
        if not search.known.rugged:
            foreseen = search.landscape.descend(archive.points[[start]])
        region = yield from self._region(start, radius)
        reach = (TUNING.arrival_radii[1] if self._many else TUNING.arrival_radii[0]) * self._d**0.5
        while True:
            point, cost = region.archive.points[region.index], region.archive.costs[region.index]
            self._paths = np.vstack([self._paths, point])
            for minimum in search.known.every:
                if cost >= minimum.value and np.linalg.norm(point - minimum.point) < reach:
                    return End.KNOWN if minimum.value <= search.threshold else End.FORESEEN
            poor = np.vstack([self._poor, foreseen])
            if cdist([point], poor).min(initial=np.inf) < reach and cost > search.threshold:
                return End.FORESEEN
            if (arrived := self._has_arrived(region)) or not (yield from search.advance(region)):
                break
            if len(region.centre_costs) >= TUNING.probe_runs_per_axis * self._d:
                break
        margin = TUNING.poor_margin * (search.landscape.base - search.landscape.lowest)
        if cost > search.threshold + margin:
            self._poor = np.vstack([self._poor, point])
            notable = (
                arrived
                and region.radius < TUNING.fresh_radius
                and cost < search.landscape.base
                and not self._many
            )
            return End.NEW_POOR if notable else End.FORESEEN
        index = archive.index(point)
        if not (yield from search.descend(index, TUNING.probe_radii[1], search.is_redundant)):
            return End.KNOWN
        return End.NEW_GOOD if search.known.found[-1].value <= search.threshold else End.NEW_POOR

    def _region(self, start: int, radius: float) -> Steps[TrustRegion]:
        """Where runs in other basins would mislead its model, it sees only its own."""
        search, archive = self._search, self._archive
        if not search.known.rugged:
            return TrustRegion(archive, search.domain, self._rng, start, radius)
        centre, sizes = archive.points[start], np.maximum(radius, search.domain.steps)
        steps = search.domain.snap(centre + np.diag(np.where(centre < 0.5, sizes, -sizes)))
        yield steps
        own = Archive(self._d)
        own.copy_from(archive, list({start, *map(archive.find, steps)} - {None}))  # type: ignore[arg-type]
        return TrustRegion(own, search.domain, self._rng, own.best_index, radius * (1 + self._many))

    def _has_arrived(self, region: TrustRegion) -> bool:
        costs, window = region.centre_costs, self._d + 3
        depth = abs(np.median(self._archive.successes()[1][:50]) - min(costs, default=0))
        feasible = len(costs) > window and costs[-window] < np.inf
        stalled = feasible and costs[-window] - costs[-1] <= TUNING.probe_stall * depth
        return bool(stalled or region.radius < TUNING.probe_radii[1] / 4)
