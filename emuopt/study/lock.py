"""One run at a time in an output folder, by a lock that dies with its holder."""

from pathlib import Path

from filelock import FileLock, Timeout

from emuopt.errors import EmuoptError

_PATIENCE = 1.0  # seconds: a run that has just been killed needs a moment to go


def acquire(output: Path, patience: float = _PATIENCE) -> FileLock:
    """The lock is held until it is released or nothing refers to it."""
    output.mkdir(parents=True, exist_ok=True)
    lock = FileLock(output / ".lock", timeout=patience)
    try:
        lock.acquire()
    except Timeout:
        raise EmuoptError(
            f"this study is already running in {output}. Wait for it or stop it; "
            "`emuopt status` shows how far it is."
        ) from None
    return lock


def is_running(output: Path) -> bool:
    try:
        if (output / ".lock").exists():
            acquire(output, patience=0).release()
    except EmuoptError:
        return True
    except OSError:  # someone else's study, which we may read but not lock
        pass
    return False
