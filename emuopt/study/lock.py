"""Locks that end with their holders: one on the output folder, and one on each stage's job.

The system's `flock` does that by itself. Where it is missing, as on Lustre mounted `noflock`, the
holder keeps rewriting a lease file, and a lease that has stopped changing is taken over.
"""

import errno
import fcntl
import logging
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from emuopt.errors import EmuoptError

_LOG = logging.getLogger(__name__)
_PATIENCE = 1.0  # seconds: a run that has just been killed needs a moment to go
_POLL = 0.1
_RENEWAL = 1.0  # seconds between rewritings of a lease
_EXPIRY = 15.0  # seconds without one, after which its holder is taken to be dead
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class Lock:
    """Held until it is released, or its process ends."""

    def __init__(self, path: Path) -> None:
        self._path, self._lease = path, path.with_name(f"{path.name}.lease")
        self._descriptor: int | None = None
        self._released = threading.Event()
        self._renewer: threading.Thread | None = None

    def acquire(self, patience: float) -> bool:
        """Returns whether it was free within that many seconds."""
        deadline = time.monotonic() + patience
        while not self._try():
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL)
        return True

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        if self._renewer:
            self._released.set()
            self._renewer.join()
            self._lease.unlink(missing_ok=True)
        self._descriptor = self._renewer = None

    def is_held(self) -> bool:
        """By another process. It takes over no lease, and so says at once."""
        if self._lease.exists():
            return time.time() - self._lease.stat().st_mtime < _EXPIRY
        if self._path.exists() and not self._try():
            return True
        self.release()
        return False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def _try(self) -> bool:
        descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            if error.errno in _NO_FLOCK:
                return self._take_lease()
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            raise
        self._descriptor = descriptor
        return True

    def _take_lease(self) -> bool:
        try:
            with self._lease.open("x") as file:
                file.write(_signature())
        except FileExistsError:
            return self._expire() and self._take_lease()
        self._released.clear()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()
        return True

    def _expire(self) -> bool:
        """Remove the lease if it stays as it is. Clocks differ, so its time stamp is no guide."""
        with suppress(FileNotFoundError):
            first, start, said = self._lease.read_text(), time.monotonic(), False
            while (waited := time.monotonic() - start) < _EXPIRY:
                time.sleep(_POLL)
                if self._lease.read_text() != first:
                    return False
                if waited > 2 * _RENEWAL and not said:
                    _LOG.warning("Waiting up to %g s to see if %s is in use", _EXPIRY, self._lease)
                    said = True
            self._lease.unlink()
        return True

    def _renew(self) -> None:
        while not self._released.wait(_RENEWAL):
            with suppress(OSError), self._lease.open("r+") as file:
                file.write(_signature())


def _signature() -> str:
    return f"{secrets.token_hex(8)} process {os.getpid()} on {socket.gethostname()}\n"


def acquire(output: Path) -> Lock:
    """One run at a time in an output folder."""
    output.mkdir(parents=True, exist_ok=True)
    if not (lock := Lock(output / ".lock")).acquire(_PATIENCE):
        raise EmuoptError(
            f"this study is already running in {output}. Wait for it or stop it; "
            "`emuopt status` shows how far it is."
        )
    return lock


def await_turn(path: Path, what: str) -> Lock:
    """A job on a cluster can outlive its run. Its successor waits, and so repeats nothing."""
    if not (lock := Lock(path)).acquire(2 * _PATIENCE):
        _LOG.warning(
            "Waiting for a job of an earlier run to finish %s; on a cluster, you may cancel it",
            what,
        )
        lock.acquire(float("inf"))
    return lock


def is_running(output: Path) -> bool:
    try:
        return Lock(output / ".lock").is_held()
    except OSError:  # someone else's study, which we may read but not lock
        return False
