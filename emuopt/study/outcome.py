"""What a finished study has concluded, gathered from its stages' files."""

from dataclasses import replace
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np

from emuopt.emulators.diagnostics import Errors
from emuopt.emulators.sensitivity import Sensitivity
from emuopt.execution.runs import Run
from emuopt.results import History
from emuopt.results.conclusion import Assessment, Conclusion
from emuopt.results.ranking import Ranking
from emuopt.selection.estimate import Measures
from emuopt.selection.ranking import require_base
from emuopt.selection.sequence import Sampled
from emuopt.study import undeclared_noise
from emuopt.study.stages.calibration import calibration_of
from emuopt.study.stages.discovery import selection_of
from emuopt.study.stored_optima import optima_of
from emuopt.study.workspace import Workspace

_PACKAGES = ("emuopt", "numpy", "scipy", "scikit-learn", "pymc", "arviz", "snakemake")


def conclude(workspace: Workspace) -> Conclusion:
    study = workspace.study
    first = "calibration" if study.calibration else "search"
    search = workspace.load(first)
    runs = workspace.load("draws")["runs"] if study.discovery else search["runs"]
    repeats = workspace.repeats()
    origins = search.get("origins", {})
    methods = {
        "search": study.search.method,
        "discovery": study.discovery and study.discovery.method,
    }
    plain = Conclusion(
        name=workspace.folder.name,
        space=workspace.space,
        goal=workspace.goal,
        history=History.of(runs + repeats, workspace.space, workspace.goal),
        engines=[origins.get(run.id) or methods.get(run.stage) or "" for run in runs + repeats],
        units={name: parameter.unit or "" for name, parameter in study.parameters.items()},
        unit=study.objective.unit or "",
        reasons={first: search["reason"]} if study.objective.simulated else {},
        notes=workspace.load("design")["notes"],
        alarms=undeclared_noise.warnings(workspace, runs),
        estimate=next(iter(optima_of(workspace, {"optima": []} | search)), None),
        config=study.model_dump(mode="json", exclude_none=True),
        versions={"python": python_version(), **{p: metadata.version(p) for p in _PACKAGES}},
        fingerprint=workspace.ledger.fingerprint,
    )
    if study.calibration:
        return replace(plain, calibration=calibration_of(workspace))
    if not study.discovery:
        return plain
    reasons = plain.reasons | {"discovery": workspace.load("discovery")["reason"]}
    ranking, assessment = _ranking(workspace, runs), _assessment(workspace)
    remaining = workspace.load("discovery").get("remaining")
    return replace(
        plain, remaining=remaining, reasons=reasons, ranking=ranking, assessment=assessment
    )


def _ranking(workspace: Workspace, runs: list[Run]) -> Ranking:
    settings, sign = workspace.study.selection, workspace.goal.sign
    saved = workspace.load("draws")
    optima = optima_of(workspace, saved)
    selection = selection_of(workspace, optima)
    if settings.base is not None:
        selection = replace(selection, base=settings.base)
        require_base("selection.base", settings.base, [optimum.fun for optimum in optima], sign)
    measures = [Measures(**_arrays(m) | {"doubts": m["doubts"]}) for m in saved["measures"]]
    sampled = Sampled(optima, runs, saved["unsearched"])
    return selection.rank(sampled, measures, settings.weights, workspace.study.objective.simulated)


def _assessment(workspace: Workspace) -> Assessment:
    saved = workspace.load("diagnostics")
    return Assessment(
        kind=workspace.study.emulator.kind,
        leave_one_out=Errors(**_arrays(saved["leave_one_out"])),
        held_out=saved["held_out"] and Errors(**_arrays(saved["held_out"])),
        sensitivity=Sensitivity(**_arrays(saved["sensitivity"])),
        names=workspace.space.free,
        rhat=saved["rhat"],
        ess=saved["ess"],
        leaves=saved["leaves"],
        rbf_rmse=workspace.load("rbf")["leave_one_out_rmse"],
    )


def _arrays(saved: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(x) if isinstance(x, list) else x for key, x in saved.items()}
