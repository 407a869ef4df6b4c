"""Ending processes, so that none outlives the study that started it."""

import functools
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


def kill_tree(leader: int, unless: Callable[[], bool] = bool) -> None:
    """Kill a process group, and any descendant that has left it.

    `unless` is asked at the last moment, since finding the descendants takes a while.
    """
    family = []
    with suppress(psutil.Error):
        family = psutil.Process(leader).children(recursive=True)
    if unless():
        return
    # The leader first, or it could report its solver's death as a failed run; unless we are it.
    kills: list[Callable[[], None]] = [
        functools.partial(os.killpg, leader, signal.SIGKILL),
        *(one.kill for one in family),
    ]
    for kill in reversed(kills) if leader == os.getpid() else kills:
        with suppress(psutil.Error, ProcessLookupError, PermissionError):
            kill()


def when_orphaned(parent: int, action: Callable[[], None]) -> None:
    """Call `action` once `parent` has died. After `kill -9` nothing else would tell us."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.05)
        action()

    threading.Thread(target=watch, daemon=True).start()
