"""The stages of a study of uncertainty: its runs, and then what they show."""

from pydantic import TypeAdapter

from emuopt.execution.runs import spent
from emuopt.jobs.propagate.analysis import Analysis
from emuopt.jobs.propagate.conclusion import UncertaintyConclusion
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.job import unused_tolerances
from emuopt.jobs.propagate.outputs import Described
from emuopt.jobs.propagate.result import Findings, Uncertainty
from emuopt.jobs.propagate.sequence import Sampled, sample
from emuopt.stages.conclusion import Conclusion
from emuopt.stages.context import Context
from emuopt.stages.design import designed_runs


def propagate(context: Context, workers: int = 1) -> None:
    if context.restore("uncertainty"):
        return
    study, given = context.study, designed_runs(context, workers)
    with context.evaluator("uncertainty", workers, local=not study.budget) as evaluator:
        watch = context.stopper(study.stop)
        found = sample(
            evaluator, context.schedule("uncertainty", study.budget, workers, watch), given
        )
    drawn = {"plain": found.plain, "checks": found.checks}
    context.complete("uncertainty", found.runs, reason=found.reason, **drawn)


def analyse(context: Context) -> None:
    study, space, goal = context.study, context.space, context.goal
    assert isinstance(space, UncertainSpace)
    assert isinstance(goal, Described)
    sampled = Sampled(**context.load("uncertainty"))
    groups, rng = study.uncertainty.groups, context.rng("indices")
    findings = Analysis(space, goal, sampled, groups, study.noisy, rng).findings(
        study.objective.unit
    )
    context.save("indices", findings=TypeAdapter(Findings).dump_python(findings, mode="json"))


def conclude(context: Context, plain: Conclusion) -> Conclusion:
    findings = TypeAdapter(Findings).validate_python(context.load("indices")["findings"])
    history = plain.history
    found = Uncertainty.of(findings, list(plain.space.names), spent(history), history)
    notes = [*plain.notes, *unused_tolerances(context)]
    return UncertaintyConclusion.extending(plain, uncertainty=found, notes=notes)
