"""What a finished study has concluded, gathered from its stages' files."""

from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np

from emuopt.conclusion import Conclusion
from emuopt.optima.measures import Measures
from emuopt.ranking import RHAT_LIMIT, rank, require_base
from emuopt.results import History, Optimum
from emuopt.study.stages.discovering import regions_of
from emuopt.study.workspace import Workspace

_PACKAGES = ("emuopt", "numpy", "scipy", "scikit-learn", "pymc", "arviz", "snakemake")


def conclude(workspace: Workspace) -> Conclusion:
    study, space, goal = workspace.study, workspace.space, workspace.goal
    search = workspace.load("search")
    shared: dict[str, Any] = {
        "name": workspace.folder.name,
        "space": space,
        "goal": goal,
        "config": study.model_dump(mode="json", exclude_none=True),
        "versions": {"python": python_version(), **{p: metadata.version(p) for p in _PACKAGES}},
        "fingerprint": workspace.ledger.fingerprint,
    }
    if not study.discovery:
        history = History.of(search["runs"], space, goal)
        return Conclusion(**shared, history=history, reasons={"search": search["reason"]})
    found, draws, emulator = map(workspace.load, ("discovery", "draws", "emulator"))
    history = History.of(draws["runs"], space, goal)
    optima = [
        Optimum(space.vector(o["inputs"]), o["value"], o["confirmed"], o["inputs"])
        for o in found["optima"]
    ]
    base = study.selection.base
    if base is not None:
        require_base("selection.base", base, [optimum.fun for optimum in optima], goal.sign)
    ranking = rank(
        optima,
        regions_of(workspace, found),
        [_measures(saved) for saved in draws["measures"]],
        space,
        study.selection.weights,
        found["base"] if base is None else base,
        history,
        goal.sign,
    )
    del emulator["runs"]
    warnings = []
    if emulator["rhat"] > RHAT_LIMIT:
        warnings.append(
            f"the emulator's chains have not converged (R-hat {emulator['rhat']:.2f}); "
            "raise emulator.draws"
        )
    return Conclusion(
        **shared,
        history=history,
        reasons={"search": search["reason"], "discovery": found["reason"]},
        ranking=ranking,
        emulator=emulator | {"rbf_rmse": workspace.load("rbf")["leave_one_out_rmse"]},
        doubts=warnings,
    )


def _measures(saved: dict[str, Any]) -> Measures:
    fields: dict[str, Any] = {
        k: np.array(v) if isinstance(v, list) else v for k, v in saved.items()
    }
    return Measures(**fields)
