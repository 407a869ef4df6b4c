"""The stages that run the simulator around each optimum, and draw from an emulator there."""

import functools

from emuopt import emulators
from emuopt.selection.sequence import Plan
from emuopt.study import completed
from emuopt.study.stages.discovery import optima_of, save_optima, selection_of
from emuopt.study.stages.fit import make_emulator
from emuopt.study.workspace import Workspace


def tolerance_design(workspace: Workspace, workers: int = 1) -> None:
    found, rng = workspace.load("discovery"), workspace.rng("tolerance")
    runs, optima = found["runs"], optima_of(workspace, found)
    selection, room = selection_of(workspace, optima), workspace.allowance("tolerance", runs)
    with workspace.evaluator("tolerance", workers, local=not selection.centre) as evaluator:
        plan = selection.plan(optima, runs, room, evaluator, rng, workspace.own_runs("tolerance"))
    save_optima(workspace, "tolerance", plan.runs, plan.optima, points=plan.points, room=plan.room)


def tolerance_draws(workspace: Workspace, workers: int = 1) -> None:
    study, saved, rng = workspace.study, workspace.load("tolerance"), workspace.rng("draws")
    plan = Plan(optima_of(workspace, saved), saved["runs"], saved["points"], saved["room"])
    selection, runs = selection_of(workspace, plan.optima), plan.runs
    if study.objective.simulated:
        with workspace.evaluator("tolerance", workers) as evaluator:
            runs = selection.sample(plan, evaluator, workspace.entropy("survey"), study.batch_size)
        emulator = functools.partial(make_emulator, study.emulator, rng)
        measures = selection.measure(plan.optima, runs, emulator, rng)
    else:
        whole = emulators.load(workspace.stage_file("emulator-first"))
        measures = selection.measure(plan.optima, runs, lambda: whole, rng, fitted=True)
    workspace.save("draws", runs, measures=[vars(one) for one in measures])
    completed.record(workspace, "tolerance", None)
