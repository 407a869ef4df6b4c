"""The `parameters` section of a study."""

import math
from typing import Self

from pydantic import model_validator

from emuopt.optima.tolerances import Tolerance
from emuopt.settings import Number, Settings

RESERVED = {
    *("rank", "value", "best", "mean", "sd", "worst", "utility", "probability_best", "confirmed"),
    *("status", "stage", "error", "study", "parameters"),
}


class Parameter(Settings):
    low: Number
    """The least value."""
    high: Number
    """The greatest value."""
    tolerance: Tolerance | None = None
    """How far off it may be: a half-width, or a share of its value such as "1%". By default, a
    quarter of the emulator's shortest correlation length."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not 0 < self.high - self.low < math.inf:
            raise ValueError(f"got low {self.low:g} and high {self.high:g}; put low below high")
        return self


def check_name(name: str) -> str:
    if name in RESERVED:
        raise ValueError(
            f"the results have a column or a field named {name!r}; choose another name"
        )
    if not name.strip() or not name.isprintable():
        raise ValueError(f"{name!r} is not a printable name; choose another")
    return name
