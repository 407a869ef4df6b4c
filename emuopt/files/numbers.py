"""Numbers as C, Fortran and spreadsheets write them, and what they write where there is none."""

import math
import re
from collections.abc import Iterable
from typing import Any

from emuopt.errors import InputError

# Fortran writes D or Q for E, and drops the letter from a three-digit exponent.
_NUMBER = re.compile(r"([-+]?(?:\d+\.\d*|\.\d+|\d+))(?:[edq]([-+]?\d+)|([-+]\d{3}))?", re.I | re.A)
_PLAIN = re.compile(r"-?\d{1,15}(?:\.\d+)?", re.A)
_HEXADECIMAL = re.compile(r"[-+]?0x[\da-f]+\.?[\da-f]*p[-+]?\d+", re.I)
_NUMERAL = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([edED][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"

# What a program prints in place of a number. Stars are Fortran's overflow, and 1.#INF is Windows's.
NOT_FINITE = (
    r"[-+]?(?:\d\.#\w+|\b(?:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity|ini|ty)?|none|null|nil|n/?a"
    r"|undef(?:ined)?|missing)(?!\w)|\N{INFINITY})|\*+"
)
_NO_RESULT = re.compile(
    rf"|{NOT_FINITE}|[-?.\N{{EN DASH}}\N{{EM DASH}}]+|#.*|<na>|fail(?:ed)?|error|diverged", re.I
)


def parse_number(text: str) -> float | None:
    """None unless the text is one finite number as C or Fortran prints it."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    value = math.nan
    if match := _NUMBER.fullmatch(text):
        if not match[3] or "." in match[1]:  # 12-345 is a range or a date
            value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    elif _HEXADECIMAL.fullmatch(text):
        try:
            value = float.fromhex(text)
        except OverflowError:
            return None
    return value if math.isfinite(value) else None


def is_no_result(cell: Any) -> bool:
    """Whether a cell is empty, or says that there is no number to give."""
    return bool(_NO_RESULT.fullmatch(str(cell)))


def decimal_mark(cells: Iterable[tuple[int, Any]], usual: str, remedy: str) -> str:
    """From the numbers that can be read only one way. 1,234 and 1.234 can be read in two.

    Each cell comes with its line number. If all are in doubt, their mark must be among `usual`.
    """
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        marks = re.findall("[.,]", cell) if isinstance(cell, str) else []
        if not marks or not _NUMERAL.fullmatch(cell):
            continue
        if re.fullmatch(_GROUPED % re.escape(marks[-1]), cell):
            if marks[1:]:
                sure.setdefault(".,".replace(marks[-1], ""), (line, cell))
            else:
                unsure.setdefault(marks[-1], (line, cell))
        elif marks.count(marks[-1]) == 1:  # 01.02.2024 is a date
            sure.setdefault(marks[-1], (line, cell))
    if len(sure) == 2:
        (a, first), (b, second) = sure.values()
        raise InputError(
            f"line {a} has {first!r} and line {b} has {second!r}; use one decimal mark"
        )
    if not sure and (len(unsure) > 1 or unsure.keys() - set(usual)):
        line, cell = unsure[min(unsure, key=lambda mark: mark in usual)]
        raise InputError(f"line {line}: {cell!r} could be about one or about a thousand; {remedy}")
    return next(iter(sure or unsure), usual[0])


def cell_number(cell: Any, decimal: str) -> float | None:
    """None unless the cell holds one finite number. It may have thousands marks."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return parse_number(repr(cell))
    if decimal == "." and _PLAIN.fullmatch(str(cell)):  # most are, and a record may be long
        return float(cell)
    whole, mark, rest = str(cell).partition(decimal)
    if re.fullmatch(_GROUPED % "[.,' ]", whole):
        whole = re.sub("[.,' ]", "", whole)
    return None if "." in whole else parse_number(whole + ("." if mark else "") + rest)
