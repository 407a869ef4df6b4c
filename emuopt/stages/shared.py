"""The declarations of the stages and shares that several jobs have."""

from collections.abc import Sequence
from typing import Any

from emuopt.simulators.fingerprints import digest
from emuopt.stages.context import Context
from emuopt.stages.job import Job, Share, Stage


def _design_lineage(context: Context) -> Any:
    return [context.study.seed, context.study.design.kind]


def _search_lineage(context: Context) -> Any:
    study, goal = context.study, context.goal
    settings = [study.search.method, study.search.options, study.batch_size]
    settings += [goal.output, goal.maximize]
    return [*settings, "noise"] if study.objective.noise else settings


DESIGN = Share("design", _design_lineage, sources=lambda s: [c.python for c in s.constraints])
SEARCH = Share("search", _search_lineage)

# Every stage that chooses its runs one batch after another reads these.
ADAPTIVE = ("batch_size", "mode", "stop", "limits", "noisy", "objective.noise")


def simulator_digest(context: Context) -> str:
    return context.ledger.fingerprint


def _design_inputs(context: Context) -> Any:
    imported = context.imported
    data = digest([run.entry() for run in imported.runs], imported.notes)
    return [data, context.source_digests("design")]


def design_stages(study: Any) -> list[Stage]:
    """Starting designs are run before the rest, so that they are the first to be seen."""
    design = Stage(
        "design",
        "emuopt.stages.design:design",
        "planning the design",
        settings=("seed", "box", "design", "start", "input_constraints"),
        inputs=_design_inputs,
        writes=("design",),
    )
    start = Stage(
        "evaluate_start",
        "emuopt.stages.design:evaluate_start",
        "running the start",
        follows=("design",),
        settings=("objective.manual",),
        inputs=simulator_digest,
        writes=("start",),
        spends=("design",),
    )
    first = [design, start] if study.start else [design]
    follows = tuple(stage.name for stage in first)
    return [*first, batches_of("design", "running the design", follows)]


def batches_of(share: str, doing: str, follows: tuple[str, ...]) -> Stage:
    """It runs the points that are planned in the share's own file."""
    return Stage(
        f"evaluate_{share}",
        "emuopt.stages.design:evaluate_batch",
        doing,
        follows,
        settings=("jobs",),
        inputs=simulator_digest,
        writes=(f"{share}-batch-{{batch}}",),
        spends=(share,),
        batched=True,
    )


def search_stage(function: str) -> Stage:
    return Stage(
        "search",
        function,
        "searching",
        follows=("design", "evaluate_design"),
        settings=("search", "goal_output", "objective.goal", "objective.simulated", *ADAPTIVE),
        writes=("search",),
        spends=("design", "search"),
    )


def closing_stages(own: Sequence[Stage], job: Job) -> list[Stage]:
    """The ranking and its files, and then the report. They are handed the whole study, since they
    print it.
    """
    select = Stage(
        "select",
        "emuopt.study.closing:select",
        "ranking",
        follows=tuple(stage.name for stage in own if set(stage.writes) & set(job.concludes_from)),
        settings=("title", "units", "objective.unit", "budget", *job.concluding_settings),
    )
    return [
        select,
        Stage("report", "emuopt.study.closing:report", "writing the report", ("select",)),
    ]
