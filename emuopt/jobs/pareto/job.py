"""The declaration of a study with several objectives."""

from collections.abc import Mapping
from typing import Any

from emuopt.jobs.pareto.result import abridged
from emuopt.results.display import Row
from emuopt.stages import shared
from emuopt.stages.context import Context, values_of
from emuopt.stages.job import Job, Share, Stage

_STAGES = "emuopt.jobs.pareto.stages"
_CHOOSING = ("pareto", "tolerances")
_WIDE = 6  # with more parameters than this, the terminal's table leaves them out

_SEARCH = Stage(
    "find_front",
    f"{_STAGES}:find_front",
    "searching for the front",
    follows=("design", "evaluate_design"),
    settings=(*_CHOOSING, "budget", *shared.ADAPTIVE),
    writes=("front",),
    spends=("design", "front"),
)


def _lineage(context: Context) -> Any:
    """JSON would lose the order of the objectives."""
    study = context.study
    return [values_of(study, _CHOOSING), list(study.pareto.objectives), repr(study.limits)]


def _closing_rows(summary: Mapping[str, Any]) -> list[Row]:
    hidden = summary["parameters"] if len(summary["parameters"]) > _WIDE else ()
    rows = [{k: x for k, x in row.items() if k not in hidden} for row in summary["optima"]]
    return abridged(rows) if rows else [{"front": "none"}]


PARETO = Job(
    name="pareto",
    is_chosen=lambda settings: bool(settings.get("pareto")),
    stages=lambda study: [*shared.design_stages(study), _SEARCH],
    shares=(shared.DESIGN, Share("front", _lineage, follows=("design",), takes_the_rest=True)),
    fixed_shares=lambda study: {"design": study.design.size},
    # The search makes its own design, as far as earlier runs leave one to be made.
    usual_shares=lambda study: {"design": 0, "front": study.budget},
    goal=lambda study, folder, lenient: study.pareto.goal(study.limits),
    conclude=f"{_STAGES}:conclude",
    concludes_from=("front",),
    figures=("front",),
    uses_every_run=True,
    closing_table=_closing_rows,
)
