"""The files that a study leaves for people and programs. docs/formats.md describes them."""

from collections.abc import Sequence
from pathlib import Path

from emuopt.files import write_json, write_text
from emuopt.files.writing import as_csv
from emuopt.results.conclusion import Conclusion
from emuopt.results.display import Row
from emuopt.study.config.reading import dump_yaml
from emuopt.study.workspace import Workspace

VERSION = 1


def write_results(workspace: Workspace, conclusion: Conclusion) -> None:
    output, history, ranking = workspace.output, conclusion.history, conclusion.ranking
    rows = conclusion.rows()
    _write_csv(output / "optima.csv", rows)
    _write_csv(output / "evaluations.csv", history.rows())
    if calibration := conclusion.calibration:
        _write_csv(output / "posterior.csv", calibration.draw_rows())
        _write_csv(
            output / "fitted.csv", [r for s in calibration.series.values() for r in s.rows()]
        )
    resolved = {"study": conclusion.config, "versions": conclusion.versions}
    write_text(output / "resolved-config.yaml", dump_yaml(resolved))
    stages = [run.stage for run in history]
    summary = {
        "version": VERSION,
        "goal": workspace.study.objective.goal,
        "recommendation": conclusion.recommendation(),
        "particulars": conclusion.particulars(),
        "tolerances": ranking and {name: vars(one) for name, one in ranking.tolerances.items()},
        "tolerances_in_words": conclusion.tolerances(),
        "allowed_risk": ranking and ranking.allowed_risk,
        "warnings": conclusion.warnings,
        "parameters": conclusion.space.names,
        "optima": rows,
        "weights": ranking and ranking.weights,
        "base": ranking and ranking.base,
        "budget": workspace.study.budget,
        "switches": ranking and [vars(s) | {"winner": s.winner + 1} for s in ranking.switches],
        "runs": len(history) - stages.count("data"),
        "imported": stages.count("data"),
        "failed": len(history.failed),
        "runs_by_stage": {stage: stages.count(stage) for stage in dict.fromkeys(stages)},
        "remaining_optima": conclusion.remaining,
        "stop_reasons": conclusion.reasons,
        "emulator": conclusion.assessment and conclusion.assessment.summary(),
        "calibration": calibration and calibration.summary(),
        "seed": workspace.study.seed,
        "stages": workspace.stages_digest(),
        "fingerprint": conclusion.fingerprint,
        "versions": conclusion.versions,
    }
    write_json(output / "summary.json", summary)


def _write_csv(path: Path, rows: Sequence[Row]) -> None:
    write_text(path, as_csv(rows))
