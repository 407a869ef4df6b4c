"""The stage that finds the other optima."""

from collections.abc import Sequence

import numpy as np

from emuopt import emulators
from emuopt.discovery import sequence
from emuopt.discovery.from_table import emulated_optima
from emuopt.errors import EmuoptError
from emuopt.execution.stopping import Stop
from emuopt.results.optima import Optimum
from emuopt.selection.noisy import NoisySelection
from emuopt.selection.sequence import Selection
from emuopt.study import undeclared_noise
from emuopt.study.stages.search import require_feasible
from emuopt.study.stored_optima import entries
from emuopt.study.workspace import Workspace


def discover(workspace: Workspace, workers: int = 1) -> None:
    if workspace.restore("discovery"):
        return
    study, space, goal = workspace.study, workspace.space, workspace.goal
    assert study.discovery
    prior = workspace.load("search")["runs"]
    if not study.objective.simulated:
        model = emulators.load(workspace.stage_file("emulator-first"))
        optima, _ = emulated_optima(
            workspace.archive(prior),
            space,
            model,
            study.discovery.ratio,
            goal.sign,
            goal.name({}),
            study.noisy,
        )
        workspace.complete(
            "discovery", prior, optima=entries(optima), reason="there is no simulator to run"
        )
        return
    settings = study.discovery
    options = {"ratio": settings.ratio, "design_size": 1, **settings.options}
    minima = [point for name in ("rbf", "emulator") for point in workspace.load(name)["minima"]]
    starts = np.reshape(minima, (-1, space.dimension))
    repair = workspace.function(settings.repair) if settings.repair else None
    watch = workspace.stopper(Stop(time=study.stop.time))
    allowance = workspace.allowance("discovery", prior)
    if reason := watch(prior[-1], prior=True):
        allowance = min(allowance, len(workspace.own_runs("discovery")))
    with workspace.evaluator("discovery", workers) as evaluator:
        schedule = workspace.schedule("discovery", allowance, workers, watch)
        found, runs = sequence.discover(
            evaluator, schedule, prior, settings.method, options, starts, repair
        )
        undeclared_noise.repeat_if_suspected(workspace, evaluator, runs)
    require_feasible(workspace, runs)
    if not found.optima:
        raise EmuoptError(
            "no design was found that keeps to the constraints on average; loosen one"
        )
    workspace.complete(
        "discovery",
        runs,
        optima=entries(found.optima),
        reason=reason or found.message,
        remaining=found.remaining,
    )


def selection_of(workspace: Workspace, optima: Sequence[Optimum]) -> Selection:
    settings = workspace.study.tolerance
    noisy = workspace.study.noisy and workspace.study.objective.simulated
    return (NoisySelection if noisy else Selection)(
        workspace.tolerances(optima[0].correlation_length or 0),
        workspace.goal,
        base=optima[0].base or 0,
        runs_per_region=settings.runs,
        use_budget=settings.budget is not None,
        centre=settings.centre,
        robust=bool(settings.robust),
        risk=settings.risk,
        draws=settings.draws,
    )
