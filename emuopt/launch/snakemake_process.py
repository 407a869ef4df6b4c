"""Snakemake as a child process: its options, its log, and stopping it with its jobs."""

import io
import os
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path

import psutil

from emuopt.errors import EmuoptError, InputError
from emuopt.execution import slurm
from emuopt.files import last_lines
from emuopt.files.writing import require_room_on_disk
from emuopt.launch.module import snakefile
from emuopt.launch.pipeline import LAUNCHER_VARIABLE, STUDY_VARIABLE
from emuopt.launch.rule_process import STOPPING_SECONDS
from emuopt.launch.terminal import show_progress
from emuopt.study.names import ERROR, NOTICES
from emuopt.study.workspace import Workspace

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

# On the command line, where no profile can override them. profiles/default gives the reasons.
_ESSENTIAL = ["--nolock", "--rerun-incomplete"]
_ESSENTIAL += ["--scheduler", "greedy"]
_TRIGGERS = ["--rerun-triggers", "code", "input", "mtime", "params"]
_CANCELLING_SECONDS = 60


class Snakemake:
    """`options` are the user's. `cores` of None leaves the choice to us."""

    def __init__(
        self, workspace: Workspace, scratch: Path, cores: str | None, options: list[str]
    ) -> None:
        self._workspace, study = workspace, workspace.study
        self._frozen = scratch / "study.json"
        self._environment = os.environ | {
            STUDY_VARIABLE: str(self._frozen),
            LAUNCHER_VARIABLE: str(os.getpid()),
        }
        # Or a `profiles/default` in the current folder would be taken for this workflow's.
        own = [] if _has(options, "--workflow-profile") else ["--workflow-profile", "none"]
        self._options = [*_TRIGGERS, *_ESSENTIAL, *own, "--snakefile", str(snakefile())]
        self._options += ["--directory", str(workspace.output), *_with_our_profile(options)]
        self._remote = _is_remote(self._options, options)
        # On a cluster, Snakemake would take a number of cores as the most for any one job.
        if cores or not self._remote:
            usual = str((study.workers or 1) * study.resources.cores)
            self._options[:0] = ["--cores", cores or usual]

    def due_rules(self) -> list[str]:
        with self._start("--dry-run", stdout=subprocess.PIPE) as process:
            said = process.communicate()[0].decode(errors="replace")
        if process.returncode:
            raise EmuoptError(f"Snakemake refused: {_complaint(said)}")
        rules = [stage.name for stage in self._workspace.stages]
        return [rule for rule in rules if re.search(rf"^{rule} +\d+$", said, re.MULTILINE)]

    def execute(self, due: list[str]) -> None:
        output = self._workspace.output
        log = output / "logs" / "snakemake.log"
        log.parent.mkdir(exist_ok=True)
        for name in (ERROR, NOTICES):
            (output / name).unlink(missing_ok=True)
        with log.open("ab") as file:
            start = file.tell()
            process = self._start(stdout=file)

        def said() -> str:
            with log.open("rb") as file:
                file.seek(start)
                return file.read().decode(errors="replace")

        try:
            show_progress(self._workspace, due, process, said if self._remote else None)
        finally:
            with _uninterrupted():
                self._end(process, said)
        if not process.returncode:
            return
        if (output / ERROR).exists() and (error := (output / ERROR).read_text(encoding="utf-8")):
            raise EmuoptError(error)
        try:
            require_room_on_disk(output)
        except OSError as fault:  # which has left no room for a job's own message
            cause = f"cannot write in {output}: {fault.strerror}."
        else:
            cause = _complaint(said())
        raise EmuoptError(
            f"{cause}\nThe run stopped early; {log} has more. Finished runs are saved, and the "
            "same command resumes."
        )

    def _start(self, *more: str, stdout: object) -> subprocess.Popen[bytes]:
        self._workspace.freeze(self._frozen)
        return subprocess.Popen(  # type: ignore[call-overload]
            [sys.executable, "-m", "snakemake", *more, *self._options],
            env=self._environment,
            stdout=stdout,
            stderr=subprocess.STDOUT,
            start_new_session=self._remote,  # a second Ctrl-C would cut its cancelling short
            preexec_fn=_heed_interrupts if self._remote else None,
        )

    def _end(self, process: subprocess.Popen[bytes], said: slurm.Log) -> None:
        """Asked to stop, Snakemake waits for local jobs. Killed, they notice and stop cleanly. Only
        Snakemake can cancel those on any kind of cluster, so it is first given time to.
        """
        if self._remote and process.poll() is None:
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_CANCELLING_SECONDS)
        if process.poll() is None:
            family = psutil.Process(process.pid).children(recursive=True)
            process.kill()
            process.wait()
            psutil.wait_procs(family, timeout=STOPPING_SECONDS)
        if self._remote and process.returncode:  # it misses a job that it was just submitting
            slurm.cancel(slurm.submitted(said()))


def _has(options: list[str], *flags: str) -> bool:
    return any(word.split("=")[0] in flags for word in options)


def _with_our_profile(options: list[str]) -> list[str]:
    """`--profile slurm` means ours, unless the user has a profile of that name here."""
    words = [
        part
        for word in options
        for part in (word.split("=", 1) if word.startswith("--profile=") else [word])
    ]
    ours = str(snakefile().parent / "workflow" / "profiles" / "slurm")
    theirs = any(Path("slurm").glob("config*.yaml"))
    pairs = zip(["", *words], words, strict=False)
    return [ours if pair == ("--profile", "slurm") and not theirs else pair[1] for pair in pairs]


def _is_remote(options: list[str], given: list[str]) -> bool:
    """The executor may be named by an option, or by a profile that the environment names."""
    if not given and not any(name.startswith("SNAKEMAKE_") for name in os.environ):
        return False
    from snakemake.cli import parse_args  # slow to import

    said = io.StringIO()
    try:
        with redirect_stderr(said):
            executor = parse_args(options)[1].executor
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Snakemake refused: {_complaint(said.getvalue() or str(error))}"
        ) from None
    return executor not in (None, "local", "dryrun", "touch")


def _heed_interrupts() -> None:
    """A script that starts us with `&` makes us ignore SIGINT, and Snakemake would inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _complaint(said: str) -> str:
    """The cause of a failure, out of all that Snakemake has said."""
    logs = [last_lines(Path(path), 30) for path in slurm.submitted(said).values()]
    if slurm.hit_time_limit("\n".join([said, *logs])):
        return (
            "a job reached Slurm's time limit. Raise resources.runtime, or the limit that "
            "--set-resources has put on it."
        )
    if refusal := re.findall(r"sbatch failed.*? was '(.*?)'\.\n", said, re.DOTALL):
        return f"Slurm refused a job: {refusal[-1]}"
    own = re.findall(r"^(?:emuopt|snakemake|__main__.py): (.*)", said, re.MULTILINE)
    return own[-1] if own else "\n".join(said.strip().splitlines()[-12:])
