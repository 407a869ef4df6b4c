"""An output that is a series: its values, and what each is at.

In a ledger each array is a .npy file named by its contents, so runs share one copy of an index.
"""

import functools
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emuopt.errors import InputError
from emuopt.files.writing import replacing
from emuopt.simulators.index import DATE, NUMBER, TEXT, ZONED_DATE, Index
from emuopt.simulators.labelled import index_of
from emuopt.space.domain import Array

__all__ = ["DATE", "NUMBER", "TEXT", "ZONED_DATE", "Index", "Series", "StoredSeries"]

MOST_VALUES = 1_000_000  # in one series


class Series:
    """`values` is (n,), with NaN where there is none. With no `index`, only position counts.

    `shape` is that of the table that the values were flattened from, if they were.
    """

    def __init__(self, values: Array, index: Index | None = None, shape: str = "") -> None:
        if len(values) > MOST_VALUES:
            raise InputError(f"a series has {len(values)} values, and the limit is {MOST_VALUES}")
        self._values, self._index = values, index
        self.shape = shape

    @classmethod
    def of(cls, given: Any) -> "Series | None":
        """Of an array, a list, a pandas Series or an xarray. None if it does not hold numbers."""
        if isinstance(given, Series):
            return given
        if isinstance(given, str | bytes | Mapping) or not bool(np.iterable(given)):
            return None
        try:
            if hasattr(given, "iloc"):  # pandas 2 refuses a NaN for integers, needed or not
                gaps = given.isna().to_numpy().any()
                raw = given.to_numpy(na_value=np.nan) if gaps else given.to_numpy()
            else:
                raw = given.detach().cpu() if hasattr(given, "detach") else given
            raw = np.ma.asarray(raw)
            if raw.dtype.kind not in "fiubO":
                return None
            values = np.ravel(np.ma.filled(raw.astype(float), np.nan)).copy()
        except (TypeError, ValueError):
            return None
        return cls(values, index_of(given), shape_of(raw))

    @property
    def values(self) -> Array:
        return self._values

    @property
    def index(self) -> Index | None:
        return self._index

    def store(self, folder: Path) -> "StoredSeries":
        entry: dict[str, str] = {"values": _save(folder, self.values)}
        if index := self.index:
            entry |= {"index": _save(folder, index.labels), "kind": index.kind}
            if index.closing:
                entry["stamp"] = "end"
            if index.written is not None:
                entry["written"] = _save(folder, index.written)
        if self.shape:
            entry["shape"] = self.shape
        return StoredSeries(folder, entry)


class StoredSeries(Series):
    """Read when it is needed, so that a ledger opens quickly."""

    def __init__(self, folder: Path, entry: Mapping[str, str]) -> None:
        self.folder, self.entry = folder, dict(entry)
        self.shape = entry.get("shape", "")

    @property
    def values(self) -> Array:
        return _load(self.folder, self.entry["values"])

    @property
    def index(self) -> Index | None:
        if "index" not in self.entry:
            return None
        written, closing = self.entry.get("written"), "stamp" in self.entry
        return _load_index(self.folder, self.entry["index"], self.entry["kind"], written, closing)

    def store(self, folder: Path) -> "StoredSeries":
        return self if folder == self.folder else super().store(folder)


def shape_of(array: Any) -> str:
    """Such as "3 x 2"; empty for one row or one column."""
    sizes = [str(size) for size in np.shape(array) if size > 1]
    return " x ".join(sizes) if sizes[1:] else ""


def have_same_index(one: Series, other: Series) -> bool:
    first, second = one.index, other.index
    if not (first and second):
        return not first and not second and one.shape == other.shape
    return first is second or (
        first.kind == second.kind and np.array_equal(first.labels, second.labels)
    )


def _save(folder: Path, array: Any) -> str:
    name = hashlib.sha256(str(array.dtype).encode() + array.tobytes()).hexdigest()[:24]
    if not (path := folder / "series" / f"{name}.npy").exists():
        with replacing(path) as draft:
            np.save(draft, array, allow_pickle=False)
    return name


def _load(folder: Path, name: str) -> Any:
    path = folder / "series" / f"{Path(name).name}.npy"
    try:
        return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(
            f"cannot read {path}, which the ledger needs ({error}); restore it"
        ) from None


@functools.lru_cache(maxsize=64)
def _load_index(folder: Path, name: str, kind: str, written: str | None, closing: bool) -> Index:
    texts = _load(folder, written) if written else None
    return Index(kind, _load(folder, name), texts, closing=closing)
