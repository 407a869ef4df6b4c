"""The one stage of a study with several objectives, and what it concludes."""

from emuopt.jobs.pareto.analysis import Analysis
from emuopt.jobs.pareto.conclusion import FrontConclusion
from emuopt.jobs.pareto.objectives import Objectives
from emuopt.jobs.pareto.sequence import search_front
from emuopt.jobs.pareto.straying import Straying
from emuopt.stages.conclusion import Conclusion
from emuopt.stages.context import Context
from emuopt.stages.design import designed_runs


def find_front(context: Context, workers: int = 1) -> None:
    if context.restore("front"):
        return
    study, given = context.study, designed_runs(context, workers)
    with context.evaluator("front", workers, local=not study.budget) as evaluator:
        schedule = context.schedule("front", study.budget, workers, context.stopper(study.stop))
        straying = Straying(context.space, study.tolerances)
        runs, reason = search_front(evaluator, schedule, given, straying)
    context.complete("front", runs, reason=reason)


def conclude(context: Context, plain: Conclusion) -> Conclusion:
    study, space, goal = context.study, context.space, context.goal
    assert isinstance(goal, Objectives)
    saved = context.load("front")
    analysis = Analysis(saved["runs"], space, goal, Straying(space, study.tolerances), study.noisy)
    return FrontConclusion.extending(plain, front=analysis.front(saved["reason"], study.units))
