"""The stages that find the best point: design, its evaluation, and search."""

from dataclasses import replace

import numpy as np

from emuopt.design import DESIGNS, farthest, runnable_design
from emuopt.discovery.base import MANY_AXES
from emuopt.discovery.sequence import estimated_optimum
from emuopt.engines import engine_for
from emuopt.engines.engine import BUDGET_SPENT
from emuopt.engines.hybrid.noisy_search import NoisySearch
from emuopt.errors import EmuoptError, InputError
from emuopt.execution.ledger import key_of
from emuopt.execution.loop import NO_ROOM, Schedule, Watch, drive
from emuopt.execution.runs import Run
from emuopt.results.history import History
from emuopt.space.space import Inputs
from emuopt.study import completed, undeclared_noise
from emuopt.study.stored_optima import entries
from emuopt.study.workspace import Workspace

_SETTLED_GAIN = 1e-7  # of all the gain so far
_SETTLED_RUNS = 4, 20  # for each axis, with few and with many, in which it gains less than that


def design_points(workspace: Workspace) -> list[Inputs]:
    """Any starts, and then a design built around them, imported runs and an earlier design's."""
    starts = workspace.study.start
    return [*starts, *(inputs for inputs in _spread(workspace) if inputs not in starts)]


def _spread(workspace: Workspace) -> list[Inputs]:
    space, settings, rng = workspace.space, workspace.study.design, workspace.rng("design")
    size, imported = workspace.allowance("design", []), [r.inputs for r in workspace.imported.runs]
    size = max(size - len(starts := workspace.study.start), 0)
    kept = [run.inputs for run in workspace.own_runs("design") if run.inputs not in starts][:size]
    if (wanted := size if settings.size else max(size - len(imported), len(kept))) <= 0:
        return []
    # A symmetric design that small would not span the space.
    small = settings.kind == "symmetric-latin-hypercube" and size < 2 * space.dimension
    spread = DESIGNS["latin-hypercube" if small else settings.kind]
    if not len(points := runnable_design(spread(size, space.dimension, rng), space, rng)):
        raise InputError(NO_ROOM)
    fresh = [space.decode(point) for point in points]
    if not imported and set(map(key_of, kept)) <= set(map(key_of, fresh)):
        return fresh
    taken, order = set(map(key_of, imported + kept)), farthest(points, space.encode(imported), size)
    chosen = [fresh[i] for i in order[:wanted] if fresh[i] not in imported]
    if set(map(key_of, kept)) <= set(map(key_of, chosen)):
        return chosen
    order = farthest(points, space.encode(imported + kept), wanted - len(kept))
    return kept + [fresh[i] for i in order if key_of(fresh[i]) not in taken]


def design(workspace: Workspace) -> None:
    imported, found = workspace.imported, completed.find(workspace, "design")
    points = found.content["points"] if found and found.content else design_points(workspace)
    write = workspace.save if found else workspace.complete
    write("design", imported.runs, points=points, notes=imported.notes)


def evaluate_start(workspace: Workspace, workers: int = 1) -> None:
    """By hand, they are asked for with the rest of the design, at the top of its table."""
    starts = [] if workspace.study.objective.manual else workspace.study.start
    with workspace.evaluator("design", workers, local=not starts) as evaluator:
        workspace.save("start", evaluator.evaluate(starts))


def evaluate_batch(workspace: Workspace, stage: str, batch: int, workers: int = 1) -> None:
    """Run one job's share of the points that `stage` has planned."""
    points = workspace.load(stage)["points"][batch :: workspace.study.jobs]
    with workspace.evaluator(stage, workers, local=not points) as evaluator:
        workspace.save(f"{stage}-batch-{batch}", evaluator.evaluate(points))


def designed_runs(workspace: Workspace, workers: int) -> list[Run]:
    """With any imported ones."""
    planned = workspace.load("design")
    # The ledger has them all, unless they failed for a cause that has since been fixed.
    complete = all(workspace.first_run(inputs) for inputs in planned["points"])
    with workspace.evaluator("design", workers, local=complete) as evaluator:
        return [*planned["runs"], *evaluator.evaluate(planned["points"])]


def search(workspace: Workspace, workers: int = 1) -> None:
    if workspace.restore("search"):
        return
    study, space, prior = workspace.study, workspace.space, designed_runs(workspace, workers)
    engine = engine_for(study.search.method, study.search.options, study.noisy)
    watch = workspace.stopper(study.stop)
    shared = study.discovery and study.search.budget is None and space.dimension > 3
    reason = next(filter(None, [watch(run, prior=True) for run in prior]), None)
    paid = len(workspace.own_runs("search"))
    allowance = workspace.allowance("search", prior)
    with workspace.evaluator("search", workers) as evaluator:
        allowance = min(allowance, paid) if reason else allowance
        schedule = workspace.schedule("search", allowance, workers, watch)
        if not study.discovery:
            schedule = replace(schedule, watch=_sparing_a_run(workspace, schedule, prior))
        elif shared:
            schedule = replace(schedule, watch=_until_settled(workspace, schedule, prior))
        finished = drive(engine, evaluator, schedule, prior)
        runs, archive = prior + finished.runs, finished.engine.archive
        undeclared_noise.repeat_if_suspected(workspace, evaluator, runs)
    optima = []
    if not study.discovery:
        require_feasible(workspace, runs)
        if isinstance(finished.engine, NoisySearch):
            history = History.of(runs, space, workspace.goal)
            optima = [estimated_optimum(finished.engine.estimates()[0], history, workspace.goal)]
    places = ((run, archive.find(space.encode([run.inputs])[0])) for run in finished.runs)
    origins = {
        run.id: archive.origins.get(place, "design") for run, place in places if place is not None
    }
    parts = {key: origin for key, origin in origins.items() if origin != "design"}
    workspace.complete(
        "search", runs, reason=reason or finished.reason, origins=parts, optima=entries(optima)
    )


def _until_settled(workspace: Workspace, schedule: Schedule, prior: list[Run]) -> Watch:
    """Discovery has more use for the runs than a search that has stopped gaining."""
    goal, d = workspace.goal, workspace.space.dimension
    costs = [goal.cost(run) if goal.feasible(run) else np.inf for run in prior]
    window = d * (_SETTLED_RUNS[1] if d >= MANY_AXES else _SETTLED_RUNS[0])

    def watch(run: Run) -> str | None:
        costs.append(goal.cost(run) if goal.feasible(run) else np.inf)
        before, best = min(costs[:-window], default=np.inf), min(costs)
        first = next((cost for cost in costs if cost < np.inf), best)
        settled = before < np.inf and before - best <= _SETTLED_GAIN * (first - best)
        return schedule.watch(run) or ("it has settled" if settled else None)

    return watch


def _sparing_a_run(workspace: Workspace, schedule: Schedule, prior: list[Run]) -> Watch:
    """If the runs look noisy as the budget ends, it leaves room for a repeat."""
    runs = list(prior)
    last = len(prior) + (schedule.allowance - 1) // schedule.batch_size * schedule.batch_size

    def watch(run: Run) -> str | None:
        runs.append(run)
        noisy = len(runs) == last and undeclared_noise.is_suspected(workspace, "search", runs)
        return schedule.watch(run) or (BUDGET_SPENT if noisy else None)

    return watch


def require_feasible(workspace: Workspace, runs: list[Run]) -> None:
    if not (archive := workspace.archive(runs)).feasible.any():
        nearest = runs[archive.best_index]
        broken = " and ".join(map(str, workspace.goal.broken(nearest)))
        raise EmuoptError(
            f"none of the {len(runs)} runs is feasible. The nearest, at {nearest.inputs}, gives "
            f"{nearest.outputs} and so breaks {broken}. Loosen that or raise the budget: the runs "
            "so far are kept."
        )
