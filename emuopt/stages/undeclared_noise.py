"""Noticing that a simulator is stochastic, when its study does not say so."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emuopt.emulators.roughness import roughness
from emuopt.execution.evaluator import Evaluator
from emuopt.execution.runs import Run
from emuopt.results.display import show
from emuopt.simulators.seeds import REPEAT, Seeded
from emuopt.stages.context import Context
from emuopt.surfaces.archive import Archive

_SLIGHT = 1e-4  # of the way from the best run to a poor one: noise that no conclusion turns on


def is_suspected(context: Context, stage: str, runs: Sequence[Run]) -> bool:
    """Once a study, and only if the runs that are closest together look like noise."""
    if context.study.noisy or not context.study.objective.simulated or context.repeats(stage):
        return False
    archive = context.archive(runs)
    return bool(archive.feasible.any()) and roughness(*archive.successes()) > _slight(archive)


def repeat_if_suspected(context: Context, evaluator: Evaluator, runs: Sequence[Run]) -> None:
    if context.has_room(runs) and is_suspected(context, evaluator.stage, runs):
        own = [run for run in runs if run.stage != "data" and context.goal.feasible(run)]
        if best := min(own, key=context.goal.cost, default=None):
            replace(evaluator, stage="repeat").evaluate([Seeded(best.inputs, REPEAT)])


def warnings(context: Context, runs: Sequence[Run]) -> list[str]:
    goal, found = context.goal, []
    for repeat in context.repeats():
        first = context.ledger.find(repeat.inputs)
        slight = _slight(context.archive(runs))
        if first and abs(goal.value(first) - goal.value(repeat)) > slight:
            found.append(
                f"the simulator is noisy: the same inputs gave {show(goal.value(first))} and then "
                f"{show(goal.value(repeat))}, so these results rest on lucky runs. Set "
                "objective.noise to true and run again"
            )
    return found


def _slight(archive: Archive) -> float:
    return _SLIGHT * float(np.ptp(np.quantile(archive.successes()[1], [0, 0.9])))
