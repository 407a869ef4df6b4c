"""Finding a table among other text: where it starts, which lines are its rows, and where it ends.

A table starts at a line that has the wanted headings and is followed by a row. Rules and units
under the header are skipped. It ends at a footer or at the next table. A header that comes again,
as on a new page or after a restart, starts another table, and the caller may join the two.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from emuopt.errors import InputError, suggestion
from emuopt.files.numbers import cell_number, is_no_result
from emuopt.files.sheets import ALIGNED, DELIMITERS, Line, Sheet, clean, split

TableRow = tuple[int, list[Any]]  # its line number and its cells

_MOST_UNIT_ROWS = 2
_COMMENT_MARK = re.compile(r"^(?:[#%!]+|//)\s*")
_RULE = re.compile(r"(?=.*(?:[-=_~\u2500-\u257f]{2}|\+-))[-=_~+|:,;#\s\u2500-\u257f]+")
_BANNER = re.compile(r"\s*\*{2,} +[^*\d]+\*{2,}\s*")
_STARTS_AS_NUMBER = re.compile(r"[-+$\N{EURO SIGN}(]?[.,]?\d")
_UNIT = re.compile(r"|-|[(\[<{].*[)\]>}]|1/\S+|[^\d\s]\S{0,11}(?: \S{1,5})?")
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|std ?(d?ev)?|count"
    r"|best|elapsed)\W*",
    re.I,
)
_COUNT = re.compile(  # as in "12 rows written"
    r"\W*[\d.]+ +([a-z]+ )?(row|record|line|iteration|step|point|second|cycle|sample|call)\(?s\b",
    re.I,
)
_WARNING = re.compile(r"\W*(warn(ing)?|note|info|notice)\b", re.I)


@dataclass
class Table:
    """`rows` may have more or fewer cells than `headings`, if they were cut short or garbled."""

    line: int  # of the header
    headings: list[str]
    delimiter: str  # empty for a spreadsheet
    rows: list[TableRow] = field(default_factory=list)
    end: int | None = None  # the first line of whatever follows
    skipped: list[int] = field(default_factory=list)  # lines of text between its rows
    wanted: list[int] = field(default_factory=list)  # the columns that it was found by
    unclear: bool = False  # whether the rows that follow `end` may be more of this table

    def column(self, name: str) -> int | None:
        """By its exact heading, or else in any letter case, or else without a unit in brackets."""
        _, found = _matches(self.headings, name)
        if found[1:]:
            shown = " and ".join(repr(self.headings[column]) for column in found[:2])
            raise InputError(
                f"{len(found)} columns are headed {name!r} ({shown}); give the whole heading, or "
                "keep one"
            )
        return found[0] if found else None


def find_tables(sheet: Sheet, names: Sequence[str]) -> list[Table]:
    """The tables that have a column for each of `names`. Closer spellings shut out the others."""
    ways = {index: list(headers(sheet[index], names)) for index in mentions(sheet, names)}
    starts = [index for index in ways if ways[index]]
    found: list[tuple[int, Table]] = []
    for start, stop in itertools.pairwise([*starts, len(sheet)]):
        readings = [(rank, _read(t, sheet[start + 1 : stop])) for rank, t in ways[start]]
        rank, table = min(readings, key=lambda reading: (_misfit(reading[1]), reading[0]))
        repeated = any(table.headings == earlier.headings for _, earlier in found)
        if table.rows or repeated:
            found.append((rank, table))
    sound = [entry for entry in found if _misfit(entry[1]) == 0] or found
    closest = min((rank for rank, _ in sound), default=0)
    known = [table.headings for rank, table in sound if rank == closest]
    return [table for _, table in found if table.headings in known]


def missing_column(sheets: Sequence[Sheet], names: Sequence[str]) -> str:
    """Why no table has all of `names`, from the line that is most like their header."""

    def likeness(cells: list[str]) -> tuple[int, int]:
        words = sum(cell[:1].isalpha() for cell in cells)
        return sum(bool(_matches(cells, name)[1]) for name in names), words

    lines = (line for sheet in sheets for line in sheet[:200])
    ways = (headings_of(line, delimiter) for line in lines for delimiter in DELIMITERS)
    headings = max(ways, key=likeness, default=[])
    missing = [name for name in names if not _matches(headings, name)[1]]
    if not missing:
        return f"there is no row under the heading {names[0]!r}"
    return no_such_column(missing[0], headings)


def no_such_column(name: str, headings: Sequence[str]) -> str:
    shown = [heading[:40] for heading in headings[:30] if heading]
    remedy = suggestion(name, shown) if shown else "the file is empty"
    return f"no column is headed {name!r} ({remedy})"


def is_summary(cell: Any) -> bool:
    """Whether a row that starts with this cell is a total or a mean of the others."""
    return bool(_SUMMARY.fullmatch(str(cell)))


def is_rule(text: str) -> bool:
    return bool(_RULE.fullmatch(text))


def is_count(text: str) -> bool:
    return bool(_COUNT.match(text))


def is_unit(cell: Any) -> bool:
    """Whether it is plainly one, such as [m] or m3/s, and not a word that could mark a gap."""
    return bool(re.fullmatch(r"[(\[<{].*[)\]>}]|[^\d\s]\S*/\S+|%|-|\d+[sdn]", str(cell)))


def is_number(cell: Any) -> bool:
    """With either decimal mark."""
    if not has_digits(cell):
        return False
    return cell_number(cell, ".") is not None or cell_number(cell, ",") is not None


def is_comment(text: str, cells: list[Any], table: Table) -> bool:
    """A full row may start with a spreadsheet's #N/A, or with a label such as #12."""
    if not _COMMENT_MARK.match(text.lstrip()):
        return False
    label = re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|\d+( .*)?)", str(cells[0]))
    labelled = label and (0 not in table.wanted or is_no_result(label[1]))
    return not labelled or len(cells) < len(table.headings)


def folded(text: str) -> str:
    return re.sub(r"[\s_]+", " ", text).casefold()


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    folded,
    lambda text: folded(re.sub(r"\s*[(\[].*[)\]]$", "", text, flags=re.S)),
)


def _matches(headings: Sequence[str], name: str) -> tuple[int, list[int]]:
    """How loosely the name had to be spelt, and the columns that then have it."""
    for rank, spell in enumerate(_SPELLINGS):
        # v(a) must not find v(b), so only the heading may lose its brackets.
        wanted = (folded if rank else str)(clean(name))
        if found := [i for i, heading in enumerate(headings) if spell(heading) == wanted]:
            return rank, found
    if (bare := _COMMENT_MARK.sub("", name)) and bare != name:  # a first heading has lost its mark
        return _matches(headings, bare)
    return len(_SPELLINGS), []


def mentions(sheet: Sheet, names: Sequence[str]) -> Iterator[int]:
    """A quick sieve, since splitting every line of a long log in every way would be slow."""
    words = (word for name in names for word in re.findall("[a-z0-9]+", name.casefold()))
    longest = max(words, key=len, default="")
    return (i for i, (_, content) in enumerate(sheet) if longest in str(content).casefold())


def headings_of(line: Line, delimiter: str) -> list[str]:
    content = line[1]
    if isinstance(content, str) and delimiter.isspace():
        content = re.sub(r"^\s*([#%!]+|//)(?=\w)", "", content)
    cells = [str(cell).lstrip("'") for cell in split(content, delimiter, heading=True)]
    return [_COMMENT_MARK.sub("", cell) if i == 0 else cell for i, cell in enumerate(cells)]


def headers(line: Line, names: Sequence[str]) -> Iterator[tuple[int, Table]]:
    """Each way to take a line as a header with these names."""
    number, content = line
    text = isinstance(content, str)
    for delimiter in [d for d in DELIMITERS if d == " " or d in content] if text else [""]:
        headings = headings_of(line, delimiter)
        rank = max(_matches(headings, name)[0] for name in names)
        if rank == len(_SPELLINGS) or "=" in headings:
            continue
        wanted = [_matches(headings, name)[1][0] for name in names]
        # A lone # may be a comment mark, or head a column of row numbers. The rows will tell.
        if delimiter.isspace() and not headings[0] and str(content).lstrip()[0] in "#%!/":
            yield rank, Table(number, headings[1:], delimiter, wanted=[i - 1 for i in wanted])
        yield rank, Table(number, headings, delimiter, wanted=wanted)


def _misfit(table: Table) -> int:
    """0 if the first row has a cell for each heading, 1 if not, and 2 if there is no row."""
    return int(len(table.rows[0][1]) != len(table.headings)) if table.rows else 2


def _read(table: Table, lines: Sequence[Line]) -> Table:
    """Fill a table with its rows, from the lines under its header."""
    body = _Body(table)
    for number, content in lines:
        if not body.take(number, content):
            break
    if body.text:
        table.end = body.text[0][0]
    return table


class _Body:
    """Decides, a line at a time, what belongs to a table."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.width = len(table.headings)
        self.text: list[tuple[int, str]] = []  # the lines since the last row that are no row
        self._header: list[str] | None = None  # the last of those that could be another header
        self._numeric: list[int] = []  # the columns that hold a number in the first row
        self._previous = table.line
        self._apart = False  # whether a blank line or a rule has come since the last row
        self._unit_rows = 0

    def take(self, number: int, content: str | list[Any]) -> bool:
        """Returns whether the table may go on."""
        self._apart |= number > self._previous + 1
        text = content if isinstance(content, str) else " ".join(map(str, content))
        self._previous = number + text.count("\n") * isinstance(content, str)
        if is_rule(text):
            self._apart = True
            return True
        cells = self._cells(content)
        if is_comment(text, cells, self.table):
            words = [word for word in headings_of((number, content), self.table.delimiter) if word]
            if self.table.rows and self._is_header(words) and self._shares_heading(words):
                self._note(number, text, words)
            return True
        if not self.table.rows:
            return self._first(number, text, cells)
        if not self._is_row(text, cells) or (self.text and len(cells) != self.width):
            self._note(number, text, [str(cell) for cell in cells if cell != ""])
            return True
        if self.text and not self._resumes(cells):
            return False
        self.table.skipped += [line for line, _ in self.text]
        self.table.rows.append((number, cells))
        self.table.unclear = self._apart = False
        self.text, self._header = [], None
        return True

    def _cells(self, content: str | list[Any]) -> list[Any]:
        cells = list(split(content, self.table.delimiter))
        if self.table.delimiter == ALIGNED and len(cells) != self.width:
            cells = split(content, " ")  # a wide number leaves only one space
        while len(cells) > self.width and cells[-1] == "":
            cells.pop()
        return cells + [""] * (self.width - len(cells)) * (not self.table.delimiter)

    def _first(self, number: int, text: str, cells: list[Any]) -> bool:
        numeric = [i for i, cell in enumerate(cells) if _stands_for_number(cell) and cell != ""]
        fits = len(cells) == self.width or 2 * len(numeric) >= len(cells)
        if fits and any(cells[i] != "-" for i in numeric):
            self._numeric, self._apart = numeric, False
            self.table.rows.append((number, cells))
            return True
        if _WARNING.match(text):
            return True
        self._unit_rows += 1
        units = len(cells) <= self.width and all(_UNIT.fullmatch(str(c) or "-") for c in cells)
        return units and self._unit_rows <= _MOST_UNIT_ROWS

    def _is_row(self, text: str, cells: list[Any]) -> bool:
        leading = next((i for i, heading in enumerate(self.table.headings) if heading), 0)
        label, first = (
            str(row[min(leading, len(row) - 1)]) for row in (cells, self.table.rows[0][1])
        )
        counted = leading in self._numeric  # as by a step or a time
        if "=" in cells or _BANNER.fullmatch(text) or is_count(text):
            return False
        if (label.endswith(":") or _WARNING.match(label)) and not _is_label(first):
            return False
        if is_summary(label) and (counted or self._apart or "total" in label.casefold()):
            return False
        if counted and label and _stands_for_number(label):
            return True
        if len(cells) != self.width:  # a named row that is cut short, or says only that it failed
            return not (counted or self._apart) and all(map(_stands_for_number, cells[1:] or "x"))
        held = sum(_stands_for_number(cells[i]) for i in self._numeric)
        wanted = [i for i in self.table.wanted if i in self._numeric]
        return 2 * held > len(self._numeric) or (
            len(wanted) > 1 and all(has_digits(cells[i]) for i in wanted)
        )

    def _note(self, number: int, text: str, words: list[str]) -> None:
        """Take in a line that is no row."""
        if not self.text and not self._apart and not is_summary(words[0] if words else ""):
            # It may be a last row with a mark in front of it.
            self.table.unclear = len(words) > self.width and all(map(has_digits, words[1:]))
        self.text.append((number, text))
        if self._is_header(words) and not _WARNING.match(text):
            self._header = words

    def _is_header(self, words: list[str]) -> bool:
        headings = [heading for heading in self.table.headings if heading]
        return len(words) == len(headings) and not any(map(_stands_for_number, words))

    def _shares_heading(self, words: list[str]) -> bool:
        return bool(set(map(folded, words)) & set(map(folded, self.table.headings)))

    def _resumes(self, cells: list[Any]) -> bool:
        """Whether a row that comes after some text is more of this table. If that cannot be told,
        the table is marked as unclear.
        """
        if all(_WARNING.match(text) for _, text in self.text):
            return True
        rises, evenly = _counts_on(self.table.rows, cells)
        if self._header and self._shares_heading(self._header):
            self.table.unclear = evenly  # or else it is the next table
            return False
        if evenly or (rises and not self._apart and not self._header):
            return True
        self.table.unclear = rises or not (self._apart or self._header)
        return False


def _is_label(cell: str) -> bool:
    return cell.endswith(":") or bool(_WARNING.match(cell))


def has_digits(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True  # a spreadsheet's number or date
    return bool(_STARTS_AS_NUMBER.match(cell)) and not re.fullmatch(r"1/[^\d].*|\(1/.*", cell)


def _stands_for_number(cell: Any) -> bool:
    return has_digits(cell) or is_no_result(cell)


def _counts_on(rows: Sequence[TableRow], cells: list[Any]) -> tuple[bool, bool]:
    """Whether the first column, such as a step or a time, keeps rising; and by the same amount."""
    try:
        steps = [float(row[0]) for row in (*(cells for _, cells in rows[-2:]), cells)]
    except (TypeError, ValueError):
        return False, False
    gaps = [later - earlier for earlier, later in itertools.pairwise(steps)]
    return min(gaps) > 0, len(gaps) == 2 and min(gaps) > 0 and math.isclose(*gaps, rel_tol=1e-3)
