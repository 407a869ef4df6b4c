"""Dates and times as people write them. One that could be read in two ways is never guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from dateutil import parser

from emuopt.errors import InputError

_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/. ])(\d{1,2})\2(\d{1,4})\.?(?:[ T_,]+(.+))?")
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d*)?))?")
_EPOCH = datetime(1970, 1, 1)
_CENTURY_TURN = 69  # a year of two digits from here on is in the 1900s, as POSIX has it


def is_date(cell: Any) -> bool:
    if isinstance(cell, date):
        return True
    text = str(cell).lstrip("'")
    worded = re.search(r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", text)
    monthly = re.fullmatch(r"\d{4}[-/]\d\d?", text)
    return bool(_NUMERIC_DATE.fullmatch(text) or monthly or (worded and re.search(r"\d", text)))


def clock_seconds(cell: Any) -> float | None:
    """Of a time of day or an elapsed time, such as 01:30."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    match = _CLOCK.fullmatch(cell.isoformat() if isinstance(cell, time) else str(cell))
    return match and 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3] or 0)


def parse_dates(
    cells: Sequence[tuple[int, Any]], form: str | None = None
) -> tuple[list[float], bool]:
    """Seconds since 1970, and whether they have a time zone. Each cell comes with its line.

    `form` is as for `strptime`. Without it, some date must show whether the day or month is first.
    """
    day_first = False if form else _day_first(cells)
    moments = []
    for line, cell in cells:
        try:
            moments.append(_moment(cell, form, day_first))
        except (ValueError, OverflowError):
            how = f"does not fit {form!r}" if form else "is not a date; set date_format"
            raise InputError(f"line {line}: {cell!r:.60} {how}") from None
    if len(zoned := {moment.tzinfo is not None for moment in moments}) > 1:
        raise InputError("only some of its times have a time zone; give all of them one, or none")
    return [seconds_of(moment) for moment in moments], any(zoned)


def seconds_of(moment: datetime) -> float:
    naive = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return (naive - _EPOCH).total_seconds()


def date_text(seconds: float) -> str:
    return (_EPOCH + timedelta(seconds=round(seconds))).isoformat(" ").removesuffix(" 00:00:00")


def _day_first(cells: Sequence[tuple[int, Any]]) -> bool:
    shown: dict[bool | None, tuple[int, Any]] = {}
    for line, cell in cells:
        match = isinstance(cell, str) and _NUMERIC_DATE.fullmatch(cell.lstrip("'"))
        if match and len(match[1]) < 4 and (first := int(match[1])) != (second := int(match[3])):
            shown.setdefault(True if first > 12 else False if second > 12 else None, (line, cell))
    if True in shown and False in shown:
        (a, one), (b, other) = shown[True], shown[False]
        raise InputError(f"line {a} has {one!r} and line {b} has {other!r}; use one order")
    if shown.keys() == {None}:
        line, cell = shown[None]
        raise InputError(
            f"line {line}: {cell!r} could have the day or the month first; set date_format, "
            "such as '%d/%m/%Y'"
        )
    return True in shown


def _moment(cell: Any, form: str | None, day_first: bool) -> datetime:
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    text = str(cell).lstrip("'")
    if form:
        return datetime.strptime(text, form)
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    if not (match := _NUMERIC_DATE.fullmatch(text)):
        # Parsed against two defaults, a date with no year shows itself.
        one, other = (parser.parse(text, default=datetime(year, 1, 1)) for year in (2000, 2004))
        if one != other or not re.search(r"\d{4}|^\d\d?\W[a-zA-Z]+\W\d\d\b", text):
            raise ValueError(text)
        return one
    a, b, c = (int(match[group]) for group in (1, 3, 4))
    year, month, day = (a, b, c) if len(match[1]) == 4 else (c, b, a) if day_first else (c, a, b)
    year += 0 if year > 99 else 1900 if year >= _CENTURY_TURN else 2000
    midnight, clock = datetime(year, month, day), match[5] or "00:00"
    if (seconds := clock_seconds(clock)) is not None and seconds <= 86400:  # 24:00 ends the day
        return midnight + timedelta(seconds=seconds)
    return parser.parse(clock, default=midnight)
