"""A column of measurements in a file, with an account of all that was left out of it."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from emuopt.errors import InputError
from emuopt.files import codes, dates, records, tables, zones
from emuopt.files.dates import Conventions
from emuopt.files.days import Century
from emuopt.files.numbers import cell_number
from emuopt.files.records import lines_in_words
from emuopt.files.sheets import read_sheets
from emuopt.files.text import Encoding
from emuopt.files.workbooks import why_no_number
from emuopt.files.zones import Zone
from emuopt.settings import Codes, Count, Heading, Number, Settings, Year, listed
from emuopt.simulators.columns import Columns, Gaps
from emuopt.simulators.index import DATE, TEXT, Index
from emuopt.simulators.series import MOST_VALUES, Series
from emuopt.space.domain import Array, Mask

# A column headed by these words alone tells places or quantities apart.
_SITE_WORDS = {"site", "station", "stn", "gauge", "gage", "well", "location", "sensor", "basin"}
_SITE_WORDS |= {"parameter", "variable", "parm", "element", "node", "catchment", "borehole"}
_NAMING_WORDS = {"no", "nr", "id", "cd", "code", "name", "number", "identifier", "monitoring"}


class Source(Settings):
    file: str | None = None
    """A table in a text file, such as CSV, TSV or USGS's rdb, or in an xlsx file."""
    package: str | None = None
    """An installed Python package that the file is in, in place of the study's folder."""
    sheet: str | None = None
    """Of an xlsx file; by default, the first that has the columns."""
    headings: Annotated[list[str], Field(min_length=1)] | None = None
    """Names for the first columns, from the left, if the file has no header that can be used."""
    first_line: Count | None = None
    """Lines above this one are passed over. Needed only if they could be taken for the table."""
    column: Heading | None = None
    """By default, the output's name."""
    index: str | list[str] | None = None
    """The column of dates, numbers or names; or several that together give a time, such as a date,
    an hour and a zone. Without it, measured and simulated values are matched by position."""
    names: str | None = None
    """In place of `index`, a column that is matched as text, whatever it looks like."""
    where: dict[str, str | Number | list[str | Number]] | None = None
    """Keeps only the rows with this value, or one of these, in each column that is named."""
    repeats: Literal["keep", "first", "last"] | None = None
    """Which rows to use where the index repeats. By default all are kept, with a warning. Any of
    these also allows rows of several sites."""
    missing: Codes | None = None
    """Numbers or words that stand for a gap, such as -999 or Ice. An empty cell or NA always does.
    An empty list says that no value is such a code."""
    real: Annotated[list[Number], listed] | None = None
    """Values that are measurements, although they look like codes or lie far from the rest."""
    censored: Literal["bound", "omit", "limit", "half"] | None = None
    """What becomes of a value that is marked < or >: it is fitted as a bound on the measurement,
    or left out, or fitted as it stands, or fitted at half of its detection limit."""
    remarks: str | None = None
    """The column with those marks, if it is not beside the values."""
    date_format: str | None = None
    """Such as `%d/%m/%Y`, or `excel` for a spreadsheet's day numbers. Needed only if the column
    leaves it in doubt."""
    zone: Zone | None = None
    """The time zone of measured times that state none, such as "-05:00" or Europe/Berlin."""
    first_year: Year | None = None
    """The earliest year that one of two digits can stand for. By default, the record is the most
    recent one that is not in the future."""
    decimal: Literal[".", ","] | None = None
    """Needed only if the file leaves it in doubt."""
    encoding: Encoding | None = None
    """Needed only if it is not UTF-8, UTF-16, UTF-32 or Windows-1252."""

    @field_validator("where", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        """YAML reads some cells as dates."""
        if not isinstance(given, dict):
            return given
        return {
            str(k): x if isinstance(x, list | int | float) else str(x) for k, x in given.items()
        }


@dataclass
class Account:
    """What became of a gauge's rows."""

    lenient: bool = False  # whether a doubt that should stop a study only earns a warning
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def doubt(self, message: str) -> None:
        if not self.lenient:
            raise InputError(message)
        self.warnings.append(message)


class MeasuredTable:
    """`values`, `sigma` and `index` have an entry for each row, with NaN for a gap."""

    def __init__(
        self, source: Source, column: str, sigma: str | None, folder: Path, account: Account
    ) -> None:
        self._source, self._name, self._account = source, source.column or column, account
        index = source.names or source.index or []
        request = records.Request(
            columns=list(filter(None, [self._name, sigma, source.remarks])),
            index=[index] if isinstance(index, str) else index,
            as_names=bool(source.names),
            date_format=source.date_format,
            where=source.where or {},
            headings=source.headings,
        )
        sheets = read_sheets(self._path(folder), source.sheet, source.encoding, MOST_VALUES)
        first = source.first_line or 1
        sheets = ([line for line in sheet if line[0] >= first] for sheet in sheets)
        self._columns = Columns.read(sheets, request, source.decimal)
        self._conventions = Conventions(
            source.date_format, source.zone, Century(source.first_year, past=True)
        )
        self.index = self._columns.index(self._conventions)
        if source.zone and not (self.index and self.index.dated):
            raise InputError(f"zone: got {source.zone!r}, but the index has no dates; remove it")
        self.values, self._marks = self._values()
        self.sigma = self._columns.numbers(sigma, source.missing or ()) if sigma else None
        self._account_for_lines()
        if self.index and self.index.kind == DATE and not self.index.period:
            self._require_zone_column()

    @property
    def series(self) -> Series:
        return Series(self.values, self.index)

    @property
    def censored(self) -> Array | None:
        """-1 where a value is an upper bound, and 1 where it is a lower one."""
        if self._source.censored != "bound":
            return None
        return np.select([self._marks == "<", self._marks == ">"], [-1.0, 1.0])

    def settle(self, used: Mask) -> None:
        """Deal with limits, codes and repeats among the rows that are `used`."""
        self._settle_limits(used)
        self._settle_codes(used)
        self._settle_repeats(used & np.isfinite(self.values))
        self._require_one_site(used & np.isfinite(self.values))

    def unused_dates(self) -> tuple[str, Index] | None:
        """The first column of dates, if no index is named."""
        for column, heading in enumerate(self._columns.table.headings if not self.index else ()):
            cells = self._columns.cells_at(column)
            if all(dates.is_date(cell) for _, cell in cells):
                try:
                    return heading, Index.of_dates(cells, self._conventions)
                except InputError:
                    continue
        return None

    def lines(self, rows: Mask) -> str:
        """Named by the first of their values."""
        cells = self._columns.cells(self._name)
        return lines_in_words([cells[row] for row in np.flatnonzero(rows)])

    def _path(self, folder: Path) -> Path:
        if package := self._source.package:
            spec = find_spec(package) if package.isidentifier() else None
            if not (spec and spec.origin):
                raise InputError(f"the package {package!r} is not installed; install it")
            folder = Path(spec.origin).parent
        return folder / str(self._source.file)

    def _values(self) -> tuple[Array, Any]:
        """With the mark, < or >, that each has in its cell or beside it."""
        gaps, cells = Gaps(self._source.missing), self._columns.cells(self._name)
        values, marks = np.full(len(cells), np.nan), self._marks_beside()
        words: dict[Any, int] = {}
        for row, (line, cell) in enumerate(cells):
            mark, number = codes.split_mark(cell)
            value = cell_number(number, self._columns.decimal)
            if gaps.has(cell, None if mark else value):
                continue
            if value is None:
                words.setdefault(cell, line)
                continue
            values[row] = value
            marks[row] = mark or marks[row]
        for word, line in words.items():
            known = [*(self._source.missing or ()), *map(str, list(words)[:8])]
            remedy = f"if that marks a gap, set `missing` to {codes.listed(known)}"
            raise InputError(f"line {line}: {self._name} is {why_no_number(word, remedy)}")
        if (empty := np.isnan(values)).any():
            gone = Counter(str(cells[row][1]) for row in np.flatnonzero(empty))
            kinds = [f"{n} {repr(x[:20]) if x else 'empty'}" for x, n in gone.most_common(5)]
            self._account.notes.append(
                f"{_count(empty.sum(), 'gap')} ({', '.join(kinds)}): {self.lines(empty)}"
            )
        return values, np.array(marks)

    def _marks_beside(self) -> list[str]:
        column = self._remark_column()
        self._warn_of_loose_marks(column)
        if column is None:
            return [""] * len(self._columns.rows)
        return [codes.mark_in(cell) for _, cell in self._columns.cells_at(column)]

    def _warn_of_loose_marks(self, chosen: int | None) -> None:
        """A table's only column of marks may be meant for any of its quantities."""
        table = self._columns.table
        others = (i for i in range(len(table.headings)) if i not in table.wanted)
        marked = [i for i in others if any(x in ("<", ">") for _, x in self._columns.cells_at(i))]
        if len(marked) != 1 or self._source.remarks:
            return
        heading, further = table.headings[marked[0]], 2 * marked[0] - table.wanted[0]
        if chosen is None:
            self._account.warnings.append(
                f"the column {heading!r} has marks of detection limits, which are not applied; if "
                f"they belong to {self._name}, name it under `remarks`"
            )
        elif chosen == marked[0] and further in range(len(table.headings)):
            rival = further not in table.wanted and tables.is_number(
                self._columns.rows[0][1][further]
            )
            if rival and self._name not in heading:
                self._account.warnings.append(
                    f"the marks in {heading!r} are applied, but may belong to "
                    f"{table.headings[further]}; if so, set `censored` to limit"
                )

    def _remark_column(self) -> int | None:
        """In a table of several quantities, a remark lies between two of them. It belongs to the
        one that its heading names; or else, remarks come before values, unless none does.
        """
        table = self._columns.table
        if self._source.remarks:
            return table.column(self._source.remarks)
        own, headings = table.wanted[0], [tables.folded(heading) for heading in table.headings]
        beside = [
            column
            for column in (own - 1, own + 1)
            if 0 <= column < len(headings) and column not in table.wanted and self._remarks(column)
        ]
        if named := [
            column for column in beside if f" {headings[own]} " in f" {headings[column]} "
        ]:
            return named[0]
        for column in beside:
            further = 2 * column - own
            neighbour = headings[further] if 0 <= further < len(headings) else ""
            if not neighbour or f" {neighbour} " not in f" {headings[column]} ":
                return column
        return None

    def _remarks(self, column: int) -> bool:
        """Whether a column is empty, or has marks."""
        cells = {cell for _, cell in self._columns.cells_at(column)} - {""}
        named = any(
            word in self._columns.table.headings[column].lower() for word in ("rem", "flag")
        )
        return any(map(codes.mark_in, cells)) or (not cells and named)

    def _settle_limits(self, used: Mask) -> None:
        marked = used & (self._marks != "") & np.isfinite(self.values)
        how = self._source.censored
        if not marked.any():
            return
        row = int(marked.argmax())
        if not how:
            line, value = self._columns.rows[row][0], f"{self._marks[row]}{self.values[row]:g}"
            self._account.doubt(
                f"line {line}: {self._name} is {value!r}, a detection limit and not a measurement "
                f"({marked.sum()} such); set `censored` to bound, omit, limit or half"
            )
            return
        if how == "omit":
            self.values[marked] = np.nan
        elif how == "half":
            self.values[marked & (self._marks == "<")] /= 2
        done = {"bound": "fitted as bounds", "omit": "left out", "limit": "fitted as they stand"}
        done["half"] = "halved, if marked <"
        self._account.notes.append(
            f"{_count(marked.sum(), 'value')} at a detection limit, {done[how]}: "
            + self.lines(marked)
        )

    def _settle_codes(self, used: Mask) -> None:
        source = self._source
        if source.missing == []:
            return
        values = np.where(np.isin(self.values, source.real or []), np.nan, self.values)
        # Values by name may be of different quantities, so only the usual codes stand out.
        named = bool(self.index and self.index.kind == TEXT)
        suspects = codes.codes_among(values) if named else codes.strays_among(values)
        if (found := used & np.isin(values, suspects)).any():
            row = int(found.argmax())
            suspects = np.unique(values[found]).tolist()
            self._account.doubt(
                f"line {self._columns.rows[row][0]}: {self._name} is {values[row]:.15g}, which "
                f"looks like a code for a gap ({found.sum()} such). If it is, set `missing` to "
                f"{codes.listed([*(source.missing or ()), *suspects])}; if it was measured, set "
                f"`real` to {codes.listed([*(source.real or ()), *suspects])}"
            )

    def _settle_repeats(self, used: Mask) -> None:
        if not self.index:
            return
        groups = defaultdict(list)
        for row in np.flatnonzero(used).tolist():
            groups[self.index.labels[row]].append(row)
        if not (repeated := [rows for rows in groups.values() if rows[1:]]):
            return
        how, lines = self._source.repeats, [self._columns.rows[row][0] for row in repeated[0]]
        said = (
            f"{_count(len(repeated), 'index value')} with several rows, such as "
            f"{self.index.in_words(repeated[0][0])} at lines {lines[0]} and {lines[1]}"
        )
        if how:
            for rows in repeated if how != "keep" else ():
                self.values[rows[1:] if how == "first" else rows[:-1]] = np.nan
            used_rows = "all are" if how == "keep" else f"the {how} is"
            self._account.notes.append(f"{said}; {used_rows} used")
        else:
            self._account.warnings.append(
                f"it has {said}. All are fitted; set `repeats` to keep, first or last, or choose "
                "rows by `where`"
            )

    def _require_one_site(self, used: Mask) -> None:
        source, table = self._source, self._columns.table
        if source.repeats or not self.index or self.index.kind == TEXT:
            return
        for column, heading in enumerate(table.headings):
            spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
            words = set(re.findall("[a-z]+", spaced.lower())) - _NAMING_WORDS
            if column in table.wanted or not words or not words <= _SITE_WORDS:
                continue
            cells = self._columns.cells_at(column)
            sites = list(dict.fromkeys(str(cells[row][1]) for row in np.flatnonzero(used)))
            sites = [site for site in sites if site]
            if sites[1:] and not all(re.fullmatch(r"-?\d*[.,]\d+", site) for site in sites):
                self._account.doubt(
                    f"its rows have {len(sites)} values of {heading}, such as {sites[0]!r} and "
                    f"{sites[1]!r}. To use one of them, set `where` to {{{heading!r}: "
                    f"{sites[0]!r}}}; to use all, set `repeats` to keep"
                )

    def _account_for_lines(self) -> None:
        for reason, lines in self._columns.left_out.items():
            said = f"{_count(len(lines), 'line')} left out as {reason}: {lines_in_words(lines)}"
            # Of the reasons, only this one can cost a measurement.
            costly = reason == records.NO_INDEX
            (self._account.warnings if costly else self._account.notes).append(said)

    def _require_zone_column(self) -> None:
        """Without it, summer and winter times would be taken for readings of one clock."""
        for column, heading in enumerate(self._columns.table.headings):
            names = {str(cell) for _, cell in self._columns.cells_at(column)}
            if len(names) > 1 and all(map(zones.is_abbreviation, names)):
                self._account.doubt(
                    f"its times are in the zones {' and '.join(sorted(names))}; add {heading!r} "
                    "to `index`"
                )


def _count(count: Any, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
