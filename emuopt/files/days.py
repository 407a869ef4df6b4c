"""The dates in a column, by the one layout that fits all of it."""

import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from emuopt.errors import InputError
from emuopt.files.date_formats import Fields, Format, built_in, month_number

_SYMBOLS = {
    "-": r"(?:[-/.] ?| +)",
    "_": r"(?:st|nd|rd|th)?[-/., ]*",  # beside the name of a month
    ",": r"(?:st|nd|rd|th)?[-/., ]+",
    "~": r"(?:[-/M]| +)",  # not a dot, since 2024.10 is a number
    "|": r"(?!\d)",
    "$": r"$",
    "^": r"(?=(?:1[5-9]|2[0-4])\d\d)",  # a likely year, since 1001-2 is a name
}


def _layout(text: str) -> Format:
    return built_in(text + "%*", _SYMBOLS)


ISO = _layout("%Y-%m-%d|")
PACKED = _layout("^%Y%m%d")
_YEAR_FIRST = [_layout("%y-%m-%d|"), _layout("%y-%b-%d|")]
_OF_DAYS = [
    ISO,
    *map(_layout, ("%d-%m-%Y|", "%m-%d-%Y|", "%d_%b_%Y|", "%b_%d,%Y|", "%Y_%b_%d|")),
    *map(_layout, ("%d-%m-%y|", "%m-%d-%y|", "%d_%b_%y|", "%b_%d,%y|")),
    *_YEAR_FIRST,
    PACKED,
]
OF_MONTHS = [_layout(text) for text in ("^%Y~%m$", "%m~^%Y$", "%b_^%Y$", "^%Y_%b$")]
LAYOUTS = [*_OF_DAYS, *OF_MONTHS]

_EPOCH = date(1970, 1, 1).toordinal()

Entry = tuple[int, str]  # a line, and the text of its index


@dataclass(frozen=True)
class Days:
    """A column under one layout."""

    layout: Format
    numbers: list[int]  # days since 1970
    rests: list[str]  # what follows each date

    @property
    def span(self) -> int:
        return max(self.numbers) - min(self.numbers)


@dataclass(frozen=True)
class Century:
    """How a year of two digits is completed."""

    first_year: int | None = None  # the earliest that it can stand for, if the user has said
    past: bool = False  # whether the dates are of measurements, so that none can be in the future

    def start(self, short_years: set[int]) -> int:
        """The first year of the column, which is taken to span as few years as it can."""
        if self.first_year is not None:
            return self.first_year
        first = min(short_years, key=lambda year: max((y - year) % 100 for y in short_years))
        span = max((year - first) % 100 for year in short_years)
        latest = date.today().year - (span if self.past else 0)
        return latest - (latest - first) % 100


def day_numbers(rows: Sequence[Fields], century: Century) -> list[int | None]:
    """Days since 1970; None where there is no such day."""
    short_years = {int(fields["y"]) for fields in rows if "y" in fields}
    start = century.start(short_years) if short_years else 0
    numbers = []
    for fields in rows:
        if "y" in fields:
            year = start + (int(fields["y"]) - start) % 100
        else:
            year = int(fields.get("Y", 1900))  # as `strptime` has it
        month = month_number(fields["b"]) if "b" in fields else int(fields.get("m", 1))
        numbers.append(_day_number(year, month, int(fields.get("d", 1)), fields.get("j")))
    return numbers


@functools.lru_cache(maxsize=1024)
def _day_number(year: int, month: int, day: int, day_of_year: str | None) -> int | None:
    try:
        ordinal = date(year, month, day).toordinal()
        if day_of_year is not None:
            ordinal = date(year, 1, 1).toordinal() + int(day_of_year) - 1
        return ordinal - _EPOCH if date.fromordinal(ordinal).year == year else None
    except ValueError:
        return None


def in_order(values: Sequence[float]) -> bool:
    """Oldest first, or newest first."""
    steps = [later - earlier for earlier, later in itertools.pairwise(values)]
    return min(steps, default=0) >= 0 or max(steps, default=0) <= 0


def read_days(entries: Sequence[Entry], century: Century, heading: str = "") -> Days:
    """A `heading` such as "Date (MM/DD/YYYY)" settles the order, if the dates do not."""
    first = entries[0][1]
    layouts = [layout for layout in LAYOUTS if layout.pattern.fullmatch(first)]
    layouts = [layout for layout in layouts if layout in _OF_DAYS] or layouts
    attempts = [_attempt(entries, layout, century) for layout in layouts]
    readings = [found for found in attempts if isinstance(found, Days)]
    if not readings:
        raise _no_layout(entries, [found for found in attempts if isinstance(found, int)])
    stated = [one for one in readings if _order(one.layout) == _stated_order(heading)]
    chosen, *rivals = stated or _without_unlikely_years(readings)
    for rival in rivals:
        for entry, one, other in zip(entries, chosen.numbers, rival.numbers, strict=True):
            if one != other:
                raise _two_layouts(entry, chosen.layout, rival.layout)
    return chosen


def _attempt(entries: Sequence[Entry], layout: Format, century: Century) -> Days | int:
    """The reading, or else the position of the first entry that does not fit."""
    rows = []
    for _, text in entries:
        if not (fields := layout.fields(text)):
            break
        rows.append(fields)
    numbers = day_numbers(rows, century)
    if None in numbers:
        return numbers.index(None)
    if len(rows) < len(entries):
        return len(rows)
    known = [number for number in numbers if number is not None]
    return Days(layout, known, [fields["*"] for fields in rows])


def _without_unlikely_years(readings: list[Days]) -> list[Days]:
    """13/03/24 and 14/03/24 could be a year apart, but that is neither usual nor the closer
    reading. 24-03-13 and 24-03-14 are closer with the year first, and so are left in doubt unless
    only that reading puts the column in order.
    """
    usual = [one for one in readings if one.layout not in _YEAR_FIRST]
    if not usual:
        return readings
    shortest = min(one.span for one in usual)
    closer = [one for one in readings if one.layout in _YEAR_FIRST and one.span < shortest]
    ordered = [one for one in usual + closer if in_order(one.numbers)]
    return closer if closer and ordered == closer else usual + closer


def _order(layout: Format) -> str:
    return "".join(layout.groups).lower().replace("b", "m").rstrip("*")


def _stated_order(heading: str) -> str:
    parts = re.search(r"\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])\3*\b", heading.lower())
    return "".join(parts.groups()) if parts else ""


def _no_layout(entries: Sequence[Entry], misfits: list[int]) -> InputError:
    line, text = entries[max(misfits, default=0)]
    if not _is_day(text):
        return InputError(
            f"line {line}: {text!r:.60} is not a date; correct it, or set date_format"
        )
    other_line, other = entries[min(misfits) if min(misfits) < max(misfits) else 0]
    return InputError(
        f"line {other_line} has {other!r:.60} and line {line} has {text!r:.60}; write all its "
        "dates in one order and one way"
    )


def is_packed_day(digits: str) -> bool:
    return _day_number(int(digits[:4]), int(digits[4:6]), int(digits[6:]), None) is not None


def _is_day(text: str) -> bool:
    """Whether it starts with a day or a month that exists, under any layout."""
    return any(isinstance(_attempt([(0, text)], layout, Century()), Days) for layout in LAYOUTS)


def _two_layouts(entry: Entry, one: Format, other: Format) -> InputError:
    line, text = entry
    doubt = "the year first or last" if other in _YEAR_FIRST else "the day or the month first"
    forms = " or ".join(repr(layout.as_written(text)) for layout in (one, other))
    return InputError(
        f"line {line}: {text!r} could have {doubt}; set date_format to {forms}. If these are not "
        "dates, name the column under `names` in place of `index`"
    )
