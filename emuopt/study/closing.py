"""The last stages: the ranking and its files, and the report. Neither runs or samples anything."""

from emuopt.files import write_text
from emuopt.study.outcome import conclude
from emuopt.study.output_folder import write_figures
from emuopt.study.result_files import write_results
from emuopt.study.workspace import Workspace


def select(workspace: Workspace) -> None:
    write_results(workspace, conclude(workspace))


def report(workspace: Workspace) -> None:
    from emuopt.report import gallery, page  # matplotlib is slow to import

    conclusion = conclude(workspace)
    pictures = gallery.draw(conclusion.figures())
    write_figures(workspace.output, pictures)
    write_text(workspace.output / "report.html", page.render(conclusion, pictures))
