"""The cells of a CSV, TSV or xlsx file as people save it, and the numbers in them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emuopt.errors import InputError, suggestion
from emuopt.evaluation.readers import parse_number
from emuopt.evaluation.runs import RunFailed
from emuopt.files import read_text

MEGABYTES = 64  # and four times that, once an xlsx is unpacked
ROWS = 100_000
_SPARE_ROWS = 100  # for titles and blank lines
_COLUMNS = 16_384

Rows = list[tuple[int, list[Any]]]  # each with its line number

_NUMERAL = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([edED][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"


@dataclass(frozen=True)
class Reading:
    """One way to split a file into cells."""

    rows: Iterable[tuple[int, list[Any]]]
    delimiter: str = ""


def readings(path: Path, sheet: str | None, encoding: str | None) -> Iterator[Reading]:
    """Each sheet of a workbook, or a text file by each delimiter. Rows are read on demand."""
    if zipfile.is_zipfile(path):
        yield from _sheets(path, sheet)
        return
    text = read_text(path, MEGABYTES, encoding)
    if path.suffix.lower() in (".xls", ".xlsx", ".ods") or "\0" in text[:2000]:
        raise InputError(f"{path.name} is neither text nor a sound xlsx file; save it as one")
    for delimiter in ",;\t| ":
        yield Reading(_limited(_lines(text, delimiter), path), delimiter)


def _lines(text: str, delimiter: str) -> Iterator[tuple[int, list[Any]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell for cell in cells if cell or delimiter != " "]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; look for an unclosed quote") from None


def _sheets(path: Path, name: str | None) -> Iterator[Reading]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as packed:
            size = max(sum(part.file_size for part in packed.infolist()) / 4, path.stat().st_size)
        if size > MEGABYTES * 2**20:
            raise InputError(f"{path} is larger than the limit of {MEGABYTES} MB; make it smaller")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(
                io.BytesIO(path.read_bytes()), read_only=True, data_only=True
            )
    except InputError:
        raise
    except Exception as error:  # it raises a dozen kinds
        raise InputError(
            f"{path.name} is not a sound xlsx file ({error}); save it as one"
        ) from None
    if name is not None and name not in book.sheetnames:
        raise InputError(f"there is no sheet {name!r}; {suggestion(name, book.sheetnames)}")
    for sheet in book.worksheets if name is None else [book[name]]:
        sheet.reset_dimensions()  # some programs write a wrong size
        cells = (list(row[:_COLUMNS]) for row in sheet.iter_rows(values_only=True))
        yield Reading(_limited(enumerate(cells, 1), path))


def _limited(rows: Iterable[tuple[int, list[Any]]], path: Path) -> Iterator[tuple[int, list[Any]]]:
    filled = ((line, [clean(cell) for cell in cells]) for line, cells in rows)
    for count, row in enumerate(row for row in filled if any(cell != "" for cell in row[1])):
        if count > ROWS + _SPARE_ROWS:
            raise InputError(f"{path.name} passes the limit of {ROWS} rows; keep the best of them")
        yield row


def clean(cell: Any) -> Any:
    """Text without the spaces and marks that nobody can see; a number as it is."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFC", cell))
        cell = re.sub(r"[^\S\n]", " ", cell).replace("\N{MINUS SIGN}", "-")
    return cell.strip()


def decimal_mark(cells: Iterable[tuple[int, Any]], delimiter: str) -> str:
    """From the numbers that can be read only one way. 1,234 and 1.234 can be read in two."""
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        if (
            isinstance(cell, str)
            and _NUMERAL.fullmatch(cell)
            and (marks := re.findall("[.,]", cell))
        ):
            if not re.fullmatch(_GROUPED % re.escape(marks[-1]), cell):
                sure.setdefault(marks[-1], (line, cell))
            elif marks[1:]:
                sure.setdefault(".,".replace(marks[-1], ""), (line, cell))
            else:
                unsure.setdefault(marks[-1], (line, cell))
    if len(sure) == 2:
        (a, first), (b, second) = sure.values()
        raise InputError(
            f"line {a} has {first!r} and line {b} has {second!r}; use one decimal mark"
        )
    usual = "," if delimiter == ";" else "."
    if not sure and (doubtful := unsure.keys() - {usual}):
        line, cell = unsure[doubtful.pop()]
        raise InputError(
            f"line {line}: {cell!r} could be about one or about a thousand; set data.decimal"
        )
    return next(iter(sure), usual)


def number(cell: Any, decimal: str) -> float | None:
    """None if the cell does not hold one finite number."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        cell, decimal = repr(cell), "."
    whole, mark, rest = str(cell).partition(decimal)
    if re.fullmatch(_GROUPED % "[.,' ]", whole):
        whole = re.sub("[.,' ]", "", whole)
    try:
        return None if "." in whole else parse_number(whole + ("." if mark else "") + rest)
    except RunFailed:
        return None
