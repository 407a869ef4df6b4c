"""The design near an optimum with the best worst case, or the best mean, within an allowed risk.

Each round fits a GP to the runs around the present design, over the design's parameters and the
uncertain inputs together. It moves, within a trust region, to that GP's best design. Then it runs
the points that could prove that design wrong: those that could be worst, and those on the limit of
a constraint. The worst case is treated as in Bertsimas, Nohadani and Teo (2010), but on a model.

Shapes: a point is (d,), in the unit cube; offsets from a design are (m, d).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from emuopt.design import latin_hypercube, sobol
from emuopt.emulators.kriging import Kriging
from emuopt.emulators.posterior import most_probable
from emuopt.emulators.thinning import thin
from emuopt.engines.engine import Engine, Steps
from emuopt.engines.local.ball import constrained_minimum
from emuopt.selection.cliff import Cliff, fit_cliff, signed_distances
from emuopt.selection.regions import Region
from emuopt.selection.tolerances import Tolerances
from emuopt.space.domain import Array, Indices, Mask

WORST, MEAN = "best worst case", "best mean"


@dataclass(frozen=True)
class RobustTuning:
    """All were tuned on `benchmarks.robust --first 1000`. A unit is an input's tolerance."""

    exact_unit: float = 0.06  # of its range, for an input that has no tolerance
    first_radius: float = 0.6  # of the trust region, in units along each axis
    settled_move: float = 0.03  # in units
    settled_error: float = 0.03  # of the GP at the runs that check it, as a share of their spread
    farthest_move: float = 3.0  # in units, or 0.3 of each range if that is more
    most_runs: int = 160  # in a GP
    neighbourhood: float = 1.7  # runs within this many units of the design are in its GP
    smooth_error: float = 0.03  # of the values' spread: a GP with more may be facing a cliff
    cliff_error: float = 0.4  # of the GP's: a cliff that fits this much better is believed
    clearance: float = 0.06  # in units along each axis, that is kept from a step
    settled_gain: float = 0.004  # of the values' first spread, that a move is expected to gain
    sharpness: float = 60.0  # of the soft maximum, over the spread of the values in the region
    risk_target: float = 0.85  # of the allowed risk, which leaves room for the check's own error
    tail_points: int = 4096


TUNING = RobustTuning()


@dataclass(frozen=True)
class _Surrogate:
    """A GP of one output, in units around an origin."""

    model: Kriging
    origin: Array
    scale: Array  # from the cube to the GP's own coordinates; zero on an axis that never changes
    cliff: Cliff | None = None  # a trend, of which the GP has only the residuals

    def _own(self, points: Array) -> Array:
        return ((np.clip(points, 0, 1) - self.origin) * self.scale)[:, self.scale > 0]

    def mean(self, points: Array) -> Array:
        own = self._own(points)
        return self.model.mean(own) + (self.cliff(own) if self.cliff else 0)

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, sd = self.model.predict(own := self._own(points))
        return mean + (self.cliff(own) if self.cliff else 0), sd

    def gradient(self, points: Array) -> Array:
        gradient = np.zeros(points.shape)
        own = self._own(points)
        gradient[:, self.scale > 0] = self.model.gradient(own) + (
            self.cliff.gradient(own) if self.cliff else 0
        )
        return gradient * self.scale * ((points >= 0) & (points <= 1))


class _Neighbourhood:
    """The GPs around one design. `limits` are of the constraints, and of failure."""

    def __init__(self, search: "RobustSearch", earlier: "_Neighbourhood | None") -> None:
        self._search, archive = search, search.archive
        self._earlier = earlier._thetas if earlier and len(archive) < 1.3 * earlier._tuned else {}
        self._tuned: int = earlier._tuned if earlier and self._earlier else len(archive)
        self._thetas: dict[Any, dict[str, Array]] = {}
        rows = self._near(archive.succeeded)
        points = archive.points[rows]
        self.objective = self._fit("objective", points, archive.values[rows])
        self.limits = [
            self._fit(index, points, values)
            for index, values in enumerate(archive.constraint_values[rows].T)
            if values.max() + np.ptp(values) > 0
        ]
        if not archive.succeeded[rows := self._near(np.ones(len(archive), dtype=bool))].all():
            labels = np.where(archive.succeeded[rows], -1.0, 1.0)
            self.limits.append(self._fit("failure", archive.points[rows], labels))
        self.simulated = len(self.limits)  # the rest are on the inputs, and need no runs
        if search.domain.constrained:
            box = 2 * sobol(128, len(search.centre), search.rng) - 1
            points = search.domain.snap(search.centre + TUNING.neighbourhood * search.units * box)
            for index, values in enumerate(
                np.clip(search.domain.constraint_values(points), -1e9, 1e9).T
            ):
                self.limits += [self._fit(f"input {index}", points, values)] * bool(
                    values.max() > 0
                )

    def _near(self, usable: Mask) -> Indices:
        search = self._search
        gaps = np.abs(search.archive.points - search.centre) / np.maximum(search.units, 1e-6)
        distances = np.where(usable, gaps.max(axis=1), np.inf)
        close = np.count_nonzero(distances < TUNING.neighbourhood + search.radius / 2)
        count = max(close, min(4 * np.count_nonzero(search.units) + 2, np.sum(distances < 1e3)))
        rows = np.argsort(distances, kind="stable")[:count]
        places = search.archive.points[rows] / np.maximum(search.units, 1e-6)
        # Of runs that crowd together, the latest were made to settle the present design.
        return rows[thin(places, -rows.astype(float), 0.04, TUNING.most_runs)]

    def _fit(self, name: Any, points: Array, values: Array) -> _Surrogate:
        units = self._search.units
        scale = np.divide(0.25, units, out=np.zeros(len(units)), where=units > 0)
        places = ((points - self._search.centre) * scale)[:, scale > 0]
        if name != "objective" and len(np.unique(values)) == 2 and values.min() <= 0:
            values = signed_distances(places, values > 0)
        model = most_probable(places, values, self._earlier.get(name))
        self._thetas[name] = {model.kernel: model.theta}
        error = np.sqrt(np.mean(model.leave_one_out()[0] ** 2))
        cliff = fit_cliff(places, values) if error > TUNING.smooth_error * values.std() else None
        if cliff is None or cliff.error > TUNING.cliff_error * error:
            return _Surrogate(model, self._search.centre, scale)
        rest = most_probable(places, values - cliff(places), self._earlier.get((name, "rest")))
        self._thetas[name, "rest"] = {rest.kernel: rest.theta}
        # A corner that just clears a step costs little more, and one that just fails costs all.
        cliff = cliff.advanced(TUNING.clearance * 0.25) if cliff.step else cliff
        return _Surrogate(rest, self._search.centre, scale, cliff)


class _Offsets:
    """From a design to the points of its region, which is not cut at the bounds here."""

    def __init__(self, region: Region, rng: np.random.Generator) -> None:
        reach = np.maximum(region.high - region.centre, region.centre - region.low)
        middle = np.full(len(reach), 0.5)
        self._region = Region(middle, middle - reach, middle + reach, region.sd, region.steps)
        self.spread = self._of(self._region.sample(128, rng))
        tail, self.weights = self._region.tail_sample(TUNING.tail_points, rng)
        self.tail = self._of(tail)
        faces = self._region.paths(2).reshape(-1, region.dimension)
        self.extremes = self._of(np.vstack([self._region.extremes(256, rng), faces]))

    def outermost(self, gradients: Array) -> Array:
        region = self._region
        return self._of(region.outermost(gradients[:, region.axes] * region.scale))

    def could_be_worst(self, surrogate: _Surrogate, centre: Array) -> Array:
        """The extremes, with those that the slope leads to from the highest, and inner points."""
        tops = self.extremes[np.argsort(-surrogate.mean(centre + self.extremes))[:8]]
        for _ in range(3):
            tops = self.outermost(surrogate.gradient(np.clip(centre + tops, 0, 1)))
        inner = self.spread if not self._region.normal.any() else self.spread[:0]
        return np.unique(np.vstack([self.extremes, tops, inner[:64], 0 * centre]), axis=0)

    def _of(self, local: Array) -> Array:
        offsets = np.zeros((len(local), len(self._region.centre)))
        offsets[:, self._region.axes] = local * self._region.scale
        return offsets


class _RiskLimit:
    """What the most broken constraint exceeds with the allowed chance: at most zero if safe."""

    def __init__(
        self, limits: list[_Surrogate], offsets: _Offsets, centre: Array, risk: float
    ) -> None:
        self._limits, self._risk = limits, risk
        tail, weights = offsets.tail, offsets.weights
        if risk * len(tail) < 2:  # too rare to sample, so the whole region must hold
            tail = np.vstack([offsets.could_be_worst(limit, centre) for limit in limits])
            weights, self._risk = np.ones(len(tail)), 0
        values = np.array([limit.mean(centre + tail) for limit in limits])
        self._units = values.std(axis=1, keepdims=True) + 1e-9 * np.abs(values).max() + 1e-300
        # Only the offsets that are high for some constraint can matter after one move.
        order = np.argsort(-values, axis=1)
        high = (weights[order].cumsum(axis=1) <= 6 * self._risk) | (np.arange(len(tail)) < 40)
        kept = np.unique(order[high])
        self.offsets, self._weights = tail[kept], weights[kept]
        self.errors = (
            np.array([limit.predict(centre + self.offsets)[1] for limit in limits]) / self._units
        )

    def values(self, centre: Array) -> Array:
        """(constraints, offsets), each as a share of its constraint's spread."""
        return np.array([limit.mean(centre + self.offsets) for limit in self._limits]) / self._units

    def __call__(self, centre: Array) -> tuple[float, Array]:
        values = self.values(centre) + self.errors / 2
        highest, owners = values.max(axis=0), values.argmax(axis=0)
        if self._risk:
            order = np.argsort(-highest)
            share = np.empty(len(order))
            share[order] = (self._weights[order].cumsum() - self._weights[order] / 2) / self._risk
            window = np.maximum(1 - np.abs(share - 1) / 0.4, 0) * self._weights
            window[np.abs(share - 1).argmin()] += 1e-12
        else:
            window = np.exp(30 * (highest - highest.max())) * (highest > highest.max() - 0.2)
        window /= window.sum()
        gradient = np.zeros(len(centre))
        for index in np.unique(owners[window > 0]):
            own = (window > 0) & (owners == index)
            slopes = self._limits[index].gradient(centre + self.offsets[own])
            gradient += window[own] @ slopes / self._units[index]
        return float(window @ highest) + 0.03 * (not self._risk), gradient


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
        self._models: _Neighbourhood | None = None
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
            models = self._models = _Neighbourhood(self, self._models)
            offsets = _Offsets(self._region(), self.rng)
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
        self, criterion: str, objective: _Surrogate, offsets: _Offsets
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

    def _move(self, criterion: str, models: _Neighbourhood, offsets: _Offsets) -> Array:
        """In units, to the models' best design within the trust region."""
        free = np.eye(len(self.centre))[:, self._tolerances.movable]
        steps = free * self.radius * np.sqrt(free.shape[1])
        moves = steps * self.units[:, None]
        objective, unit = self._criterion(criterion, models.objective, offsets)
        self._spread = self._spread or unit
        risk = models.limits and _RiskLimit(models.limits, offsets, self.centre, self.risk_target)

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
        self, criterion: str, models: _Neighbourhood, offsets: _Offsets, room: int
    ) -> tuple[Array, Array]:
        """The points to run, and the objective's values that are expected there."""
        count = max(2, int(np.count_nonzero(self.units)) // 2, self._batch_size)
        groups = [self.centre + offsets.spread[self.rng.permutation(len(offsets.spread))[:count]]]
        if criterion == WORST:
            points = self.centre + offsets.could_be_worst(models.objective, self.centre)
            mean, sd = models.objective.predict(points)
            groups = [points[np.argsort(-(mean + 2 * sd))][: 4 * count]]
        if limits := models.limits[: models.simulated]:
            risk = _RiskLimit(limits, offsets, self.centre, self.risk_target)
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
        self, criterion: str, visited: list[Array], models: _Neighbourhood, offsets: _Offsets
    ) -> Array:
        """Of the last designs, the best when the models' errors are counted against each."""

        def merit(centre: Array) -> tuple[float, float]:
            shifts = offsets.spread
            if criterion == WORST:
                shifts = offsets.could_be_worst(models.objective, centre)
            mean, sd = models.objective.predict(centre + shifts)
            value = np.max(mean + sd) if criterion == WORST else np.mean(mean + sd / 4)
            risk = models.limits and _RiskLimit(models.limits, offsets, centre, self.risk_target)
            return max(risk(centre)[0] - 0.03, 0) if risk else 0, float(value)

        allowed = [centre for centre in visited if self.domain.allows(centre[None])[0]]
        self.centre = min(allowed, key=merit, default=self._start)
        return self.centre
