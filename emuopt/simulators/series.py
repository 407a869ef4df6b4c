"""An output that is a series: its values, and what each is at.

In a ledger each array is a .npy file named by its contents, so runs share one copy of an index.
"""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from emuopt.errors import InputError
from emuopt.files import dates
from emuopt.files.numbers import cell_number
from emuopt.files.writing import replacing
from emuopt.space.domain import Array

MOST_VALUES = 1_000_000  # in one series
NUMBER, DATE, ZONED_DATE, TEXT = "number", "date", "date with a time zone", "text"


@dataclass(frozen=True, eq=False)
class Index:
    """Dates are seconds since 1970."""

    kind: str
    labels: Any  # an array of floats, or of strings

    @classmethod
    def of_cells(
        cls, cells: Sequence[tuple[int, Any]], decimal: str = ".", form: str | None = None
    ) -> Self:
        """Of a table's column. Each cell comes with its line."""
        if form or any(dates.is_date(cell) for _, cell in cells[:1]):
            seconds, zoned = dates.parse_dates(cells, form)
            return cls(ZONED_DATE if zoned else DATE, np.array(seconds))
        for read in (lambda cell: cell_number(cell, decimal), dates.clock_seconds):
            if None not in (numbers := [read(cell) for _, cell in cells]):
                return cls(NUMBER, np.array(numbers, dtype=float))
        return cls(TEXT, np.array([str(cell) for _, cell in cells]))

    @classmethod
    def of_pandas(cls, index: Any) -> Self:
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        kind = getattr(index.dtype, "kind", "O")
        if kind == "M":
            naive = index.tz_convert(None) if index.tz else index
            seconds = naive.to_numpy().astype("datetime64[us]").astype(float) / 1e6
            return cls(ZONED_DATE if index.tz else DATE, seconds)
        if kind in "miuf":
            return cls(
                NUMBER, np.array(index.total_seconds() if kind == "m" else index, dtype=float)
            )
        return cls.of_cells(list(enumerate(index, 1)))

    def like(self, other: "Index") -> "Index":
        """Beside dates, a number such as 20240131 is one too."""
        if (self.kind, other.kind) == (NUMBER, DATE) and np.all(abs(self.labels - 2e7) < 2e6):
            with suppress(InputError):
                return self.of_cells([(0, f"{label:.0f}") for label in self.labels], form="%Y%m%d")
        return self

    def for_users(self) -> Any:
        dated = self.kind in (DATE, ZONED_DATE)
        return np.rint(1e3 * self.labels).astype("datetime64[ms]") if dated else self.labels

    def text(self, position: int) -> str:
        label = self.labels[position]
        if self.kind in (DATE, ZONED_DATE):
            return dates.date_text(label)
        return f"{label:.12g}" if self.kind == NUMBER else str(label)


class Series:
    """`values` is (n,), with NaN where there is none. With no `index`, only position counts."""

    def __init__(self, values: Array, index: Index | None = None) -> None:
        if len(values) > MOST_VALUES:
            raise InputError(f"a series has {len(values)} values, and the limit is {MOST_VALUES}")
        self._values, self._index = values, index

    @classmethod
    def of(cls, given: Any) -> "Series | None":
        """Of an array, a list or a pandas Series. None if it does not hold numbers."""
        if isinstance(given, Series):
            return given
        if isinstance(given, str | bytes | Mapping) or not bool(np.iterable(given)):
            return None
        labelled = hasattr(given, "iloc") and given.ndim == 1
        try:
            if hasattr(given, "iloc"):
                raw = given.to_numpy(na_value=np.nan)
            else:
                raw = given.detach().cpu() if hasattr(given, "detach") else given
            raw = np.ma.asarray(raw)
            if raw.dtype.kind not in "fiubO":
                return None
            values = np.ravel(np.ma.filled(raw.astype(float), np.nan)).copy()
        except (TypeError, ValueError):
            return None
        # The default index of pandas says no more than position does.
        if labelled and type(given.index).__name__ == "RangeIndex":
            labelled = (given.index.start, given.index.step) != (0, 1)
        return cls(values, Index.of_pandas(given.index) if labelled else None)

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
        return StoredSeries(folder, entry)


class StoredSeries(Series):
    """Read when it is needed, so that a ledger opens quickly."""

    def __init__(self, folder: Path, entry: Mapping[str, str]) -> None:
        self.folder, self.entry = folder, dict(entry)

    @property
    def values(self) -> Array:
        return _load(self.folder, self.entry["values"])

    @property
    def index(self) -> Index | None:
        if "index" not in self.entry:
            return None
        return _load_index(self.folder, self.entry["index"], self.entry["kind"])

    def store(self, folder: Path) -> "StoredSeries":
        return self if folder == self.folder else super().store(folder)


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
def _load_index(folder: Path, name: str, kind: str) -> Index:
    return Index(kind, _load(folder, name))
