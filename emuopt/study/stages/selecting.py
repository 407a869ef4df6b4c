"""The last stages: the ranking and its files, and the report. Neither runs or samples anything."""

from emuopt.files import write_text
from emuopt.study.outcome import conclude
from emuopt.study.result_files import write_results
from emuopt.study.workspace import Workspace


def select(workspace: Workspace) -> None:
    write_results(workspace, conclude(workspace))


def report(workspace: Workspace) -> None:
    from emuopt.report.page import render  # matplotlib is slow to import

    write_text(workspace.output / "report.html", render(conclude(workspace)))
