"""Ending processes, so that none outlives the study that started it."""

import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import psutil

THREAD_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "GOTO", "MKL")]
FROM_OUTSIDE = (signal.SIGHUP, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"


def family(leader: int) -> list[psutil.Process]:
    """A process, and then all its descendants."""
    try:
        process = psutil.Process(leader)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def end_groups(leaders: Sequence[int], grace: float) -> None:
    """End process groups, and any descendant that has left them: by SIGTERM, then by SIGKILL.

    `srun` and `mpirun` need the `grace`, in seconds, to stop their tasks on other nodes. A leader
    goes first, or it could report its solver's death as a failed run; unless it is this process.
    """
    members = [one for leader in leaders for one in family(leader)]
    for process in psutil.process_iter() if leaders else ():  # orphans, whose group still shows
        with suppress(OSError):
            members += [process] if os.getpgid(process.pid) in leaders else []
    members = [one for one in dict.fromkeys(members) if one.pid != os.getpid()]
    _signal(members, signal.SIGTERM)
    _signal(members, signal.SIGCONT)
    deadline = time.monotonic() + grace
    while (alive := [one for one in members if _status(one)]) and time.monotonic() < deadline:
        time.sleep(0.01)
    _signal([other for one in alive for other in family(one.pid)], signal.SIGKILL)
    for leader in leaders:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def is_suspended(leader: int) -> bool:
    """Whether a process, or one that it waits for, has been stopped by a signal."""
    return any(_status(one) == psutil.STATUS_STOPPED for one in family(leader))


def when_orphaned(parent: int, action: Callable[[], None]) -> None:
    """Call `action` once `parent` has died. After `kill -9` nothing else would tell us."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.05)
        action()

    threading.Thread(target=watch, daemon=True).start()


def _signal(processes: Sequence[psutil.Process], number: int) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)


def _status(process: psutil.Process) -> str | None:
    """None if it has ended."""
    try:
        status = process.status()
    except psutil.Error:
        return None
    return None if status == psutil.STATUS_ZOMBIE else status
