"""The declaration of a robust design."""

from typing import Any

from emuopt.jobs.robust import stored_measures
from emuopt.jobs.robust.discovery.from_table import require_enough
from emuopt.jobs.robust.shares import usual_shares
from emuopt.stages import shared
from emuopt.stages.context import Context
from emuopt.stages.job import Job, Share, Stage, output_goal, section_of

_STAGES = "emuopt.jobs.robust.stages"

_DISCOVERY = Share(
    "discovery",
    lineage=lambda context: context.study.discovery and context.study.discovery.method,
    sources=lambda study: [study.discovery and study.discovery.repair],
    takes_the_rest=True,
    sequential=True,
)
_TOLERANCE = Share(
    "tolerance",
    lineage=lambda context: [context.study.tolerances, context.study.tolerance.centre],
    takes_the_rest=True,
    strays=True,
)
_AFTER_SEARCH = (
    Stage(
        "fit_rbf",
        f"{_STAGES}.fit:fit_rbf",
        "fitting the RBF",
        follows=("search",),
        settings=("rbf",),
        writes=("rbf",),
    ),
    Stage(
        "fit_emulator",
        f"{_STAGES}.fit:fit_emulator",
        "fitting the emulator",
        follows=("search",),
        settings=("emulator",),
        writes=("emulator", "emulator-first"),
        results=("posterior.nc",),
    ),
    Stage(
        "discover",
        f"{_STAGES}.discovery:discover",
        "discovering optima",
        follows=("search", "fit_rbf", "fit_emulator"),
        settings=("discovery",),
        inputs=lambda context: context.source_digests("discovery"),
        writes=("discovery",),
        spends=("discovery",),
    ),
    Stage(
        "diagnose",
        f"{_STAGES}.fit:diagnose",
        "checking the emulator",
        follows=("fit_emulator", "discover"),
        writes=("diagnostics", "emulator-last"),
    ),
    Stage(
        "tolerance_design",
        f"{_STAGES}.tolerance:tolerance_design",
        "planning tolerance runs",
        follows=("discover",),
        settings=(
            "tolerances",
            "constraint_risks",
            *(f"tolerance.{key}" for key in ("correlations", "run_outside")),
            *(f"tolerance.{key}" for key in ("budget", "runs", "robust", "risk", "centre")),
        ),
        writes=("tolerance",),
        spends=("tolerance",),
        local=lambda study: not study.tolerance.centre,
    ),
    shared.batches_of("tolerance", "running tolerances", follows=("tolerance_design",)),
    Stage(
        "tolerance_draws",
        f"{_STAGES}.tolerance:tolerance_draws",
        "emulating tolerance regions",
        follows=("tolerance_design", "evaluate_tolerance"),
        settings=("tolerance.draws",),
        writes=("draws",),
        spends=("tolerance",),
    ),
)


def _stages(study: Any) -> list[Stage]:
    search = shared.search_stage(f"{_STAGES}.search:search")
    return [*shared.design_stages(study), search, *_AFTER_SEARCH]


def _fixed_shares(study: Any) -> dict[str, int | None]:
    return {
        "design": study.design.size,
        "search": study.search.budget,
        "discovery": study.discovery.budget,
        "tolerance": study.tolerance.budget,
    }


def _check(context: Context) -> None:
    context.tolerances().require_resolvable()
    if not context.study.objective.simulated:
        require_enough("data", context.archive(context.imported.runs))


ROBUST = Job(
    name="robust",
    is_chosen=lambda settings: True,
    stages=_stages,
    shares=(shared.DESIGN, shared.SEARCH, _DISCOVERY, _TOLERANCE),
    fixed_shares=_fixed_shares,
    usual_shares=usual_shares,
    goal=output_goal,
    conclude=f"{_STAGES}.conclusion:conclude",
    concludes_from=("search", "discovery", "diagnostics", "draws"),
    other_files=("rbf", "emulator", "tolerance"),
    concluding_settings=("selection",),
    results=("posterior.nc",),
    figures=(
        *("scores", "regions", "limits", "drivers"),
        *("trade-off", "errors", "sensitivity", "surface"),
    ),
    declared_functions=lambda config: [section_of(config, "discovery").get("repair")],
    check=_check,
    changes=stored_measures.changes,
)
