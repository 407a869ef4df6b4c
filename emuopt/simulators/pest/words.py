"""What all of PEST's text files have in common: lines, words and the names of other files."""

import re
from pathlib import Path

from emuopt.files.numbers import parse_number
from emuopt.files.text import read_text

Line = tuple[int, str]  # its number in the file, and its text

END_OF_FILE = "\x1a"  # DOS editors ended a file with this byte, and nothing after it counts
_BARE_EXPONENT = re.compile(r"([-+]?\d+\.\d*)([-+]\d+)")
_WORD = re.compile(r"\"([^\"]*)\"|'([^']*)'|\u201c([^\u201d]*)\u201d|(\S+)")


def read_lines(path: Path, megabytes: int) -> list[Line]:
    """The lines that are not blank, without the blanks at their ends."""
    text = read_text(path, megabytes).partition(END_OF_FILE)[0]
    lines = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    return [(number, line) for number, line in lines if line]


def split_words(text: str) -> list[str]:
    """A name with spaces is in quotes."""
    return ["".join(parts) for parts in _WORD.findall(text)]


def read_number(text: str) -> float | None:
    """Fortran, in which PEST is written, also reads 1.5-3 as 1.5E-3."""
    if bare := _BARE_EXPONENT.fullmatch(text.strip()):
        text = f"{bare[1]}e{bare[2]}"
    return parse_number(text)


def locate(folder: Path, written: str) -> Path:
    """The file that Windows would find: with either slash, and in whatever case it has on disk."""
    path = folder
    for part in Path(written.replace("\\", "/")).parts:
        if not (path / part).exists() and path.is_dir():
            alike = [one.name for one in path.iterdir() if one.name.lower() == part.lower()]
            part = alike[0] if len(alike) == 1 else part
        path /= part
    return path
