"""How a gauge asks for the simulated series to be brought to its own times."""

import re
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from emuopt.errors import is_number
from emuopt.files.zones import Zone
from emuopt.settings import Settings, seconds

CALENDAR = {"hour": "h", "day": "D", "month": "M", "year": "Y"}  # with NumPy's units
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_UNITS = {"second": "s", "minute": "min", "hour": "h", "day": "d"}


class Unmatched(Exception):
    """A run lacks a value for some measurement."""


class Undecided(Unmatched):
    """No run could be matched until the gauge says how."""


@dataclass(frozen=True)
class Length:
    """Of a period that starts or ends at its label. One of the two is zero."""

    months: int = 0
    size: float = 0  # in seconds, or in the units of an index of numbers

    @classmethod
    def of(cls, given: Any) -> Self:
        if is_number(given) and given > 0:
            return cls(size=given)
        match = re.fullmatch(r"(\d*\.?\d*) *([a-z]+?)s?", str(given).strip().lower())
        count, unit = (match[1] or "1", match[2]) if match else ("", "")
        if unit in _MONTHS and count.isdecimal() and int(count):
            return cls(months=int(count) * _MONTHS[unit])
        try:
            if unit == "week":
                return cls(size=7 * seconds(f"{count}d"))
            if unit != "m":  # which could be a minute or a month
                return cls(size=seconds(count + _UNITS.get(unit, unit or "?")))
        except ValueError:
            pass
        raise ValueError(
            f"got {given!r}; give hour, day, month or year, or a length such as 15min, 7d or "
            "3 months"
        )


class Matching(Settings):
    match: Literal["exact", "interpolate", "mean", "sum", "position"] | None = None
    """How a measurement gets its simulated partner: the value with the same label, a straight line
    between the nearest two, the mean or the sum over its period, or the value in the same row. By
    default `exact`, unless the labels look like days or months and the simulation is finer."""
    period: str | float | None = None
    """For `mean` and `sum`: `hour`, `day`, `month` or `year`; or a length such as 15min, 7d,
    3 months or a number. With no `stamp`, it is the one that each label lies in. By default, what
    the labels show."""
    stamp: Literal["start", "end"] | None = None
    """Whether a label is the start or the end of its period. Needed unless it names a day, a month
    or a year."""
    simulated_stamp: Literal["start", "end"] | None = None
    """Whether a simulated value stands for the step that starts or that ends at its time. By
    default as `stamp` if both sides have times of day, and else the start."""
    simulated_zone: Zone | None = None
    """The time zone of simulated times that state none, if the measured ones have one."""

    @field_validator("period")
    @classmethod
    def _a_period(cls, given: Any) -> Any:
        if given is not None and given not in CALENDAR:
            Length.of(given)
        return given

    @model_validator(mode="after")
    def _only_for_periods(self) -> Self:
        for key in ("period", "stamp", "simulated_stamp"):
            if getattr(self, key) and self.match not in ("mean", "sum"):
                raise ValueError(f"{key} is for a mean or a sum; set `match` to one, or remove it")
        return self

    def matching(self) -> "Matching":
        """Without the fields of a subclass."""
        return Matching(**{key: getattr(self, key) for key in Matching.model_fields})
