"""A column of dates and times, read by one strict grammar that is chosen from all of it.

A cell is a date, then perhaps a time of day, then perhaps a zone. Every part of it is read. If no
grammar fits the column, or two do and disagree, it is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emuopt.errors import InputError
from emuopt.files import clocks, days, zones
from emuopt.files.clocks import DAY
from emuopt.files.date_formats import WEEKDAY, ZONE, compiled
from emuopt.files.days import Century, Entry

SERIAL = "excel"  # the date_format of a spreadsheet's day numbers

_EPOCH = datetime(1970, 1, 1)
_SERIAL_EPOCH = datetime(1899, 12, 30)
_SERIALS = 61, 110_000  # from March 1900, before which Excel is a day out, to 2200
_MOST_OFFSETS = 3  # with more, "06:00-07:00" is a span of time and not a zone
_ELAPSED = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?")
_AFTER_DATE = re.compile(
    rf"\.?(?:[ T_,:]+| - | at )?(?P<clock>\d.*?)?(?: ?\(?(?P<zone>{ZONE})\)?)?", re.I | re.A
)
_WEEKDAY_FIRST = re.compile(rf"^{WEEKDAY},? +", re.I)
_CLOCK = r"\d\d?:\d\d(?::\d\d)?"
_CLOCK_FIRST = re.compile(rf"({_CLOCK}(?: ?[ap]m)?),? +(\d+[-/.]\w+[-/.]\d+)", re.I)
_YEAR_AFTER_CLOCK = re.compile(rf"([a-z]+ +\d\d?) +({_CLOCK}(?: [a-z]+)?) +(\d{{4}})", re.I)
_EAST_ASIAN = str.maketrans({"年": "-", "月": "-", "日": " "})

Seconds = NDArray[np.float64]


class Parts(tuple[Any, ...]):
    """The cells of an index that has several columns, such as a date and an hour."""

    def __str__(self) -> str:
        return " ".join(filter(None, map(_text, self)))

    def __repr__(self) -> str:
        return repr(str(self))


@dataclass(frozen=True)
class Conventions:
    """What the user, or the table, says of how a column is written."""

    form: str | None = None  # as for `strptime`
    zone: str | None = None  # of times that state none
    century: Century = Century()  # noqa: RUF009 - it is frozen
    heading: str = ""


@dataclass(frozen=True)
class Times:
    clock_times: Seconds  # as written, in seconds since 1970
    offsets: Seconds | None  # from Greenwich, if the zone is known
    form: str
    period: str | None  # "day", "month" or "year", if that is all that the cells give
    closing: bool = False  # whether midnight is written as 24:00, which marks the end of a period

    @property
    def seconds(self) -> Seconds:
        """In UTC, if the zone is known."""
        return self.clock_times if self.offsets is None else self.clock_times - self.offsets


def is_date(cell: Any, form: str | None = None) -> bool:
    """Whether it has the shape of a date. There need be no such day."""
    if _is_typed(cell):
        return True
    if form == SERIAL:
        return _serial(cell) is not None
    if form:
        return _fields(str(cell).lstrip("'"), form) is not None
    text = _in_usual_order(cell)
    for layout in [days.PACKED] if text[:8].isdecimal() else days.LAYOUTS:
        if match := layout.pattern.fullmatch(text):
            rest = _AFTER_DATE.fullmatch(match.groups()[-1])
            if not rest or (rest["clock"] and not clocks.is_clock(rest["clock"])):
                continue
            if not rest["zone"] or rest["clock"] or zones.is_abbreviation(rest["zone"]):
                return layout is not days.PACKED or days.is_packed_day(text[:8])
    return False


def is_month(cell: Any) -> bool:
    """Whether it gives a month and a year, and no more."""
    text = str(cell).lstrip("'")
    return any(layout.pattern.fullmatch(text) for layout in days.OF_MONTHS)


def clock_seconds(cell: Any) -> float | None:
    """Of a time of day or an elapsed time, such as 01:30."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    match = _ELAPSED.fullmatch(_text(cell))
    return match and 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3] or 0)


def parse_dates(
    cells: Sequence[tuple[int, Any]], form: str | None = None
) -> tuple[list[float], bool]:
    """Seconds since 1970, and whether they have a time zone. Each cell comes with its line."""
    times = read_times(cells, Conventions(form))
    return times.seconds.tolist(), times.offsets is not None


def read_times(cells: Sequence[tuple[int, Any]], conventions: Conventions) -> Times:
    """Each cell comes with its line."""
    kinds = [_kind(cell, conventions.form) for _, cell in cells]
    clock_times, written = np.empty(len(cells)), [""] * len(cells)
    readings = {}
    for kind in sorted(set(kinds)):
        rows = [row for row, own in enumerate(kinds) if own == kind]
        readings[kind] = reading = _read(kind, [cells[row] for row in rows], conventions)
        clock_times[rows] = reading.clock_times
        for row, zone in zip(rows, reading.zones, strict=True):
            written[row] = zone
    if len(readings) > 1:
        _require_one_series(cells, kinds, clock_times)
    periods = {reading.period for reading in readings.values()}
    return Times(
        clock_times,
        _offsets(cells, clock_times, written, conventions.zone),
        " and ".join(dict.fromkeys(reading.form for reading in readings.values())),
        periods.pop() if len(periods) == 1 else None,
        any(reading.closing for reading in readings.values()),
    )


def seconds_of(moment: datetime) -> float:
    naive = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return (naive - _EPOCH).total_seconds()


def date_text(seconds: float) -> str:
    return (_EPOCH + timedelta(seconds=round(seconds))).isoformat(" ").removesuffix(" 00:00:00")


@dataclass(frozen=True)
class _Reading:
    clock_times: list[float]
    zones: list[str]  # as written; empty where there is none
    form: str
    period: str | None
    closing: bool = False


def _kind(cell: Any, form: str | None) -> str:
    """A spreadsheet may have turned some cells of a column into dates or numbers, and not others.
    Its dates, and text in ISO's order, mean the same whatever the rest of the column has.
    """
    if _is_typed(cell):
        return "typed"
    text = str(cell).lstrip("'")
    if form and form != SERIAL and _fields(text, form):
        return "text"
    if _serial(cell) is not None and (form == SERIAL or not isinstance(cell, str | Parts)):
        return "serial"
    return "iso" if not form and days.ISO.pattern.fullmatch(text) else "text"


def _read(kind: str, cells: Sequence[tuple[int, Any]], conventions: Conventions) -> _Reading:
    if kind == "text" and conventions.form:
        return _by_format(cells, conventions.form, conventions.century)
    if kind == "serial":
        moments = [_serial(cell) or _EPOCH for _, cell in cells]
        seconds = [round(seconds_of(moment)) for moment in moments]
        period = None if any(second % DAY for second in seconds) else "day"
        return _Reading(list(seconds), [""] * len(cells), "a spreadsheet's day numbers", period)
    reading = _by_grammar(cells, conventions)
    return replace(reading, form="a spreadsheet's dates") if kind == "typed" else reading


def _by_grammar(cells: Sequence[tuple[int, Any]], conventions: Conventions) -> _Reading:
    entries: list[Entry] = [(line, _in_usual_order(cell)) for line, cell in cells]
    found = days.read_days(entries, conventions.century, conventions.heading)
    several_columns = isinstance(cells[0][1], Parts)
    rests: dict[str, tuple[str, str]] = {}  # the clock and the zone in each
    clock_lines: dict[str, int] = {}
    for (line, text), rest in zip(entries, found.rests, strict=True):
        if rest not in rests:
            rests[rest] = clock, _ = _clock_and_zone(rest, line, text)
            clock_lines.setdefault(clock, line)
    if several_columns and "" in clock_lines and len(clock_lines) > 1:
        raise InputError(
            f"line {clock_lines['']} has a date but no time, and other lines have both; give it "
            "one, or take the time's column out of `index`"
        )
    clock_lines.pop("", None)
    form, seconds = found.layout.as_written(entries[0][1]), {"": 0.0}
    period: str | None = "day" if "%d" in form else "month"
    if clock_lines:
        times_of_day = clocks.read_clocks(clock_lines, several_columns)
        joint = re.match(r"\D*", next(rest for rest in rests if rests[rest][0]))
        form += (joint[0] if joint else "") + times_of_day.form
        seconds |= times_of_day.seconds
        period = None
    written = [rests[rest][1] for rest in found.rests]
    pairs = zip(found.numbers, found.rests, strict=True)
    clock_times = [DAY * day + seconds[rests[rest][0]] for day, rest in pairs]
    form += " %z" if any(written) else ""
    return _Reading(clock_times, written, form, period, DAY in seconds.values())


def _clock_and_zone(rest: str, line: int, text: str) -> tuple[str, str]:
    match = _AFTER_DATE.fullmatch(rest)
    # In 2024-03-13-06, the last part could be an hour or a zone.
    if not match or (not match["clock"] and rest.startswith("-")):
        raise InputError(
            f"line {line}: {text!r:.60} is not a date and a time; correct it, or set date_format"
        )
    return match["clock"] or "", match["zone"] or ""


def _by_format(cells: Sequence[tuple[int, Any]], form: str, century: Century) -> _Reading:
    def misfit(row: int) -> InputError:
        line, cell = cells[row]
        return InputError(
            f"line {line}: {cell!r:.60} does not fit {form!r}; correct it, or date_format"
        )

    rows, seconds = [], []
    for row, (_, cell) in enumerate(cells):
        if not (fields := _fields(str(cell).lstrip("'"), form)):
            raise misfit(row)
        try:
            seconds.append(clocks.seconds_of_day(fields))
        except ValueError:
            raise misfit(row) from None
        rows.append(fields)
    clock_times = []
    for row, day in enumerate(days.day_numbers(rows, century)):
        if day is None:
            raise misfit(row)
        clock_times.append(DAY * day + seconds[row])
    letters = set(rows[0])
    period = "day" if letters & {"d", "j"} else "month" if letters & {"m", "b"} else "year"
    written = [fields.get("z", "") for fields in rows]
    timed = bool(letters & set("HIMS"))
    return _Reading(clock_times, written, form, None if timed else period, DAY in seconds)


def _fields(text: str, form: str) -> dict[str, str] | None:
    if known := compiled(form):
        return known.fields(text)
    try:
        moment = datetime.strptime(text, form)
    except (ValueError, re.error):
        return None
    letters = "YmdHMSfz" if re.search("%[HIXc]", form) else "Ymd"
    return {letter: f"{moment:%{letter}}" for letter in letters}


def _offsets(
    cells: Sequence[tuple[int, Any]], clock_times: Seconds, written: list[str], declared: str | None
) -> Seconds | None:
    names, column = np.array(written), set(written)
    if column == {""} and not declared:
        return None
    if "" in column and not declared:
        raise InputError(
            f"line {cells[written.index('')][0]} has no time zone, and other lines have one; give "
            "all of them one, or set the zone"
        )
    offsets = np.empty(len(cells))
    for name in dict.fromkeys(written):
        try:
            zone = (
                zones.written_zone(name, column, declared)
                if name
                else zones.zone_of(declared or "")
            )
            offsets[names == name] = zones.offsets_of(clock_times[names == name], zone)
        except InputError as error:
            raise InputError(f"line {cells[written.index(name)][0]}: {error}") from None
    if len(set(offsets)) > _MOST_OFFSETS and len(column) > _MOST_OFFSETS:
        raise InputError(
            f"line {cells[0][0]}: {cells[0][1]!r:.60} seems to end in a time zone, but there are "
            f"{len(column)} different ones; give one time in each cell"
        )
    return offsets


def _require_one_series(
    cells: Sequence[tuple[int, Any]], kinds: list[str], clock_times: Seconds
) -> None:
    """A spreadsheet in the wrong locale makes 01/03 the 3rd of January, and leaves 13/03 as text.
    Only the order of the rows can show that it has not.
    """
    day_numbers = clock_times // DAY
    if not {"text", "serial"} & set(kinds) or days.in_order(day_numbers.tolist()):
        return
    converted = day_numbers[np.array(kinds) != "text"].astype("int64").astype("datetime64[D]")
    could_be_swapped = all(day.day <= 12 for day in converted.tolist())
    if could_be_swapped or "serial" in kinds:
        other = next(row for row, kind in enumerate(kinds) if kind != kinds[0])
        raise InputError(
            f"line {cells[0][0]} has {_text(cells[0][1])!r:.60} and line {cells[other][0]} has "
            f"{_text(cells[other][1])!r:.60}, and the rows are out of order. A spreadsheet may "
            "have swapped the day and the month of some; write all its dates in one way"
        )


def _is_typed(cell: Any) -> bool:
    return isinstance(cell[0] if isinstance(cell, Parts) else cell, date)


def _serial(cell: Any) -> datetime | None:
    try:
        number = float(str(cell).replace(",", "."))
    except ValueError:
        return None
    return _SERIAL_EPOCH + timedelta(number) if _SERIALS[0] <= number < _SERIALS[1] else None


def _text(cell: Any) -> str:
    """A spreadsheet gives a date as its midnight."""
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, date | time):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell).lstrip("'").removesuffix(".0" if isinstance(cell, float) else "")


def _in_usual_order(cell: Any) -> str:
    """The date, then the time, then the zone. A weekday says nothing more."""
    text = _text(cell)
    if isinstance(cell, Parts):  # a spreadsheet gives the time 24:00 as its first day
        text = text.replace(" 1900-01-01", " 24:00")
    if not text.isascii():
        text = text.translate(_EAST_ASIAN).strip(" -")
    if text[:1].isalpha():
        text = _WEEKDAY_FIRST.sub("", text)
        if match := _YEAR_AFTER_CLOCK.fullmatch(text):
            return f"{match[1]} {match[3]} {match[2]}"
    if match := _CLOCK_FIRST.fullmatch(text):
        return f"{match[2]} {match[1]}"
    return text
