"""`auto` for a stochastic simulator: the minimum of the expected value.

It never trusts one run. A GP is fitted through the noise, and each round makes the runs that tell
most of where its minimum lies. The last runs are replicates at the chosen point. They alone give
the reported value, since the runs that chose it would flatter it.

Shapes: a point is (d,), in the unit cube.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from emuopt.engines.engine import Engine
from emuopt.engines.hybrid.noisy_surface import TUNING, NoisySurface
from emuopt.space.domain import Array, Indices
from emuopt.surfaces.archive import SAME_POINT
from emuopt.threads import one_thread

LEAST_REPLICATES = 4
_MODEL_WORTH = 4  # the GP's estimate of the noise counts as this many replicates
_RARE_WIDENING = 1.3  # the search goes where rare losses happened to be few, which flatters them


@dataclass(frozen=True)
class Estimate:
    """Of the expected value at a point. The truth is within 1.96 `error` 95% of the time."""

    point: Array
    value: float
    error: float
    spread: float  # from run to run
    rows: Indices  # of the runs there
    fresh: bool  # whether it rests on runs that had no part in choosing the point
    feasible: bool  # unless those runs show otherwise
    rare_runs: int = 0  # anywhere, that were far off by luck, and whose chance the value includes


class NoisySearch(Engine):
    replicates = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._queue = self.pending[:0]
        self._surface: NoisySurface | None = None
        self._fitted = 0  # runs, at the last fit
        self._chosen: Array | None = None
        self._first_fresh = 0  # the first run after that choice

    @property
    def surface(self) -> NoisySurface:
        if self._surface is None or self._fitted != len(self.archive):
            self._surface = NoisySurface(self.archive, self.domain, self._surface)
            self._fitted = len(self.archive)
        return self._surface

    def estimates(self) -> list[Estimate]:
        """The lowest first. Asking changes nothing of the search."""
        if not self.archive.succeeded.any():
            return []
        with one_thread():
            surface = NoisySurface(self.archive, self.domain, self._surface)
            chosen, first = (self._chosen, self._first_fresh)
            if chosen is None:
                chosen, first = self._confirmed_before(surface)
            found = [self._estimate(surface, point, first) for point in chosen]
        found = [one for one in found if len(one.rows)]
        found = found or [
            self._estimate(surface, surface.lowest(surface.points), len(self.archive))
        ]
        return sorted(found, key=lambda one: (not one.feasible, one.value))

    def _propose(self, count: int) -> None:
        while count and (len(self._queue) or self._plan()):
            points, self._queue = self._queue[:count], self._queue[count:]
            self.pending = np.vstack([self.pending, points])
            count -= len(points)

    def _learn(self, count: int) -> None:
        """The model is refitted only when the next round is planned."""

    def _plan(self) -> bool:
        taken = len(self.archive) + len(self.pending)
        left, size = self.budget - taken, self._design_size()
        if self._chosen is not None:
            self._queue = np.resize(self._chosen, (left, self.dimension))
        elif taken < size and len(design := self._design(size, taken)):
            self._queue = design
        elif (
            self.archive.succeeded.sum() < min(self.dimension + 2, self.budget // 2)
            or self.archive.best is None
        ):
            self._queue = self.domain.sample(
                0 if len(self.pending) >= self.batch_size else 1, self.rng
            )
        elif left <= (reserve := self._reserve()):
            self._chosen, self._first_fresh = self._choose(left), len(self.archive)
            return self._plan()
        else:
            count = max(round(TUNING.round_share * self.budget), self.batch_size, 2)
            self._queue = self._next_round(min(count, left - reserve))
        return len(self._queue) > 0

    def _design_size(self) -> int:
        return min(
            max(int(TUNING.design_share * self.budget), 2 * self.dimension + 2),
            20 * self.dimension,
            max(self.budget // 2, 1),
        )

    def _reserve(self) -> int:
        """Runs that are kept for the replicates."""
        wanted = max(round(TUNING.confirming_share * self.budget), LEAST_REPLICATES + 1)
        return min(wanted, self.budget // 3 + 1)

    def _choose(self, runs: int) -> Array:
        """The points among which that many replicates are shared."""
        return self.surface.minimum(self.rng)[None]

    def _next_round(self, count: int) -> Array:
        surface, rng = self.surface, self.rng
        centre = surface.minimum(rng)
        runs = rng.permutation(surface.points)[: TUNING.cloud]
        beside = runs + 0.3 * np.minimum(surface.model.lengths, 0.4) * rng.normal(size=runs.shape)
        others = self.domain.sample(TUNING.cloud, rng)
        points = surface.usable(np.vstack([surface.around(centre, rng), runs, beside, others]))
        rivals = surface.possible_minima(points, 60 + count, rng)
        exploring = len(self.archive) < TUNING.exploring_share * self.budget or surface.limits
        direct = (count + len(self.archive) % 2) // 2 if exploring else 0
        telling = surface.most_telling(points, centre, rivals, count - direct)
        return np.vstack([self._to_repeat(surface), rivals[:direct], telling])[:count]

    def _to_repeat(self, surface: NoisySurface) -> Array:
        """Runs that are far off, if only a second one can tell luck from the lie of the land."""
        points = np.vstack([one.unexplained for one in (surface.objective, *surface.limits)])
        runs = self.archive.points
        once = [np.all(runs == point, axis=1).sum() == 1 for point in points]
        return np.unique(points[np.array(once, dtype=bool)], axis=0)

    def _confirmed_before(self, surface: NoisySurface) -> tuple[Array, int]:
        """The points whose replicates end the prior runs, as when a finished search is resumed."""
        points, first = self.archive.points, len(self.archive)
        _, groups, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
        while first and counts[groups[first - 1]] >= LEAST_REPLICATES:
            first -= 1
        first = max(first, len(points) - self._reserve())
        repeated, counts = np.unique(points[first:], axis=0, return_counts=True)
        return repeated[counts >= LEAST_REPLICATES], first

    def _estimate(self, surface: NoisySurface, point: Array, first: int) -> Estimate:
        archive = self.archive
        there = np.abs(archive.points - point).max(axis=1) <= 100 * SAME_POINT
        rows = np.flatnonzero(there & archive.succeeded)
        objective, fresh = surface.objective, rows[rows >= first]
        ordinary = fresh[~objective.is_rare(archive.points[fresh], archive.values[fresh])]
        if len(ordinary) < 2:
            (mean,), (sd,) = surface.model.predict(point[None])
            feasible = not surface.excess(point[None], 0)[0]
            spread = float(objective.spread(point[None])[0])
            return Estimate(
                point, float(mean), float(sd), spread, rows, False, feasible, objective.rare_runs
            )
        values, freedom = archive.values[ordinary], len(ordinary) - 1 + _MODEL_WORTH
        # Replicates that agree exactly show that the GP's noise is only its own error.
        expected = objective.ordinary.spread(point[None])[0] * (np.ptp(values) > 0)
        spread = np.sqrt((len(values) * values.var() + _MODEL_WORTH * expected**2) / freedom)
        error = spread / np.sqrt(len(values)) * stdtrit(freedom, 0.975) / 1.96
        # So few replicates seldom hold a rare event, so its part comes from all the runs.
        value = values.mean() + sum(one.mean(point[None])[0] for one in objective.events)
        errors = [error, *(_RARE_WIDENING * one.error(point[None])[0] for one in objective.events)]
        limits = archive.constraint_values[fresh]
        least = limits.mean(axis=0) - 3 * limits.std(axis=0, ddof=1) / np.sqrt(len(fresh))
        return Estimate(
            point,
            float(value),
            float(np.linalg.norm(errors)),
            float(objective.with_rare(spread, point[None])[0]),
            fresh,
            fresh=True,
            feasible=bool(np.all(least <= 0)),
            rare_runs=objective.rare_runs,
        )
