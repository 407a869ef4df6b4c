"""The stages of a calibration: runs where the posterior lies, and then its sample."""

import sys

import numpy as np

from emuopt.execution.runs import distinct
from emuopt.files import replacing
from emuopt.jobs.calibrate.check import Verdict
from emuopt.jobs.calibrate.conclusion import CalibrationConclusion
from emuopt.jobs.calibrate.job import LIKELIHOOD, problem_of
from emuopt.jobs.calibrate.sequence import Inference, Refined, refine
from emuopt.stages.conclusion import Conclusion
from emuopt.stages.context import Context
from emuopt.stages.design import designed_runs


def calibrate(context: Context, workers: int = 1) -> None:
    """Runs that were made for other measurements, errors or priors all serve these too."""
    if context.restore("calibration"):
        return
    study, designed = context.study, designed_runs(context, workers)
    with context.evaluator("calibration", workers) as evaluator:
        prior = distinct([*designed, *evaluator.other_runs(study.budget)])
        prior = prior[: max(study.budget - len(evaluator.own_runs()), len(designed))]
        watch = context.stopper(study.stop)
        schedule = context.schedule("calibration", study.budget - len(prior), workers, watch)
        refined = refine(problem_of(context), evaluator, schedule, prior)
    context.complete("calibration", refined.runs, **refined.stored())


def posterior(context: Context) -> None:
    inference = _inference(context)
    chains = inference.sample(context.study.calibration.draws, context.rng("posterior"))
    with replacing(context.output / "posterior.nc") as draft:
        found = inference.summarise(chains, context.rng("bands"))
        found.inference_data.to_netcdf(str(draft), engine="h5netcdf")
    # JSON has no infinity, and any error above the limit has the same verdict.
    error = min(inference.verdict.error, sys.float_info.max)
    verdict = {"error": error, "checked": inference.verdict.checked}
    context.save("posterior", chains=chains, verdict=verdict, likelihood=LIKELIHOOD)


def conclude(context: Context, plain: Conclusion) -> Conclusion:
    stored = context.load("posterior")
    chains = np.array(stored["chains"])
    if stored.get("likelihood") == LIKELIHOOD:
        inference = _inference(context, Verdict(**stored["verdict"]))
    else:
        inference = _inference(context)
        chains = inference.sample(chains.shape[0] * chains.shape[1], context.rng("posterior"))
    found = inference.summarise(chains, context.rng("bands"))
    return CalibrationConclusion.extending(plain, calibration=found)


def _inference(context: Context, verdict: Verdict | None = None) -> Inference:
    return Inference(problem_of(context), Refined.of_stored(context.load("calibration")), verdict)
