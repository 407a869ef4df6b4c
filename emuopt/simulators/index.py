"""What each value of a series is at: a date, a number or a name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, Self

import numpy as np

from emuopt.errors import InputError
from emuopt.files import dates, zones
from emuopt.files.clocks import DAY
from emuopt.files.dates import Conventions
from emuopt.files.numbers import cell_number
from emuopt.space.domain import Array, Indices

NUMBER, DATE, ZONED_DATE, TEXT = "number", "date", "date with a time zone", "text"

Cells = Sequence[tuple[int, Any]]  # each with its line

_WHOLE_DATES = {4: "%Y", 6: "%Y%m"}  # the format of a number with so many digits, beside dates
_CALENDAR_PERIODS = {"D": "day", "M": "month", "Y-DEC": "year"}  # as pandas names them
_LIKELY_YEARS = range(1500, 2500)


@dataclass(frozen=True, eq=False)
class Index:
    """Dates are seconds since 1970, in UTC if they have a zone."""

    kind: str
    labels: Any  # an array of floats, or of strings
    written: Any = None  # the text of each label, in case the other side has names
    period: str | None = None  # "day", "month" or "year", if the labels give no more than that
    offsets: Array | None = None  # of the clock that they were written by, from Greenwich
    form: str = ""  # how they were read
    closing: bool = False  # whether they show themselves to be the ends of periods, as 24:00 does
    ends: Array | None = None  # of the periods that they start, if pandas has given those

    @classmethod
    def of_cells(cls, cells: Cells, decimal: str = ".", form: str | None = None) -> Self:
        """Dates or numbers if every cell is one, and else names."""
        if form or all(dates.is_date(cell) for _, cell in cells):
            return cls.of_dates(cells, Conventions(form))
        return cls.of_numbers(cells, decimal) or cls.of_names(cells)

    @classmethod
    def of_dates(cls, cells: Cells, conventions: Conventions) -> Self:
        times = dates.read_times(cells, conventions)
        kind = DATE if times.offsets is None else ZONED_DATE
        could_be_names = times.period or str(cells[0][1]).isdecimal()
        written = _texts(cells) if could_be_names else None
        return cls(
            kind, times.seconds, written, times.period, times.offsets, times.form, times.closing
        )

    @classmethod
    def of_numbers(cls, cells: Cells, decimal: str) -> Self | None:
        """Times such as 01:30 are numbers of seconds."""
        numbers = [cell_number(cell, decimal) for _, cell in cells]
        form = "numbers"
        if None in numbers:
            numbers, form = [dates.clock_seconds(cell) for _, cell in cells], "times, in seconds"
        if None in numbers:
            return None
        return cls(NUMBER, np.array(numbers, dtype=float), _texts(cells), form=form)

    @classmethod
    def of_names(cls, cells: Cells) -> Self:
        return cls(TEXT, _texts(cells), form="names")

    @classmethod
    def of_pandas(cls, index: Any) -> Self:
        kind = getattr(index.dtype, "kind", "O")
        if hasattr(index, "to_timestamp"):
            starts = cls.of_pandas(index.start_time)
            ends = cls.of_pandas((index + 1).start_time).labels
            return replace(starts, period=_CALENDAR_PERIODS.get(index.freqstr), ends=ends)
        if kind == "M":
            return cls._of_datetimes(index)
        if kind == "m":
            return cls(NUMBER, np.array(index.total_seconds(), dtype=float))
        if kind in "iuf":  # by way of text, so that 0.1 in single precision is 0.1
            short = kind == "f" and index.dtype.itemsize < 8
            return cls(NUMBER, np.asarray(index).astype(str if short else float).astype(float))
        cells = list(enumerate(index, 1))
        try:
            return cls.of_cells(cells)
        except InputError:  # they may be names; if the other side has dates, it says why not
            return cls.of_names(cells)

    @classmethod
    def _of_datetimes(cls, index: Any) -> Self:
        def seconds(naive: Any) -> Array:
            return np.asarray(naive.to_numpy().astype("datetime64[us]").astype(float) / 1e6)

        if index.hasnans:
            raise InputError("its index has a date that is missing (NaT); drop that row")
        clock_times = seconds(index.tz_localize(None))
        period = None if np.any(clock_times % DAY) else "day"
        if not index.tz:
            return cls(DATE, clock_times, period=period)
        universal = seconds(index.tz_convert(None))
        return cls(ZONED_DATE, universal, period=period, offsets=np.rint(clock_times - universal))

    @property
    def dated(self) -> bool:
        return self.kind in (DATE, ZONED_DATE)

    @property
    def clock_times(self) -> Array:
        """The labels as they were written, in their own zone."""
        return np.asarray(self.labels if self.offsets is None else self.labels + self.offsets)

    def take(self, rows: Indices) -> Self:
        written = None if self.written is None else self.written[rows]
        offsets = None if self.offsets is None else self.offsets[rows]
        ends = None if self.ends is None else self.ends[rows]
        return replace(self, labels=self.labels[rows], written=written, offsets=offsets, ends=ends)

    def in_zone(self, zone: str) -> Self:
        """For dates that state none."""
        if self.kind != DATE:
            return self
        offsets = zones.offsets_of(self.labels, zones.zone_of(zone))
        return replace(self, kind=ZONED_DATE, labels=self.labels - offsets, offsets=offsets)

    def as_names(self) -> "Index":
        if self.kind == TEXT:
            return self
        known = self.written is not None
        texts = self.written if known else [self.text(row) for row in range(len(self.labels))]
        return Index(TEXT, np.array(texts, dtype=str), form="names")

    def as_numbers(self) -> "Index | None":
        """Dates such as 20240131 are numbers too."""
        if self.kind == NUMBER:
            return self
        texts = self.labels if self.kind == TEXT else self.written
        return None if texts is None else Index.of_numbers(list(enumerate(texts, 1)), ".")

    def as_dates(self) -> "Index | None":
        """Beside dates, 2024, 202401 and 20240131 are dates too. Raises if they are in doubt."""
        if self.dated:
            return self
        if self.kind == NUMBER and np.any(self.labels % 1):
            return None
        texts = self.labels.tolist() if self.kind == TEXT else [f"{x:.0f}" for x in self.labels]
        cells = list(enumerate(texts, 1))
        form = _WHOLE_DATES.get(len(texts[0])) if texts[0].isdecimal() else None
        if form and int(texts[0][:4]) in _LIKELY_YEARS:
            return Index.of_dates(cells, Conventions(form))
        return Index.of_dates(cells, Conventions()) if dates.is_date(texts[0]) else None

    def like(self, other: "Index") -> "Index":
        """As dates, if it can be and the other is."""
        return (other.dated and self.as_dates()) or self

    def for_users(self) -> Any:
        return np.rint(1e3 * self.labels).astype("datetime64[ms]") if self.dated else self.labels

    def text(self, position: int) -> str:
        """A date with a zone is given in UTC."""
        label = self.labels[position]
        if self.dated:
            return dates.date_text(label)
        return f"{label:.15g}" if self.kind == NUMBER else str(label)

    def in_words(self, position: int) -> str:
        """As precise as it was written, and with any zone."""
        if not self.dated:
            return self.text(position)
        text = dates.date_text(self.clock_times[position])
        text = text[: {"year": 4, "month": 7}.get(self.period or "", len(text))]
        if self.kind == DATE:
            return text
        return f"{text} {zones.offset_text(0 if self.offsets is None else self.offsets[position])}"

    def described(self) -> str:
        """How it was read."""
        if not self.dated:
            return self.form or {NUMBER: "numbers", TEXT: "names"}[self.kind]
        written = f"dates as {self.form}" if "%" in self.form else self.form or "dates"
        if self.kind == DATE:
            return f"{written}, with no time zone"
        offsets = [0.0] if self.offsets is None else np.unique(self.offsets).tolist()
        return f"{written}, in {' and '.join(map(zones.offset_text, offsets))}"


def _texts(cells: Cells) -> Any:
    """A spreadsheet gives the name 10 as a number."""
    texts = []
    for _, cell in cells:
        whole = isinstance(cell, float) and cell.is_integer()
        text = str(cell.total_seconds() if isinstance(cell, timedelta) else cell)
        texts.append(text.removesuffix(".0") if whole else text.removeprefix("'"))
    return np.array(texts, dtype=str)
