"""The stage that finds the other optima."""

from collections.abc import Sequence

import numpy as np

from emuopt import emulators
from emuopt.errors import EmuoptError
from emuopt.execution.stopping import Stop
from emuopt.jobs.robust.discovery import sequence
from emuopt.jobs.robust.discovery.from_table import emulated_optima
from emuopt.jobs.robust.selection.measures import DRAWS
from emuopt.jobs.robust.selection.noisy import NoisySelection
from emuopt.jobs.robust.selection.sequence import Selection
from emuopt.results.optima import Optimum
from emuopt.stages import undeclared_noise
from emuopt.stages.context import Context
from emuopt.stages.search import require_feasible
from emuopt.stages.stored_optima import entries


def discover(context: Context, workers: int = 1) -> None:
    if context.restore("discovery"):
        return
    study, space, goal = context.study, context.space, context.goal
    prior = context.load("search")["runs"]
    if not study.objective.simulated:
        model = emulators.load(context.stage_file("emulator-first"))
        optima, _ = emulated_optima(
            context.archive(prior),
            space,
            model,
            study.discovery.ratio,
            goal.sign,
            goal.name({}),
            study.noisy,
        )
        context.complete(
            "discovery", prior, optima=entries(optima), reason="there is no simulator to run"
        )
        return
    settings = study.discovery
    options = {"ratio": settings.ratio, "design_size": 1, **settings.options}
    minima = [point for name in ("rbf", "emulator") for point in context.load(name)["minima"]]
    starts = np.reshape(minima, (-1, space.dimension))
    repair = context.function(settings.repair) if settings.repair else None
    watch = context.stopper(Stop(time=study.stop.time))
    allowance = context.allowance("discovery", prior)
    if reason := watch(prior[-1], prior=True):
        allowance = min(allowance, len(context.own_runs("discovery")))
    with context.evaluator("discovery", workers) as evaluator:
        schedule = context.schedule("discovery", allowance, workers, watch)
        found, runs = sequence.discover(
            evaluator, schedule, prior, settings.method, options, starts, repair
        )
        undeclared_noise.repeat_if_suspected(context, evaluator, runs)
    require_feasible(context, runs)
    if not found.optima:
        raise EmuoptError(
            "no design was found that keeps to the constraints on average; loosen one"
        )
    context.complete(
        "discovery",
        runs,
        optima=entries(found.optima),
        reason=reason or found.message,
        remaining=found.remaining,
    )


def selection_of(context: Context, optima: Sequence[Optimum], draws: int = DRAWS) -> Selection:
    settings = context.study.tolerance
    selection = Selection(
        context.tolerances(optima[0].correlation_length or 0),
        context.goal,
        base=optima[0].base or 0,
        runs_per_region=settings.runs,
        use_budget=settings.budget is not None,
        centre=settings.centre,
        robust=bool(settings.robust),
        risk=settings.risk,
        draws=draws,
        constraint_risks=context.study.constraint_risks,
        noisy=context.study.noisy,
    )
    if selection.noisy and context.study.objective.simulated:
        return NoisySelection(**vars(selection), seeds=context.seeds)
    return selection
