"""Somewhere for the libraries' caches, on machines where the home folder is read-only."""

import os
import tempfile
from pathlib import Path


def redirect_if_read_only() -> None:
    """Call before importing Snakemake, PyMC, ArviZ or matplotlib, which fail or complain."""
    home = Path.home()
    if all(map(_is_writable, (home, Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")))):
        return
    spare = Path(tempfile.gettempdir()) / f"emuopt-cache-{os.getuid()}"
    spare.mkdir(mode=0o700, exist_ok=True)
    if spare.is_symlink() or spare.stat().st_uid != os.getuid():  # code is loaded from it
        spare = Path(tempfile.mkdtemp(prefix="emuopt-cache-"))
    for name in ("XDG_CACHE_HOME", "MPLCONFIGDIR"):
        if not (given := os.environ.get(name)) or not _is_writable(Path(given)):
            os.environ[name] = str(spare)
    if "compiledir" not in (flags := os.environ.get("PYTENSOR_FLAGS", "")):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={spare},{flags}".rstrip(",")


def _is_writable(path: Path) -> bool:
    """Of a folder, or if there is none yet, of the place where it would be made."""
    nearest = next(folder for folder in (path, *path.absolute().parents) if os.path.lexists(folder))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)  # noqa: PTH112
