"""The stages of a calibration: runs where the posterior lies, and then its sample."""

import hashlib
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from emuopt.execution.runs import distinct
from emuopt.files import replacing
from emuopt.jobs.calibrate import methods
from emuopt.jobs.calibrate.check import Verdict
from emuopt.jobs.calibrate.conclusion import CalibrationConclusion
from emuopt.jobs.calibrate.ensemble.inference import EnsembleInference
from emuopt.jobs.calibrate.ensemble.records import Batched, Sample
from emuopt.jobs.calibrate.job import LIKELIHOOD, problem_of
from emuopt.jobs.calibrate.sequence import Inference, Refined
from emuopt.results.calibration import Calibration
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
        problem, method = problem_of(context), study.calibration.method
        made = methods.make_runs(problem, method, study.budget, evaluator, schedule, prior)
    context.complete("calibration", made.runs, **made.stored())


def posterior(context: Context) -> None:
    made = methods.of_stored(context.load("calibration"))
    if isinstance(made, Batched):
        found, stored = _sample_ensemble(context, made)
    else:
        found, stored = _sample_gp(context, made)
    with replacing(context.output / "posterior.nc") as draft:
        found.inference_data.to_netcdf(str(draft), engine="h5netcdf")
    context.save("posterior", **stored)


def conclude(context: Context, plain: Conclusion) -> Conclusion:
    made, stored = methods.of_stored(context.load("calibration")), context.load("posterior")
    if isinstance(made, Batched):
        found = _stored_ensemble(context, made, stored)
    else:
        found = _stored_gp(context, made, stored)
    layout = context.study.layout
    found = replace(found, groups=layout.groups, coordinates=layout.places)
    return CalibrationConclusion.extending(plain, calibration=found)


def _sample_gp(context: Context, made: Refined) -> tuple[Calibration, dict[str, Any]]:
    inference = Inference(problem_of(context), made)
    chains = inference.sample(context.study.calibration.draws, context.rng("posterior"))
    # JSON has no infinity, and any error above the limit has the same verdict.
    error = min(inference.verdict.error, sys.float_info.max)
    verdict = {"error": error, "checked": inference.verdict.checked}
    stored = {"chains": chains, "verdict": verdict, "likelihood": LIKELIHOOD}
    return inference.summarise(chains, context.rng("bands")), stored


def _stored_gp(context: Context, made: Refined, stored: dict[str, Any]) -> Calibration:
    chains = np.array(stored["chains"])
    if stored.get("likelihood") == LIKELIHOOD:
        inference = Inference(problem_of(context), made, Verdict(**stored["verdict"]))
    else:
        inference = Inference(problem_of(context), made)
        chains = inference.sample(chains.shape[0] * chains.shape[1], context.rng("posterior"))
    return inference.summarise(chains, context.rng("bands"))


def _sample_ensemble(context: Context, made: Batched) -> tuple[Calibration, dict[str, Any]]:
    inference = EnsembleInference(problem_of(context), made)
    sample = inference.sample(context.study.calibration.draws, context.rng("posterior"))
    numbers, arrays = sample.stored()
    with replacing(context.stage_file("posterior", ".npz")) as draft:
        draft.write_bytes(arrays)
    stored = {"sample": numbers, "arrays": hashlib.sha256(arrays).hexdigest()}
    return inference.summarise(sample, context.rng("bands")), stored


def _stored_ensemble(context: Context, made: Batched, stored: dict[str, Any]) -> Calibration:
    """If the file of arrays is lost or is another sample's, they are drawn again."""
    inference = EnsembleInference(problem_of(context), made)
    path = context.stage_file("posterior", ".npz")
    arrays = path.read_bytes() if path.exists() else b""
    if hashlib.sha256(arrays).hexdigest() == stored.get("arrays"):
        sample = Sample.of_stored(stored["sample"], arrays)
    else:
        sample = inference.sample(context.study.calibration.draws, context.rng("posterior"))
    return inference.summarise(sample, context.rng("bands"))
