"""Reading text as people save it, in any encoding and with any line ends."""

import codecs
import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from emuopt.errors import InputError

FALLBACK = "cp1252"  # assumed for text that is not Unicode, since nothing in it names its code page

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def _known_encoding(name: str) -> str:
    try:
        "".encode(codecs.lookup(name).name)
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding; give one such as cp1251") from None
    return name


Encoding = Annotated[str, AfterValidator(_known_encoding)]


def encoding_of(data: bytes, given: str | None = None) -> str:
    """What a byte-order mark says, or else `given`, or else the Unicode form that fits."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    if encoding := next(marked, given):
        return encoding
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if abs(even - odd) > len(data[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return FALLBACK
    return "utf-8"


def decode(data: bytes, encoding: str | None = None) -> str:
    """The text, without a byte-order mark and with every line end made a newline."""
    text = data.decode(encoding_of(data, encoding), errors="replace").removeprefix("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, megabytes: int) -> bytes:
    """The contents of a user's file, which may be no larger than `megabytes`."""
    try:
        with path.open("rb") as file:
            data = file.read(megabytes * 2**20 + 1)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the path") from error
    if len(data) > megabytes * 2**20:
        raise InputError(f"{path} is larger than the limit of {megabytes} MB; make it smaller")
    return data


def read_text(path: Path, megabytes: int, encoding: str | None = None) -> str:
    """`read_bytes`, decoded."""
    return decode(read_bytes(path, megabytes), encoding)


def assumed_encoding(data: bytes) -> str | None:
    """If the code page had to be guessed, a phrase that shows what came of the guess."""
    if encoding_of(data) != FALLBACK:
        return None
    sample = next(word for word in decode(data).split() if not word.isascii())
    return f"is not UTF-8, so it was read as Windows-1252, which gives {sample[:30]!r}"


def last_lines(path: Path, count: int = 8) -> str:
    """The end of a log; empty if there is none."""
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 2000, 0) // 2 * 2)
            return "\n".join(decode(file.read()).strip().split("\n")[-count:])
    except OSError:
        return ""
