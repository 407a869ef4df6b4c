"""The stages that run the simulator around each optimum, and draw from an emulator there."""

import functools

from emuopt import emulators
from emuopt.selection.sequence import Plan, Sampled
from emuopt.study import completed
from emuopt.study.stages.discovery import selection_of
from emuopt.study.stages.fit import make_emulator
from emuopt.study.stored_optima import entries, optima_of
from emuopt.study.workspace import Workspace


def tolerance_design(workspace: Workspace, workers: int = 1) -> None:
    if (done := completed.find(workspace, "tolerance")) and done.content:
        workspace.save("tolerance", **done.content, points=[], room=0)
        return
    found, rng = workspace.load("discovery"), workspace.rng("tolerance")
    runs, optima = found["runs"], optima_of(workspace, found)
    selection, room = selection_of(workspace, optima), workspace.allowance("tolerance", runs)
    with workspace.evaluator("tolerance", workers, local=not selection.centre) as evaluator:
        plan = selection.plan(optima, runs, room, evaluator, rng, workspace.own_runs("tolerance"))
    workspace.save(
        "tolerance", plan.runs, optima=entries(plan.optima), points=plan.points, room=plan.room
    )


def tolerance_draws(workspace: Workspace, workers: int = 1) -> None:
    study, rng = workspace.study, workspace.rng("draws")
    sampled = _sample(workspace, workers)
    whole = (
        None
        if study.objective.simulated
        else emulators.load(workspace.stage_file("emulator-first"))
    )
    fallback = functools.partial(make_emulator, study, rng)
    selection = selection_of(workspace, sampled.optima)
    measures = selection.measure(sampled.optima, sampled.runs, rng, whole, fallback)
    content = {"optima": entries(sampled.optima), "unsearched": sampled.unsearched}
    completed.record(
        workspace, "tolerance", content | {"runs": [run.entry() for run in sampled.runs]}
    )
    workspace.save("draws", sampled.runs, measures=[vars(one) for one in measures], **content)


def _sample(workspace: Workspace, workers: int) -> Sampled:
    if (done := completed.find(workspace, "tolerance")) and (content := done.content):
        return Sampled(optima_of(workspace, content), content["runs"], content["unsearched"])
    saved = workspace.load("tolerance")
    plan = Plan(optima_of(workspace, saved), saved["runs"], saved["points"], saved["room"])
    if not workspace.study.objective.simulated:
        return Sampled(plan.optima, plan.runs)
    with workspace.evaluator("tolerance", workers) as evaluator:
        how = workspace.entropy("survey"), workspace.study.batch_size
        return selection_of(workspace, plan.optima).sample(plan, evaluator, *how)
