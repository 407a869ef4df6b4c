"""Verifying a design by plain runs, with its inputs drawn at random."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emuopt.errors import InputError
from emuopt.execution.evaluator import Evaluator
from emuopt.execution.runs import distinct
from emuopt.files import read_json, write_json
from emuopt.jobs.robust.selection.allowed_risks import FAILED_RUNS
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.results.history import History
from emuopt.results.ranking import RankedOptimum
from emuopt.results.verification import Verification
from emuopt.simulators.fingerprints import digest
from emuopt.space.space import Inputs
from emuopt.stages.context import Context

STAGE = "verification"


def drawn_inputs(
    tolerances: Tolerances, design: Inputs, trials: int, entropy: Sequence[int]
) -> list[Inputs]:
    """With the same entropy, more trials only add to the earlier ones."""
    space, region = tolerances.space, tolerances.region(design)
    scores = np.random.default_rng(entropy).standard_normal((trials, region.dimension))
    points = space.rounded(region.scatter.points(scores))
    beyond = (points < space.low - 1e-12) | (points > space.high + 1e-12)
    for name in space.names:
        if not (count := int(beyond[:, space.axes[name]].any(axis=1).sum())):
            continue
        remedy = f"give the tolerance of {name} a min or a max"
        where = "to where it has another sign"
        if name not in tolerances.run_outside:
            where = "beyond its bounds"
            remedy = f"if the simulator can be run there, set `run_outside`; if not, {remedy}"
        raise InputError(f"{name} strays {where} in {count} of the {trials} trials; {remedy}")
    return [space.decode(point) for point in points]


def verify(
    evaluator: Evaluator,
    tolerances: Tolerances,
    design: Inputs,
    drawn: Sequence[Inputs],
    stated: tuple[float, float] | None = None,
) -> Verification:
    space, goal = tolerances.space, evaluator.goal
    causes = Counter(
        str(constraint)
        for inputs in drawn
        for constraint in space.constraints
        if any(value > 0 for value in constraint(inputs))
    )
    runs = evaluator.evaluate([inputs for inputs in drawn if space.admits(inputs)])
    if not any(run.error for run in runs):  # then an output's name is wrong, if none is of use
        evaluator.require_success(runs)
    for run in runs:
        causes.update([FAILED_RUNS] if goal.fault(run) else map(str, goal.broken(run)))
    costs = np.array([goal.cost(run) for run in runs if not goal.fault(run)])
    sd = float(costs.std(ddof=1)) if len(costs) > 1 else None
    return Verification(
        inputs=design,
        trials=len(drawn),
        broken=len(drawn) - sum(map(goal.feasible, runs)),
        causes=dict(causes.most_common()),
        mean=goal.sign * float(costs.mean()) if len(costs) else None,
        mean_error=sd and sd / len(costs) ** 0.5,
        sd=sd,
        worst=goal.sign * float(costs.max()) if len(costs) else None,
        # A noisy run may break a limit that its expected value keeps to, which is what is stated.
        stated=None if evaluator.seeds else stated,
        history=History.of(distinct(runs), tolerances.design_space, goal),
    )


def key_of_design(context: Context, design: Inputs) -> str:
    """It names all that a study's verification of that design rests on."""
    study = context.study
    constraints = [one.model_dump(exclude={"risk"}) for one in study.constraints]
    correlations = [one.model_dump() for one in study.tolerance.correlations]
    goal = study.goal_output, study.objective.goal, context.source_digests("design")
    return digest(
        design, study.tolerances, correlations, constraints, goal, context.ledger.fingerprint
    )


def store(context: Context, found: Verification) -> None:
    """For the report. Of two for one design, that with more trials is kept."""
    stored, key = _stored(context), key_of_design(context, found.inputs)
    if found.trials >= stored.get(key, {}).get("trials", 0):
        stored[key] = {n: x for n, x in vars(found).items() if n not in ("history", "stated")}
        write_json(context.stage_file(STAGE), stored)


def stored_for(context: Context, optimum: RankedOptimum) -> Verification | None:
    if not (stored := _stored(context)):
        return None
    if not (fields := stored.get(key_of_design(context, optimum.inputs))):
        return None
    stated = None if context.study.noisy else optimum.intervals["risk"]
    return replace(Verification(**fields), stated=stated)


def _stored(context: Context) -> dict[str, Any]:
    try:
        return dict(read_json(context.stage_file(STAGE)))
    except (OSError, ValueError):
        return {}
