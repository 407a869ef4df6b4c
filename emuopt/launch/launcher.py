"""Running a study: Snakemake, with its chatter kept in a log and progress shown in its place."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from emuopt.errors import EmuoptError, InputError
from emuopt.execution import manual
from emuopt.launch import plan
from emuopt.launch.snakemake_process import Snakemake
from emuopt.launch.terminal import show_ranking
from emuopt.study import completed, output_folder, progress
from emuopt.study.workspace import Workspace


def launch(
    workspace: Workspace,
    cores: str | None,
    dry_run: bool = False,
    keep_runs: bool = False,
    retry_failed: bool = False,
    options: Sequence[str] = (),
) -> int:
    """`options` go to Snakemake."""
    rest = list(options)
    if cores and cores != "all" and not (cores.isdecimal() and int(cores)):
        raise InputError(f'--cores: got {cores!r}; give a whole number, 1 or more, or "all"')
    output_folder.require_ours(workspace.output)
    started = any(workspace.output.glob("stages/*.json"))
    with ExitStack() as stack:
        if dry_run:
            workspace.ledger.rehearse()
        else:
            stack.enter_context(workspace.lock())
        if keep_runs:
            workspace.keep_runs()
        if (replay := retry_failed and workspace.ledger.retry_failed()) and not dry_run:
            workspace.stage_file("design").unlink(missing_ok=True)  # so every stage replays
            completed.forget(workspace)
    workspace.job.check_runs(workspace)
    with tempfile.TemporaryDirectory(prefix="emuopt-") as scratch:
        snakemake = Snakemake(workspace, Path(scratch), cores, rest)
        every = [stage.name for stage in workspace.stages]
        due = snakemake.due_rules() if (started or rest) and not replay else every
        print(*plan.describe(workspace, due), sep="\n", flush=True)
        if dry_run:
            return 0
        if due or rest:
            try:
                snakemake.execute(due)
            except (EmuoptError, KeyboardInterrupt) as error:
                with suppress(OSError, EmuoptError):
                    progress.write_page(workspace)
                if not str(error).startswith(manual.WAITING):
                    raise
                print(error)
                return 0
    show_ranking(workspace)
    return 0
