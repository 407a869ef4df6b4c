"""Every line under a table's header, to the end of the file, split into that header's columns.

Nothing here ends a table. `records.py` says which of the lines are its rows.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from emuopt.errors import InputError
from emuopt.files import clocks, dates, tables
from emuopt.files.sheets import ALIGNED, DELIMITERS, Line, Sheet, split
from emuopt.files.tables import Table

_TRIED_LINES = 300  # under a header, by which its delimiter is chosen


@dataclass(slots=True)
class BodyLine:
    number: int
    text: str
    cells: list[Any]  # in the order of the first header
    surplus: int = 0  # how many more cells it has than its header; below zero if fewer
    count: int = 0  # of its own cells
    apart: bool = False  # whether a blank line or a rule comes just before it
    role: str = ""  # "comment", "header" or "other table"; empty if it may be a row


def find_body(
    sheets: Iterable[Sheet],
    names: Sequence[str],
    index: Sequence[str],
    headings: Sequence[str] | None = None,
) -> tuple[Table, list[BodyLine]]:
    """Of the first table that has all these columns. `headings` stand in for a missing header."""
    wanted, seen = [*names, *index], []
    for sheet in sheets:
        seen.append(sheet)
        found = (
            _with_headings(sheet, headings, wanted, len(index))
            if headings
            else _header(sheet, wanted)
        )
        if found:
            table, start = found
            return table, list(_body(table, sheet[start:], wanted, index, bool(headings)))
    if headings:
        raise InputError(f"no line has numbers in {len(headings)} columns; check `headings`")
    raise InputError(tables.missing_column(seen, wanted))


def cells_of(content: str | list[Any], table: Table) -> list[Any]:
    """Without empty cells beyond the header. A date and a time under one heading stay together."""
    width = len(table.headings)
    cells = list(split(content, table.delimiter))
    if table.delimiter == ALIGNED and len(cells) != width:
        cells = split(content, " ")  # a wide number leaves only one space
    if is_spaced(table) and len(cells) > width and table.line:  # a header says how many there are
        cells = _with_times_joined(cells, len(cells) - width)
    while len(cells) > width and cells[-1] == "":
        cells.pop()
    return cells


def is_spaced(table: Table) -> bool:
    """Between spaces, an empty cell leaves no trace."""
    return table.delimiter in (" ", ALIGNED)


def _with_times_joined(cells: list[str], surplus: int) -> list[str]:
    joined = cells[:1]
    for cell in cells[1:]:
        goes_on = clocks.is_clock(cell) and ":" in cell or cell.upper() in ("AM", "PM", "UTC")  # noqa: RUF021
        if surplus and goes_on and dates.is_date(f"{joined[-1]} {cell}"):
            joined[-1] += f" {cell}"
            surplus -= 1
        else:
            joined.append(cell)
    return joined


def _header(sheet: Sheet, wanted: Sequence[str]) -> tuple[Table, int] | None:
    """The first with rows under it, of those with the closest spelling; and where they start."""
    ways = {i: list(tables.headers(sheet[i], wanted)) for i in tables.mentions(sheet, wanted)}
    starts = [start for start, found in ways.items() if found]
    candidates = []
    for start, stop in itertools.pairwise([*starts, len(sheet)]):
        under = sheet[start + 1 : min(stop, start + 1 + _TRIED_LINES)]
        fits = [(_fit(table, under), -rank, table) for rank, table in ways[start]]
        (whole, partial), closeness, table = max(fits, key=lambda fit: fit[:2])
        if whole or partial:
            candidates.append((bool(whole), closeness, -start, table))
    if not candidates:
        return None
    *_, before, table = max(candidates, key=lambda candidate: candidate[:3])
    return table, 1 - before


def _with_headings(
    sheet: Sheet, headings: Sequence[str], wanted: Sequence[str], index_width: int
) -> tuple[Table, int] | None:
    header = Table(0, list(headings), "")
    columns = [header.column(name) for name in wanted]
    if None in columns:
        raise InputError(tables.no_such_column(wanted[columns.index(None)], headings))
    known = [column for column in columns if column is not None]
    delimiters = DELIMITERS if sheet and isinstance(sheet[0][1], str) else [""]
    ways = [Table(0, list(headings), delimiter, wanted=known) for delimiter in delimiters]
    sample = sheet[:: max(len(sheet) // _TRIED_LINES, 1)]

    def dated(table: Table) -> int:
        columns = known[len(known) - index_width :]
        rows = (cells_of(content, table) for _, content in sample)
        long_enough = (cells for cells in rows if len(cells) > max(known))
        return sum(dates.is_date(dates.Parts(row[i] for i in columns)) for row in long_enough)

    best = max(ways, key=lambda table: (index_width and dated(table), *_fit(table, sample)[::-1]))
    return (best, 0) if any(_fit(best, sample)) else None


def _fit(table: Table, lines: Sequence[Line]) -> tuple[int, int]:
    """How many lines with digits have a cell for each heading, and how many for each wanted one."""
    whole = partial = 0
    for _, content in lines:
        cells = cells_of(content, table)
        held = [cells[column] for column in table.wanted if column < len(cells)]
        if any(tables.has_digits(cell) or tables.is_number(cell) for cell in held):
            whole += len(cells) == len(table.headings) or not table.delimiter
            partial += len(held) == len(table.wanted)
    return whole, partial


def _body(
    first: Table, lines: Sheet, wanted: Sequence[str], index: Sequence[str], open_ended: bool
) -> Iterator[BodyLine]:
    """If `open_ended`, a line may have more cells than there are headings."""
    table: Table | None = first  # None under the header of another table
    spans = _column_spans(first, lines)
    previous = first.line
    for number, content in lines:
        text = content if isinstance(content, str) else " ".join(map(str, content)).strip()
        if tables.is_rule(text):
            continue
        line = BodyLine(number, text, [], apart=number > previous + 1)
        previous = number + (text.count("\n") if isinstance(content, str) else 0)
        cells = cells_of(content, table or first)
        worded = not _has_number(cells, table or first)
        if worded and (again := _same_columns((number, content), first, wanted)):
            table, line.role = again, "header"
        elif worded and heads_another((number, content), first, index):
            table, line.role = None, "other table"
        elif tables.is_comment(text, cells, first):
            line.role = "comment"
        elif table is None:
            line.role = "other table"
        else:
            if table is first and spans and len(cells) < len(spans):
                cells = _by_position(text, spans) or cells
            line.count = len(cells)
            line.surplus = _surplus(cells, table, open_ended)
            line.cells = _in_order_of(first, table, cells)
        yield line


def _has_number(cells: list[Any], table: Table) -> bool:
    """The column of values comes first, since it nearly always settles it."""
    value = table.wanted[0]
    return any(map(tables.is_number, cells[value : value + 1] + cells))


def _same_columns(line: Line, first: Table, wanted: Sequence[str]) -> Table | None:
    """The header again, perhaps with other columns beside those that are wanted."""
    own = [tables.folded(first.headings[column]) for column in first.wanted]
    ways = [
        table
        for _, table in tables.headers(line, wanted)
        if table.delimiter == first.delimiter
        and [tables.folded(table.headings[column]) for column in table.wanted] == own
    ]
    return next((table for table in ways if table.headings == first.headings), None) or next(
        iter(ways), None
    )


def heads_another(line: Line, first: Table, index: Sequence[str]) -> bool:
    """It has the index's headings in their places, or half of all, but lacks a wanted one."""
    words = [tables.folded(word) for word in tables.headings_of(line, first.delimiter) if word]
    own = [tables.folded(heading) for heading in first.headings if heading]
    if len(words) < 2 or (is_spaced(first) and len(words) > 2 * len(own)):
        return False
    shared = {mine for mine, theirs in zip(own, words, strict=False) if mine == theirs}
    of_index = {tables.folded(first.headings[column]) for column in first.wanted[-len(index) :]}
    return bool(shared) and (2 * len(shared) >= len(own) or (bool(index) and of_index <= shared))


def _surplus(cells: list[Any], table: Table, open_ended: bool) -> int:
    """Cells of a workbook cannot have slipped, so any beside the table are only remarks."""
    surplus = len(cells) - len(table.headings)
    if not table.delimiter or (open_ended and surplus > 0):
        return 0
    if surplus < 0:  # between delimiters, only the last cells can be lacking
        return surplus if is_spaced(table) or len(cells) <= max(table.wanted) else 0
    remarks = not any(map(tables.has_digits, cells[len(table.headings) :]))
    value = table.wanted[0]
    # In 1,250 the digits after the comma would pass for the next cell.
    sound = surplus > 0 and tables.is_number(cells[value]) and not cells[value + 1][:1].isdigit()
    return 0 if sound and remarks and not is_spaced(table) else surplus


def _in_order_of(first: Table, table: Table, cells: list[Any]) -> list[Any]:
    width = len(table.headings)
    cells = cells[:width] + [""] * (width - len(cells))
    if table.headings == first.headings:
        return cells
    by_heading = dict(zip(map(tables.folded, table.headings), cells, strict=True))
    return [by_heading.get(tables.folded(heading), "") for heading in first.headings]


def _column_spans(table: Table, lines: Sheet) -> list[tuple[int, int]]:
    """Where each column of a fixed-width table lies in the line; empty if it is not one."""
    width, rows = len(table.headings), []
    for _, content in lines[:_TRIED_LINES] if is_spaced(table) else ():
        words = list(re.finditer(r"\S+", str(content)))
        if len(words) == width and tables.is_number(words[table.wanted[0]][0]):
            rows.append([word.span() for word in words])
    spans = [
        (min(start for start, _ in column), max(end for _, end in column))
        for column in zip(*rows, strict=True)
    ]
    separate = all(left[1] < right[0] for left, right in itertools.pairwise(spans))
    padded = any(row[i][1] + 1 < row[i + 1][0] for row in rows for i in range(width - 1))
    return spans if separate and padded else []


def _by_position(text: str, spans: list[tuple[int, int]]) -> list[str] | None:
    """The cells of a line with blank ones, if each word lies in one column alone."""
    cells = [""] * len(spans)
    for word in re.finditer(r"\S+", text):
        under = [
            i for i, (low, high) in enumerate(spans) if word.start() < high and word.end() > low
        ]
        aligned = len(under) == 1 and set(word.span()) & set(spans[under[0]])
        if not aligned or cells[under[0]]:
            return None
        cells[under[0]] = word[0]
    return cells
