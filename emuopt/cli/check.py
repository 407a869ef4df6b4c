"""`emuopt check`: one simulator run, with what went in and what was read back."""

import math
import textwrap
from dataclasses import replace

from emuopt.execution.ledger import Ledger
from emuopt.execution.runs import Run
from emuopt.files import decode
from emuopt.simulators.command import Command
from emuopt.stages.design import design_points
from emuopt.study import budget, simulator
from emuopt.study.workspace import Workspace

_TEMPLATE_LINES = 40
_SAME = 1e-9  # two results that are closer than this share of their size agree


def check(workspace: Workspace) -> int:
    """The run is the design's next, so it is not wasted."""
    for note in workspace.notes:
        print(f"Note: {note}.")
    for line in workspace.job.describe(workspace):
        print(line)
    if workspace.study.data:
        print(f"Imported {len(workspace.imported.runs)} runs.", *workspace.imported.notes, sep="\n")
    if workspace.study.objective.manual:
        print("The study is valid. Its runs are made by hand: `emuopt run` lists the first ones.")
        return 0
    if not workspace.study.objective.simulated:
        print("The study is valid. It has no simulator, so its results will rest on that table.")
        return 0
    points = design_points(workspace) or list(workspace.job.trial_points(workspace))
    shares = budget.shares(workspace.study)
    listed = ", ".join(f"{stage} {shares[stage]}" for stage in budget.SPENDING if shares[stage])
    print(f"The study is valid. Budget {workspace.study.budget}: {listed}.")
    ledger, space = workspace.ledger, workspace.space
    with workspace.lock(), workspace.evaluator("design", 1, True) as evaluator:
        points = points or [space.decode(p) for p in space.sample(1, workspace.rng("check"))]
        unrun = [
            inputs for inputs in points if ledger.all_failed or not workspace.first_run(inputs)
        ]
        earlier = [run for p in points if (run := workspace.first_run(p)) and not run.error]
        inputs = unrun[0] if unrun else earlier[0].inputs if earlier else points[0]
        (inputs,) = evaluator.requests([inputs])
        _show_inputs(workspace, inputs)
        # On a scratch ledger, since a failure here is likely to be the set-up's.
        (run,) = replace(evaluator, ledger=Ledger(None, ledger.fingerprint)).evaluate([inputs])
        recorded = None if unrun else ledger.find(inputs)
        if not run.error and unrun:
            ledger.retry_if_all_failed()
            ledger.append(run)
    status = _show_outcome(workspace, run)
    if recorded and not workspace.study.noisy:
        _compare(recorded, run)
    return status


def _compare(recorded: Run, run: Run) -> None:
    """A point that is in the ledger must give what it gave then."""
    changed = [
        f"{name} was {then}, and is now {now}"
        for name, then in recorded.outputs.items()
        if then is not None and (now := run.outputs.get(name)) is not None
        if not math.isclose(then, now, rel_tol=_SAME)
    ]
    if bool(recorded.error) != bool(run.error):
        changed.append("it failed then, but not now" if recorded.error else "it succeeded then")
    if not changed:
        print("This point is in the ledger, with the same result.")
        return
    print(
        f"Warning: this point is in the ledger, and the results differ: {'; '.join(changed)}. "
        "Either the simulator is noisy (set objective.noise), or it reads a file that has changed "
        "and is not declared (list it under objective.files)."
    )


def _show_inputs(workspace: Workspace, inputs: dict[str, float]) -> None:
    lines = [f"  {name} = {value}" for name, value in inputs.items()]
    more = [f"  ... {len(lines)} in all"] if len(lines) > _TEMPLATE_LINES else []
    print("\nInputs", *lines[:_TEMPLATE_LINES], *more, sep="\n")
    if not isinstance(command := workspace.simulator(), Command):
        return
    print(f"Command\n  {command.line(inputs)}", flush=True)
    if placed := dict.fromkeys([*command.inputs.copies, *command.inputs.links]):
        print(f"Files in its folder\n  {', '.join(placed)}", flush=True)
    for name in simulator.named(workspace.study, workspace.folder).untracked:
        print(f"Note: if the command reads {name}, list it in `links`, so an edit is noticed.")


def _show_outcome(workspace: Workspace, run: Run) -> int:
    for name in workspace.study.objective.templates:
        if run.log and (made := workspace.output / run.log / name).exists():
            lines = decode(made.read_bytes(), workspace.study.objective.encoding).splitlines()
            more = [f"... {len(lines)} lines in all"] if len(lines) > _TEMPLATE_LINES else []
            print(name, textwrap.indent("\n".join(lines[:_TEMPLATE_LINES] + more), "  "), sep="\n")
    if run.outputs:
        chosen = {workspace.goal.name(run.outputs): f"  ({workspace.study.objective.goal})"}
        chosen = chosen if workspace.goal.has_best else {}
        print("Outputs")
        print(*(f"  {n} = {v}{chosen.get(n, '')}" for n, v in run.outputs.items()), sep="\n")
    for name, series in run.series.items():
        index = series.index
        print(f"Series\n  {name}: {len(series.values)} values", end="")
        if index and len(index.labels):
            span = f"from {index.in_words(0)} to {index.in_words(-1)}"
            print(f", {span}; {index.described()}", end="")
        print()
    for line in () if run.error else workspace.job.describe_run(workspace, run):
        print(line)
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
