"""`emuopt status`: how far a study is. It only reads, so it is safe while the study runs."""

from emuopt.results.display import show
from emuopt.study import budget, lock
from emuopt.study.workspace import Workspace


def status(workspace: Workspace) -> int:
    goal, total = workspace.goal, workspace.study.budget
    by_stage = {stage: workspace.own_runs(stage) for stage in budget.SPENDING}
    runs = [run for own in by_stage.values() for run in own]
    failed = [run for run in runs if goal.fault(run)]
    print(f"State: {_state(workspace)}")
    print(
        f"Runs: {len(runs)} done, {len(failed)} failed, {max(total - len(runs), 0)} left of {total}"
    )
    if runs:
        print("  " + ", ".join(f"{stage} {len(own)}" for stage, own in by_stage.items() if own))
    if unused := len(workspace.ledger.runs) + len(workspace.ledger.others) - len(runs):
        print(f"  and {unused} in the ledger from other settings or an earlier objective")
    if feasible := [
        run
        for run in [*workspace.imported.runs, *runs]
        if goal.feasible(run) and run.stage != "tolerance"
    ]:
        best = min(feasible, key=goal.cost)
        inputs = ", ".join(
            f"{name} = {show(value, workspace.space.spans.get(name))}"
            for name, value in best.inputs.items()
        )
        title = "Luckiest run" if workspace.study.noisy else "Best"
        print(f"{title} so far: {show(goal.value(best))} at {inputs}")
    if failed:
        print(f"Last failure: {goal.fault(max(failed, key=lambda run: run.finished))}")
    return 0


def _state(workspace: Workspace) -> str:
    report = workspace.output / "report.html"
    if lock.is_running(workspace.output):
        return "running"
    if not workspace.ledger.runs and not report.exists():
        return "not started"
    ledger_files = workspace.output.glob("ledger/*")
    if report.exists() and all(f.stat().st_mtime <= report.stat().st_mtime for f in ledger_files):
        return f"finished; see {report}"
    return "stopped; `emuopt run` resumes it"
