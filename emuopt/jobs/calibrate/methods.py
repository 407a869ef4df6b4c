"""The choice between the two methods, and the steps that the library and the pipeline both take.

`gp` maps the posterior closely, and finds its separate modes, but needs many runs for each
parameter. `ensemble` follows one broad region, and needs fewer runs than there are parameters.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emuopt.execution.evaluator import Evaluator
from emuopt.execution.loop import Schedule, drive
from emuopt.execution.runs import Run
from emuopt.jobs.calibrate.choice import MOST_GP_AXES, method_for
from emuopt.jobs.calibrate.ensemble.batches import EnsembleBatches, prior_draws
from emuopt.jobs.calibrate.ensemble.inference import EnsembleInference
from emuopt.jobs.calibrate.ensemble.records import Batched
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.jobs.calibrate.sequence import Inference, Refined, refine
from emuopt.results.calibration import ENSEMBLE, GP, Calibration


def make_runs(
    problem: InverseProblem,
    asked: str,
    budget: int,
    evaluator: Evaluator,
    schedule: Schedule,
    prior: Sequence[Run],
) -> Refined | Batched:
    method = method_for(asked, problem.space, budget)
    if (
        method == ENSEMBLE
        and asked == "auto"
        and _began_with_gp(problem, evaluator, schedule, prior)
    ):
        method = GP
    if method == GP:
        return refine(problem, evaluator, schedule, prior)
    engine = functools.partial(EnsembleBatches, problem=problem, seed=schedule.seed)
    # A batch goes out whole, unless there may be a reason to stop in the middle of it.
    stop = evaluator.stop
    at_once = max(schedule.batch_size, evaluator.runner.slots)
    if not (stop.time or stop.stall or stop.target is not None):
        at_once = max(schedule.allowance, 1)
    finished = drive(engine, evaluator, replace(schedule, batch_size=at_once), prior)
    runs, made = [*prior, *finished.runs], finished.engine
    if len(made.archive) != len(runs):  # two of its points were one to the simulator
        return Batched(runs, finished.reason, [], [], len(runs) * 5 // 6, len(runs))
    first_check = made.starts[-1] if made.checked and made.stop_reason else len(runs)
    sizes = np.diff([*made.starts, len(runs)]).tolist()
    return Batched(runs, finished.reason, sizes, made.prior_rows, made.first_latest, first_check)


def of_stored(content: Mapping[str, Any]) -> Refined | Batched:
    return (Batched if content.get("method") == ENSEMBLE else Refined).of_stored(content)


def infer(
    problem: InverseProblem, made: Refined | Batched, draws: int, rng: np.random.Generator
) -> Calibration:
    if isinstance(made, Batched):
        ensemble = EnsembleInference(problem, made)
        return ensemble.summarise(ensemble.sample(draws, rng), rng)
    inference = Inference(problem, made)
    return inference.summarise(inference.sample(draws, rng), rng)


def _began_with_gp(
    problem: InverseProblem, evaluator: Evaluator, schedule: Schedule, prior: Sequence[Run]
) -> bool:
    """Runs that the other method has made for the same problem are best finished by it."""
    chosen = {run.id for run in evaluator.own_runs()} - {run.id for run in prior}
    if problem.space.dimension > MOST_GP_AXES or not chosen:
        return False
    first = map(problem.space.decode, prior_draws(problem, 1, schedule.seed))
    return not any(evaluator.ledger.find(inputs) for inputs in evaluator.requests(list(first)))
