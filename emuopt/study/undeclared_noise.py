"""Noticing that a simulator is stochastic, when its study does not say so."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emuopt.emulators.roughness import roughness
from emuopt.engines.archive import Archive
from emuopt.execution.evaluator import Evaluator
from emuopt.execution.runs import Run, spent
from emuopt.results.display import show
from emuopt.simulators.seeds import REPEAT, Seeded
from emuopt.study.workspace import Workspace

_SLIGHT = 1e-4  # of the way from the best run to a poor one: noise that no conclusion turns on


def is_suspected(workspace: Workspace, stage: str, runs: Sequence[Run]) -> bool:
    """Once a study, and only if the runs that are closest together look like noise."""
    if workspace.study.noisy or not workspace.study.objective.simulated or workspace.repeats(stage):
        return False
    archive = workspace.archive(runs)
    return bool(archive.feasible.any()) and roughness(*archive.successes()) > _slight(archive)


def repeat_if_suspected(workspace: Workspace, evaluator: Evaluator, runs: Sequence[Run]) -> None:
    if spent(runs) < workspace.study.budget and is_suspected(workspace, evaluator.stage, runs):
        own = [run for run in runs if run.stage != "data" and workspace.goal.feasible(run)]
        if best := min(own, key=workspace.goal.cost, default=None):
            replace(evaluator, stage="repeat").evaluate([Seeded(best.inputs, REPEAT)])


def warnings(workspace: Workspace, runs: Sequence[Run]) -> list[str]:
    goal, found = workspace.goal, []
    for repeat in workspace.repeats():
        first = workspace.ledger.find(repeat.inputs)
        slight = _slight(workspace.archive(runs))
        if first and abs(goal.value(first) - goal.value(repeat)) > slight:
            found.append(
                f"the simulator is noisy: the same inputs gave {show(goal.value(first))} and then "
                f"{show(goal.value(repeat))}, so these results rest on lucky runs. Set "
                "objective.noise to true and run again"
            )
    return found


def _slight(archive: Archive) -> float:
    return _SLIGHT * float(np.ptp(np.quantile(archive.successes()[1], [0, 0.9])))
