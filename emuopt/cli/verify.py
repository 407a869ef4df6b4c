"""`emuopt verify`: plain runs of a design, with its inputs off at random."""

from emuopt.errors import EmuoptError, require_count
from emuopt.execution import manual
from emuopt.study import verification
from emuopt.study.workspace import Workspace


def verify(workspace: Workspace, runs: int, optimum: int, cores: int | None) -> int:
    """Its status is 3 if the runs contradict the stated risk."""
    if cores is not None:
        require_count("--cores", cores)
    workers = cores or workspace.study.workers or 1
    try:
        found = verification.verify(workspace, runs, optimum, workers)
    except EmuoptError as error:
        if not str(error).startswith(manual.WAITING):
            raise
        print(str(error).replace("emuopt run", "emuopt verify"))
        return 0
    print(f"Optimum {optimum}.", *found.sentences(), sep="\n")
    print(f"Report: {workspace.output / 'report.html'}")
    return 3 if found.contradicts else 0
