"""Selection from start to finish, for the library and the pipeline alike.

The library takes the steps in one call, and the pipeline in one rule each: `plan` the first runs
in each tolerance region, `sample` those and more, `measure` each region, and `rank`.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emuopt.execution.evaluator import Evaluator, archive_of, outcomes
from emuopt.execution.ledger import key_of
from emuopt.execution.loop import Schedule, drive
from emuopt.execution.runs import Goal, Run, distinct
from emuopt.jobs.robust.selection.allowed_risks import RiskLimit, risk_limits
from emuopt.jobs.robust.selection.centring import centred
from emuopt.jobs.robust.selection.designs import Design
from emuopt.jobs.robust.selection.estimate import RegionEstimate
from emuopt.jobs.robust.selection.measures import DRAWS, Measures
from emuopt.jobs.robust.selection.ranking import Ranker
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.risk import RiskSettings
from emuopt.jobs.robust.selection.sampler import RegionSampler
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.jobs.robust.selection.trade_off import trade_off
from emuopt.jobs.robust.selection.tuning import TUNING, first_round_size
from emuopt.jobs.robust.selection.utility import Weights
from emuopt.results.history import History
from emuopt.results.optima import Optimum
from emuopt.results.ranking import Ranking
from emuopt.space.domain import Array
from emuopt.space.space import Inputs
from emuopt.surfaces.archive import Archive
from emuopt.threads import one_thread


@dataclass(frozen=True)
class Plan:
    optima: list[Optimum]  # moved off their constraints, if that was asked for
    runs: list[Run]  # all so far
    points: list[Inputs]  # of the first round
    room: int  # the runs that the budget has left after those


@dataclass(frozen=True)
class Sampled:
    optima: list[Optimum]  # and after them, any robust designs
    runs: list[Run]
    unsearched: list[int] = field(default_factory=list)  # optima that had no runs for those


@dataclass(frozen=True)
class Selection:
    """Its evaluator must be of `tolerances.space`."""

    tolerances: Tolerances
    goal: Goal
    base: float  # the objective's mean over the box, in the user's sign
    runs_per_region: int | None = None  # on average
    use_budget: bool = False  # whether an open contest may take more than the usual runs
    centre: bool = False
    robust: bool = False
    risk: float | None = None  # the allowed one
    draws: int = DRAWS
    constraint_risks: Sequence[float | None] = ()  # allowed for each, those on outputs first
    noisy: bool = False

    def regions(self, optima: Sequence[Optimum]) -> list[Region]:
        return [self.tolerances.region(optimum.inputs) for optimum in optima]

    @property
    def limits(self) -> list[RiskLimit]:
        return risk_limits(self.risk, self.constraint_risks, self.robust)

    @property
    def risk_settings(self) -> RiskSettings:
        is_set = bool(risk_limits(self.risk, self.constraint_risks, robust=False))
        return RiskSettings(self.tolerances, self.goal, self.limits, self.noisy, probing=is_set)

    def plan(
        self,
        optima: Sequence[Optimum],
        known: Sequence[Run],
        room: int,
        evaluator: Evaluator,
        rng: np.random.Generator,
        paid: Sequence[Run] = (),
    ) -> Plan:
        """Runs `paid` for the regions as they once lay count toward the first round."""
        made: list[Run] = []
        if self.centre and room:
            optima, made = _centre(optima, self.tolerances, evaluator, room)
        runs = distinct([*known, *made])
        room -= len(runs) - len(known)
        unused = [run for run in paid if run.id not in {run.id for run in runs}]
        # An optimum on a constraint is of no use as it is, so a robust design comes before a rival.
        bound = self.robust and bool(self.goal.limits or self.tolerances.space.constrained)
        held = bound * min(
            TUNING.robust_runs_per_axis * self.tolerances.space.dimension, 2 * room // 3
        )
        points = self._design(
            self.regions(optima), runs, unused, max(room - held, min(len(unused), room)), rng
        )
        return Plan(list(optima), runs, points, room - len(points))

    def sample(
        self, plan: Plan, evaluator: Evaluator, seed: Sequence[int], batch_size: int
    ) -> Sampled:
        """Make the planned runs, and then more where they matter."""
        regions, runs = self.regions(plan.optima), plan.runs + evaluator.evaluate(plan.points)
        usual = [
            self.runs_per_region or TUNING.runs_per_axis * r.dimension
            for r in regions
            if r.dimension
        ]
        refinement = (
            plan.room
            if self.use_budget and not self.runs_per_region
            else max(sum(usual) - len(plan.points), 0)
        )
        if self.risk_settings.probing and not self.runs_per_region:
            refinement += TUNING.runs_per_axis * self.tolerances.space.dimension
        most = 0
        if self.robust:
            each = TUNING.robust_runs_per_axis * self.tolerances.space.dimension
            most = (len(usual) + TUNING.persistence - 1) * each
        sampler = functools.partial(
            RegionSampler,
            optima=[
                (r, self.goal.sign * one.fun) for r, one in zip(regions, plan.optima, strict=True)
            ],
            settings=self.risk_settings,
            base=self.goal.sign * self.base,
            robust=self.robust,
            refinement=refinement,
        )
        schedule = Schedule(max(min(refinement + most, plan.room), 0), seed, batch_size)
        finished = drive(sampler, evaluator, schedule, runs)
        finished.engine.start()  # with no runs to make, it has yet to say what it would have done
        runs += finished.runs
        robust = [
            self._robust(design, plan.optima, runs)
            for design in finished.engine.designs[len(regions) :]
        ]
        return Sampled(plan.optima + robust, runs, finished.engine.unsearched)

    def measure(
        self,
        optima: Sequence[Optimum],
        runs: Sequence[Run],
        rng: np.random.Generator,
        whole: Any = None,
        fallback: Callable[[], Any] | None = None,
    ) -> list[Measures]:
        """`whole` and `fallback` are as for `RegionEstimate`."""
        archive = archive_of(runs, self.tolerances.space, self.goal)
        how = archive, self.risk_settings, rng, whole, fallback
        with one_thread():
            measures = [
                RegionEstimate(region, *how, final=True).measures(self.draws)
                for region in self.regions(optima)
            ]
            return self._with_trade_offs(optima, measures, archive, rng)

    def _with_trade_offs(
        self,
        optima: Sequence[Optimum],
        measures: Sequence[Measures],
        archive: Archive,
        rng: np.random.Generator,
    ) -> list[Measures]:
        """For each robust design that has bought a lower risk."""
        centres = self.tolerances.space.encode([optimum.inputs for optimum in optima])
        found = list(measures)
        for index, parent in enumerate(optimum.parent for optimum in optima):
            if parent is not None and measures[parent].risk.mean() > 2 * found[index].risk.mean():
                rows = trade_off(centres[parent], centres[index], archive, self.risk_settings, rng)
                found[index] = replace(found[index], trade_off=rows)
        return found

    def rank(
        self,
        sampled: Sampled,
        measures: Sequence[Measures],
        weights: Weights,
        simulated: bool = True,
    ) -> Ranking:
        history = History.of(sampled.runs, self.tolerances.design_space, self.goal)
        allowed = self.risk, simulated, self.constraint_risks
        ranker = Ranker(self.tolerances, self.goal, self.base, self.robust, *allowed)
        return ranker(sampled.optima, measures, weights, history, sampled.unsearched)

    def _robust(self, design: Design, optima: Sequence[Optimum], runs: Sequence[Run]) -> Optimum:
        assert design.parent is not None
        space = self.tolerances.space
        places = space.encode([run.inputs for run in runs])
        run = runs[np.abs(places - design.region.centre).max(axis=1).argmin()]
        inputs = self.tolerances.design_at(space.encode([run.inputs])[0])
        return replace(
            optima[design.parent],
            x=space.vector(inputs),
            fun=self.goal.value(run),
            inputs=inputs,
            outputs=run.every_output(),
            kind=str(design.criterion),
            parent=design.parent,
        )

    def _design(
        self,
        regions: Sequence[Region],
        known: Sequence[Run],
        paid: Sequence[Run],
        room: int,
        rng: np.random.Generator,
    ) -> list[Inputs]:
        """The first round. Runs `paid` for the regions as they once lay count toward it."""
        sizes = [min(first_round_size(r.dimension), self.runs_per_region or 10**9) for r in regions]
        designs = [region.design(size, rng) for region, size in zip(regions, sizes, strict=True)]
        kept = {key_of(run.inputs): run.inputs for run in paid[:room]}
        places = self.tolerances.space.encode(list(kept.values()))
        have = [int(region.contains(places, 1.15).sum()) for region in regions]
        taken, points = {key_of(run.inputs) for run in known} | kept.keys(), []
        room -= len(kept)
        for index, point in _in_turns(designs):
            key = key_of(
                inputs := self.tolerances.space.decode(self.tolerances.space.snap(point[None])[0])
            )
            if key in kept:
                points.append(kept.pop(key))
            elif (
                key not in taken
                and room
                and have[index] < sizes[index]
                and self.tolerances.space.admits(inputs)
            ):
                points.append(inputs)
                taken.add(key)
                room, have[index] = room - 1, have[index] + 1
        return points + list(kept.values())


def _centre(
    optima: Sequence[Optimum], tolerances: Tolerances, evaluator: Evaluator, room: int
) -> tuple[list[Optimum], list[Run]]:
    """The optima moved into their feasible zones, as far as `room` runs allow, and those runs."""
    space, goal, made, moved = evaluator.space, evaluator.goal, dict[str, Run](), list(optima)

    def look(points: Array) -> Array:
        points = space.snap(points)
        batch, cheap = [space.decode(point) for point in points], space.constraint_values(points)
        allowed = np.flatnonzero((cheap <= 0).all(axis=1))[: max(share - len(made), 0)]
        runs = evaluator.evaluate([batch[row] for row in allowed])
        made.update((run.id, run) for run in runs)
        seen = np.full(
            (len(points), 1 + sum(len(one.constraint_values(0)) for one in goal.limits)), np.nan
        )
        if runs:
            seen[allowed] = np.column_stack(outcomes(runs, goal)[:2])
        return np.hstack([seen, cheap])

    off_steps = tolerances.stepped & (space.steps == 0)  # stock sizes, which a small move undoes
    for index, region in enumerate(tolerances.region(one.inputs) for one in optima):
        # Its faces, and one new centre, are the least that is of use.
        least = len(made) + 2 * region.dimension + 2
        share = max(len(made) + (room - len(made)) // (len(optima) - index), least)
        if region.dimension and least <= room:
            inputs = tolerances.design_at(
                centred(region, space, look, tolerances.movable & ~off_steps)
            )
            if (run := evaluator.ledger.find(inputs)) and goal.feasible(run):
                x, value = space.vector(inputs), goal.value(run)
                moved[index] = replace(
                    optima[index], x=x, inputs=inputs, fun=value, outputs=run.every_output()
                )
    return moved, list(made.values())


def _in_turns(designs: Sequence[Array]) -> Iterator[tuple[int, Array]]:
    """Each design's index and point, one from each in turn, so that a short budget is shared."""
    for row in itertools.zip_longest(*designs):
        yield from ((index, point) for index, point in enumerate(row) if point is not None)
