"""Ending processes, so that none outlives the study that started it."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import psutil

THREAD_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "GOTO", "MKL")]
FROM_OUTSIDE = (signal.SIGHUP, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"


def kill_tree(leader: int) -> None:
    """Kill a process group, and any descendant that has left it."""
    with suppress(psutil.Error):
        for process in psutil.Process(leader).children(recursive=True):
            with suppress(psutil.Error):
                process.kill()
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def when_orphaned(parent: int, action: Callable[[], None]) -> None:
    """Call `action` once `parent` has died. After `kill -9` nothing else would tell us."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.05)
        action()

    threading.Thread(target=watch, daemon=True).start()
