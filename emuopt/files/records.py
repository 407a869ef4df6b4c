"""The rows of a table that has an index. A row is any line whose index cell can be read.

Other lines, among the rows or under them, are left out and accounted for.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from emuopt.errors import InputError, is_number
from emuopt.files import body, dates, days, tables
from emuopt.files.body import BodyLine
from emuopt.files.codes import split_mark
from emuopt.files.numbers import is_no_result, parse_number
from emuopt.files.sheets import Sheet
from emuopt.files.tables import Table

DATES, NUMBERS, NAMES = "dates", "numbers", "names"
# Why a line is left out.
NO_ROW = "not a row"
NO_INDEX = "a number with no index that can be read"
OTHER_TABLE = "part of another table"
FILTERED = "not chosen by `where`"

_SAMPLE = 200  # lines, by which the kind of index is judged
_NAMED_LINES = 4  # in a note


@dataclass(frozen=True)
class Request:
    """What is wanted of a table."""

    columns: Sequence[str]  # of numbers; the first has the values
    index: Sequence[str] = ()
    as_names: bool = False  # whether the index is text, whatever it looks like
    date_format: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    headings: Sequence[str] | None = None
    log: bool = False  # whether a program printed it, perhaps among tables with no header


@dataclass(frozen=True)
class Records:
    table: Table  # with its rows
    kind: str | None  # of the index
    left_out: dict[str, list[tuple[int, str]]]  # each line's number and text, by the reason


def find_records(sheets: Iterable[Sheet], request: Request) -> Records:
    columns = [*request.columns, *request.where]
    table, lines = body.find_body(sheets, columns, request.index, request.headings)
    return _Sorter(table, request).sorted(lines)


def lines_in_words(lines: Sequence[tuple[int, Any]]) -> str:
    """Such as "lines 4 ('Logger replaced'), 9 and 2 more"."""
    (first, text), *rest = lines
    shown = " ".join(str(text).split())
    named = [f"{first} ({shown[:40]!r})" if shown else str(first)]
    named += [str(number) for number, _ in rest[: _NAMED_LINES - 1]]
    named += [f"{len(lines) - _NAMED_LINES} more"] if len(lines) > _NAMED_LINES else []
    return f"lines {', '.join(named[:-1])} and {named[-1]}" if rest else f"line {named[0]}"


def index_cell(cells: Sequence[Any], columns: Sequence[int]) -> Any:
    return dates.Parts(cells[column] for column in columns) if columns[1:] else cells[columns[0]]


class _Sorter:
    def __init__(self, table: Table, request: Request) -> None:
        self._table, self._request = table, request
        self._value = self._column(request.columns[0])
        self._index = [self._column(name) for name in request.index]
        self._daily = False  # whether most of its dates give a day
        self._begun = False  # whether a line with a number has come
        self._left_out: dict[str, list[tuple[int, str]]] = defaultdict(list)

    def sorted(self, lines: list[BodyLine]) -> Records:
        kind = self._kind([line for line in lines if not line.role])
        if kind == DATES:
            sample = [self._label(line) for line in lines[:_SAMPLE] if not line.role]
            self._daily = 2 * sum(map(dates.is_month, sample)) < sum(map(dates.is_date, sample))
        tests: dict[str | None, Callable[[BodyLine], bool]] = {
            DATES: self._is_dated,
            NUMBERS: self._is_numbered,
            NAMES: self._is_named,
            None: self._holds_value,
        }
        rows = self._chosen(self._rows(lines, tests[kind]))
        for line in rows:
            if line.surplus > 0 or (line.surplus and body.is_spaced(self._table)):
                width = len(self._table.headings)
                raise InputError(
                    f"line {line.number} has {width + line.surplus} cells, and the header "
                    f"{width}; write NA in an empty cell, and quote one that holds a separator"
                )
        if self._request.log and rows[1:] and rows[-1].count < rows[-2].count:
            raise InputError(f"its last row, line {rows[-1].number}, is cut short")
        self._require_most_rows(len(rows) + len(self._left_out.get(FILTERED, ())))
        self._table.rows = [(line.number, line.cells) for line in rows]
        return Records(self._table, kind, dict(self._left_out))

    def _column(self, name: str) -> int:
        column = self._table.column(name)
        assert column is not None
        return column

    def _label(self, line: BodyLine) -> Any:
        return index_cell(line.cells, self._index)

    def _kind(self, lines: list[BodyLine]) -> str | None:
        """From the lines that have a value."""
        if not self._index:
            return None
        if self._request.as_names or self._request.date_format:
            return NAMES if self._request.as_names else DATES
        plain = [line for line in lines if not line.surplus and not self._is_remark(line)]
        valued = [line for line in plain if self._has_number(line)] or plain or lines
        labels = [self._label(line) for line in valued if str(self._label(line))]
        if all(map(_is_numeric, labels)):  # such as 20240131, all of which must be dates
            return DATES if labels and all(map(dates.is_date, set(labels))) else NUMBERS
        sample = [
            label
            for label in labels
            if isinstance(label, str | dates.Parts) or not is_number(label)
        ]
        sample = sample[:: max(len(sample) // _SAMPLE, 1)]
        if 2 * sum(map(_starts_as_date, sample)) > len(sample):
            return DATES
        # Nodes 10, 11 and Lake are names. A word under times of 0.5, or under a gap, is a footer.
        numeric = [_is_numeric(self._label(line)) for line in valued]
        counting = all(re.fullmatch(r"\d+", str(x)) for x in labels if _is_numeric(x))
        first_word = valued[numeric.index(False)]
        footer = first_word.apart and not any(numeric[numeric.index(False) :])
        return NUMBERS if 2 * sum(numeric) > len(numeric) and (footer or not counting) else NAMES

    def _rows(self, lines: list[BodyLine], is_row: Callable[[BodyLine], bool]) -> list[BodyLine]:
        rows: list[BodyLine] = []
        labels: set[str] = set()
        before: BodyLine | None = None  # the last line since the last row, if any
        foreign = False
        for line in lines:
            if not line.role and is_row(line) and not self._is_printed_aside(line, before, rows):
                if before and self._index:
                    restarts = str(self._label(line)) in labels
                    foreign = restarts and (foreign or self._starts_table(before))
                    foreign = foreign and before.role != "header"
                before = None
                if not foreign:
                    rows.append(line)
                    labels.update([str(self._label(line))] if self._index else [])
                    continue
            elif line.role != "comment":
                before = line
            if reason := OTHER_TABLE if foreign and not before else self._reason(line):
                self._left_out[reason].append((line.number, line.text))
        return rows

    def _reason(self, line: BodyLine) -> str | None:
        if line.role == "header":
            return None
        if line.role:
            return OTHER_TABLE if line.role == "other table" else NO_ROW
        if line.surplus or not self._has_number(line) or self._is_remark(line):
            return NO_ROW
        # Above a table with no header, every line of its preamble is seen.
        preamble = self._request.headings and not line.text.strip()[:1].isdigit()
        return NO_ROW if preamble else NO_INDEX

    def _starts_table(self, line: BodyLine) -> bool:
        """Whether rows that start again after this line are not more of the same."""
        worded = all(cell != "" and not tables.has_digits(cell) for cell in line.cells)
        return self._request.log or (len(line.cells) > 1 and not line.surplus and worded)

    def _is_printed_aside(
        self, line: BodyLine, before: BodyLine | None, rows: list[BodyLine]
    ) -> bool:
        """A solver's message may bring numbers of its own."""
        return self._request.log and bool(rows and before and line.surplus)

    def _chosen(self, rows: list[BodyLine]) -> list[BodyLine]:
        for name, given in self._request.where.items():
            column, wanted = self._column(name), given if isinstance(given, list) else [given]
            present = dict.fromkeys(line.cells[column] for line in rows)
            kept = {cell for cell in present if any(_is_same(cell, one) for one in wanted)}
            if rows and not kept:
                shown = ", ".join(repr(str(cell)) for cell in list(present)[:8])
                raise InputError(f"where: no row has {name} = {given!r}; give one of {shown}")
            others = [line for line in rows if line.cells[column] not in kept]
            self._left_out[FILTERED] += [(line.number, line.text) for line in others]
            rows = [line for line in rows if line.cells[column] in kept]
        if not self._left_out.get(FILTERED):
            self._left_out.pop(FILTERED, None)
        return rows

    def _require_most_rows(self, count: int) -> None:
        unread = self._left_out.get(NO_INDEX, [])
        if len(unread) > count:
            form = self._request.date_format
            fault = f"does not fit {form!r}" if form else "is empty, or not like the others"
            raise InputError(
                f"in {lines_in_words(unread)} the index {fault}; give each row one, or set "
                "date_format to what they have"
            )
        if not count:
            raise InputError(f"there is no row under the heading {self._request.columns[0]!r}")

    def _has_number(self, line: BodyLine) -> bool:
        return tables.is_number(split_mark(line.cells[self._value])[1])

    def _is_remark(self, line: BodyLine) -> bool:
        """Such as "Mean,2.5" or "Elapsed: 12"."""
        first = str(next((cell for cell in line.cells if cell != ""), ""))
        label = str(self._label(line)) if self._index else first
        if tables.has_digits(label) and not tables.is_count(line.text):
            return False
        worded = tables.is_summary(first) or tables.is_summary(label) or label.endswith(":")
        return worded or "=" in line.cells or tables.is_count(line.text)

    def _is_prose(self, line: BodyLine) -> bool:
        """Between spaces, a note that starts with a date or a number."""
        spaced = body.is_spaced(self._table) and line.surplus
        return bool(spaced) and sum(map(tables.has_digits, line.text.split())) <= len(self._index)

    def _is_dated(self, line: BodyLine) -> bool:
        """A value at something like a date is a row, so that a fault in that date is named."""
        label = self._label(line)
        if self._daily and dates.is_month(label):  # it heads a block of days, or sums it up
            return False
        if dates.is_date(label, self._request.date_format):
            return not self._is_prose(line)
        serial = is_number(label)
        return self._has_number(line) and (serial or _starts_as_date(label))

    def _is_numbered(self, line: BodyLine) -> bool:
        if self._is_prose(line) or tables.is_count(line.text):
            return False
        return _is_numeric(self._label(line))

    def _is_named(self, line: BodyLine) -> bool:
        if not str(self._label(line)) or (self._is_remark(line) and not self._request.as_names):
            return False
        in_heading = not self._begun and not any(map(tables.has_digits, line.cells))  # units
        self._begun |= not in_heading
        return not in_heading and self._holds_value(line, named=True)

    def _holds_value(self, line: BodyLine, named: bool = False) -> bool:
        """With no index to go by, a row has a value, a gap, or a word among other numbers."""
        cell = line.cells[self._value]
        others = [x for i, x in enumerate(line.cells) if i != self._value and x != ""]
        if not named and self._is_remark(line):
            return False
        if body.is_spaced(self._table) and line.surplus:
            words = line.text.split()
            return 2 * sum(map(tables.has_digits, words)) >= len(words)
        if self._has_number(line) or (cell != "" and is_no_result(cell) and cell != "-"):
            return True
        if any(tables.is_number(x) or dates.is_date(x) for x in others):
            return True
        return named and not line.surplus and not tables.is_unit(cell)


def _is_numeric(label: Any) -> bool:
    return tables.is_number(label) or dates.clock_seconds(label) is not None


def _starts_as_date(label: Any) -> bool:
    """Whether it is a date, or one with a faulty time."""
    text = str(label).lstrip("'")
    if dates.is_date(label):
        return True
    for layout in days.LAYOUTS:
        if layout is not days.PACKED and (match := layout.pattern.fullmatch(text)):
            return any(map(str.isdigit, match.groups()[-1]))
    return False


def _is_same(cell: Any, wanted: Any) -> bool:
    """YAML reads a site such as 01646500 as a number."""
    text = str(cell).removeprefix("'")
    if is_number(wanted) or is_number(cell):
        number = parse_number(text)
        return number is not None and number == parse_number(str(wanted))
    return text.casefold() == str(wanted).strip().casefold()
