"""The stage that finds the other optima."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emuopt import emulators
from emuopt.evaluation.loop import drive
from emuopt.evaluation.runs import Run
from emuopt.evaluation.stopping import Stop
from emuopt.optima.discovery import DISCOVERIES
from emuopt.optima.discovery.irregular import repairing
from emuopt.results import Optimum, found_by
from emuopt.selection import Tolerances, emulated_optima
from emuopt.study.stages.searching import batch, require_feasible, stopper
from emuopt.study.workspace import Workspace


def discover(workspace: Workspace, workers: int = 1) -> None:
    if workspace.restore("discovery"):
        return
    study, space, goal = workspace.study, workspace.space, workspace.goal
    assert study.discovery
    prior = workspace.load("search")["runs"]
    if not study.objective.simulated:
        model = emulators.load(workspace.stage_file("emulator-first"))
        optima, _ = emulated_optima(
            workspace.archive(prior), space, model, study.discovery.ratio, goal.sign
        )
        save_optima(workspace, "discovery", prior, optima, reason="there is no simulator to run")
        return
    engine, repair = DISCOVERIES[study.discovery.method], study.discovery.repair
    options = {"ratio": study.discovery.ratio, "design_size": 1, **study.discovery.options}
    minima = [point for name in ("rbf", "emulator") for point in workspace.load(name)["minima"]]
    hints: dict[str, Any] = {
        "starts": np.reshape(minima, (-1, space.dimension)),
        "repair": repairing(workspace.function(repair), space) if repair else None,
    }
    watch = stopper(workspace, Stop(time=study.stop.time))
    allowance = workspace.allowance("discovery", prior)
    if reason := watch(prior[-1], prior=True):
        allowance = min(allowance, len(workspace.own_runs("discovery")))
    with workspace.evaluator("discovery", workers) as evaluator:
        finished = drive(
            lambda total, rng: engine(
                space, total, rng, batch(workspace, workers), options, **hints
            ),
            evaluator,
            allowance,
            workspace.entropy("discovery"),
            prior,
            watch,
            study.mode == "async",
        )
    require_feasible(workspace, runs := prior + finished.runs)
    found = found_by(finished.engine, runs, space, goal, reason or finished.reason)
    save_optima(workspace, "discovery", runs, found.optima, reason=found.message)


def save_optima(
    workspace: Workspace, name: str, runs: Sequence[Run], optima: Sequence[Optimum], **more: Any
) -> None:
    entries = [{key: value for key, value in vars(o).items() if key != "x"} for o in optima]
    write = workspace.complete if name == "discovery" else workspace.save
    write(name, runs, optima=entries, **more)


def optima_of(workspace: Workspace, saved: dict[str, Any]) -> list[Optimum]:
    return [Optimum(workspace.space.vector(entry["inputs"]), **entry) for entry in saved["optima"]]


def tolerances_of(workspace: Workspace, optima: Sequence[Optimum]) -> Tolerances:
    study, length = workspace.study, optima[0].correlation_length or 0
    given = [parameter.tolerance for parameter in study.parameters.values()]
    return Tolerances(workspace.space, given, length, study.tolerance.runs)
