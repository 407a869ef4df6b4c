"""Instruction files, which say where each observation is in a model's output (section 2.4).

Where the manual and the program differ, this follows PEST++ itself. Columns count bytes, and only
LF ends a line. `w` stops at blanks and tabs alone, though a comma also ends a number. Where PEST++
would take part of a number, or the next cell for an empty one, the run fails.

Lines are held as Latin-1 text, so that each character is a byte. The cursor counts those passed.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from emuopt.errors import InputError
from emuopt.files.numbers import parse_number
from emuopt.files.text import encoding_of, read_bytes, read_text
from emuopt.simulators.outcomes import RunFailed
from emuopt.simulators.pest.words import END_OF_FILE
from emuopt.simulators.readers import OUTPUT_MEGABYTES
from emuopt.simulators.series import TEXT, Index, Series

MEGABYTES = 32
_DUMMY = "dum"
_BLANKS = re.compile(r"[ \t]+")
_WORD = re.compile(r"[^ \t\r,]+")
_NUMERAL = "0123456789.+-eEdD"
_CUT_DIGITS = 1e-4  # the share of a number that a field may lose by missing its last digits
_FORMS = {
    "advance": r"l(?P<first>0*[1-9]\d*)",
    "tab": r"t(?P<first>0*[1-9]\d*)",
    "space": r"w",
    "free": r"!(?P<text>[^!]+)!",
    "fixed": r"\[(?P<text>.+)\](?P<first>0*[1-9]\d*):(?P<last>\d+)",
    "semi-fixed": r"\((?P<text>.+)\)(?P<first>0*[1-9]\d*):(?P<last>\d+)",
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
        first, *rest = text.partition(END_OF_FILE)[0].split("\n")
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

    def apply(self, text: str | bytes, encoding: str | None = None) -> list[float]:
        """The values of `names`."""
        data, encoding = _single_bytes(text, encoding)
        output = re.split(r"\r?\n", data.decode("latin-1").removesuffix("\n").removesuffix("\r"))
        row, values = -1, []
        for number, written in self.lines:
            items = [_encoded(item, encoding) for item in written]
            try:
                row, cursor, done = _next_line(output, row, items)
                values += _Line(output[row], items, cursor).read(done)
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
            data = read_bytes(folder / self.file, OUTPUT_MEGABYTES)
            values = self.instructions.apply(data, encoding)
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


def _single_bytes(text: str | bytes, encoding: str | None) -> tuple[bytes, str]:
    """The output, and its encoding. UTF-16 and UTF-32, which PEST cannot read, become UTF-8."""
    if isinstance(text, bytes):
        encoding = encoding_of(text, encoding)
        if not re.match(r"utf.?(16|32)", encoding, re.I):
            return text.removeprefix(b"\xef\xbb\xbf"), encoding
        text = text.decode(encoding, "replace").removeprefix("\ufeff")
    return text.encode(errors="replace"), "utf-8"


def _encoded(item: Item, encoding: str) -> Item:
    if item.kind != "marker" or item.text.isascii():
        return item
    return replace(item, text=item.text.encode(encoding, "replace").decode("latin-1"))


class _Line:
    """One line of the output, and the items that read it."""

    def __init__(self, text: str, items: list[Item], cursor: int) -> None:
        self._text, self._items, self._cursor = text, items, cursor

    def read(self, start: int) -> list[float]:
        """The observations of the items from `start` on."""
        values = []
        for place in range(start, len(self._items)):
            item = self._items[place]
            if item.kind not in _READING:
                self._move(item)
                continue
            readers = {"fixed": self._fixed, "semi-fixed": self._semi_fixed, "free": self._free}
            word = readers[item.kind](place)
            if item.text != _DUMMY:
                values.append(_number(word, item.text))
        return values

    def _move(self, item: Item) -> None:
        if item.kind == "tab":
            self._cursor = item.first
        elif item.kind == "marker":
            if (found := self._text.find(item.text, self._cursor)) < 0:
                raise InputError(f"the rest of the line has no {item.text!r}")
            self._cursor = found + len(item.text)
        elif blanks := _BLANKS.search(self._text, self._cursor):
            self._cursor = blanks.end()
        else:
            raise InputError("the line ends too soon")

    def _fixed(self, place: int) -> str:
        item = self._items[place]
        self._cursor = item.last
        field = self._text[item.first - 1 : item.last]
        if item.text != _DUMMY and (value := parse_number(field.strip(" \t\r,"))) is not None:
            self._require_whole(item, value)
        return field

    def _require_whole(self, item: Item, value: float) -> None:
        """Fortran's columns may abut, so a number can go on into another field of the line."""
        text, start, end = self._text, item.first - 1, min(item.last, len(self._text))
        claimed = {
            column
            for other in self._items
            if other.kind == "fixed" and other is not item
            for column in (other.first - 1, other.last - 1)
        }
        left, right = start, end
        while left and text[left] in _NUMERAL and text[left - 1] in _NUMERAL:
            if left - 1 in claimed:
                break
            left -= 1
        while right < len(text) and text[right] in _NUMERAL and text[right - 1] in _NUMERAL:
            if right in claimed:
                break
            right += 1
        whole = text[left:right].strip(" \t\r,").strip("eEdD")
        if (number := parse_number(whole)) is not None:
            cut = abs(number - value) > _CUT_DIGITS * abs(number)
        else:
            signed = left < start and text[start - 1] == "-"
            cut = signed or bool(re.match(r"[eEdD][-+]?\d", text[end:right]))
        if cut:
            raise InputError(
                f"columns {item.first} to {item.last} hold only part of {whole!r}, where "
                f"{item.text} is; widen them"
            )

    def _semi_fixed(self, place: int) -> str:
        item = self._items[place]
        words = _WORD.finditer(self._text)
        word = next((w for w in words if w.end() >= item.first and w.start() < item.last), None)
        if not word:
            raise InputError(f"columns {item.first} to {item.last} are blank, where {item.text} is")
        self._cursor = word.end()
        return word[0]

    def _free(self, place: int) -> str:
        item, text, cursor = self._items[place], self._text, self._cursor
        if not (word := _WORD.search(text, cursor)):
            raise InputError(f"the line ends too soon, before {item.text}")
        passed = text[:cursor].rstrip(" \t")
        commas = text.count(",", cursor, word.start()) + (not passed or passed.endswith(","))
        # PEST++ would go on to the next cell. An empty first cell is often a heading's.
        if commas > 1 and (passed or item.text != _DUMMY):
            raise InputError(f"the cell where {self._next_name(place)} should be is empty")
        if item.text != _DUMMY and word.start() == cursor:
            self._require_start(self._items[place - 1], item.text)
        self._cursor = self._end_of(word, place)
        return text[word.start() : self._cursor]

    def _next_name(self, place: int) -> str:
        names = (one.text for one in self._items[place:] if one.kind in _READING)
        return next((name for name in names if name != _DUMMY), _DUMMY)

    def _require_start(self, before: Item, name: str) -> None:
        """A tab or a marker must not have passed the first part of the number."""
        seam = self._text[max(self._cursor - 1, 0) : self._cursor + 1]
        inside = r"[\d.-][\d.]" if before.kind == "tab" else r"\d[\d.]"
        if before.kind in ("tab", "marker") and re.fullmatch(inside, seam):
            raise InputError(f"{name} would start inside a number, at column {self._cursor + 1}")

    def _end_of(self, word: re.Match[str], place: int) -> int:
        """A marker that follows may end the word, but not in the middle of a number."""
        after = self._items[place + 1 : place + 2]
        if not after or after[0].kind != "marker":
            return word.end()
        stop = self._text.find(after[0].text, word.start() + 1)
        if not 0 <= stop < word.end():
            return word.end()
        ends = range(word.end(), stop, -1) if self._items[place].text != _DUMMY else ()
        whole = (end for end in ends if parse_number(self._text[word.start() : end]) is not None)
        end = next(whole, stop)
        return stop if self._text[stop:end] == "." else end  # as a full stop after "12"


def _number(word: str, name: str) -> float:
    if (value := parse_number(word.strip(" \t\r,"))) is None:
        raise InputError(f"{name} is {word.strip()[:40]!r}, which is not a finite number")
    return value
