"""The stages that find the best point: design, its evaluation, and search."""

from emuopt.design import DESIGNS, farthest
from emuopt.engines import ENGINES
from emuopt.evaluation.ledger import key_of
from emuopt.evaluation.loop import drive
from emuopt.space import Inputs
from emuopt.study.workspace import Workspace


def design_points(workspace: Workspace) -> list[Inputs]:
    """The design, built around any runs of an earlier one of another size or box."""
    space, size = workspace.space, workspace.allowance("design", used=0)
    if not size:
        return []
    points = DESIGNS[workspace.study.design.kind](size, space.dimension, workspace.rng("design"))
    fresh = [space.decode(point) for point in points]
    kept = [run.inputs for run in workspace.own_runs("design")][:size]
    if set(map(key_of, kept)) <= set(map(key_of, fresh)):
        return fresh
    return kept + [fresh[i] for i in farthest(points, space.encode(kept), size - len(kept))]


def design(workspace: Workspace) -> None:
    workspace.save("design", points=design_points(workspace))


def evaluate_batch(workspace: Workspace, stage: str, batch: int, workers: int = 1) -> None:
    """Run one job's share of the points that `stage` has planned."""
    points = workspace.load(stage)["points"][batch :: workspace.study.batch_jobs]
    with workspace.evaluator(stage, workers) as evaluator:
        workspace.save(f"{stage}-batch-{batch}", evaluator.evaluate(points))


def search(workspace: Workspace, workers: int = 1) -> None:
    study, dimension = workspace.study, workspace.space.dimension
    # The ledger has them all, unless they failed for a cause that has since been mended.
    with workspace.evaluator("design", workers) as evaluator:
        prior = evaluator.evaluate(workspace.load("design")["points"])
    engine = ENGINES[study.search.method]
    with workspace.evaluator("search", workers) as evaluator:
        finished = drive(
            lambda total, rng: engine(
                dimension, total, rng, study.batch_size, study.search.options
            ),
            evaluator,
            workspace.allowance("search", used=len(prior)),
            workspace.entropy("search"),
            prior,
        )
    workspace.save("search", prior + finished.runs, reason=finished.reason)
