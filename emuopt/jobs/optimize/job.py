"""The declaration of a plain optimisation."""

from collections.abc import Mapping
from typing import Any

from emuopt.space.space import Space
from emuopt.stages import shared
from emuopt.stages.job import Job, Stage, output_goal

_STAGES = "emuopt.jobs.optimize.stages"


def _is_chosen(settings: Mapping[str, Any]) -> bool:
    return str(settings.get("discovery")).lower() in ("false", "no", "off")


def _stages(study: Any) -> list[Stage]:
    return [*shared.design_stages(study), shared.search_stage(f"{_STAGES}:search")]


def _usual_shares(study: Any) -> dict[str, int]:
    d = Space(study.kinds).dimension
    size = d + 2 if study.search.method == "auto" else 2 * (d + 1)
    half = max(study.budget // 2, 1)
    return {"design": min(size, half), "search": study.budget}


OPTIMIZE = Job(
    name="optimize",
    is_chosen=_is_chosen,
    stages=_stages,
    shares=(shared.DESIGN, shared.SEARCH),
    fixed_shares=lambda study: {"design": study.design.size, "search": study.search.budget},
    usual_shares=_usual_shares,
    goal=output_goal,
    conclude=f"{_STAGES}:conclude",
    concludes_from=("search",),
)
