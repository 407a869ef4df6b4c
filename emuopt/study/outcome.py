"""What a finished study has concluded, gathered from its stages' files."""

import pkgutil
from dataclasses import replace
from importlib import metadata
from platform import python_version

from emuopt.engines.engine import BUDGET_SPENT
from emuopt.results import History
from emuopt.results.replicates import doubts_of
from emuopt.stages import undeclared_noise
from emuopt.stages.conclusion import SHARE_SPENT, Conclusion
from emuopt.study.workspace import Workspace

_PACKAGES = ("emuopt", "numpy", "scipy", "scikit-learn", "pymc", "arviz", "snakemake")


def conclude(workspace: Workspace) -> Conclusion:
    study, job = workspace.study, workspace.job
    saved = [workspace.load(name) for name in job.concludes_from]
    first = saved[0]  # of the stage that follows the design
    runs = next(one["runs"] for one in reversed(saved) if one["runs"])
    every = runs + workspace.repeats()
    history = History.of(every, workspace.space, workspace.goal)
    origins, methods = first.get("origins", {}), {"search": study.search.method}
    plain = Conclusion(
        name=workspace.name,
        space=workspace.space,
        goal=workspace.goal,
        history=history,
        engines=[origins.get(run.id) or methods.get(run.stage, "") for run in every],
        units=study.units,
        unit=study.objective.unit or "",
        reasons={job.concludes_from[0]: first["reason"]} if study.objective.simulated else {},
        notes=workspace.load("design")["notes"],
        alarms=[*undeclared_noise.warnings(workspace, runs), *doubts_of(history)],
        config=study.model_dump(mode="json", exclude_none=True),
        versions={"python": python_version(), **{p: metadata.version(p) for p in _PACKAGES}},
        fingerprint=workspace.ledger.fingerprint,
    )
    found: Conclusion = pkgutil.resolve_name(job.conclude)(workspace, plain)
    if not workspace.has_room(every):
        return found
    reasons = {
        stage: why.replace(BUDGET_SPENT, SHARE_SPENT) for stage, why in found.reasons.items()
    }
    return replace(found, reasons=reasons)
