"""The risk of one design, for the search, the ranking and the report alike.

Shapes: a point is (d,), in the unit cube; local points are (m, k), as in `regions.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from emuopt.execution.runs import Goal
from emuopt.jobs.robust.selection.allowed_risks import Parts, RiskLimit, strictest
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.space.domain import Array, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.local import LocalSurfaces, Memory
from emuopt.surfaces.risk import DRAWS, Risk, upper_bound
from emuopt.surfaces.surface import Vicinity


@dataclass(frozen=True)
class DesignRiskTuning:
    """Tuned on `benchmarks.robust` and `benchmarks.audit --jobs risk`, both with `--first 1000`.

    A unit is how far an input typically strays. Scores are standard normal.
    """

    unit_sds: float = 2.5  # for an input of the ball
    exact_unit: float = 0.06  # of its range, for an input that has no tolerance
    noisy_unit: float = 0.02  # of its range, at least, for a design's input under noise
    choice_unit: float = 0.15  # in the cube, where two choices are 0.5 apart
    neighbourhood: float = 1.7  # runs within this many units of the design are in its models
    noisy_neighbourhood: float = 3.0
    probe_factor: float = 1.3  # a probe's score is this times the allowed risk's, and
    probe_margin: float = 0.7  # this more
    probes_per_axis: int = 3
    rough_points: int = 4096  # of the sample
    usual_points: int = 8192
    final_points: int = 16384
    tight: float = 0.1  # the error of a risk that matters, as a share of it
    loose: float = 0.25  # and of one that is well within the allowed
    least_known: float = 1e-7  # below which a risk's size is not worth a run
    binding: float = 1e-3  # of a constraint's typical size
    binding_share: float = 0.1  # of the allowed risk, from which a constraint's own counts
    histogram_points: int = 1024


TUNING = DesignRiskTuning()


@dataclass(frozen=True)
class RiskSettings:
    """What a study's risks have in common. `probing` says that the user has set a limit."""

    tolerances: Tolerances
    goal: Goal
    limits: Sequence[RiskLimit] = ()
    noisy: bool = False
    probing: bool = False

    @property
    def index(self) -> float:
        """The reliability index of the strictest limit."""
        return max(float(-ndtri(strictest(self.limits))), 0)

    @property
    def probe_score(self) -> float:
        return min(TUNING.probe_factor * self.index + TUNING.probe_margin, 7.5)

    def units(self, region: Region) -> Array:
        space, movable = self.tolerances.space, self.tolerances.movable
        reach = np.maximum(region.high - region.centre, region.centre - region.low)
        sd = np.asarray(region.sd)
        reach = np.where(sd > 0, np.minimum(reach, TUNING.unit_sds * sd), reach)
        exact = np.maximum(TUNING.exact_unit, space.steps) * movable
        exact = np.where(~movable & (space.steps > 0), TUNING.choice_unit, exact)
        if self.noisy:  # across a fine tolerance, no slope would show through the noise
            reach = np.maximum(reach, TUNING.noisy_unit * movable)
        return np.where(region.axes, reach, exact)

    def vicinity(
        self, region: Region, further: Array | float = 0.0, tails: bool = True
    ) -> Vicinity:
        """It reaches `further` beyond the usual, and with `tails`, as far as any probe."""
        units = self.units(region)
        reach = units * (TUNING.noisy_neighbourhood if self.noisy else TUNING.neighbourhood)
        if tails:
            low, high = region.scatter.ends(max(self.probe_score, self.index + 1.5))
            reach = np.max([reach, 1.1 * (high - region.centre), 1.1 * (region.centre - low)], 0)
        return Vicinity(region.centre, units, reach + further, region.axes, region.runnable)

    def surfaces(
        self,
        region: Region,
        archive: Archive,
        further: Array | float = 0.0,
        memory: Memory | None = None,
    ) -> LocalSurfaces:
        vicinity = self.vicinity(region, further)
        return LocalSurfaces(archive, self.tolerances.space, vicinity, self.noisy, memory)

    def assess(
        self,
        region: Region,
        surfaces: LocalSurfaces,
        rng: np.random.Generator,
        count: int = TUNING.usual_points,
    ) -> "DesignRisk":
        allowed = strictest(self.limits)
        return DesignRisk(self, region, Risk.sampled(surfaces, region.scatter, allowed, count, rng))


class DesignRisk:
    def __init__(self, settings: RiskSettings, region: Region, risk: Risk) -> None:
        self.settings = settings
        self.region = region
        self.risk = risk
        self._space = settings.tolerances.space
        self._archive = risk.surfaces.archive
        self.parts = Parts.of(settings.goal, self._space, self._space.decode(region.centre))

    @cached_property
    def draws(self) -> Array:
        """Of the risk from all causes. They are zero if nothing is known that could go wrong."""
        return self.risk.stated() if self.risk.is_possible else np.zeros(DRAWS)

    @cached_property
    def limited(self) -> list[Array]:
        """Draws of the risk that each limit applies to."""
        return [
            self.draws if limit.parts is None else self.risk.stated(limit.causes(self.parts))
            for limit in self.settings.limits
        ]

    @property
    def excess(self) -> float:
        """At most one if the design keeps to every limit."""
        pairs = zip(self.settings.limits, self.limited, strict=True)
        return max((limit.excess(draws) for limit, draws in pairs), default=0.0)

    def doubt(self, exact: bool = True) -> float:
        """The risk's error, over the error that would do. Unless it must be `exact`, it is enough
        to know that a risk is far from the allowed one.
        """
        doubts = [0.0]
        for limit in self.settings.limits or [RiskLimit(None, strictest(()))]:
            draws = self.risk.draws(limit.causes(self.parts))
            matters = limit.allowed / 3 < upper_bound(draws) and draws.mean() < 3 * limit.allowed
            size = max(draws.mean(), TUNING.least_known, 0 if exact else limit.allowed)
            share = TUNING.tight if matters or draws.mean() > limit.allowed else TUNING.loose
            doubts.append(float(draws.std()) / (share * size))
        return max(doubts)

    def most_telling(self, count: int) -> Array:
        return self.risk.most_telling(count, self._runnable)

    def probes(self) -> Array:
        """Points far out, in the directions that no run has taken as far as the allowed risk does.

        A model cannot foresee a crash, or a second way to break a limit, where no run has been.
        """
        region, k, index = self.region, self.region.dimension, self.settings.index
        if not (k and self.settings.probing):
            return self._archive.points[:0]
        vicinity = self.risk.surfaces.vicinity
        gaps = np.abs(self._archive.points - region.centre)
        nearby = (gaps <= np.where(region.axes, vicinity.reach, vicinity.units / 2)).all(axis=1)
        runs = self._archive.points[nearby]
        directions = np.random.default_rng(0).standard_normal((256 * k, k))
        directions = np.vstack([np.eye(k), -np.eye(k), directions])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        reached = (directions @ region.scatter.scores(runs).T).max(axis=1, initial=0)
        found = []
        for _ in range(TUNING.probes_per_axis * k):
            if reached.min() >= index:
                break
            scores = self.settings.probe_score * directions[reached.argmin()]
            reached = np.maximum(reached, directions @ scores)
            point = self._space.snap(region.scatter.points(scores[None]))
            if (
                np.linalg.norm(region.to_local(runs) - region.to_local(point), axis=1).min(
                    initial=1
                )
                > 0.3
            ):
                found.append(point[0])
        return np.reshape(found, (-1, len(region.centre)))

    def seems_safe(self, local: Array) -> Mask:
        points = self.region.from_local(local)
        safe = self._space.allows(points)
        for surface in self.risk.surfaces.simulated.values():
            safe &= surface.mean(points) <= 0
        return safe

    def fields(self, count: int, quick: bool = False) -> dict[str, Any]:
        """Those of `Measures`, with that many draws."""
        each = np.eye(self.risk.causes, dtype=bool)
        causes = np.array([self.risk.draws(cause).mean() for cause in each])
        fields = {
            "risk": np.resize(self.draws, count),
            "risk_drivers": self.risk.drivers(),
            "causes": causes,
            "binding": self._binding(causes),
            "limited": np.reshape(self.limited, (-1, DRAWS)),
        }
        if quick:
            return fields
        parts = np.array([self.risk.stated(part) for part in self.parts.causes])
        return fields | {"parts": parts, "margins": self._margins()}

    def _runnable(self, points: Array) -> Array:
        """Where a point is beyond the bounds, runs on them and inside must tell of it."""
        beyond = points[~self.region.is_runnable(points)]
        halfway = (self.region.mirrored(beyond) + self._space.snap(beyond)) / 2
        return self._space.snap(np.vstack([points, self.region.mirrored(beyond), halfway]))

    def _margins(self) -> Array:
        """Each constraint value of the outputs, at points that are spread as the inputs are."""
        region, surfaces = self.region, self.risk.surfaces
        local = np.empty((1, 0))
        if region.dimension:
            local = region.sample(TUNING.histogram_points, np.random.default_rng(0))
        points = self._space.rounded(region.from_local(local))
        rows = [surfaces.output_values(cause, points) for cause in range(surfaces.output_count)]
        return np.reshape(rows, (-1, len(points)))

    def _binding(self, causes: Array) -> Mask:
        """For each constraint value, whether the design is on its limit, or its tolerances reach
        that, or it makes up much of the allowed risk.
        """
        region, surfaces = self.region, self.risk.surfaces
        binding = binding_at(region.centre, self._archive, self.settings)
        if region.dimension:
            local = 1.1 * region.extremes(128, np.random.default_rng(0))
            points = self._space.rounded(region.from_local(local))
            for cause in surfaces.simulated.keys() - {surfaces.failure}:
                binding[cause] |= surfaces.simulated[cause].mean(points).max() > 0
            binding[surfaces.output_count :] |= (self._space.constraint_values(points) >= 0).any(0)
        return binding | (causes[:-1] > TUNING.binding_share * strictest(self.settings.limits))


def binding_at(centre: Array, archive: Archive, settings: RiskSettings) -> Mask:
    """For each constraint value, whether a design with exact inputs is on its limit."""
    space = settings.tolerances.space
    gaps = np.where(archive.succeeded, np.abs(archive.points - centre).max(axis=1), np.inf)
    outputs = archive.constraint_values[gaps.argmin()] / archive.constraint_scales
    on_limit = (outputs > -TUNING.binding) & (not settings.noisy)  # one noisy run cannot tell
    steps = np.diag(np.where(space.steps > 0, 0, 2 * TUNING.binding))
    inputs = space.constraint_values(space.snap(centre + np.vstack([steps, -steps])))
    return np.append(on_limit, inputs.max(axis=0) >= 0)
