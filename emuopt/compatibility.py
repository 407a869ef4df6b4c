"""Module paths of earlier releases, for programs that import them.

Each stands for the modules that its contents have moved to. New code should use those.
"""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _each(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}{name}": f"{new}.{name}" for name in names.split()}


_SELECTION = "jobs.robust.selection"
_MOVED = {
    **_each("", "space", "constraints domain parameters"),
    **_each("engines.", "engines.stochastic", "candidates dds dycors msrbf srs surface"),
    **_each("engines.", "engines.local", "ball orbit pattern quasi_newton subproblem trust_region"),
    **_each("engines.", "engines.hybrid", "auto gorbit linkage somods"),
    **_each("evaluation.", "execution", "cluster evaluator ledger loop runners stopping workers"),
    **_each("evaluation.", "simulators", "fingerprints functions processes readers shell"),
    **_each("optima.", "selection", "regions tolerances"),
    **_each("optima.", "discovery", "basins landscape"),
    **_each("optima.discovery.", "discovery", "base irregular regional ridge"),
    **_each("study.", "study.config", "data objective parameters reading"),
    "cli.display": "study.terminal",
    "cli.run": "study.launch",
    "cli.snakemake": "study.snakemake_process",
    "conclusion": "stages.conclusion jobs.robust.assessment",
    "evaluation": "execution",
    "evaluation.command": "simulators.command simulators.templates",
    "evaluation.runs": "execution.runs simulators.outcomes",
    "optima": "selection",
    "optima.discovery": "discovery",
    "optima.measures": "selection.estimate",
    "optima.utility": "selection.utility",
    "ranking": "results.ranking selection.ranking",
    "units": "settings",
    # Of release 0.2.
    **_each("study.", "launch", "module pipeline plan rules snakemake_process terminal"),
    **_each("study.", "stages", "stored_optima undeclared_noise"),
    **_each("study.stages.", "jobs.robust.stages", "discovery fit tolerance"),
    "discovery.basins": "surrogates.basins",
    "engines.archive": "surfaces.archive",
    "jobs.robust.selection.cliff": "surfaces.cliff",
    **_each(f"{_SELECTION}.", "space", "correlations tolerance_forms"),
    "selection.cliff": "surfaces.cliff",
    "selection.ranking": f"{_SELECTION}.allowed_risks {_SELECTION}.ranking",
    "selection.sampler": f"{_SELECTION}.designs {_SELECTION}.tuning {_SELECTION}.sampler",
    "selection.tolerances": f"space.tolerance_forms {_SELECTION}.tolerances",
    "results.conclusion": "conclusion",
    "study.config.calibration": "jobs.calibrate.section",
    "study.config.sections": "stages.sections jobs.robust.sections",
    "study.job": "launch.rule_process",
    "study.launch": "launch.launcher",
    "study.stages": "stages",
    "study.stages.calibration": "jobs.calibrate.stages",
    "study.stages.results": "study.closing",
    "study.stages.search": "stages.search stages.design",
}
_MOVED_PACKAGES = {
    "calibration": "jobs.calibrate",
    "discovery": "jobs.robust.discovery",
    "selection": "jobs.robust.selection",
}
_RENAMED = {"Thrifty": "EmulatorMultistart", "Parameter": "ParameterRange", "run": "launch"}


def _places(path: str) -> list[str]:
    """Where the contents of a module are now; none if it never moved."""
    if path in _MOVED:
        return [now for place in _MOVED[path].split() for now in _places(place) or [place]]
    package, dot, module = path.partition(".")
    if package not in _MOVED_PACKAGES:
        return []
    place = _MOVED_PACKAGES[package] + dot + module
    return [place] if importlib.util.find_spec(f"emuopt.{place}") else []


class _Importer:
    """Python asks it last, so only for a module that is not there."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        moved = name.startswith("emuopt.") and _places(name.removeprefix("emuopt."))
        return ModuleSpec(name, self, is_package=True) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for place in _places(module.__name__.removeprefix("emuopt.")):
            contents = vars(importlib.import_module(f"emuopt.{place}"))
            public = {name: x for name, x in contents.items() if not name.startswith("_")}
            old = {name: public[new] for name, new in _RENAMED.items() if new in public}
            vars(module).update(old | public)


def install() -> None:
    sys.meta_path.append(_Importer())
