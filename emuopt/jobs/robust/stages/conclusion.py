"""What a robust design concludes, from its stages' files."""

from dataclasses import replace
from typing import Any

import numpy as np

from emuopt import emulators
from emuopt.emulators.diagnostics import Errors
from emuopt.emulators.sensitivity import Sensitivity
from emuopt.execution.runs import Run
from emuopt.jobs.robust import stored_measures, verification
from emuopt.jobs.robust.assessment import Assessment
from emuopt.jobs.robust.conclusion import RobustConclusion
from emuopt.jobs.robust.selection.measures import Measures
from emuopt.jobs.robust.selection.ranking import require_base
from emuopt.jobs.robust.selection.sequence import Sampled
from emuopt.jobs.robust.stages.discovery import selection_of
from emuopt.results.ranking import Ranking
from emuopt.stages.conclusion import Conclusion
from emuopt.stages.context import Context
from emuopt.stages.stored_optima import optima_of


def conclude(context: Context, plain: Conclusion) -> Conclusion:
    discovered, method = context.load("discovery"), context.study.discovery.method
    pairs = zip(plain.history, plain.engines, strict=True)
    ranking = _ranking(context, context.load("draws")["runs"])
    checks = {one.rank: verification.stored_for(context, one) for one in ranking.optima}
    verifications = {rank: found for rank, found in checks.items() if found}
    alarms = [*plain.alarms, *stored_measures.alarms(context)]
    alarms += [
        f"plain runs contradict the stated risk of optimum {rank}: {found.broken} of "
        f"{found.trials} failed or were infeasible"
        for rank, found in verifications.items()
        if found.contradicts
    ]
    return RobustConclusion.extending(
        plain,
        engines=[method if run.stage == "discovery" else engine for run, engine in pairs],
        reasons=plain.reasons | {"discovery": discovered["reason"]},
        alarms=alarms,
        remaining=discovered.get("remaining"),
        ranking=ranking,
        verifications=verifications,
        assessment=_assessment(context),
        emulator=lambda: emulators.load(context.stage_file("emulator-last")),
    )


def _ranking(context: Context, runs: list[Run]) -> Ranking:
    settings, sign = context.study.selection, context.goal.sign
    saved = context.load("draws")
    optima = optima_of(context, saved)
    selection = selection_of(context, optima, context.study.tolerance.draws)
    if settings.base is not None:
        selection = replace(selection, base=settings.base)
        require_base("selection.base", settings.base, [optimum.fun for optimum in optima], sign)
    measures = [Measures(**_arrays(m) | {"doubts": m["doubts"]}) for m in saved["measures"]]
    sampled = Sampled(optima, runs, saved["unsearched"])
    return selection.rank(sampled, measures, settings.weights, context.study.objective.simulated)


def _assessment(context: Context) -> Assessment:
    saved = context.load("diagnostics")
    return Assessment(
        kind=context.study.emulator.kind,
        leave_one_out=Errors(**_arrays(saved["leave_one_out"])),
        held_out=saved["held_out"] and Errors(**_arrays(saved["held_out"])),
        sensitivity=Sensitivity(**_arrays(saved["sensitivity"])),
        names=context.space.free,
        rhat=saved["rhat"],
        ess=saved["ess"],
        leaves=saved["leaves"],
        rbf_rmse=context.load("rbf")["leave_one_out_rmse"],
    )


def _arrays(saved: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(x) if isinstance(x, list) else x for key, x in saved.items()}
