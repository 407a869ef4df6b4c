"""Formats such as `%d/%m/%Y %H:%M`, matched strictly against a cell.

`strptime` and pandas would read 130 under `%H%M` as 13:00, know no hour 24, and drop the name of
a zone. So a format becomes a regular expression here, in which adjacent numbers have fixed widths.
"""

import functools
import re
from dataclasses import dataclass

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(MONTHS, 1) for spelling in (name, name[:3])
} | {"sept": 9}
_MONTH = "(?:{})\\.?".format("|".join(sorted(_MONTH_NUMBERS, key=len, reverse=True)))
WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?"
_ZONE_NAME = r"(?<![a-z])(?:[a-z]+(?:/[-+\w]+){1,2}|(?![ap]\.?m\b|h$)[a-z]{1,5})"
ZONE = rf"(?:(?:utc?|gmt) ?)?[-+] ?\d\d?(?::?\d\d)?|{_ZONE_NAME}"

_WIDTHS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "I": 2, "M": 2, "S": 2}
_WORDS = {"b": _MONTH, "p": r"[ap]\.?m\.?", "z": ZONE, "a": WEEKDAY, "f": r"\d+"}
_SYNONYMS = {"%B": "%b", "%h": "%b", "%A": "%a", "%Z": "%z", "%e": "%d", "%-": "%"}
_SYNONYMS |= {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y"}
_PIECE = re.compile(r"(?:%[YymdjHIMS])+|%.|\s+|.", re.S)

Fields = dict[str, str]  # the text that each directive has matched, by its letter


@dataclass(frozen=True)
class Format:
    text: str
    pattern: re.Pattern[str]
    groups: tuple[str, ...]  # the letters of the directives in each group of the pattern

    def fields(self, cell: str) -> Fields | None:
        """None if the cell does not fit."""
        if not (match := self.pattern.fullmatch(cell)):
            return None
        found: Fields = {}
        for letters, text in zip(self.groups, match.groups(), strict=True):
            found.update(_separated(letters, text) if letters[1:] else {letters: text})
        return found

    def as_written(self, cell: str) -> str:
        """The format with the separators of this cell."""
        match = self.pattern.fullmatch(cell)
        assert match
        for number in range(len(self.groups), 0, -1):
            letters = self.groups[number - 1]
            directives = "" if letters == "*" else "".join(f"%{letter}" for letter in letters)
            cell = cell[: match.start(number)] + directives + cell[match.end(number) :]
        return cell


@functools.lru_cache(maxsize=256)
def compiled(text: str) -> Format | None:
    """A user's format. None if it has a directive that only `strptime` knows, such as a week."""
    plain = text
    for synonym, meaning in _SYNONYMS.items():
        plain = plain.replace(synonym, meaning)
    return _compile(text, plain, {})


def built_in(text: str, symbols: dict[str, str]) -> Format:
    """Each of `symbols` stands for a regular expression. `%*` takes the rest of the cell."""
    found = _compile(text, text, symbols)
    assert found
    return found


def month_number(name: str) -> int:
    return _MONTH_NUMBERS[name.lower().rstrip(".")]


def _compile(text: str, plain: str, symbols: dict[str, str]) -> Format | None:
    pattern, groups = "", []
    for piece in _PIECE.findall(plain):
        letters = piece.replace("%", "")
        if piece in symbols:
            pattern += symbols[piece]
        elif piece.isspace():
            pattern += r"\s+"
        elif piece == "%%" or piece[0] != "%":
            pattern += re.escape(piece[0])
        elif letters[:1] in _WIDTHS:
            # With no minutes, an hour may have decimals.
            decimals = r"(?:[.,]\d+)?" if letters == "H" and "%M" not in plain else ""
            pattern += f"({_digits(letters)}{decimals})"
            groups.append(letters)
        elif letters in _WORDS or letters == "*":
            pattern += f"({_WORDS.get(letters, '.*')})"
            groups.append(letters)
        else:
            return None
    return Format(text, re.compile(pattern, re.I | re.A), tuple(groups))


def _digits(letters: str) -> str:
    """A spreadsheet drops leading zeros, so 00:30 becomes 30 and 04/20/05 becomes 42005."""
    most = sum(_WIDTHS[letter] for letter in letters)
    if letters[0] in "Yy":
        least = most
    elif letters[0] == "H" or not letters[1:]:
        least = 1
    else:
        least = most - 1
    return rf"\d{{{least},{most}}}"


def _separated(letters: str, digits: str) -> Fields:
    rest = digits.zfill(sum(_WIDTHS[letter] for letter in letters))
    fields = {}
    for letter in letters:
        fields[letter] = rest[: _WIDTHS[letter]]
        rest = rest[_WIDTHS[letter] :]
    return fields
