"""Short digests of whatever decides a run's outcome.

A fingerprint is `2-`, a digest of the simulator, and then one of each output reader. So runs that
differ only in how they were read can be found, and read again.
"""

import functools
import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

_SCHEME = "2"
# Version control, caches and editors' leftovers, which change while the simulator does not.
_IGNORED = [
    *(".git", ".hg", ".svn", ".bzr", ".jj", "CVS", ".snakemake", ".ipynb_checkpoints"),
    *("__pycache__", ".cache", ".*_cache", ".hypothesis", ".tox", ".idea", ".vscode"),
    *(".DS_Store", "Thumbs.db", ".nfs*", ".*.sw[a-p]", "*~", ".~lock.*", "~$*"),
]

Stamp = tuple[int, int, int]  # a file's inode, size and time of writing


@dataclass(frozen=True)
class Fingerprint:
    simulator: str
    readers: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """None for one that the user chose, or one of format 1."""
        if not re.fullmatch(_SCHEME + r"-[\da-f]{16}(-[\da-f]+)*", text):
            return None
        digests = text.split("-")[1:]
        return cls(digests[0], tuple(digests[1:]))

    def __str__(self) -> str:
        return "-".join([_SCHEME, self.simulator, *self.readers])


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def of_path(path: Path, excluded: Path | None = None) -> Any:
    """The contents of a file, or of all that is in a folder, but not where it is."""
    if path.is_dir():
        return {child.name: of_path(child, excluded) for child in _children(path, excluded)}
    return of_file(path)


def of_file(path: Path) -> str:
    status = path.stat()
    if status.st_size < 2**20:  # quick, and its time stamp may be too coarse to show an edit
        return _hash(path)
    return _remembered_hash(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def stamps(paths: Iterable[Path], excluded: Path | None = None) -> dict[Path, Stamp]:
    """Changes whenever a file is written, even if a later write undoes the first."""
    found: dict[Path, Stamp] = {}
    for path in paths:
        try:
            if path.is_dir():
                found |= stamps(_children(path, excluded), excluded)
            else:
                status = path.stat()
                found[path] = status.st_ino, status.st_size, status.st_mtime_ns
        except FileNotFoundError:
            continue
    return found


def _children(folder: Path, excluded: Path | None) -> Iterator[Path]:
    for child in folder.iterdir():
        if child.exists() and not any(map(child.match, _IGNORED)):
            yield from [] if child.is_dir() and child.resolve() == excluded else [child]


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.cache
def _remembered_hash(path: Path, *stamp: int) -> str:
    return _hash(path)
