"""How far a study is, from its ledger and its folder. Looking disturbs nothing."""

import itertools
import math
import shutil
from contextlib import suppress
from datetime import datetime

from emuopt.execution import manual
from emuopt.execution.runs import Run, distinct
from emuopt.files import write_text
from emuopt.files.writing import read_json
from emuopt.results.history import History
from emuopt.results.progress import FINISHED, NOT_STARTED, RUNNING, STOPPED, WAITING, Progress
from emuopt.study import lock, output_folder
from emuopt.study.names import ERROR
from emuopt.study.workspace import Workspace

_RECENT = 20  # runs, by whose pace the time left is judged


def state_of(workspace: Workspace) -> str:
    output = workspace.output
    if lock.is_running(output):
        return RUNNING
    with suppress(OSError, ValueError):
        drawn_from = read_json(output / "summary.json").get("stages")
        as_released = drawn_from is None and all(
            workspace.ledger.is_format_1([r]) for r in workspace.ledger.runs
        )
        if as_released or drawn_from == workspace.stages_digest():
            return FINISHED
    with suppress(OSError):
        if (output / ERROR).read_text(encoding="utf-8").startswith(manual.WAITING):
            return WAITING
    return STOPPED if workspace.ledger.runs else NOT_STARTED


def runs_so_far(workspace: Workspace) -> list[Run]:
    """Those that the study, as now configured, has made; oldest first."""
    if workspace.job.uses_every_run:
        runs = [run for run in workspace.ledger.runs if workspace.space.is_told_of_by(run.inputs)]
    else:
        runs = [run for share in workspace.job.shares for run in workspace.own_runs(share.name)]
    return sorted(distinct(runs + workspace.repeats()), key=lambda run: run.finished)


def progress_of(workspace: Workspace) -> Progress:
    workspace.ledger.refresh()
    state, runs = state_of(workspace), runs_so_far(workspace)
    left = max(workspace.study.budget - len(runs), 0)
    return Progress(
        name=workspace.name,
        state=state,
        space=workspace.space,
        goal=workspace.goal,
        history=History.of([*workspace.imported.runs, *runs], workspace.space, workspace.goal),
        budget=workspace.study.budget,
        noisy=workspace.study.noisy,
        under_way=workspace.under_way.listed() if state == RUNNING else [],
        seconds_left=_pace(runs) * left if state == RUNNING else math.nan,
    )


def write_page(workspace: Workspace) -> None:
    """report.html, as a page of progress."""
    from emuopt.report import page  # matplotlib is slow to import

    text = page.render_progress(progress := progress_of(workspace))
    output_folder.claim(workspace.output)
    if progress.state == RUNNING and _is_concluding(workspace):
        return
    if progress.state != RUNNING:  # so that the next run knows its report to be out of date
        shutil.rmtree(workspace.output / "stages" / "figures", ignore_errors=True)
    write_text(workspace.output / "report.html", text)


def _is_concluding(workspace: Workspace) -> bool:
    """Whether the live run has come to its own report, which must not be overwritten."""
    with suppress(OSError):
        began = workspace.stage_file("study").stat().st_mtime
        return (workspace.output / "logs" / "report.log").stat().st_mtime >= began
    return False


def _pace(runs: list[Run]) -> float:
    """Seconds for each run, of late. A pause between sittings is not counted."""
    recent = runs[-_RECENT:]
    ends = [datetime.fromisoformat(run.finished).timestamp() for run in recent]
    longest = 3 * max((run.seconds for run in recent), default=0) + 5
    gaps = [min(b - a, longest) for a, b in itertools.pairwise(ends)]
    return sum(gaps) / len(gaps) if gaps else math.nan
