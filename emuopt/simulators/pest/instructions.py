"""Instruction files, which say where each observation is in a model's output (section 2.4).

The cursor counts the characters of the present line that have been passed. As in PEST++, a comma
separates numbers as white space does.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from emuopt.errors import InputError
from emuopt.files.numbers import parse_number
from emuopt.files.text import read_text
from emuopt.simulators.outcomes import RunFailed
from emuopt.simulators.readers import OUTPUT_MEGABYTES
from emuopt.simulators.series import TEXT, Index, Series

MEGABYTES = 32
_DUMMY = "dum"
_GAP, _WORD = re.compile(r"[ \t,]+"), re.compile(r"[^ \t,]+")
_FORMS = {
    "advance": r"l(?P<first>[1-9]\d*)",
    "tab": r"t(?P<first>[1-9]\d*)",
    "space": r"w",
    "free": r"!(?P<text>[^!]+)!",
    "fixed": r"\[(?P<text>.+)\](?P<first>[1-9]\d*):(?P<last>\d+)",
    "semi-fixed": r"\((?P<text>.+)\)(?P<first>[1-9]\d*):(?P<last>\d+)",
}
_READING = ("free", "fixed", "semi-fixed")


@dataclass(frozen=True)
class Item:
    kind: str  # one of `_FORMS`, or "marker"
    text: str = ""  # a marker, or an observation's name
    first: int = 0
    last: int = 0


@dataclass(frozen=True)
class Instructions:
    lines: list[tuple[int, list[Item]]]  # each with its number in the file

    @classmethod
    def parse(cls, text: str) -> Self:
        first, *rest = text.splitlines() or [""]
        if not (header := re.fullmatch(r"\s*pif\s+([^\w\s\[\]()!:&])\s*", first, re.I)):
            raise InputError("its first line must be `pif` and a marker, such as `pif ~`")
        mark, lines = re.escape(header[1]), list[tuple[int, list[Item]]]()
        for number, line in enumerate(rest, 2):
            words = re.findall(rf"{mark}[^{mark}]+{mark}|[^\s{mark}]+|{mark}", line)
            goes_on = bool(words[:1] == ["&"] and lines)
            items = [_item(word, header[1], number) for word in words[goes_on:]]
            if any(item.kind == "advance" for item in items[not goes_on :]):
                raise InputError(f"line {number}: a line advance must come first on its line")
            if goes_on:
                lines[-1][1].extend(items)
            elif items and items[0].kind not in ("advance", "marker"):
                raise InputError(f"line {number}: it must begin with a marker or a line advance")
            elif items:
                lines.append((number, items))
        return cls(lines)

    @property
    def names(self) -> list[str]:
        items = (item for _, items in self.lines for item in items)
        return [item.text for item in items if item.kind in _READING and item.text != _DUMMY]

    def apply(self, text: str) -> list[float]:
        """The values of `names`."""
        output, row, values = re.split(r"\r?\n", text.removesuffix("\n").removesuffix("\r")), -1, []
        for number, items in self.lines:
            try:
                row, cursor, done = _next_line(output, row, items)
                for item, after in zip(items[done:], [*items[done + 1 :], None], strict=False):
                    cursor, word = _step(output[row], cursor, item, after)
                    if word is not None and item.text != _DUMMY:
                        values.append(_number(word, item.text))
            except InputError as error:
                place = f" at line {row + 1}" if 0 <= row < len(output) else ""
                raise InputError(f"instruction line {number} failed{place}: {error}") from None
        return values


@dataclass(frozen=True)
class InstructedOutput:
    """Stands in for an `Output`. Its series is indexed by the observations' names."""

    file: str
    instructions: Instructions

    def read(self, folder: Path, before: bytes = b"", encoding: str | None = None) -> Series:
        try:
            if not (folder / self.file).is_file():
                raise InputError("the run did not write this file")
            values = self.instructions.apply(
                read_text(folder / self.file, OUTPUT_MEGABYTES, encoding)
            )
        except InputError as failure:
            if isinstance(failure.__cause__, OSError):
                raise failure.__cause__ from None
            raise RunFailed(f"{self.file}: {failure}") from None
        return Series(np.array(values), Index(TEXT, np.array(self.instructions.names)))


def read_instructions(path: Path) -> Instructions:
    text = read_text(path, MEGABYTES)
    try:
        return Instructions.parse(text)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _item(word: str, mark: str, line: int) -> Item:
    if len(word) > 2 and word[0] == mark:
        return Item("marker", word[1:-1])
    for kind, form in _FORMS.items():
        if match := re.fullmatch(form, word.lower()):
            found = match.groupdict()
            first = int(found.get("first", 0))
            if first <= (last := int(found.get("last", first))):
                return Item(kind, found.get("text", ""), first, last)
    raise InputError(f"line {line}: {word[:40]!r} is not an instruction; fix or remove it")


def _next_line(output: list[str], row: int, items: list[Item]) -> tuple[int, int, int]:
    """The new line and cursor, and how many items that took. Markers that follow a primary one
    directly must all be on its line, or the search goes on.
    """
    if items[0].kind == "advance":
        if row + items[0].first >= len(output):
            raise InputError("the file ends too soon")
        return row + items[0].first, 0, 1
    count = next((n for n, item in enumerate(items) if item.kind != "marker"), len(items))
    for candidate in range(row + 1, len(output)):
        cursor = 0
        for item in items[:count]:
            if (found := output[candidate].find(item.text, cursor)) < 0:
                break
            cursor = found + len(item.text)
        else:
            return candidate, cursor, count
    raise InputError(f"no later line has {' and '.join(repr(one.text) for one in items[:count])}")


def _step(line: str, cursor: int, item: Item, after: Item | None) -> tuple[int, str | None]:
    """The new cursor, and any text that is read."""
    if item.kind == "tab":
        return item.first, None
    if item.kind == "fixed":
        return item.last, line[item.first - 1 : item.last]
    if item.kind == "marker":
        if (found := line.find(item.text, cursor)) < 0:
            raise InputError(f"the rest of the line has no {item.text!r}")
        return found + len(item.text), None
    if item.kind == "semi-fixed":
        words = [w for w in _WORD.finditer(line) if w.end() >= item.first and w.start() < item.last]
        if not words:
            raise InputError(f"columns {item.first} to {item.last} are blank, where {item.text} is")
        return words[0].end(), words[0][0]
    if not (match := (_GAP if item.kind == "space" else _WORD).search(line, cursor)):
        raise InputError("the line ends too soon")
    if item.kind == "space":
        return match.end(), None
    stop = line.find(after.text, match.start() + 1) if after and after.kind == "marker" else -1
    end = min(match.end(), stop) if stop >= 0 else match.end()
    return end, line[match.start() : end]


def _number(word: str, name: str) -> float:
    if (value := parse_number(word.strip(" \t,"))) is None:
        raise InputError(f"{name} is {word.strip()[:40]!r}, which is not a finite number")
    return value
