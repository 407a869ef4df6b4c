"""A selection that an earlier release left in a library's ledger.

Those releases chose other points, so their runs cannot be replayed. They are enough as they stand,
and an upgrade alone must cost none. A study needs none of this, since it records its designs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emuopt.execution.evaluator import Evaluator
from emuopt.execution.runs import Run, distinct
from emuopt.jobs.robust.selection.robust_models import WORST
from emuopt.jobs.robust.selection.sequence import Sampled, Selection
from emuopt.results.optima import Optimum

_LEAST_RUNS = 4  # that follow a robust design within its region; and two more than its inputs


def stored_selection(
    selection: Selection, optima: Sequence[Optimum], known: Sequence[Run], evaluator: Evaluator
) -> Sampled | None:
    """None if there is no such selection, or it had hardly begun."""
    taken = {run.id for run in known}
    stored = [run for run in evaluator.own_runs() if run.id not in taken]
    if len(stored) <= sum(region.dimension for region in selection.regions(optima)):
        return None
    optima, runs = list(optima), distinct([*known, *stored])
    if not (selection.robust or selection.centre):
        return Sampled(optima, runs)
    space, goal = selection.tolerances.space, selection.goal
    centres = space.encode([optimum.inputs for optimum in optima])
    for run in _designs_among(stored, selection, evaluator):
        inputs = selection.tolerances.design_at(space.encode([run.inputs])[0])
        gaps = np.linalg.norm(centres - space.encode([inputs]), axis=1)
        if gaps.min() < 1e-9:
            continue
        parent = int(gaps.argmin())
        moved = replace(optima[parent], x=space.vector(inputs), inputs=inputs)
        moved = replace(moved, fun=goal.value(run), outputs=run.every_output())
        if selection.robust or selection.noisy:
            optima.append(replace(moved, kind=WORST, parent=parent))
        else:
            optima[parent] = moved
    return Sampled(optima, runs)


def _designs_among(runs: Sequence[Run], selection: Selection, evaluator: Evaluator) -> list[Run]:
    """The runs that were made at designs, and not around them."""
    if evaluator.seeds:
        first = evaluator.seeds.common({}, 0).seed
        return [run for run in runs if run.seed == first]
    tolerances, found = selection.tolerances, []
    points = tolerances.space.encode([run.inputs for run in runs])
    for index, run in enumerate(runs):
        region = tolerances.region_at(points[index])
        if np.abs(region.centre - points[index]).max() > 1e-9 or not selection.goal.feasible(run):
            continue
        # A design's own runs include points on the edge of its region, which no other run's do.
        later = points[index + 1 :][region.contains(points[index + 1 :], 1 + 1e-6)]
        on_edge = ~region.contains(later, 1 - 1e-6)
        if on_edge.any() and len(later) >= max(_LEAST_RUNS, region.dimension + 2):
            found.append(run)
    return found
