"""Reading a simulator's results from what it printed. A doubtful number is a failed run."""

import csv
import json
import math
import re
from pathlib import Path
from typing import Any, Self

from pydantic import field_validator, model_validator

from emuopt.errors import InputError, suggestion
from emuopt.evaluation.runs import RunFailed
from emuopt.files import read_text
from emuopt.settings import Settings

STDOUT, STDERR = "stdout.txt", "stderr.txt"

_MEGABYTES = 256
# Fortran writes D or Q for E, and drops the letter from a three-digit exponent.
_NUMBER = re.compile(r"([-+]?(?:\d+\.\d*|\.\d+|\d+))(?:[edq]([-+]?\d+)|([-+]\d{3}))?", re.I | re.A)
_HEXADECIMAL = re.compile(r"[-+]?0x[\da-f]+\.?[\da-f]*p[-+]?\d+", re.I)
_NUMBER_LIKE = re.compile(r"[-+]?(\.?\d|(nan[qs]?|inf|infinity|none|null|na)\b)|\*+$", re.I)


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
    row: int = -1
    """Of that table: 0 is the first and -1 the last."""

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            groups = re.compile(pattern or "").groups
        except re.error as error:
            raise ValueError(
                f"{pattern!r} is not a regular expression ({error}); mend it"
            ) from None
        if groups > 1:
            raise ValueError(f"{pattern!r} has {groups} groups; write all but the number's as (?:)")
        return pattern

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if len(given := [way for way in ("pattern", "key", "column") if getattr(self, way)]) > 1:
            raise ValueError(f"got {' and '.join(given)}; keep one of them")
        return self

    def read(self, folder: Path) -> float:
        try:
            if not (folder / self.file).is_file():
                raise RunFailed("the run did not write this file")
            return parse_number(self._find(read_text(folder / self.file, _MEGABYTES)))
        except (RunFailed, InputError) as failure:
            raise RunFailed(f"{self.file}: {failure}") from None

    def _find(self, text: str) -> str:
        if self.pattern:
            return _by_pattern(text, self.pattern)
        if self.key:
            return _by_key(text, self.key)
        return _by_column(text, self.column, self.row) if self.column else _last_number(text)


def parse_number(text: str) -> float:
    """A finite number as C or Fortran prints it."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    value = math.nan
    if match := _NUMBER.fullmatch(text):
        if not match[3] or "." in match[1]:  # 12-345 is a range or a date
            value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    elif _HEXADECIMAL.fullmatch(text):
        value = float.fromhex(text)
    if not math.isfinite(value):
        raise RunFailed(f"found {text[:60]!r} where a finite number should be")
    return value


def _last_number(text: str) -> str:
    for line in reversed(text[-(2**20) :].replace("\N{MINUS SIGN}", "-").split("\n")):
        if re.fullmatch(r"\s*\*{2,} +[^*\d]+\*{2,}\s*", line):  # a banner, not an overflow
            continue
        # A comma between digits stays in its word, since 1,5 may be one number or two.
        words = re.split(r"[\s=:;()\[\]{}\"'|]+|(?<!\d),|,(?!\d)", line)
        for word in reversed(words):
            if _NUMBER_LIKE.match(word):
                return re.sub(r"(?<=\d)[.%]$", "", word)
        if line.rstrip().endswith(("=", ":")):
            raise RunFailed(f"no number follows {line.strip()[-60:]!r}")
    raise RunFailed("there is no number in it")


def _by_pattern(text: str, pattern: str) -> str:
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    if not matches:
        raise RunFailed(f"nothing matches the pattern {pattern!r}")
    group = matches[-1].re.groups
    found, (start, end) = matches[-1][group] or "", matches[-1].span(group)
    cut_short = re.match(r"[edq][-+]?\d|[.,]?\d|#|[-+]\d{3}(?![\d.])", text[end : end + 5], re.I)
    if cut_short or (text[start - 1 : start] in ("-", ".") and start and found[:1].isdigit()):
        whole = text[max(start - 1, 0) : end + 8].split("\n")[0]
        if not re.fullmatch(r".?[^,]*\.[^,]*,.*", whole):  # 1.5,2.5 is a list
            raise RunFailed(f"the pattern takes only {found!r} of {whole!r}; let it take all")
    return found.rstrip(",;")


def _by_key(text: str, key: str) -> str:
    try:
        node: Any = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RunFailed(f"it is not JSON ({error})") from None
    for part in [key] if isinstance(node, dict) and key in node else key.split("."):
        try:
            node = node[int(part)] if isinstance(node, list) else node[part]
        except (LookupError, TypeError, ValueError):
            remedy = f"; {suggestion(part, node)}" if isinstance(node, dict) else ""
            raise RunFailed(f"it has no key {key!r}{remedy}") from None
    return str(node)


def _by_column(text: str, column: str, row: int) -> str:
    lines = [line for line in text.split("\n") if line.strip(" \t,;")]
    for index, line in enumerate(lines):
        delimiter = next((mark for mark in "\t;," if mark in line), None)
        header = [name.casefold() for name in _cells(line.lstrip("#"), delimiter)]
        if column.casefold() in header:
            body = [line for line in lines[index + 1 :] if not line.startswith("#")]
            cells = _cells(body[row], delimiter) if -len(body) <= row < len(body) else []
            if len(cells) != len(header):
                raise RunFailed(f"row {row} has {len(cells)} cells, and the header {len(header)}")
            cell = cells[header.index(column.casefold())]
            return cell.replace(",", ".") if delimiter == ";" else cell
    raise RunFailed(f"it has no column {column!r}")


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split()
    return [cell.strip().strip('"') for cell in cells]
