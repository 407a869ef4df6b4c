"""The cells of an xlsx file."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emuopt.errors import InputError, suggestion

_COLUMNS = 16_384
_PACKING = 4  # how much larger than its limit a file may be, once it is unpacked

Rows = Iterator[tuple[int, list[Any]]]


class Formula(str):
    """One that no spreadsheet program has worked out yet, as when a script wrote the file."""


def why_no_number(cell: Any, remedy: str) -> str:
    if isinstance(cell, Formula):
        return (
            f"the formula {cell!r:.60}, with no stored value; open the file in a spreadsheet "
            "program and save it"
        )
    return f"{cell!r:.60}; {remedy}"


def worksheets(path: Path, name: str | None, megabytes: int) -> Iterator[Rows]:
    """The rows of each sheet, or of the one with this `name`."""
    try:
        with zipfile.ZipFile(path) as packed:
            unpacked = sum(part.file_size for part in packed.infolist())
            if max(unpacked / _PACKING, path.stat().st_size) > megabytes * 2**20:
                raise InputError(
                    f"{path} is larger than the limit of {megabytes} MB; make it smaller"
                )
            parts = (packed.read(part) for part in packed.namelist() if "worksheets/" in part)
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
            stale = has_formulas and b'fullCalcOnLoad="1"' in packed.read("xl/workbook.xml")
        book = _opened(path, stored_values=True)
        formulas = _opened(path, stored_values=False) if has_formulas else None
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
        if formulas:
            yield _with_formulas(sheet, formulas[sheet.title], stale)
        else:
            yield enumerate((list(row[:_COLUMNS]) for row in sheet.values), 1)


def _opened(path: Path, stored_values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        data = io.BytesIO(path.read_bytes())
        return openpyxl.load_workbook(data, read_only=True, data_only=stored_values)


def _with_formulas(sheet: Any, formulas: Any, stale: bool) -> Rows:
    """In a `stale` workbook, which asks to be worked out on opening, zero stands in for a value."""
    formulas.reset_dimensions()
    for number, (stored, written) in enumerate(zip(sheet.rows, formulas.rows, strict=True), 1):
        cells = []
        for cell, source in zip(stored[:_COLUMNS], written, strict=False):
            # A formula that has given empty text is stored as text.
            unknown = cell.data_type == "n" and (cell.value is None or (stale and cell.value == 0))
            text = getattr(source.value, "text", source.value)
            cells.append(
                Formula(text or "=") if unknown and source.data_type == "f" else cell.value
            )
        yield number, cells
