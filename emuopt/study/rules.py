"""What the Snakemake rules are: for each, its function and the settings that it depends on."""

import json
from dataclasses import dataclass
from typing import Any

from emuopt.simulators.fingerprints import digest, of_path
from emuopt.simulators.functions import source_of
from emuopt.study import budget
from emuopt.study.config.study import Study
from emuopt.study.workspace import Workspace


@dataclass(frozen=True)
class Rule:
    function: str  # in emuopt.study.stages
    doing: str
    spends: tuple[str, ...] = ()  # the stages whose simulator runs it may make


RULES = {
    "design": Rule("search:design", "planning the design"),
    "evaluate_start": Rule("search:evaluate_start", "running the start", ("design",)),
    "evaluate_design": Rule("search:evaluate_batch", "running the design", ("design",)),
    "search": Rule("search:search", "searching", ("design", "search")),
    "fit_rbf": Rule("fit:fit_rbf", "fitting the RBF"),
    "fit_emulator": Rule("fit:fit_emulator", "fitting the emulator"),
    "discover": Rule("discovery:discover", "discovering optima", ("discovery",)),
    "diagnose": Rule("fit:diagnose", "checking the emulator"),
    "tolerance_design": Rule(
        "tolerance:tolerance_design", "planning tolerance runs", ("tolerance",)
    ),
    "evaluate_tolerance": Rule("search:evaluate_batch", "running tolerances", ("tolerance",)),
    "tolerance_draws": Rule(
        "tolerance:tolerance_draws", "emulating tolerance regions", ("tolerance",)
    ),
    "calibrate": Rule("calibration:calibrate", "calibrating", ("design", "calibration")),
    "posterior": Rule("calibration:posterior", "sampling the posterior"),
    "select": Rule("results:select", "ranking"),
    "report": Rule("results:report", "writing the report"),
}
_CALIBRATION = ("calibrate", "posterior")


def rules_of(study: Study) -> list[str]:
    middle = _CALIBRATION if study.calibration else ("search",)
    own = ["design", "evaluate_start", "evaluate_design", *middle, "select", "report"]
    own = [rule for rule in RULES if rule not in _CALIBRATION] if study.discovery else own
    return [rule for rule in own if study.start or rule != "evaluate_start"]


def settings(workspace: Workspace, rule: str) -> str:
    """The part of the study that `rule` reads. Snakemake reruns the rule when this changes."""
    study, shares = workspace.study.model_dump(mode="json"), budget.shares(workspace.study)
    box = {name: p | {"tolerance": None, "unit": None} for name, p in study["parameters"].items()}
    simulator = [workspace.ledger.fingerprint, workspace.study.jobs]
    goal, adaptive = workspace.goal, [study["batch_size"], study["mode"], study["stop"]["time"]]
    units = [[p["unit"] for p in study["parameters"].values()], study["objective"]["unit"]]
    sections: dict[str, Any] = {
        "design": [
            study["seed"],
            box,
            study["design"],
            study["start"],
            shares["design"],
            [one for one in study["constraints"] if not one["output"]],
            _sources(workspace, [one["python"] for one in study["constraints"]]),
            digest([run.entry() for run in workspace.imported.runs], workspace.imported.notes),
        ],
        "evaluate_start": simulator,
        "evaluate_design": simulator,
        "search": [
            study["search"],
            shares["search"],
            adaptive,
            [study["stop"]["target"], study["stop"]["stall"]],
            [goal.output, goal.maximize, [vars(limit) for limit in goal.limits]],
            workspace.study.noisy,
        ],
        "fit_rbf": study["rbf"],
        "fit_emulator": study["emulator"],
        "discover": [
            study["discovery"],
            shares["discovery"],
            _sources(workspace, [study["discovery"] and study["discovery"]["repair"]]),
        ],
        "diagnose": study["emulator"],
        "tolerance_design": [
            [parameter["tolerance"] for parameter in study["parameters"].values()],
            study["tolerance"] | {"draws": None},
            shares["tolerance"],
        ],
        "evaluate_tolerance": simulator,
        "tolerance_draws": [study["tolerance"]["draws"], study["emulator"]],
        "calibrate": study["calibration"]
        and [workspace.problem.digest(), study["budget"], adaptive, study["stop"]],
        "posterior": study["calibration"] and study["calibration"]["draws"],
        "select": [study["selection"], bool(study["discovery"]), units],
    }
    # An earlier rule may rerun and write the same file, which Snakemake takes for no change. So
    # after an interruption only these would show that this rule is out of date.
    earlier = list(sections)[: list(sections).index(rule)]
    upstream = [name for name in earlier if name in rules_of(workspace.study)]
    beside = "fit_rbf" if rule == "fit_emulator" else None
    return json.dumps([sections[rule], digest([sections[n] for n in upstream if n != beside])])


def _sources(workspace: Workspace, references: list[Any]) -> list[Any]:
    """Digests of the files that hold the user's constraint functions."""
    paths = (source_of(reference, workspace.folder) for reference in references if reference)
    return [of_path(path) for path in paths if path]
