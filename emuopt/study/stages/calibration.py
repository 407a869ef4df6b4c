"""The stages of a calibration: runs where the posterior lies, and then its sample."""

import numpy as np

from emuopt.calibration.sequence import Inference, Refined, refine
from emuopt.execution.runs import distinct
from emuopt.files import replacing
from emuopt.results.calibration import Calibration
from emuopt.study.stages.search import designed_runs
from emuopt.study.workspace import Workspace


def calibrate(workspace: Workspace, workers: int = 1) -> None:
    """Runs that were made for other measurements, errors or priors all serve these too."""
    if workspace.restore("calibration"):
        return
    study, designed = workspace.study, designed_runs(workspace, workers)
    with workspace.evaluator("calibration", workers) as evaluator:
        prior = distinct([*designed, *evaluator.other_runs(study.budget)])
        prior = prior[: max(study.budget - len(evaluator.own_runs()), len(designed))]
        watch = workspace.stopper(study.stop)
        schedule = workspace.schedule("calibration", study.budget - len(prior), workers, watch)
        refined = refine(workspace.problem, evaluator, schedule, prior)
    workspace.complete("calibration", refined.runs, reason=refined.reason, check=refined.check)


def posterior(workspace: Workspace) -> None:
    assert workspace.study.calibration
    inference = _inference(workspace)
    chains = inference.sample(workspace.study.calibration.draws, workspace.rng("posterior"))
    with replacing(workspace.output / "posterior.nc") as draft:
        found = inference.summarise(chains, workspace.rng("bands"))
        found.inference_data.to_netcdf(str(draft), engine="h5netcdf")
    workspace.save("posterior", chains=chains)


def calibration_of(workspace: Workspace) -> Calibration:
    chains = np.array(workspace.load("posterior")["chains"])
    return _inference(workspace).summarise(chains, workspace.rng("bands"))


def _inference(workspace: Workspace) -> Inference:
    return Inference(workspace.problem, Refined(**workspace.load("calibration")))
