"""What the Snakemake rules are: for each, its function and the settings that it depends on."""

import json
from dataclasses import dataclass
from typing import Any

from emuopt.study import budget
from emuopt.study.workspace import Workspace


@dataclass(frozen=True)
class Rule:
    function: str  # in emuopt.study.stages
    doing: str
    spends: tuple[str, ...] = ()  # the stages whose simulator runs it may make


RULES = {
    "design": Rule("searching:design", "planning the design"),
    "evaluate_design": Rule("searching:evaluate_batch", "running the design", ("design",)),
    "search": Rule("searching:search", "searching", ("design", "search")),
    "fit_rbf": Rule("fitting:fit_rbf", "fitting the RBF"),
    "fit_emulator": Rule("fitting:fit_emulator", "fitting the emulator"),
    "discover": Rule("discovering:discover", "discovering optima", ("discovery",)),
    "tolerance_design": Rule("discovering:tolerance_design", "planning tolerance runs"),
    "evaluate_tolerance": Rule("searching:evaluate_batch", "running tolerances", ("tolerance",)),
    "tolerance_draws": Rule("drawing:tolerance_draws", "emulating tolerance regions"),
    "select": Rule("selecting:select", "ranking"),
    "report": Rule("selecting:report", "writing the report"),
}
PLAIN = ("design", "evaluate_design", "search", "select", "report")


def settings(workspace: Workspace, rule: str) -> str:
    """The part of the study that `rule` reads. Snakemake reruns the rule when this changes."""
    study, shares = workspace.study.model_dump(mode="json"), budget.shares(workspace.study)
    box = {name: p | {"tolerance": None} for name, p in study["parameters"].items()}
    simulator = [workspace.ledger.fingerprint, study["batch_jobs"]]
    sections: dict[str, Any] = {
        "design": [study["seed"], box, study["design"]["kind"], shares["design"]],
        "evaluate_design": simulator,
        "search": [study["search"], shares["search"], study["batch_size"], vars(workspace.goal)],
        "fit_rbf": study["rbf"],
        "fit_emulator": study["emulator"],
        "discover": [study["discovery"], shares["discovery"]],
        "tolerance_design": [
            [parameter["tolerance"] for parameter in study["parameters"].values()],
            study["tolerance"]["runs"],
            shares["tolerance"],
        ],
        "evaluate_tolerance": simulator,
        "tolerance_draws": [study["tolerance"]["draws"], study["emulator"]],
        "select": [study["selection"], bool(study["discovery"])],
    }
    return json.dumps(sections[rule])
