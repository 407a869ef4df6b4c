"""The first stages of every job: a design, and its runs."""

from emuopt.design import DESIGNS, farthest, runnable_design
from emuopt.errors import InputError
from emuopt.execution.ledger import key_of
from emuopt.execution.loop import NO_ROOM
from emuopt.execution.runs import Run
from emuopt.space.space import Inputs
from emuopt.stages.context import Context


def design_points(context: Context) -> list[Inputs]:
    """Any starts, and then a design built around them, imported runs and an earlier design's."""
    starts = context.study.start
    return [*starts, *(inputs for inputs in _spread(context) if inputs not in starts)]


def _spread(context: Context) -> list[Inputs]:
    space, settings, rng = context.space, context.study.design, context.rng("design")
    size, imported = context.allowance("design", []), [r.inputs for r in context.imported.runs]
    size = max(size - len(starts := context.study.start), 0)
    kept = [run.inputs for run in context.own_runs("design") if run.inputs not in starts][:size]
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


def design(context: Context) -> None:
    imported, found = context.imported, context.recorded("design")
    points = found["points"] if found else design_points(context)
    write = context.save if found else context.complete
    write("design", imported.runs, points=points, notes=imported.notes)


def evaluate_start(context: Context, workers: int = 1) -> None:
    """By hand, they are asked for with the rest of the design, at the top of its table."""
    starts = [] if context.study.objective.manual else context.study.start
    with context.evaluator("design", workers, local=not starts) as evaluator:
        context.save("start", evaluator.evaluate(starts))


def evaluate_batch(context: Context, stage: str, batch: int, workers: int = 1) -> None:
    """Run one job's share of the points that `stage` has planned."""
    points = context.load(stage)["points"][batch :: context.study.jobs]
    with context.evaluator(stage, workers, local=not points) as evaluator:
        context.save(f"{stage}-batch-{batch}", evaluator.evaluate(points))


def designed_runs(context: Context, workers: int) -> list[Run]:
    """With any imported ones."""
    planned = context.load("design")
    # The ledger has them all, unless they failed for a cause that has since been fixed.
    complete = all(context.first_run(inputs) for inputs in planned["points"])
    with context.evaluator("design", workers, local=complete) as evaluator:
        return [*planned["runs"], *evaluator.evaluate(planned["points"])]
