"""The files that a study leaves for people and programs. docs/formats.md describes them."""

from emuopt.files import write_json, write_text
from emuopt.files.writing import as_csv
from emuopt.stages.conclusion import Conclusion
from emuopt.study.config.reading import dump_yaml
from emuopt.study.workspace import Workspace

VERSION = 1

# Programs may look for these in any summary, so they are null where a job has none.
_OF_ANY_JOB = ["tolerances", "allowed_risk", "weights", "base", "switches", "remaining_optima"]
_OF_ANY_JOB += ["emulator", "calibration"]


def write_results(workspace: Workspace, conclusion: Conclusion) -> None:
    output, history = workspace.output, conclusion.history
    for name, rows in conclusion.tables().items():
        write_text(output / name, as_csv(rows))
    resolved = {"study": conclusion.config, "versions": conclusion.versions}
    write_text(output / "resolved-config.yaml", dump_yaml(resolved))
    stages = [run.stage for run in history]
    summary = {
        "version": VERSION,
        "goal": workspace.study.objective.goal,
        "recommendation": conclusion.recommendation(),
        "particulars": conclusion.particulars(),
        "tolerances_in_words": [],
        "warnings": conclusion.warnings,
        "parameters": conclusion.space.names,
        "optima": conclusion.rows(),
        "budget": workspace.study.budget,
        "runs": len(history) - stages.count("data"),
        "imported": stages.count("data"),
        "failed": len(history.failed),
        "runs_by_stage": {stage: stages.count(stage) for stage in dict.fromkeys(stages)},
        "stop_reasons": conclusion.reasons,
        "seed": workspace.study.seed,
        "stages": workspace.stages_digest(),
        "fingerprint": conclusion.fingerprint,
        "versions": conclusion.versions,
        **dict.fromkeys(_OF_ANY_JOB),
        **conclusion.summary(),
    }
    write_json(output / "summary.json", summary)
