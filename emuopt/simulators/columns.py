"""Whole columns of a table, and their index: a simulated series, or a measured one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from emuopt.errors import InputError
from emuopt.files import body, records, tables
from emuopt.files.codes import split_mark
from emuopt.files.dates import Conventions
from emuopt.files.numbers import cell_number, decimal_mark, is_no_result
from emuopt.files.sheets import Sheet
from emuopt.files.workbooks import Formula, why_no_number
from emuopt.simulators.index import Cells, Index
from emuopt.space.domain import Array

_REMEDY = "give a plain number, or list it under `missing` if it marks a gap"


@dataclass(frozen=True)
class Columns:
    table: tables.Table
    rows: list[tables.TableRow]
    index_names: list[str]
    decimal: str
    kind: str | None = None  # of the index, as `records` names them
    left_out: dict[str, list[tuple[int, str]]] = field(default_factory=dict)  # lines, by reason

    @classmethod
    def read(
        cls,
        sheets: Iterable[Sheet],
        request: records.Request,
        decimal: str | None = None,
        decimal_remedy: str = "set decimal",
    ) -> Self:
        """Every row to the end of the file, whatever lies among them."""
        found = records.find_records(sheets, request)
        table = found.table
        self = cls(table, table.rows, list(request.index), ".", found.kind, found.left_out)
        numeric = [*request.columns, *(request.index if found.kind == records.NUMBERS else ())]
        return replace(self, decimal=decimal or self._decimal_mark(numeric, decimal_remedy))

    @classmethod
    def printed(cls, sheet: Sheet, name: str, decimal_remedy: str) -> Self:
        """With no index to tell its rows by, a table in a program's log ends at its footer."""
        if not (found := tables.find_tables(sheet, [name])):
            raise InputError(tables.missing_column([sheet], [name]))
        parts = [table for table in found if table.headings == found[0].headings]
        if unclear := [part.end for part in parts if part.unclear]:
            raise InputError(f"line {unclear[0]} is no row, yet rows follow it; set `index`")
        table, rows = parts[0], [row for part in parts for row in part.rows]
        for line, cells in rows:
            short = len(cells) < len(table.headings) and body.is_spaced(table)
            if short or len(cells) > len(table.headings):
                raise InputError(
                    f"line {line} has {len(cells)} cells, and the header {len(table.headings)}"
                )
        self = cls(table, rows, [], ".")
        return replace(self, decimal=self._decimal_mark([name], decimal_remedy))

    def _decimal_mark(self, names: Sequence[str], remedy: str) -> str:
        cells = [(n, split_mark(cell)[1]) for name in names for n, cell in self.cells(name)]
        return decimal_mark(cells, "," if self.table.delimiter == ";" else ".", remedy)

    def after(self, line: int) -> Self:
        return replace(self, rows=[row for row in self.rows if row[0] > line])

    def cells(self, name: str) -> list[tuple[int, Any]]:
        column = self.table.column(name)
        assert column is not None
        return self.cells_at(column)

    def cells_at(self, column: int) -> list[tuple[int, Any]]:
        return [(line, cells[column] if column < len(cells) else "") for line, cells in self.rows]

    def numbers(self, name: str, missing: Sequence[Any] = (), remedy: str = _REMEDY) -> Array:
        """NaN where a cell is empty, says that it has no number, or is among the `missing`."""
        values = []
        gaps = Gaps(missing)
        for line, cell in self.cells(name):
            value = cell_number(cell, self.decimal)
            if gaps.has(cell, value):
                value = None
            elif value is None:
                raise InputError(f"line {line}: {name} is {why_no_number(cell, remedy)}")
            values.append(np.nan if value is None else value)
        return np.array(values, dtype=float)

    def index(self, conventions: Conventions) -> Index | None:
        if not self.index_names:
            return None
        columns = [self.table.column(name) or 0 for name in self.index_names]
        cells: Cells = [(line, records.index_cell(row, columns)) for line, row in self.rows]
        if not cells:
            raise InputError("the run added no row to the table")
        if self.kind == records.DATES:
            heading = " ".join(self.table.headings[column] for column in columns)
            return Index.of_dates(cells, replace(conventions, heading=heading))
        if self.kind == records.NUMBERS and (numbers := Index.of_numbers(cells, self.decimal)):
            return numbers
        return Index.of_names(cells)


class Gaps:
    """What stands for no value: the usual words, and the user's own words and numbers."""

    def __init__(self, missing: Sequence[Any] | None) -> None:
        self._words = {str(code).strip().casefold() for code in missing or ()}
        self._numbers = {cell_number(code, ".") for code in missing or ()} - {None}

    def has(self, cell: Any, value: float | None) -> bool:
        """`value` is the cell's number, if it has one."""
        if value is not None and value in self._numbers:
            return True
        if str(cell).casefold() in self._words:
            return True
        return value is None and not isinstance(cell, Formula) and is_no_result(cell)
