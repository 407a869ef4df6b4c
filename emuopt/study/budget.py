"""How the stages share a study's budget."""

from collections.abc import Mapping

from emuopt.calibration import refinement
from emuopt.discovery.base import MANY_AXES, design_size
from emuopt.selection.sampler import TUNING, first_round_size
from emuopt.space.space import Space
from emuopt.study.config.study import Study

SPENDING = ("design", "search", "discovery", "tolerance", "calibration")

_MOST_TOLERANCE_SHARE = 0.45
_SEARCH_SHARE = 0.6  # with the design; tuned on `benchmarks.shares`


def fixed_shares(study: Study) -> dict[str, int]:
    """The shares that the config sets."""
    given = {"design": study.design.size, "search": study.search.budget}
    if study.discovery:
        given |= {"discovery": study.discovery.budget, "tolerance": study.tolerance.budget}
    else:
        given |= {"discovery": 0, "tolerance": 0}
    given |= {"search": 0} if study.calibration else {"calibration": 0}
    return {stage: count for stage, count in given.items() if count is not None}


def shares(study: Study) -> dict[str, int]:
    """The runs set aside for each stage. Discovery and tolerance also get what others leave."""
    d, budget = Space(study.kinds).dimension, study.budget
    if study.calibration:
        wanted = {"design": refinement.design_size(d, budget), "calibration": budget}
    elif study.discovery:
        wanted = _wanted_for_discovery(study)
    else:
        size = d + 2 if study.search.method == "auto" else 2 * (d + 1)
        wanted = {"design": min(size, max(budget // 2, 1)), "search": budget}
    wanted["design"] += len(study.start)
    planned = fixed_shares(study)
    for stage, count in wanted.items():
        planned.setdefault(stage, min(count, budget - sum(planned.values())))
    return planned


def _wanted_for_discovery(study: Study) -> dict[str, int]:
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


def _tolerance_share(study: Study) -> int:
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


def allowance(study: Study, stage: str, used: int, paid: Mapping[str, int]) -> int:
    """The most runs `stage` may use, once earlier stages have `used` theirs.

    `paid` counts what each stage has in the ledger. A default share does not grow into what later
    stages have paid for, nor shrink below what its own stage has, so a raised budget wastes none.
    """
    planned, left = shares(study), study.budget - used
    if stage in fixed_shares(study):
        return min(planned[stage], left)
    later = SPENDING[SPENDING.index(stage) + 1 :]
    room = left - sum(planned[other] for other in later)
    last = stage == "search" and not study.discovery
    share = room if last or stage in SPENDING[2:] else planned[stage]
    unpaid = left - sum(paid[other] for other in later if planned[other])
    lowered = sum(paid.values()) > study.budget
    return max(min(share, unpaid), min(paid[stage], share if lowered else left, left), 0)


def most_new_runs(study: Study, stages: set[str], paid: Mapping[str, int]) -> int:
    """A bound on the simulator runs that running `stages` could cost."""
    # Earlier stages may spend nothing new, which leaves later ones the most; or all that they
    # may, which pushes out the most paid runs.
    thrifty = greedy = new = kept = 0
    for stage in SPENDING:
        most, least = (allowance(study, stage, used, paid) for used in (thrifty, greedy))
        new += max(most - paid[stage], 0) if stage in stages else 0
        kept += min(paid[stage], least)
        thrifty += min(paid[stage], most)
        greedy += least if stage in stages else min(paid[stage], least)
    return min(new, study.budget - kept)
