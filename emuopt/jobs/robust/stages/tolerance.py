"""The stages that run the simulator around each optimum, and draw from an emulator there."""

import functools
from typing import Any

from emuopt import emulators
from emuopt.jobs.robust import stored_measures
from emuopt.jobs.robust.selection.sequence import Plan, Sampled
from emuopt.jobs.robust.stages.discovery import selection_of
from emuopt.jobs.robust.stages.fit import make_emulator
from emuopt.stages.context import Context
from emuopt.stages.stored_optima import entries, optima_of


def tolerance_design(context: Context, workers: int = 1) -> None:
    if done := context.recorded("tolerance"):
        context.save("tolerance", **done, points=[], room=0)
        return
    found, rng = context.load("discovery"), context.rng("tolerance")
    runs, optima = found["runs"], optima_of(context, found)
    selection, room = selection_of(context, optima), context.allowance("tolerance", runs)
    with context.evaluator("tolerance", workers, local=not selection.centre) as evaluator:
        plan = selection.plan(optima, runs, room, evaluator, rng, context.own_runs("tolerance"))
    context.save(
        "tolerance", plan.runs, optima=entries(plan.optima), points=plan.points, room=plan.room
    )


def tolerance_draws(context: Context, workers: int = 1) -> None:
    study, rng = context.study, context.rng("draws")
    sampled = _sample(context, workers)
    whole = (
        None if study.objective.simulated else emulators.load(context.stage_file("emulator-first"))
    )
    fallback = functools.partial(make_emulator, study, rng)
    selection = selection_of(context, sampled.optima, study.tolerance.draws)
    measures = selection.measure(sampled.optima, sampled.runs, rng, whole, fallback)
    content: dict[str, Any] = {"optima": entries(sampled.optima), "unsearched": sampled.unsearched}
    context.record("tolerance", sampled.runs, **content)
    content["measures"] = [vars(one) for one in measures]
    context.save("draws", sampled.runs, version=stored_measures.VERSION, **content)


def _sample(context: Context, workers: int) -> Sampled:
    if content := context.recorded("tolerance"):
        return Sampled(optima_of(context, content), content["runs"], content["unsearched"])
    saved = context.load("tolerance")
    plan = Plan(optima_of(context, saved), saved["runs"], saved["points"], saved["room"])
    if not context.study.objective.simulated:
        return Sampled(plan.optima, plan.runs)
    with context.evaluator("tolerance", workers) as evaluator:
        how = context.entropy("survey"), context.study.batch_size
        return selection_of(context, plan.optima).sample(plan, evaluator, *how)
