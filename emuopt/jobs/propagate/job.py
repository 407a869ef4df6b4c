"""The declaration of a study of uncertainty."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.outputs import Described
from emuopt.jobs.propagate.result import brief
from emuopt.jobs.propagate.sentences import CANNOT_TELL
from emuopt.results.display import Row
from emuopt.simulators.fingerprints import digest
from emuopt.space.space import Space
from emuopt.stages import shared
from emuopt.stages.context import Context, values_of
from emuopt.stages.job import Job, Share, Stage

_STAGES = "emuopt.jobs.propagate.stages"
# The settings that shape the inputs' distribution, beside the parameters' bounds.
_DISTRIBUTION = ("uncertainty.distributions", "uncertainty.at", "uncertainty.correlations")
_CHOOSING = (*_DISTRIBUTION, "tolerances", "uncertainty.outputs", "objective.output")

_AFTER_DESIGN = (
    Stage(
        "propagate",
        f"{_STAGES}:propagate",
        "running",
        follows=("design", "evaluate_design"),
        settings=(*_CHOOSING, "budget", *shared.ADAPTIVE),
        writes=("uncertainty",),
        spends=("design", "uncertainty"),
    ),
    Stage(
        "analyse",
        f"{_STAGES}:analyse",
        "working out the indices",
        follows=("propagate",),
        settings=("uncertainty.groups", "objective.unit"),
        writes=("indices",),
    ),
)


def _lineage(context: Context) -> str:
    """Runs that were drawn from another distribution are earlier runs, and not plain draws."""
    study = context.study
    return digest(values_of(study, (*_CHOOSING, "box")), repr(study.limits))


def _space(study: Any, declared: Space) -> UncertainSpace:
    return study.uncertainty.space(study.kinds, study.tolerances, declared.constraints)


def _goal(study: Any, folder: Path, lenient: bool) -> Described:
    objective = study.objective
    chief = [objective.output] if objective.output else []
    outputs = study.uncertainty.outputs or [*chief, *objective.outputs]
    names = tuple(dict.fromkeys(outputs))
    return Described(next(iter(names), None), limits=study.limits, outputs=names)


def _closing_rows(summary: Mapping[str, Any]) -> list[Row]:
    rows = summary["uncertainty"]["indices"]
    chief = [row for row in rows if row["output"] == rows[0]["output"] and row["total"] is not None]
    return brief(chief) or [{"Sobol indices": CANNOT_TELL}]


def unused_tolerances(context: Context) -> Iterator[str]:
    study = context.study
    named = [*study.uncertainty.at, *study.uncertainty.distributions]
    for name, kind in study.kinds.items():
        if kind.width and study.tolerances[name] and name not in named:
            yield (
                f"{name} is uniform between its bounds, and its tolerance is not used. To have it "
                "stray about a design, give its value under uncertainty.at"
            )


PROPAGATE = Job(
    name="propagate",
    is_chosen=lambda settings: settings.get("uncertainty") is not None,
    stages=lambda study: [*shared.design_stages(study), *_AFTER_DESIGN],
    shares=(
        shared.DESIGN,
        Share("uncertainty", _lineage, follows=("design",), takes_the_rest=True),
    ),
    fixed_shares=lambda study: {},
    usual_shares=lambda study: {"design": 0, "uncertainty": study.budget},
    space=_space,
    goal=_goal,
    conclude=f"{_STAGES}:conclude",
    concludes_from=("uncertainty", "indices"),
    results=("indices.csv", "outputs.csv"),
    figures=("indices", "distribution", "effects", "series"),
    uses_every_run=True,
    closing_table=_closing_rows,
    changes=unused_tolerances,
    describe=lambda context: (f"Note: {note}." for note in unused_tolerances(context)),
)
