"""The time of day in a column, by the one grammar that fits all of it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from emuopt.errors import InputError
from emuopt.files.date_formats import Fields, Format, built_in

DAY = 86400

_SYMBOLS = {"_": " ?", ".": "[.,]", "h": " ?h ?"}


def _spellings(*texts: str) -> list[Format]:
    return [built_in(text, _SYMBOLS) for text in texts]


# The spellings of one grammar may be mixed, as when a program leaves out seconds that are zero.
_COLONS = _spellings("%H:%M", "%H:%M:%S", "%H:%M:%S.%f")
_HALF_DAYS = _spellings("%I_%p", "%I:%M_%p", "%I:%M:%S_%p", "%I:%M:%S.%f_%p", "%I.%M_%p")
_HOURS = _spellings("%H")
_OTHERS = [
    _spellings("%H %M", "%H %M %S", "%H %M %S.%f"),
    _spellings("%H-%M", "%H-%M-%S"),
    _spellings("%Hh", "%Hh%M"),
]
_DOTS = _spellings("%H.%M", "%H.%M.%S")
_PACKED = {4: _spellings("%H%M"), 6: _spellings("%H%M%S")}
_EVERY = [*_COLONS, *_HALF_DAYS, *_HOURS, *_DOTS, *_PACKED[6], *(f for g in _OTHERS for f in g)]


@dataclass(frozen=True)
class Clocks:
    seconds: dict[str, float]  # since midnight, by the text
    form: str


def is_clock(text: str) -> bool:
    """Whether it has the shape of a time of day, under any grammar."""
    return any(spelling.pattern.fullmatch(text) for spelling in _EVERY)


def seconds_of_day(fields: Fields) -> float:
    """Raises ValueError if there is no such time. 24:00 ends the day."""
    hour = float(fields.get("H", fields.get("I", "0")).replace(",", "."))
    if "p" in fields:
        if hour > 12:
            raise ValueError(fields)
        hour = hour % 12 + (12 if fields["p"][0] in "pP" else 0)
    minute = int(fields.get("M", 0))
    second = float(f"{fields.get('S', 0)}.{fields.get('f', 0)}")
    seconds = 3600 * hour + 60 * minute + second
    if minute >= 60 or second > 60 or seconds > DAY:  # 60 may be a leap second, or rounding
        raise ValueError(fields)
    return seconds


def read_clocks(lines: Mapping[str, int], own_column: bool) -> Clocks:
    """`lines` has each distinct text, with a line that it is on.

    In a column of its own, 6.25 may be a number of hours. Beside a date it is a clock.
    """
    texts = list(lines)
    grammars = _grammars(texts, own_column)
    readings = [reading for grammar in grammars if (reading := _reading(texts, grammar))]
    if not readings:
        text = _first_misfit(texts, grammars)
        raise InputError(
            f"line {lines[text]}: {text!r} is not a time of day, or not written as the others "
            "are; correct it, or set date_format"
        )
    first = readings[0]
    for other in readings[1:]:
        for text in texts:
            if other.seconds[text] != first.seconds[text]:
                raise InputError(
                    f"line {lines[text]}: {text!r} could be hours and minutes, or hours with "
                    "decimals; set date_format, ending in '%H.%M' or in '%H'"
                )
    return first


def _grammars(texts: list[str], own_column: bool) -> list[list[Format]]:
    if all(text.isdecimal() for text in texts):
        longest = max(map(len, texts))
        return [_HOURS if longest <= 2 else _PACKED[4] if longest <= 4 else _PACKED[6]]
    grammars = [_COLONS, _HALF_DAYS, *_OTHERS]
    if all(re.fullmatch(r"\d\d?([.,]\d\d){1,2}", text) for text in texts):
        grammars.append(_DOTS)
    padded = any(re.match(r"0\d", text) for text in texts)
    # Numbers that are all below one may be a spreadsheet's shares of a day.
    shares = all(re.match(r"0([.,]|$)", text) for text in texts)
    if own_column and not padded and not shares:
        grammars.append(_HOURS)
    return grammars


def _reading(texts: list[str], grammar: list[Format]) -> Clocks | None:
    seconds, form = {}, ""
    for text in texts:
        for spelling in grammar:
            if fields := spelling.fields(text):
                break
        else:
            return None
        try:
            seconds[text] = seconds_of_day(fields)
        except ValueError:
            return None
        form = max(form, spelling.as_written(text), key=len)
    return Clocks(seconds, form)


def _first_misfit(texts: list[str], grammars: list[list[Format]]) -> str:
    """Under the grammar that fits most of them."""
    misfits = ([text for text in texts if not _reading([text], grammar)] for grammar in grammars)
    return min(misfits, key=len)[0]
