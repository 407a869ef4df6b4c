"""Reading a simulator's results from what it printed. A doubtful number is a failed run."""

import json
import re
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from emuopt.errors import InputError, suggestion
from emuopt.files import records, tables
from emuopt.files.dates import Conventions
from emuopt.files.days import Century
from emuopt.files.numbers import cell_number, decimal_mark, parse_number
from emuopt.files.sheets import lines_of
from emuopt.files.text import decode, read_bytes
from emuopt.settings import Codes, Settings, Year
from emuopt.simulators import patterns
from emuopt.simulators.columns import Columns, Gaps
from emuopt.simulators.outcomes import RunFailed
from emuopt.simulators.series import Series

STDOUT, STDERR = "stdout.txt", "stderr.txt"
OUTPUT_MEGABYTES = 256

_COLOURS = re.compile(r"\x1b\[[\d;]*[mK]")  # a terminal's codes


class Output(Settings):
    """Where one result is: the last number of a file, unless a way to find it is given."""

    file: str = STDOUT
    """In the run's folder."""
    pattern: str | None = None
    """A regular expression. The last match counts; its group, if it has one, is the number."""
    key: str | None = None
    """In a JSON file, such as `results.0.cost`."""
    column: str | None = None
    """In a table with a header."""
    instructions: str | None = None
    """A PEST instruction file. It makes the output a series, indexed by the observations' names."""
    row: int | Literal["all"] = -1
    """Of that table: 0 is the first and -1 the last. `all` makes the output a series: the whole
    column, a JSON list, or every match of a pattern."""
    index: str | list[str] | None = None
    """The column of dates, numbers or names, or several that together give a time. It makes the
    output a series."""
    names: str | None = None
    """In place of `index`, a column that is taken as text, whatever it looks like."""
    where: dict[str, str | float | list[str | float]] | None = None
    """Of a series: keeps only the rows with this value, or one of these, in each column named."""
    missing: Codes | None = None
    """Numbers or words that the program prints where it has no value, such as -999 or DRY."""
    date_format: str | None = None
    """Of the index, such as `%d/%m/%Y`. Needed only if the dates leave their order in doubt."""
    first_year: Year | None = None
    """The earliest year that one of two digits can stand for. By default, the series starts in the
    most recent year that is not in the future."""

    @property
    def is_series(self) -> bool:
        return self.row == "all" or bool(self.index or self.names)

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            groups = re.compile(pattern or "").groups
        except re.error as error:
            raise ValueError(f"{pattern!r} is not a regular expression ({error}); fix it") from None
        if groups > 1:
            raise ValueError(f"{pattern!r} has {groups} groups; write all but the number's as (?:)")
        return pattern

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (
            len(
                given := [
                    way
                    for way in ("pattern", "key", "column", "instructions")
                    if getattr(self, way)
                ]
            )
            > 1
        ):
            raise ValueError(f"got {' and '.join(given)}; keep one of them")
        if ((self.index or self.names or self.where) and not self.column) or (
            self.is_series and not given
        ):
            raise ValueError("a series needs a column to read; add `column`")
        if self.where and not self.is_series:
            raise ValueError("`where` chooses the rows of a series; add `index`, or `row: all`")
        if (self.index or self.names) and self.row not in (-1, "all"):
            raise ValueError(f"got row {self.row}, but `index` takes every row; remove one")
        return self

    def read(
        self, folder: Path, before: bytes = b"", encoding: str | None = None
    ) -> float | Series:
        """If the run only added to what the file held `before`, the number must be in the rest."""
        try:
            if not (folder / self.file).is_file():
                raise InputError("the run did not write this file")
            data = read_bytes(folder / self.file, OUTPUT_MEGABYTES)
            added_to = before.endswith(b"\n") and data.startswith(before) and data != before
            old_lines = decode(before, encoding).count("\n") if added_to else 0
            text = _COLOURS.sub("", decode(data, encoding))
            if self.is_series:
                return self._series(text, old_lines)
            value = self._number(text, old_lines)
            if Gaps(self.missing).has(value, value):
                raise InputError(f"found {value:.15g}, which is listed under `missing`")
            return value
        except InputError as failure:
            if isinstance(failure.__cause__, OSError):
                raise failure.__cause__ from None
            raise RunFailed(f"{self.file}: {failure}") from None

    def _number(self, text: str, old_lines: int) -> float:
        if self.column:
            return _by_column(text, self.column, int(self.row), old_lines)
        text = text.split("\n", old_lines)[-1]
        if self.pattern:
            found = patterns.by_pattern(text, self.pattern)
        else:
            found = str(_by_key(text, self.key)) if self.key else patterns.last_number(text)
        return _finite(parse_number(found), found)

    def _series(self, text: str, old_lines: int) -> Series:
        if self.column:
            found = self._columns(text).after(old_lines)
            conventions = Conventions(self.date_format, century=Century(self.first_year))
            return Series(found.numbers(self.column, self.missing or ()), found.index(conventions))
        text = text.split("\n", old_lines)[-1]
        cells = (
            re.findall(self.pattern, text, re.M) if self.pattern else _by_key(text, str(self.key))
        )
        if not isinstance(cells, list) or not cells:
            raise InputError(f"{self.pattern or self.key!r} finds no list of numbers")
        gaps = Gaps(self.missing)
        parsed = [(cell, parse_number(cell)) for cell in map(str, cells)]
        values = [np.nan if gaps.has(cell, x) else _finite(x, cell) for cell, x in parsed]
        return Series(np.array(values))

    def _columns(self, text: str) -> Columns:
        sheet, remedy = list(lines_of(text)), "print plain numbers"
        index = self.names or self.index or []
        if not (index or self.where):
            return Columns.printed(sheet, str(self.column), remedy)
        request = records.Request(
            columns=[str(self.column)],
            index=[index] if isinstance(index, str) else index,
            as_names=bool(self.names),
            date_format=self.date_format,
            where=self.where or {},
            log=True,
        )
        return Columns.read([sheet], request, decimal_remedy=remedy)


def _finite(value: float | None, text: str) -> float:
    if value is None:
        raise InputError(f"found {text[:60]!r} where a finite number should be")
    return value


def _by_key(text: str, key: str) -> Any:
    try:
        node: Any = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON ({error})") from None
    for part in [key] if isinstance(node, dict) and key in node else key.split("."):
        try:
            node = node[int(part)] if isinstance(node, list) else node[part]
        except (LookupError, TypeError, ValueError):
            remedy = f"; {suggestion(part, node)}" if isinstance(node, dict) else ""
            raise InputError(f"it has no key {key!r}{remedy}") from None
    return node


def _by_column(text: str, column: str, row: int, old_lines: int) -> float:
    """Rows are counted across every table with the same header, as on several pages."""
    sheet = list(lines_of(text))
    if not (found := tables.find_tables(sheet, [column])):
        raise InputError(tables.missing_column([sheet], [column]))
    alike = [table for table in found if table.headings == found[0].headings]
    value = _cell(alike, column, row, old_lines)
    if row < 0 and found[-1] is not alike[-1] and _cell(found[-1:], column, row, 0) != value:
        raise InputError(
            f"the tables at lines {found[0].line} and {found[-1].line} both have a column "
            f"{column!r}, with different values; read the one you want by a pattern"
        )
    return value


def _cell(parts: list[tables.Table], column: str, row: int, old_lines: int) -> float:
    last = parts[-1]
    rows = [entry for part in parts for entry in part.rows if entry[0] > old_lines]
    if row < 0 and not last.rows:
        raise InputError(f"the header at line {last.line} has no row under it")
    if (row < 0 or row >= len(rows)) and last.unclear:
        raise InputError(
            f"line {last.end} interrupts the table, and the rows after it may or may not be its "
            "own; read the number by a pattern"
        )
    if not -len(rows) <= row < len(rows):
        raise InputError(f"there is no row {row} in a table of {len(rows)}")
    (line, cells), index = rows[row], last.column(column)
    if len(cells) != len(last.headings) or index is None:
        raise InputError(f"line {line} has {len(cells)} cells, and the header {len(last.headings)}")
    decimal = "."
    if "," in cells[index] or last.delimiter == ";":
        usual = ".," if last.delimiter == ";" else "."
        entries = ((n, cell) for n, others in rows for cell in others)
        decimal = decimal_mark(entries, usual, "have the program print plain numbers")
    return _finite(cell_number(cells[index], decimal), cells[index])
