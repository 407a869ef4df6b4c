"""What a run is about to do and to cost, said before it starts."""

from collections.abc import Collection

from emuopt.study import budget, completed, rereading
from emuopt.study.workspace import Workspace


def most_new_runs(workspace: Workspace, rules: Collection[str]) -> int:
    due = [stage for stage in workspace.stages if stage.name in rules]
    stages = {share for stage in due for share in stage.spends}
    stages -= {stage for stage in stages - {"design"} if completed.find(workspace, stage)}
    paid = workspace.paid()
    if workspace.job.uses_every_run:
        usable = sum(workspace.space.is_told_of_by(run.inputs) for run in workspace.ledger.runs)
        paid[workspace.job.shares[-1].name] = usable - paid["design"]
    if workspace.ledger.all_failed:
        paid = dict.fromkeys(paid, 0)
    for stage in due:
        if stage.local and not stage.local(workspace.study):
            paid[stage.spends[-1]] = 0  # its own runs may move the later ones elsewhere
    return budget.most_new_runs(workspace.study, stages, paid)


def describe(workspace: Workspace, rules: Collection[str]) -> list[str]:
    if not rules:
        return ["Nothing to do: the results are up to date. Simulator runs: 0."]
    most, ledger = most_new_runs(workspace, rules), workspace.ledger
    names = [stage.name for stage in workspace.stages if stage.name in rules]
    lines = [
        f"Stages to run: {', '.join(names)}",
        f"Simulator runs: at most {most} (budget {workspace.study.budget}, "
        f"{len(ledger.runs)} in the ledger)",
    ]
    notes = [*workspace.notes, *workspace.imported.notes, *workspace.job.changes(workspace)]
    if "design" in rules:
        notes += rereading.changed_data(workspace.stage_file("design"), workspace.imported.runs)
    lines += [f"Note: {note}." for note in notes]
    if incomplete := ledger.incomplete:
        lines.append(
            f"{len(incomplete)} earlier runs lack an output that the study now needs, and their "
            "folders no longer have its file. They stay on disk, but are not used."
        )
    if ledger.others and not ledger.runs:
        lines.append(
            f"The objective has changed, so its {len(ledger.others)} earlier runs are not used; "
            "they stay on disk. If the change cannot alter a result, keep them with "
            "`emuopt run --keep-runs`."
        )
    return lines
