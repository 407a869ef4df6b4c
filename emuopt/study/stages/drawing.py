"""The stage that fits an emulator in each tolerance region, and draws from it."""

from emuopt.optima.measures import measure
from emuopt.study.stages.discovering import regions_of
from emuopt.study.stages.fitting import make_emulator
from emuopt.study.workspace import Workspace


def tolerance_draws(workspace: Workspace, workers: int = 1) -> None:
    study, found, rng = workspace.study, workspace.load("discovery"), workspace.rng("draws")
    with workspace.evaluator("tolerance", workers) as evaluator:
        runs = found["runs"] + evaluator.evaluate(workspace.load("tolerance")["points"])
    data = workspace.arrays(runs)
    measures = [
        measure(region, *data, make_emulator(study.emulator, rng), study.tolerance.draws, rng)
        for region in regions_of(workspace, found)
    ]
    workspace.save("draws", runs, measures=[vars(one) for one in measures])
