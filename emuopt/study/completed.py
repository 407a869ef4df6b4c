"""A record of each stage that has spent its runs, so that only new settings can make it spend more.

Replay alone would not ensure that. After an upgrade, or on another machine, an engine may choose
other points, and then use what was left of the budget. Snakemake deletes a stage's file before it
reruns the stage, so the record keeps a copy.
"""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from pydantic import ValidationError

from emuopt.errors import InputError
from emuopt.execution.runs import Run
from emuopt.files import read_json, write_json
from emuopt.jobs.registry import job_of, shares_up_to
from emuopt.stages.context import Context, values_of
from emuopt.stages.job import Job, upstream
from emuopt.study import budget
from emuopt.study.config.reading import read_yaml
from emuopt.study.config.study import Study

_FOLDER = "stages/completed"


class Stored(Context, Protocol):
    @property
    def job(self) -> Job: ...
    def input_digests(self, stage: str) -> list[Any]: ...


@dataclass(frozen=True)
class Completed:
    content: dict[str, Any] | None  # of the stage's file, if that is known


def record(workspace: Stored, stage: str, content: dict[str, Any] | None) -> None:
    """Later stages built on what this one gave before, so their records go."""
    for later in budget.SPENDING[budget.SPENDING.index(stage) + 1 :]:
        (workspace.output / _FOLDER / f"{later}.json").unlink(missing_ok=True)
    _write(workspace, stage, workspace.study, content)


def find(workspace: Stored, stage: str) -> Completed | None:
    """The stage's record, if the study still asks the same of it and all its runs still stand."""
    try:
        saved = read_json(workspace.output / _FOLDER / f"{stage}.json")
        then = Study.model_validate(saved["study"])
    except (OSError, ValueError):
        return None
    if _request(then, stage) != _request(workspace.study, stage):
        return None
    if saved["inputs"] != workspace.input_digests(stage):
        return None
    if len(workspace.own_runs(stage)) < saved["paid"]:
        return None
    if (content := saved["content"]) is None:
        return Completed(None)
    runs = [
        _current(workspace, Run.of_entry(fields, workspace.output / "ledger"))
        for fields in content["runs"]
    ]
    return None if None in runs else Completed({**content, "runs": runs})


def forget(workspace: Stored) -> None:
    shutil.rmtree(workspace.output / _FOLDER, ignore_errors=True)


def migrate_format_1(workspace: Stored) -> None:
    """Format 1 kept no such records, but a study that it finished has its settings on file."""
    output = workspace.output
    if (output / _FOLDER).exists() or not workspace.ledger.runs:
        return
    with suppress(InputError, KeyError, OSError, ValidationError, ValueError):
        finished = Study.model_validate(read_yaml(output / "resolved-config.yaml")["study"])
        frozen = output / "stages" / "study.json"  # as last started, perhaps after that
        latest = Study.model_validate(read_json(frozen)[0]) if frozen.exists() else finished
        for stage in (share.name for share in workspace.job.shares):
            if _request(finished, stage) == _request(latest, stage):
                _write(workspace, stage, finished, _format_1_content(workspace, stage))


def _format_1_content(workspace: Stored, stage: str) -> dict[str, Any] | None:
    if not (path := workspace.stage_file(stage)).exists():
        return None
    content = read_json(path)
    if stage != "tolerance":
        return content
    # That file is only the plan, but its optima are the final ones.
    known = {run["id"] for run in content["runs"]}
    later = [run.entry() for run in workspace.own_runs(stage) if run.id not in known]
    return {"optima": content["optima"], "runs": content["runs"] + later, "unsearched": []}


def _write(workspace: Stored, stage: str, study: Study, content: Any) -> None:
    saved = {
        "study": study.model_dump(mode="json", exclude_none=True),
        "inputs": workspace.input_digests(stage),
        "paid": len(workspace.own_runs(stage)),
        "content": content,
    }
    if saved["paid"] or content:
        write_json(workspace.output / _FOLDER / f"{stage}.json", saved)


def _current(workspace: Stored, run: Run) -> Run | None:
    """The ledger's entry, which may have gained outputs since."""
    if run.stage == "data":
        return run
    now, goal = workspace.ledger.find(run.request), workspace.goal
    same = now and all(now.outputs.get(n) == run.outputs.get(n) for n in goal.needs(run.outputs))
    same = (
        same
        and now
        and all(now.entry()["series"].get(n) == x for n, x in run.entry()["series"].items())
    )
    return now if same else None


def _request(study: Study, share: str) -> list[Any]:
    """All the settings that shape a share's runs: those of the stage that chooses its points, and
    of the stages before. How planned points are split among jobs shapes nothing.
    """
    stages, shares = job_of(study).stages(study), budget.shares(study)
    choosing = next((stage for stage in stages if share in stage.writes), None)
    if choosing is None:
        return []
    shaping = [stage for stage in (*upstream(stages, choosing), choosing) if not stage.batched]
    sizes = [shares[earlier.name] for earlier in shares_up_to(share)]
    return [sizes, *(values_of(study, stage.settings) for stage in shaping)]
