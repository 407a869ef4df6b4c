"""Whole columns of a table, and their index: a simulated series, or a measured one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from emuopt.errors import InputError
from emuopt.files import tables
from emuopt.files.numbers import cell_number, decimal_mark, is_no_result
from emuopt.files.sheets import ALIGNED, Sheet
from emuopt.simulators.series import Index
from emuopt.space.domain import Array


@dataclass(frozen=True)
class Columns:
    table: tables.Table
    rows: list[tables.TableRow]
    index_names: list[str]
    decimal: str

    @classmethod
    def find(
        cls,
        sheets: Iterable[Sheet],
        names: Sequence[str],
        index: str | Sequence[str] | None,
        decimal: str | None = None,
        decimal_remedy: str = "set decimal",
    ) -> Self:
        """In the first table that has them all, with any that repeat its header."""
        index_names, seen = [index] if isinstance(index, str) else list(index or ()), []
        for sheet in sheets:
            seen.append(sheet)
            if found := tables.find_tables(sheet, [*names, *index_names]):
                break
        else:
            raise InputError(tables.missing_column(seen, [*names, *index_names]))
        parts = [table for table in found if table.headings == found[0].headings]
        if unclear := [part.end for part in parts if part.unclear]:
            raise InputError(f"line {unclear[0]} is no row, yet rows follow it; fix or remove it")
        table, rows = parts[0], [row for part in parts for row in part.rows]
        for line, cells in rows:
            # Only between delimiters can a missing cell be told from its neighbours.
            short = len(cells) < len(table.headings) and table.delimiter in (" ", ALIGNED)
            if short or len(cells) > len(table.headings):
                raise InputError(
                    f"line {line} has {len(cells)} cells, and the header {len(table.headings)}"
                )
        self = cls(table, rows, index_names, decimal or ".")
        if decimal:
            return self
        cells = [cell for name in (*names, *index_names) for cell in self.cells(name)]
        usual = "," if table.delimiter == ";" else "."
        return replace(self, decimal=decimal_mark(cells, usual, decimal_remedy))

    def after(self, line: int) -> Self:
        return replace(self, rows=[row for row in self.rows if row[0] > line])

    def without_summary(self) -> Self:
        """A spreadsheet may end in rows such as "Mean"."""
        rows = list(self.rows)
        while rows[1:] and tables.is_summary(rows[-1][1][0]):
            rows.pop()
        return replace(self, rows=rows)

    def cells(self, name: str) -> list[tuple[int, Any]]:
        column = self.table.column(name)
        assert column is not None
        return [(line, cells[column] if column < len(cells) else "") for line, cells in self.rows]

    def numbers(self, name: str) -> Array:
        """NaN where a cell is empty, or says that it has no number."""
        values = []
        for line, cell in self.cells(name):
            value = cell_number(cell, self.decimal)
            if value is None and not is_no_result(cell):
                raise InputError(
                    f"line {line}: {name} is {cell!r:.60}; give a plain number, or none"
                )
            values.append(np.nan if value is None else value)
        return np.array(values, dtype=float)

    def index(self, date_format: str | None) -> Index | None:
        if not self.index_names:
            return None
        cells, *more = map(self.cells, self.index_names)
        for column in more:  # as a time beside a date, which a spreadsheet gives as a midnight
            pairs = zip(cells, column, strict=True)
            cells = [(n, f"{str(a).removesuffix(' 00:00:00')} {b}") for (n, a), (_, b) in pairs]
        return Index.of_cells(cells, self.decimal, date_format)
