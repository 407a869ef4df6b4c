"""The stages that find the best point: design, its evaluation, and search."""

import functools

from emuopt.design import DESIGNS, farthest, runnable_design
from emuopt.engines import ENGINES
from emuopt.errors import EmuoptError, InputError
from emuopt.execution.ledger import key_of
from emuopt.execution.loop import NO_ROOM, drive
from emuopt.execution.runs import Run
from emuopt.space.space import Inputs
from emuopt.study import completed
from emuopt.study.workspace import Workspace


def design_points(workspace: Workspace) -> list[Inputs]:
    """The design, built around imported runs and those of an earlier design."""
    space, settings, rng = workspace.space, workspace.study.design, workspace.rng("design")
    size, imported = workspace.allowance("design", []), [r.inputs for r in workspace.imported.runs]
    kept = [run.inputs for run in workspace.own_runs("design")][:size]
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


def evaluate_batch(workspace: Workspace, stage: str, batch: int, workers: int = 1) -> None:
    """Run one job's share of the points that `stage` has planned."""
    points = workspace.load(stage)["points"][batch :: workspace.study.jobs]
    with workspace.evaluator(stage, workers, local=not points) as evaluator:
        workspace.save(f"{stage}-batch-{batch}", evaluator.evaluate(points))


def designed_runs(workspace: Workspace, workers: int) -> list[Run]:
    """With any imported ones."""
    planned = workspace.load("design")
    # The ledger has them all, unless they failed for a cause that has since been fixed.
    complete = all(map(workspace.ledger.find, planned["points"]))
    with workspace.evaluator("design", workers, local=complete) as evaluator:
        return [*planned["runs"], *evaluator.evaluate(planned["points"])]


def search(workspace: Workspace, workers: int = 1) -> None:
    if workspace.restore("search"):
        return
    study, space, prior = workspace.study, workspace.space, designed_runs(workspace, workers)
    engine = functools.partial(ENGINES[study.search.method], options=study.search.options)
    watch = workspace.stopper(study.stop)
    reason = next(filter(None, [watch(run, prior=True) for run in prior]), None)
    paid = len(workspace.own_runs("search"))
    allowance = workspace.allowance("search", prior)
    with workspace.evaluator("search", workers) as evaluator:
        allowance = min(allowance, paid) if reason else allowance
        schedule = workspace.schedule("search", allowance, workers, watch)
        finished = drive(engine, evaluator, schedule, prior)
    runs, archive = prior + finished.runs, finished.engine.archive
    if not study.discovery:
        require_feasible(workspace, runs)
    places = ((run, archive.find(space.encode([run.inputs])[0])) for run in finished.runs)
    origins = {
        run.id: archive.origins.get(place, "design") for run, place in places if place is not None
    }
    parts = {key: origin for key, origin in origins.items() if origin != "design"}
    workspace.complete("search", runs, reason=reason or finished.reason, origins=parts)


def require_feasible(workspace: Workspace, runs: list[Run]) -> None:
    if not (archive := workspace.archive(runs)).feasible.any():
        nearest = runs[archive.best_index]
        broken = " and ".join(map(str, workspace.goal.broken(nearest)))
        raise EmuoptError(
            f"none of the {len(runs)} runs is feasible. The nearest, at {nearest.inputs}, gives "
            f"{nearest.outputs} and so breaks {broken}. Loosen that or raise the budget: the runs "
            "so far are kept."
        )
