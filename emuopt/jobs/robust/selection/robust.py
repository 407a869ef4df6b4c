"""The design near an optimum with the best worst case, or the best mean, within an allowed risk.

Each round fits a GP to the runs around the present design, over the design's parameters and the
uncertain inputs together. It moves, within a trust region, to that GP's best design. Then it runs
the points that could prove that design wrong: those that could be worst, and those on the limit of
a constraint. The worst case is treated as in Bertsimas, Nohadani and Teo (2010), but on a model.

Shapes: a point is (d,), in the unit cube; offsets from a design are (m, d).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from emuopt.design import latin_hypercube
from emuopt.engines.engine import Engine, Steps
from emuopt.engines.local.ball import constrained_minimum
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.robust_models import (
    TUNING,
    Neighbourhood,
    Offsets,
    RiskLimit,
    Surrogate,
)
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.space.domain import Array

WORST, MEAN = "best worst case", "best mean"


class RobustSearch:
    """`others` are the other optima, whose basins it keeps out of."""

    def __init__(
        self, engine: Engine, tolerances: Tolerances, start: Array, others: Array, risk: float
    ) -> None:
        self.archive, self.domain, self.rng = engine.archive, engine.domain, engine.rng
        self._batch_size = engine.batch_size
        self._tolerances = tolerances
        self._start = start
        self._others = others
        self.risk_target = TUNING.risk_target * risk
        self.centre = start
        self.radius = TUNING.first_radius
        region = self._region()
        reach = np.maximum(region.high - start, start - region.low)
        reach = np.where(np.asarray(region.sd) > 0, np.minimum(reach, 2.5 * region.sd), reach)
        exact = np.maximum(TUNING.exact_unit, self.domain.steps) * tolerances.movable
        self.units = np.where(region.axes, reach, exact)
        self._models: Neighbourhood | None = None
        self._spread = 0.0  # of the objective over the first region
        self._gain = np.inf  # that the last move was expected to make, as a share of that

    def is_beside(self, point: Array) -> bool:
        """Whether the present design is that one, for all practical purposes."""
        return bool(np.all(np.abs(self.centre - point) <= TUNING.settled_move * self.units))

    def run(self, criterion: str, until: int) -> Steps[Array]:
        """Until it has settled, or the archive holds `until` runs. Returns the design."""
        if self._models is None:
            yield self._first_runs()[: max(until - len(self.archive), 0) // 2]
        self.radius, settled, last = TUNING.first_radius, 0, np.zeros(len(self.centre))
        visited = [self.centre]
        for _ in range(200):
            models = self._models = Neighbourhood(self, self._models)
            offsets = Offsets(self._region(), self.rng)
            move = self._move(criterion, models, offsets)
            self._resize(move, last)
            self.centre, last = self.domain.snap((self.centre + move * self.units)[None])[0], move
            visited.append(self.centre)
            if settled == 2 or len(self.archive) >= until:
                break
            checks, expected = self._checks(criterion, models, offsets, until - len(self.archive))
            yield checks
            still = np.abs(move).max() < TUNING.settled_move or self._gain < TUNING.settled_gain
            settled = settled + 1 if still and self._as_expected(checks, expected) else 0
        return self._safest(criterion, visited[-8:], models, offsets)

    def _region(self) -> Region:
        return self._tolerances.region(self._tolerances.design_at(self.centre))

    def _first_runs(self) -> Array:
        """The region's own runs tell nothing of the inputs that have no tolerance."""
        region = self._region()
        exact = (self.units > 0) & ~region.axes
        if not (count := 2 * int(exact.sum() + exact.any())):
            return self.archive.points[:0]
        points = region.from_local(1.3 * region.sample(count, self.rng))
        shifts = 2 * latin_hypercube(count, len(exact), self.rng) - 1
        return points + np.where(exact, self.units * shifts, 0.0)

    def _criterion(
        self, criterion: str, objective: Surrogate, offsets: Offsets
    ) -> tuple[Callable[[Array], tuple[float, Array]], float]:
        """Its value and gradient for any design, as shares of the values' spread; and that."""
        shifts = offsets.spread[:64]
        if criterion == WORST:
            shifts = offsets.could_be_worst(objective, self.centre)
        values = objective.mean(self.centre + shifts)
        slope = objective.gradient(self.centre[None])[0] * self.units
        unit = np.ptp(values) + self.radius * np.linalg.norm(slope) + 1e-300

        def cost(centre: Array) -> tuple[float, Array]:
            rises = (objective.mean(centre + shifts) - values.max()) / unit
            if criterion == MEAN:
                return float(rises.mean()), objective.gradient(centre + shifts).mean(axis=0) / unit
            soft = float(logsumexp(TUNING.sharpness * rises))
            weights = np.exp(TUNING.sharpness * rises - soft)
            slopes = objective.gradient(centre + shifts[weights > 1e-4])
            return soft / TUNING.sharpness, weights[weights > 1e-4] @ slopes / unit

        return cost, float(unit)

    def _move(self, criterion: str, models: Neighbourhood, offsets: Offsets) -> Array:
        """In units, to the models' best design within the trust region."""
        free = np.eye(len(self.centre))[:, self._tolerances.movable]
        steps = free * self.radius * np.sqrt(free.shape[1])
        moves = steps * self.units[:, None]
        objective, unit = self._criterion(criterion, models.objective, offsets)
        self._spread = self._spread or unit
        risk = models.limits and RiskLimit(models.limits, offsets, self.centre, self.risk_target)

        def cost(u: Array) -> tuple[float, Array]:
            value, gradient = objective(self.centre + moves @ u)
            # A slight price on moving keeps it from wandering where nothing changes.
            return value + 1e-3 * float(u @ u), gradient @ moves + 2e-3 * u

        def limits(u: Array) -> tuple[Array, Array]:
            if not risk:
                return np.empty(0), np.empty((0, len(u)))
            value, gradient = risk(self.centre + moves @ u)
            return np.array([value]), (gradient @ moves)[None]

        normals, gaps = self._walls()
        sizes = np.linalg.norm(normals @ moves, axis=1)
        near = gaps < sizes
        walls = (normals @ moves)[near] / sizes[near, None]
        u = constrained_minimum(cost, limits, int(bool(risk)), walls, gaps[near] / sizes[near])
        u = np.nan_to_num(u)
        self._gain = np.inf if risk else (cost(0 * u)[0] - cost(u)[0]) * unit / self._spread
        return steps @ u / max(float(np.linalg.norm(u)), 1)

    def _walls(self) -> tuple[Array, Array]:
        """Planes that a move may not cross: the bounds, and those midway to the other optima."""
        reach, axes = np.maximum(TUNING.farthest_move * self.units, 0.3), np.eye(len(self.centre))
        low, high = np.clip([self._start - reach, self._start + reach], 0, 1)
        toward = self._others - self._start
        midway = np.sum(toward * ((self._others + self._start) / 2 - self.centre), axis=1)
        gaps = np.concatenate([high - self.centre, self.centre - low, midway])
        return np.vstack([axes, -axes, toward]), np.maximum(gaps, 0)

    def _resize(self, move: Array, last: Array) -> None:
        length = np.linalg.norm(move) / np.sqrt(self._tolerances.movable.sum())
        if move @ last < -0.3 * np.linalg.norm(move) * np.linalg.norm(last):  # it has overshot
            self.radius = max(0.6 * self.radius, TUNING.settled_move / 2)
        elif length > 0.9 * self.radius:
            self.radius = min(1.5 * self.radius, 2 * TUNING.first_radius)

    def _checks(
        self, criterion: str, models: Neighbourhood, offsets: Offsets, room: int
    ) -> tuple[Array, Array]:
        """The points to run, and the objective's values that are expected there."""
        count = max(2, int(np.count_nonzero(self.units)) // 2, self._batch_size)
        groups = [self.centre + offsets.spread[self.rng.permutation(len(offsets.spread))[:count]]]
        if criterion == WORST:
            points = self.centre + offsets.could_be_worst(models.objective, self.centre)
            mean, sd = models.objective.predict(points)
            groups = [points[np.argsort(-(mean + 2 * sd))][: 4 * count]]
        if limits := models.limits[: models.simulated]:
            risk = RiskLimit(limits, offsets, self.centre, self.risk_target)
            values = risk.values(self.centre)
            doubt = risk.errors * np.exp(-np.abs(values) / (risk.errors + 0.2))
            for index in np.argsort(-doubt.max(axis=1))[:count]:
                if values[index].max() > -3 * risk.errors[index].max() - 0.3:
                    groups.insert(0, self.centre + risk.offsets[np.argsort(-doubt[index])[:4]])
        chosen, units = self.archive.points[:0], np.maximum(self.units, 1e-6)
        for group, wanted in zip(
            groups, [1] * (len(groups) - 1) + [max(count + 1 - len(groups), 1)], strict=True
        ):
            group = self.domain.snap(group)
            for point in group[self.domain.allows(group)]:
                taken = np.vstack([self.archive.points, chosen])
                if wanted and np.abs((taken - point) / units).max(axis=1).min() > 0.02:
                    chosen, wanted = np.vstack([chosen, point]), wanted - 1
        return chosen[:room], models.objective.mean(chosen[:room])

    def _as_expected(self, checks: Array, expected: Array) -> bool:
        values = self.archive.values[[self.archive.index(point) for point in checks]]
        inside = self.archive.values[self._region().contains(self.archive.points, 1.5)]
        spread = np.nanmax(inside, initial=-np.inf) - np.nanmin(inside, initial=np.inf)
        spread = spread if spread > 0 else np.nanmax(np.abs(self.archive.values))
        return not np.any(np.abs(values - expected) > TUNING.settled_error * spread)

    def _safest(
        self, criterion: str, visited: list[Array], models: Neighbourhood, offsets: Offsets
    ) -> Array:
        """Of the last designs, the best when the models' errors are counted against each."""

        def merit(centre: Array) -> tuple[float, float]:
            shifts = offsets.spread
            if criterion == WORST:
                shifts = offsets.could_be_worst(models.objective, centre)
            mean, sd = models.objective.predict(centre + shifts)
            value = np.max(mean + sd) if criterion == WORST else np.mean(mean + sd / 4)
            risk = models.limits and RiskLimit(models.limits, offsets, centre, self.risk_target)
            return max(risk(centre)[0] - 0.03, 0) if risk else 0, float(value)

        allowed = [centre for centre in visited if self.domain.allows(centre[None])[0]]
        self.centre = min(allowed, key=merit, default=self._start)
        return self.centre
