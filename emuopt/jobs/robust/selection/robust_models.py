"""What the runs near a design say of a move: of its worst case or mean, and of its risks.

Shapes: a design is (d,), in the unit cube; offsets from it are (m, d).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from emuopt.engines.local.ball import constrained_minimum
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.risk import TUNING as RISK_TUNING
from emuopt.jobs.robust.selection.risk import DesignRisk, RiskSettings
from emuopt.jobs.robust.selection.risk_target import Aim, RiskTarget
from emuopt.jobs.robust.selection.step_target import StepTarget
from emuopt.space.domain import Array, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.local import Memory
from emuopt.surfaces.risk import Risk
from emuopt.surfaces.surface import Surface

WORST, MEAN = "best worst case", "best mean"

_SHARPNESS = 60.0  # of the soft maximum, over the spread of the values in the region
_PRICE_OF_MOVING = 1e-3  # which keeps a design from wandering where nothing changes
_FARTHEST = 1e4  # steps
_SHIFT = 1e-5  # of the cube, for a finite difference
_NEARLY_SAFE = 0.03  # of a margin's spread; the next small move mends that much
_SAFE = 1e-3  # and this much is the solver's own error

Merit = tuple[float, float]  # by how much a design breaks its limits on risk, and then its value


@dataclass(frozen=True)
class Walls:
    """Planes that a design may not cross: `normals @ design <= levels`."""

    normals: Array
    levels: Array


class Offsets:
    """From a design to the points of its region."""

    def __init__(self, region: Region, rng: np.random.Generator) -> None:
        self._region = region
        self.spread = self._of(region.sample(128, rng))
        faces = region.paths(2).reshape(-1, region.dimension)
        faces = faces[region.contains(region.from_local(faces))]
        self.extremes = self._of(np.vstack([region.extremes(256, rng), faces]))

    def could_be_worst(self, surface: Surface, centre: Array) -> Array:
        """The extremes, with those that the slope leads to from the highest, and inner points."""
        region = self._region
        tops = self.extremes[np.argsort(-surface.mean(centre + self.extremes))[:8]]
        for _ in range(3):
            slopes = surface.gradient(centre + tops)[:, region.axes] * region.scale
            tops = self._of(region.outermost(slopes))
        inner = self.spread[: 0 if region.normal.any() else 64]
        return np.unique(np.vstack([self.extremes, tops, inner, 0 * centre]), axis=0)

    def _of(self, local: Array) -> Array:
        return self._region.from_local(local) - self._region.centre


class Outlook:
    """The models around one design. They take in the runs up to `further` beyond its region."""

    def __init__(
        self,
        settings: RiskSettings,
        centre: Array,
        criterion: str,
        archive: Archive,
        further: Array,
        memory: Memory,
        aim: Aim,
        rng: np.random.Generator,
    ) -> None:
        self._settings = settings
        self._tolerances = tolerances = settings.tolerances
        self._criterion = criterion
        self._rng = rng
        self.centre = centre
        self.region = tolerances.region_at(centre)
        self.offsets = Offsets(self.region, rng)
        surfaces = settings.surfaces(self.region, archive, further, memory)
        vicinity = settings.vicinity(self.region, further, tails=False)
        self.step: StepTarget | None = None
        if criterion == WORST and (both := surfaces.beside_a_step(vicinity)):
            self.objective, side = both
            corners = self.offsets.could_be_worst(side, centre)
            self.step = StepTarget(side, centre, corners, aim.cautious)
        else:
            self.objective = surfaces.objective(vicinity)
        count = RISK_TUNING.usual_points if aim.cautious else RISK_TUNING.rough_points
        self.assessed = settings.assess(self.region, surfaces, rng, count)
        # A tolerance that is a share of the value grows as the design does.
        shift = _SHIFT * tolerances.movable * np.where(centre < 0.5, 1, -1) * self.region.axes
        beside = tolerances.region(tolerances.space.inputs_at(centre + shift))
        shift = beside.centre - self.region.centre
        if not np.array_equal(beside.axes, self.region.axes):
            beside, shift = self.region, 0 * shift
        moved = beside.scatter.points(self.assessed.risk.tail.scores)
        targets = [RiskTarget(self.assessed, one, moved, shift, aim) for one in settings.limits]
        self.targets = [target for target in (*targets, self.step) if target]
        self._shifts = self.shifts_at(centre)[: 64 if criterion == MEAN else None]
        values = self.objective.mean(centre + self._shifts)
        slope = self.objective.gradient(centre[None])[0] * np.maximum(2 * further, 1e-9)
        self._top = float(values.max())
        self.spread = float(np.ptp(values) + np.linalg.norm(slope) + 1e-300)

    def shifts_at(self, centre: Array) -> Array:
        """The offsets on which the criterion rests."""
        if self._criterion == MEAN:
            return self.offsets.spread
        return self.offsets.could_be_worst(self.objective, centre)

    def cost(self, centre: Array) -> tuple[float, Array]:
        """The criterion and its gradient, as shares of the values' spread."""
        points = centre + self._shifts
        rises = (self.objective.mean(points) - self._top) / self.spread
        if self._criterion == MEAN:
            return float(rises.mean()), self.objective.gradient(points).mean(axis=0) / self.spread
        soft = float(logsumexp(_SHARPNESS * rises))
        weights = np.exp(_SHARPNESS * rises - soft)
        slopes = self.objective.gradient(points[weights > 1e-4])
        return soft / _SHARPNESS, weights[weights > 1e-4] @ slopes / self.spread

    def merit(self, centre: Array, doubt: float = 0.0) -> Merit:
        """With that many of the model's standard deviations counted against the design."""
        mean, sd = self.objective.predict(centre + self.shifts_at(centre))
        if self._criterion == WORST:
            value = float(np.max(mean + doubt * sd))
        else:
            value = float(np.mean(mean + doubt * sd / 4))
        excess = max((target(centre)[0] for target in self.targets), default=0.0)
        return max(excess - (_SAFE if doubt > 0 else _NEARLY_SAFE), 0.0), value

    def best_within(self, start: Array, steps: Array, walls: Walls) -> Array:
        """The best design in the ellipsoid with those semi-axes, whatever its levels."""
        moves = np.diag(steps)[:, steps > 0] * np.sqrt(np.count_nonzero(steps))
        if not moves.size:
            return start

        def limits(u: Array) -> tuple[Array, Array]:
            found = [target(start + moves @ u) for target in self.targets]
            gradients = np.reshape([gradient for _, gradient in found], (-1, len(start)))
            return np.array([value for value, _ in found]), gradients @ moves

        # Many steps from safety, one step mends little of the breach, and must still come first.
        breaches, slopes = limits(np.zeros(moves.shape[1]))
        distance = np.max(breaches / (np.linalg.norm(slopes, axis=1) + 1e-100), initial=1)
        weight = 1 / min(distance, _FARTHEST)

        def cost(u: Array) -> tuple[float, Array]:
            value, gradient = self.cost(start + moves @ u)
            price = _PRICE_OF_MOVING * u
            return weight * (value + float(price @ u)), weight * (gradient @ moves + 2 * price)

        normals, gaps = walls.normals @ moves, np.maximum(walls.levels - walls.normals @ start, 0)
        sizes = np.linalg.norm(normals, axis=1)
        near = gaps < sizes
        planes = normals[near] / sizes[near, None], gaps[near] / sizes[near]
        u = np.nan_to_num(constrained_minimum(cost, limits, len(self.targets), *planes))
        return start + moves @ u / max(float(np.linalg.norm(u)), 1)

    def best_on_levels(self, steps: Array, stepped: Mask, walls: Walls) -> Array:
        """As `best_within`, with each `stepped` axis in turn put on the better of two levels."""
        start, steps = self.centre, steps.copy()
        best = self.best_within(start, steps, walls)
        for axis in np.flatnonzero(stepped & (steps > 0)):
            steps[axis] = 0
            starts = [start.copy(), start.copy()]
            starts[0][axis], starts[1][axis] = self._tolerances.levels_beside(best, int(axis))
            tries = [(self.best_within(one, steps, walls), one) for one in starts]
            best, start = min(tries, key=lambda pair: self.merit(pair[0]))
        return self._tolerances.on_design(best)

    def is_blind(self, centre: Array) -> bool:
        """Whether the runs are too far from that design to tell its risk."""
        return any(target.blindness(centre) > 1 for target in self.targets)

    def risk_at(self, centre: Array) -> DesignRisk:
        """Of a design nearby, on the same surfaces and sample."""
        region = self._tolerances.region_at(centre)
        risk = self.assessed.risk
        if not np.array_equal(region.axes, self.region.axes):
            return self._settings.assess(region, risk.surfaces, self._rng)
        moved = Risk(risk.surfaces, region.scatter, risk.tail, self._rng)
        return DesignRisk(self._settings, region, moved)
