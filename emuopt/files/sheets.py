"""The lines of a text file or an xlsx sheet, and the ways to split a line into cells."""

import csv
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from emuopt.errors import InputError
from emuopt.files.text import read_text
from emuopt.files.workbooks import Formula, worksheets

MEGABYTES = 64  # and four times that, once an xlsx is unpacked
ROWS = 100_000
_SPARE_ROWS = 100  # for titles and footers
_WRAPPED_LINES = 50  # that one quoted cell may span

ALIGNED = "  "  # cells lie at least two spaces apart, so a heading may have several words
DELIMITERS = ("\t", ";", ",", "|", " ", ALIGNED)

Line = tuple[int, str | list[Any]]  # its number, and its text or a spreadsheet's cells
Sheet = list[Line]  # without the blank lines

_BINARY = re.compile(r"\A\0|[\1-\10\16-\31]|\0[^\0]\0")  # some loggers pad their text with NULs
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*"(?:[,;\t]|$)')
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+(?: +(?:\([^()]*\)|\[[^\[\]]*\])(?!\S))?')


def read_sheets(
    path: Path, sheet: str | None, encoding: str | None, most_rows: int | None = None
) -> Iterator[Sheet]:
    """Each sheet of a workbook, or the one of a text file."""
    most_rows = most_rows or ROWS
    if zipfile.is_zipfile(path):
        for lines in worksheets(path, sheet, MEGABYTES):
            rows = ((number, [clean(cell) for cell in row]) for number, row in lines)
            filled = (line for line in rows if any(cell != "" for cell in line[1]))
            yield _limited(filled, path, most_rows)
        return
    text = read_text(path, MEGABYTES, encoding)
    if path.suffix.lower() in (".xls", ".xlsx", ".ods") or _BINARY.search(text, 0, 2000):
        raise InputError(f"{path.name} is neither text nor a sound xlsx file; save it as one")
    yield _limited(lines_of(text.replace("\0", "")), path, most_rows)


def lines_of(text: str) -> Iterator[Line]:
    """A quoted cell that runs over several lines keeps them together."""
    lines, index = text.split("\n"), 0
    while index < len(lines):
        first, line = index + 1, lines[index]
        index += 1
        while '"' in line and line.count('"') % 2 and _OPEN_QUOTE.search(line):
            ahead = lines[index : index + _WRAPPED_LINES]
            last = next((i for i, more in enumerate(ahead) if '"' in more.replace('""', "")), None)
            if last is None or not _CLOSING_QUOTE.match(ahead[last]):
                break
            line = "\n".join([line, *ahead[: last + 1]])
            index += last + 1
        if line.strip(" \t\f\x1a,;"):
            yield first, line


def split(content: str | list[Any], delimiter: str, heading: bool = False) -> list[Any]:
    """The cells of a line. In a `heading`, a unit in brackets stays with the word before it."""
    if not isinstance(content, str):
        return content
    if delimiter == ALIGNED:
        cells = re.split(r"\s{2,}", content.strip())
    elif delimiter == " " and heading:
        cells = _WORD.findall(content)
    elif delimiter == " ":
        cells = re.findall(r'"[^"]*"(?!\S)|\S+', content) if '"' in content else content.split()
    elif '"' in content:
        try:
            (cells,) = csv.reader([content], delimiter=delimiter, skipinitialspace=True)
        except csv.Error:
            cells = [content]
    else:
        cells = content.split(delimiter)
    return [clean(cell.strip('"') if delimiter.isspace() else cell) for cell in cells]


def clean(cell: Any) -> Any:
    """Text without the spaces and marks that nobody can see; a number as it is."""
    if not isinstance(cell, str) or isinstance(cell, Formula):
        return "" if cell is None else cell
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFC", cell))
        cell = re.sub(r"[^\S\n]", " ", cell).replace("\N{MINUS SIGN}", "-")
    return cell.strip()


def _limited(lines: Iterable[Line], path: Path, most_rows: int) -> Sheet:
    sheet: Sheet = []
    for line in lines:
        if len(sheet) > most_rows + _SPARE_ROWS:
            raise InputError(
                f"{path.name} passes the limit of {most_rows} rows; keep fewer of them"
            )
        sheet.append(line)
    return sheet
