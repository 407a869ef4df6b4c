"""How a robust design shares its budget, unless the config says."""

from typing import Any

from emuopt.jobs.robust.discovery.base import MANY_AXES, design_size
from emuopt.jobs.robust.selection.tuning import TUNING, first_round_size
from emuopt.space.space import Space

_MOST_TOLERANCE_SHARE = 0.45
_SEARCH_SHARE = 0.6  # with the design; tuned on `benchmarks.shares`


def usual_shares(study: Any) -> dict[str, int]:
    """With few axes an emulator of the whole box is the best search, and needs a large design. With
    many it is poor, so the best value rests on the search, which ends early if it stalls.
    """
    space, budget = Space(study.kinds), study.budget
    d, tolerance = space.dimension, _tolerance_share(study)
    design, search = (
        max(min(design_size(d, budget), budget // 4), min(2, budget)),
        min(10 * d, budget // 10),
    )
    if study.objective.noise:
        search = 0
    elif d >= MANY_AXES:
        design = min(d + 2, design)
        search = int(_SEARCH_SHARE * budget) - design
    elif d > 3:
        design = min(4 * d + 4, design)
        search = budget // 3
    return {"design": design, "tolerance": tolerance, "search": max(search, 0), "discovery": budget}


def _tolerance_share(study: Any) -> int:
    """A quarter if tolerances are given, and more if an optimum on a constraint will need a robust
    design; else a first round of runs within the default ones.
    """
    parameters = study.parameters.values()
    if study.tolerance.robust and study.constraints and any(one.tolerance for one in parameters):
        need = TUNING.robust_runs_per_axis * sum(
            bool(one.kind().width or one.tolerance) for one in parameters
        )
        return min(max(need, study.budget // 4), int(_MOST_TOLERANCE_SHARE * study.budget))
    if study.noisy or any(one.tolerance for one in parameters):
        return study.budget // 4
    defaulted = sum(one.tolerance is None and not one.kind().levels for one in parameters)
    return min(2 * first_round_size(defaulted), study.budget // 8)
