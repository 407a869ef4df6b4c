"""The runs that selection makes, for the library and the pipeline alike.

First, optima may be moved off their constraints. Then each region gets a planned design, and the
rest of the runs go where that has shown them to matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.domain import Array
from emuopt.engines.archive import Archive
from emuopt.errors import InputError
from emuopt.evaluation.evaluator import Evaluator, outcomes
from emuopt.evaluation.ledger import key_of
from emuopt.evaluation.loop import drive
from emuopt.evaluation.runs import Run
from emuopt.optima.centring import centred
from emuopt.optima.landscape import Landscape
from emuopt.optima.regions import RUNS_PER_AXIS, Region, in_turns
from emuopt.optima.survey import Survey
from emuopt.optima.tolerances import region_around
from emuopt.results import Optimum
from emuopt.space import Inputs, Space

_RISE = 0.02  # of the depth: the least ridge between two optima that no run can confirm


@dataclass(frozen=True)
class Tolerances:
    space: Space
    given: Sequence[float | str | None]  # for each parameter
    length: float  # the emulator's shortest correlation length
    runs: int | None = None  # for each region, on average

    def regions(self, optima: Sequence[Optimum]) -> list[Region]:
        return [region_around(o.inputs, self.space, self.given, self.length) for o in optima]

    def total(self, regions: Sequence[Region]) -> int:
        return sum(self.runs or RUNS_PER_AXIS * r.dimension for r in regions if r.dimension)

    def plan(
        self,
        regions: Sequence[Region],
        known: Sequence[Run],
        paid: Sequence[Run],
        room: int,
        rng: np.random.Generator,
    ) -> list[Inputs]:
        """The first round. Runs `paid` for the regions as they once lay count toward it."""
        sizes = [min(3 * r.dimension + 2, self.runs or 10**9) for r in regions]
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


def centre(
    optima: Sequence[Optimum], tolerances: Tolerances, evaluator: Evaluator, room: int
) -> tuple[list[Optimum], list[Run]]:
    """The optima moved into their feasible zones, as far as `room` runs allow, and those runs."""
    space, goal, made, moved = evaluator.space, evaluator.goal, dict[str, Run](), list(optima)

    def look(points: Array) -> Array:
        batch, cheap = [space.decode(point) for point in points], space.margins(points)
        allowed = np.flatnonzero((cheap <= 0).all(axis=1))[: max(share - len(made), 0)]
        runs = evaluator.evaluate([batch[row] for row in allowed])
        made.update((run.id, run) for run in runs)
        seen = np.full((len(points), 1 + sum(len(one.margins(0)) for one in goal.limits)), np.nan)
        if runs:
            seen[allowed] = np.column_stack(outcomes(runs, goal))
        return np.hstack([seen, cheap])

    for index, region in enumerate(tolerances.regions(optima)):
        # Its faces, and one new centre, are the least that is of use.
        least = len(made) + 2 * region.dimension + 2
        share = max(len(made) + (room - len(made)) // (len(optima) - index), least)
        if region.dimension and least <= room:
            inputs = space.decode(centred(region, space, look))
            if (run := evaluator.ledger.find(inputs)) and goal.feasible(run):
                x, value = space.vector(inputs), goal.value(run)
                moved[index] = replace(optima[index], x=x, inputs=inputs, fun=value)
    return moved, list(made.values())


def refine(
    regions: Sequence[Region],
    base: float,
    evaluator: Evaluator,
    known: Sequence[Run],
    allowance: int,
    seed: Sequence[int],
    batch_size: int,
) -> list[Run]:
    """The second round. `base` is in the user's sign."""
    given: dict[str, Any] = {"regions": regions, "base": evaluator.goal.sign * base}
    return drive(
        lambda total, rng: Survey(evaluator.space, total, rng, batch_size, **given),
        evaluator,
        max(allowance, 0),
        seed,
        known,
    ).runs


def require_enough(key: str, archive: Archive) -> None:
    """Of a table that must stand alone."""
    if (count := int(archive.feasible.sum())) < (least := archive.points.shape[1] + 2):
        raise InputError(f"{key}: only {count} of the runs are usable; give at least {least}")


def emulated_optima(
    archive: Archive, space: Space, emulator: Any, ratio: float, sign: int = 1
) -> tuple[list[Optimum], Landscape]:
    """The optima of a table of runs, with no simulator to confirm them (Guenther, Lee and Gray
    2014, section 7). `emulator` has been fitted to the table, and gives their values.
    """
    landscape = Landscape(archive, space)
    best = archive.points[archive.best][None]
    places = landscape.minima(best)
    # The emulator knows nothing of failures, and may slope on down into them.
    sound = archive.succeeded[cdist(places, archive.points).argmin(axis=1)]
    good = archive.points[archive.feasible]
    places[~sound] = good[cdist(places[~sound], good).argmin(axis=1)]
    kept: list[Array] = []
    for place in places if len(places) else best:
        # A dip that is no deeper than the emulator's own doubt may not be there at all.
        doubt = max(float(landscape.model.predict(place[None])[1][0]), _RISE * landscape.depth)
        if all(landscape.ridge(place, other)[0] > doubt for other in kept):
            kept.append(place)
    values = emulator.predict(np.array(kept))
    threshold = values.min() + ratio * max(landscape.base - values.min(), 0)
    shared = {"base": sign * landscape.base, "correlation_length": landscape.correlation_length}
    found = [(space.decode(kept[i]), float(values[i])) for i in np.argsort(values)]
    return [
        Optimum(space.vector(inputs), sign * value, False, inputs, **shared)
        for inputs, value in found
        if value <= threshold
    ], landscape
