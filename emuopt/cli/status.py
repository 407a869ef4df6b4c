"""`emuopt status` and `emuopt report`. They make no run, and are safe while the study runs."""

from collections import Counter

from emuopt.execution import manual
from emuopt.jobs.robust import verification
from emuopt.results.display import show
from emuopt.results.many_parameters import MOST_LISTED
from emuopt.results.progress import FINISHED, STOPPED, WAITING
from emuopt.study import closing, progress
from emuopt.study.stored import as_last_run, is_format_1
from emuopt.study.workspace import Workspace


def status(workspace: Workspace) -> int:
    now, output = progress.progress_of(workspace), workspace.output
    remark = {
        FINISHED: f"; see {output / 'report.html'}",
        STOPPED: "; `emuopt run` resumes it",
        WAITING: f" for the runs in {output / manual.TABLE}",
    }
    failed = [run for run in now.history.failed if run.stage != "data"]
    print(f"State: {now.state}{remark.get(now.state, '')}")
    print(
        f"Runs: {now.made} done, {len(failed)} failed, {max(now.budget - now.made, 0)} left of "
        f"{now.budget}"
    )
    if stages := Counter(run.stage for run in now.history if run.stage != "data"):
        print("  " + ", ".join(f"{stage} {count}" for stage, count in stages.items()))
    if verified := sum(run.stage == verification.STAGE for run in workspace.ledger.runs):
        print(f"  and {verified} that verify a design, which cost no budget")
    if unused := len(workspace.ledger.runs) + len(workspace.ledger.others) - now.made - verified:
        print(f"  and {unused} in the ledger from other settings or an earlier objective")
    if best := now.best:
        shown = [f"{n} = {show(x, now.space.spans.get(n))}" for n, x in best.inputs.items()]
        inputs = ", ".join(shown[:MOST_LISTED]) + (", ..." if shown[MOST_LISTED:] else "")
        print(f"{'Luckiest run' if now.noisy else 'Best'} so far: {show(best.fun)} at {inputs}")
    if failed:
        print(f"Last failure: {failed[-1].error}")
    return 0


def report(workspace: Workspace) -> int:
    """Of the study as it was last run, whatever has been edited since."""
    if workspace.stage_file("study").exists():
        workspace = as_last_run(workspace.output)
    if (state := progress.state_of(workspace)) != FINISHED:
        progress.write_page(workspace)
    elif not is_format_1(workspace):
        closing.report(workspace)
    print(f"The study is {state}. Report: {workspace.output / 'report.html'}")
    return 0
