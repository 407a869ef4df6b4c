"""The stages that run the simulator around each optimum, and draw from an emulator there."""

from emuopt import emulators, selection
from emuopt.evaluation.runs import Run
from emuopt.optima.measures import measure
from emuopt.study import completed
from emuopt.study.stages.discovering import optima_of, save_optima, tolerances_of
from emuopt.study.stages.fitting import make_emulator
from emuopt.study.workspace import Workspace


def tolerance_design(workspace: Workspace, workers: int = 1) -> None:
    found = workspace.load("discovery")
    runs, optima, made = found["runs"], optima_of(workspace, found), list[Run]()
    tolerances, room = tolerances_of(workspace, optima), workspace.allowance("tolerance", runs)
    if workspace.study.tolerance.centre and room:
        with workspace.evaluator("tolerance", workers) as evaluator:
            optima, made = selection.centre(optima, tolerances, evaluator, room)
    known = {run.id: run for run in runs + made}
    paid = [run for run in workspace.own_runs("tolerance") if run.id not in known]
    room -= len(known) - len(runs)
    regions, runs = tolerances.regions(optima), list(known.values())
    points = tolerances.plan(regions, runs, paid, room, workspace.rng("tolerance"))
    save_optima(workspace, "tolerance", runs, optima, points=points, room=room - len(points))


def tolerance_draws(workspace: Workspace, workers: int = 1) -> None:
    study, planned, rng = workspace.study, workspace.load("tolerance"), workspace.rng("draws")
    runs, optima = planned["runs"], optima_of(workspace, planned)
    regions = (tolerances := tolerances_of(workspace, optima)).regions(optima)
    if simulated := study.objective.simulated:
        left = min(tolerances.total(regions) - len(planned["points"]), planned["room"])
        with workspace.evaluator("tolerance", workers) as evaluator:
            runs += evaluator.evaluate(planned["points"])
            how = left, workspace.entropy("survey"), study.batch_size
            runs += selection.refine(regions, optima[0].base or 0, evaluator, runs, *how)
    whole = None if simulated else emulators.load(workspace.stage_file("emulator-first"))
    given, draws = (workspace.archive(runs), workspace.space), study.tolerance.draws
    measures = [
        measure(
            region, *given, whole or make_emulator(study.emulator, rng), draws, rng, not simulated
        )
        for region in regions
    ]
    workspace.save("draws", runs, measures=[vars(one) for one in measures])
    completed.record(workspace, "tolerance", None)
