"""`emuopt run`: Snakemake, with its chatter kept in a log and progress shown in its place."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from emuopt.cli.display import show_progress, show_ranking
from emuopt.errors import EmuoptError, InputError
from emuopt.study import lock, plan
from emuopt.study.job import ERROR
from emuopt.study.pipeline import LAUNCHER_VARIABLE, STUDY_VARIABLE, snakefile
from emuopt.study.rules import PLAIN, RULES
from emuopt.study.workspace import Workspace


def run(
    workspace: Workspace,
    cores: str | None,
    dry_run: bool,
    keep_runs: bool,
    retry_failed: bool,
    rest: list[str],
) -> int:
    study, rest = workspace.study, _with_profile(rest)
    if cores and cores != "all" and not (cores.isdecimal() and int(cores)):
        raise InputError(f'--cores: got {cores!r}; give a whole number, 1 or more, or "all"')
    # On a cluster, Snakemake would take a number of cores as the most for any one job.
    usual = str((study.workers or 1) * study.resources.cores)
    limit = ["--cores", cores or usual] if cores or not _is_remote(rest) else []
    with ExitStack() as stack:
        if dry_run:
            workspace.ledger.rehearse()
        else:
            stack.enter_context(lock.acquire(workspace.output))
        if keep_runs:
            workspace.ledger.keep_runs()
        if (replay := retry_failed and workspace.ledger.retry_failed()) and not dry_run:
            workspace.stage_file("design").unlink(missing_ok=True)  # so every stage replays
    with tempfile.TemporaryDirectory(prefix="emuopt-") as scratch:
        snakemake = _Snakemake(workspace, Path(scratch), [*limit, *rest])
        started = workspace.output.joinpath("stages").exists()
        every = list(RULES if workspace.study.discovery else PLAIN)
        due = snakemake.due_rules() if (started or rest) and not replay else every
        print(*plan.describe(workspace, due), sep="\n", flush=True)
        if dry_run:
            return 0
        if due or rest:
            snakemake.execute(due)
    show_ranking(workspace)
    return 0


def _with_profile(options: list[str]) -> list[str]:
    """`--profile slurm` means ours, unless the user has a folder of that name here."""
    words = [
        part
        for word in options
        for part in (word.split("=", 1) if word.startswith("--profile=") else [word])
    ]
    ours = str(snakefile().parent / "workflow" / "profiles" / "slurm")
    pairs = zip(["", *words], words, strict=False)
    return [
        ours if (b, w) == ("--profile", "slurm") and not Path(w).is_dir() else w for b, w in pairs
    ]


def _is_remote(options: list[str]) -> bool:
    return any(word.split("=")[0] in ("--profile", "--executor", "-e") for word in options)


class _Snakemake:
    def __init__(self, workspace: Workspace, scratch: Path, options: list[str]) -> None:
        self._workspace, self._remote = workspace, _is_remote(options)
        workspace.freeze(scratch / "study.json")
        self._environment = os.environ | {
            STUDY_VARIABLE: str(scratch / "study.json"),
            LAUNCHER_VARIABLE: str(os.getpid()),
        }
        self._command = [
            *(sys.executable, "-m", "snakemake", "--snakefile", str(snakefile())),
            *("--directory", str(workspace.output), *options),
        ]

    def due_rules(self) -> list[str]:
        done = subprocess.run(
            [*self._command, "--dry-run"], env=self._environment, capture_output=True, text=True
        )
        said = done.stdout + done.stderr
        if done.returncode:
            raise EmuoptError(f"Snakemake refused: {_complaint(said)}")
        return [rule for rule in RULES if re.search(rf"^{rule} +\d+$", said, re.MULTILINE)]

    def execute(self, due: list[str]) -> None:
        output = self._workspace.output
        log = output / "logs" / "snakemake.log"
        log.parent.mkdir(exist_ok=True)
        (output / ERROR).unlink(missing_ok=True)
        with log.open("ab") as file:
            start = file.tell()
            process = subprocess.Popen(
                self._command,
                env=self._environment,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=self._remote,  # a second Ctrl-C would cut its cancelling short
            )
        try:
            show_progress(self._workspace, due, process)
        finally:
            _end(process, self._remote)
        if process.returncode and (output / ERROR).exists():
            raise EmuoptError((output / ERROR).read_text(encoding="utf-8"))
        if process.returncode:
            said = log.read_bytes()[start:].decode(errors="replace")
            raise EmuoptError(
                f"{_complaint(said)}\nThe run stopped early; {log} has more. "
                "Finished runs are saved, and the same command resumes."
            )


def _complaint(said: str) -> str:
    own = re.findall(r"^(?:emuopt|snakemake|__main__.py): (.*)", said, re.MULTILINE)
    return own[-1] if own else "\n".join(said.strip().splitlines()[-12:])


def _end(process: subprocess.Popen[bytes], remote: bool) -> None:
    """Asked to stop, Snakemake waits for local jobs. Killed, they notice and stop cleanly. Only
    Snakemake can cancel those on a cluster, so it is first given time to.
    """
    if remote and process.poll() is None:
        process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(60)
    if process.poll() is None:
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.wait()
        psutil.wait_procs(family, timeout=4)
