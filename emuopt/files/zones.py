"""Time zones, by offset, abbreviation or name. An offset is in seconds east of Greenwich."""

import re
import zoneinfo
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from emuopt.errors import InputError

# GMT-05:00 is five hours behind Greenwich, as loggers mean it. POSIX's TZ has the other sign.
_OFFSET = re.compile(r"(?:UTC?|GMT)? ?([-+]) ?(\d\d?)(?::?([0-5]\d))?", re.I)
_GREATEST_OFFSET = 14 * 3600
_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    "WEST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "SAST": 2,
    "NST": -3.5,
    "NDT": -2.5,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
    "JST": 9,
    "KST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
# Each of these names several zones, unless the abbreviation beside it is in the same column.
_SHARED = {"CST": ("CDT", -6), "AST": ("ADT", -4), "BST": ("GMT", 1), "IST": ("GMT", 1)}


def is_abbreviation(text: str) -> bool:
    return text.upper() in _HOURS or text.upper() in _SHARED


def zone_of(text: str) -> tzinfo:
    """From an offset such as -05:00, an abbreviation, or a name such as Europe/Berlin."""
    if text.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.upper()]))
    if match := _OFFSET.fullmatch(text):
        seconds = 3600 * int(match[2]) + 60 * int(match[3] or 0)
        if seconds <= _GREATEST_OFFSET:
            return timezone(timedelta(seconds=-seconds if match[1] == "-" else seconds))
    if "/" in text and text in zoneinfo.available_timezones():
        return zoneinfo.ZoneInfo(text)
    fault = "names several time zones" if text.upper() in _SHARED else "is not a time zone"
    raise InputError(f"{text!r} {fault}; set the zone, such as '-06:00' or America/Chicago")


def _known_zone(text: str) -> str:
    zone_of(text)
    return text


Zone = Annotated[str, AfterValidator(_known_zone)]


def written_zone(text: str, column: set[str], declared: str | None) -> tzinfo:
    """The zone of a cell, given all those in its `column`, and any that the user has declared."""
    if text.upper() not in _SHARED:
        return zone_of(text)
    if declared:
        return _as_declared(text.upper(), zone_of(declared))
    companion, hours = _SHARED[text.upper()]
    if companion in {other.upper() for other in column}:
        return timezone(timedelta(hours=hours))
    return zone_of(text)


def _as_declared(abbreviation: str, zone: tzinfo) -> tzinfo:
    """A zone with summer time uses the abbreviation in one season only."""
    for month in (1, 7):
        moment = datetime(2020, month, 15, tzinfo=zone)
        if moment.tzname() == abbreviation:
            return timezone(moment.utcoffset() or timedelta())
    return zone


def offsets_of(clock_times: NDArray[np.float64], zone: tzinfo) -> NDArray[np.float64]:
    """The offset at each reading of a clock in `zone`, given as seconds since 1970.

    An hour that comes twice in autumn is told apart by the order of the readings.
    """
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(clock_times), fixed.total_seconds())
    import pandas as pd

    whole_seconds = np.floor(clock_times).astype("int64")
    backward = len(clock_times) > 1 and clock_times[0] > clock_times[-1]
    order = slice(None, None, -1 if backward else 1)
    local = pd.DatetimeIndex(whole_seconds[order].astype("datetime64[s]"))
    try:
        zoned = local.tz_localize(zone, ambiguous="infer", nonexistent="raise")
    except Exception:  # its kind depends on the version of pandas
        doubtful = local[local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()]
        raise InputError(
            f"the clocks of {zone} skip or repeat {doubtful[0]}; if the times keep to standard "
            "time all year, as most loggers and models do, give the zone as an offset"
        ) from None
    universal = zoned.tz_convert(None).to_numpy().astype("datetime64[s]").astype("int64")
    return (whole_seconds - universal[order]).astype(float)


def offset_text(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"
