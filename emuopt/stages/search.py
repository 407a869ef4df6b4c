"""The search for the best point, which several jobs start with."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from emuopt.engines import engine_for
from emuopt.engines.engine import Engine
from emuopt.errors import EmuoptError
from emuopt.execution.loop import Schedule, Watch, drive
from emuopt.execution.runs import Run
from emuopt.stages import undeclared_noise
from emuopt.stages.context import Context
from emuopt.stages.design import designed_runs

# From the search's schedule and prior runs, to a watch with the job's own reasons to stop.
Watching = Callable[[Context, Schedule, list[Run]], Watch]


@dataclass(frozen=True)
class Searched:
    runs: list[Run]  # with the design's
    engine: Engine
    reason: str
    origins: dict[str, str]  # the part of the engine that chose each run, by the run's id


def run_search(context: Context, workers: int, watching: Watching) -> Searched:
    study, space = context.study, context.space
    prior = designed_runs(context, workers)
    engine = engine_for(study.search.method, study.search.options, study.noisy)
    watch = context.stopper(study.stop)
    reason = next(filter(None, [watch(run, prior=True) for run in prior]), None)
    allowance = context.allowance("search", prior)
    if reason:  # only what is already paid for is replayed
        allowance = min(allowance, len(context.own_runs("search")))
    with context.evaluator("search", workers) as evaluator:
        schedule = context.schedule("search", allowance, workers, watch)
        schedule = replace(schedule, watch=watching(context, schedule, prior))
        finished = drive(engine, evaluator, schedule, prior)
        runs = prior + finished.runs
        undeclared_noise.repeat_if_suspected(context, evaluator, runs)
    archive, origins = finished.engine.archive, {}
    for run in finished.runs:
        place = archive.find(space.encode([run.inputs])[0])
        if place is not None and archive.origins.get(place, "design") != "design":
            origins[run.id] = archive.origins[place]
    return Searched(runs, finished.engine, reason or finished.reason, origins)


def require_feasible(context: Context, runs: list[Run]) -> None:
    if not (archive := context.archive(runs)).feasible.any():
        nearest = runs[archive.best_index]
        broken = " and ".join(map(str, context.goal.broken(nearest)))
        raise EmuoptError(
            f"none of the {len(runs)} runs is feasible. The nearest, at {nearest.inputs}, gives "
            f"{nearest.outputs} and so breaks {broken}. Loosen that or raise the budget: the runs "
            "so far are kept."
        )
