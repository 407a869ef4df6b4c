"""`emuopt check`: one simulator run, with what went in and what was read back."""

import textwrap
from dataclasses import replace

from emuopt.evaluation.command import Command
from emuopt.evaluation.ledger import Ledger
from emuopt.evaluation.runs import Run
from emuopt.study import budget, lock
from emuopt.study.stages.searching import design_points
from emuopt.study.workspace import Workspace

_TEMPLATE_LINES = 40


def check(workspace: Workspace) -> int:
    """The run is the design's next, so it is not wasted."""
    if workspace.study.data:
        print(f"Imported {len(workspace.imported.runs)} runs.", *workspace.imported.notes, sep="\n")
    if not workspace.study.objective.simulated:
        print("The study is valid. It has no simulator, so its results will rest on that table.")
        return 0
    points = design_points(workspace)
    shares = budget.shares(workspace.study)
    listed = ", ".join(f"{stage} {shares[stage]}" for stage in budget.SPENDING if shares[stage])
    print(f"The study is valid. Budget {workspace.study.budget}: {listed}.")
    ledger, space = workspace.ledger, workspace.space
    with lock.acquire(workspace.output), workspace.evaluator("design", 1, True) as evaluator:
        points = points or [space.decode(p) for p in space.sample(1, workspace.rng("check"))]
        unrun = [inputs for inputs in points if ledger.all_failed or not ledger.find(inputs)]
        earlier = [run for p in points if (run := ledger.find(p)) and not run.error]
        inputs = unrun[0] if unrun else earlier[0].inputs if earlier else points[0]
        _show_inputs(workspace, inputs)
        # On a scratch ledger, since a failure here is likely to be the set-up's.
        (run,) = replace(evaluator, ledger=Ledger(None, ledger.fingerprint)).evaluate([inputs])
        if not run.error and unrun:
            ledger.retry_if_all_failed()
            ledger.append(run)
    return _show_outcome(workspace, run)


def _show_inputs(workspace: Workspace, inputs: dict[str, float]) -> None:
    print("\nInputs", *(f"  {name} = {value}" for name, value in inputs.items()), sep="\n")
    if isinstance(simulator := workspace.simulator(), Command):
        print(f"Command\n  {simulator.line(inputs)}", flush=True)


def _show_outcome(workspace: Workspace, run: Run) -> int:
    for name in workspace.study.objective.templates:
        if run.log and (made := workspace.output / run.log / name).exists():
            lines = made.read_text(encoding="utf-8", errors="replace").splitlines()
            more = [f"... {len(lines)} lines in all"] if len(lines) > _TEMPLATE_LINES else []
            print(name, textwrap.indent("\n".join(lines[:_TEMPLATE_LINES] + more), "  "), sep="\n")
    if run.outputs:
        chosen = {workspace.goal.name(run.outputs): f"  ({workspace.study.objective.goal})"}
        print("Outputs")
        print(*(f"  {n} = {v}{chosen.get(n, '')}" for n, v in run.outputs.items()), sep="\n")
    if run.log:
        print(f"Log\n  {workspace.output / run.log}")
    if fault := workspace.goal.fault(run):
        print(f"\nThe run failed: {fault}")
        return 1
    broken = " and ".join(map(str, workspace.goal.broken(run)))
    print(
        f"\nThe run succeeded in {run.seconds:.3g} s"
        + (f", but breaks {broken}." if broken else ".")
    )
    return 0
