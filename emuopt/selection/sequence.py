"""Selection from start to finish, for the library and the pipeline alike.

The library takes the steps in one call, and the pipeline in one rule each: `plan` the first runs
in each tolerance region, `sample` those and more, `measure` each region, and `rank`.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuopt.execution.evaluator import Evaluator, archive_of, outcomes
from emuopt.execution.ledger import key_of
from emuopt.execution.loop import Schedule, drive
from emuopt.execution.runs import Goal, Run, distinct
from emuopt.results.history import History
from emuopt.results.optima import Optimum
from emuopt.results.ranking import Ranking
from emuopt.selection.centring import centred
from emuopt.selection.measures import DRAWS, Measures, measure
from emuopt.selection.ranking import rank
from emuopt.selection.regions import RUNS_PER_AXIS, Region, in_turns
from emuopt.selection.sampler import RegionSampler
from emuopt.selection.tolerances import region_around
from emuopt.selection.utility import Weights
from emuopt.space.domain import Array
from emuopt.space.space import Inputs, Space


@dataclass(frozen=True)
class Plan:
    optima: list[Optimum]  # moved off their constraints, if that was asked for
    runs: list[Run]  # all so far
    points: list[Inputs]  # of the first round
    room: int  # the runs that the budget has left after those


@dataclass(frozen=True)
class Selection:
    space: Space
    goal: Goal
    tolerances: Sequence[float | str | None]  # for each parameter
    correlation_length: float  # the emulator's shortest, which sets the default tolerance
    base: float  # the objective's mean over the box, in the user's sign
    runs_per_region: int | None = None  # on average
    centre: bool = False
    draws: int = DRAWS

    def regions(self, optima: Sequence[Optimum]) -> list[Region]:
        given = self.space, self.tolerances, self.correlation_length
        return [region_around(optimum.inputs, *given) for optimum in optima]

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
            optima, made = _centre(optima, self.regions(optima), evaluator, room)
        runs = distinct([*known, *made])
        room -= len(runs) - len(known)
        unused = [run for run in paid if run.id not in {run.id for run in runs}]
        points = self._design(self.regions(optima), runs, unused, room, rng)
        return Plan(list(optima), runs, points, room - len(points))

    def sample(
        self, plan: Plan, evaluator: Evaluator, seed: Sequence[int], batch_size: int
    ) -> list[Run]:
        """Make the planned runs, and then more where they matter. Returns all the runs."""
        regions, runs = self.regions(plan.optima), plan.runs + evaluator.evaluate(plan.points)
        sizes = (
            self.runs_per_region or RUNS_PER_AXIS * r.dimension for r in regions if r.dimension
        )
        allowance = max(min(sum(sizes) - len(plan.points), plan.room), 0)
        sampler = functools.partial(RegionSampler, regions=regions, base=self.goal.sign * self.base)
        return runs + drive(sampler, evaluator, Schedule(allowance, seed, batch_size), runs).runs

    def measure(
        self,
        optima: Sequence[Optimum],
        runs: Sequence[Run],
        emulator: Callable[[], Any],
        rng: np.random.Generator,
        fitted: bool = False,
    ) -> list[Measures]:
        """`emulator` gives a new one for each region, or if `fitted`, that of the whole box."""
        archive = archive_of(runs, self.space, self.goal)
        return [
            measure(region, archive, self.space, emulator(), self.draws, rng, fitted)
            for region in self.regions(optima)
        ]

    def rank(
        self,
        optima: Sequence[Optimum],
        measures: Sequence[Measures],
        runs: Sequence[Run],
        weights: Weights,
    ) -> Ranking:
        history, regions = History.of(runs, self.space, self.goal), self.regions(optima)
        given = weights, self.base, history, self.goal.sign, self.centre
        return rank(optima, regions, measures, self.space, *given)

    def _design(
        self,
        regions: Sequence[Region],
        known: Sequence[Run],
        paid: Sequence[Run],
        room: int,
        rng: np.random.Generator,
    ) -> list[Inputs]:
        """The first round. Runs `paid` for the regions as they once lay count toward it."""
        sizes = [min(3 * r.dimension + 2, self.runs_per_region or 10**9) for r in regions]
        designs = [region.design(size, rng) for region, size in zip(regions, sizes, strict=True)]
        kept = {key_of(run.inputs): run.inputs for run in paid[:room]}
        places = self.space.encode(list(kept.values()))
        have = [int(region.contains(places).sum()) for region in regions]
        taken, points = {key_of(run.inputs) for run in known} | kept.keys(), []
        room -= len(kept)
        for index, point in in_turns(designs):
            key = key_of(inputs := self.space.decode(point))
            if key in kept:
                points.append(kept.pop(key))
            elif (
                key not in taken
                and room
                and have[index] < sizes[index]
                and self.space.admits(inputs)
            ):
                points.append(inputs)
                taken.add(key)
                room, have[index] = room - 1, have[index] + 1
        return points + list(kept.values())


def _centre(
    optima: Sequence[Optimum], regions: Sequence[Region], evaluator: Evaluator, room: int
) -> tuple[list[Optimum], list[Run]]:
    """The optima moved into their feasible zones, as far as `room` runs allow, and those runs."""
    space, goal, made, moved = evaluator.space, evaluator.goal, dict[str, Run](), list(optima)

    def look(points: Array) -> Array:
        batch, cheap = [space.decode(point) for point in points], space.constraint_values(points)
        allowed = np.flatnonzero((cheap <= 0).all(axis=1))[: max(share - len(made), 0)]
        runs = evaluator.evaluate([batch[row] for row in allowed])
        made.update((run.id, run) for run in runs)
        seen = np.full(
            (len(points), 1 + sum(len(one.constraint_values(0)) for one in goal.limits)), np.nan
        )
        if runs:
            seen[allowed] = np.column_stack(outcomes(runs, goal))
        return np.hstack([seen, cheap])

    for index, region in enumerate(regions):
        # Its faces, and one new centre, are the least that is of use.
        least = len(made) + 2 * region.dimension + 2
        share = max(len(made) + (room - len(made)) // (len(optima) - index), least)
        if region.dimension and least <= room:
            inputs = space.decode(centred(region, space, look))
            if (run := evaluator.ledger.find(inputs)) and goal.feasible(run):
                x, value = space.vector(inputs), goal.value(run)
                moved[index] = replace(optima[index], x=x, inputs=inputs, fun=value)
    return moved, list(made.values())
