"""The `parameters` section of a study."""

from typing import Self

from pydantic import model_validator

from emuopt.settings import Heading
from emuopt.space.layout import Place
from emuopt.space.parameters import ParameterRange
from emuopt.space.tolerance_forms import Tolerance, require_suitable

RESERVED = {
    *("rank", "value", "best", "mean", "sd", "worst", "utility", "probability_best", "confirmed"),
    *("risk", "utility_error"),
    *("status", "stage", "error", "study", "parameters"),
}


class Parameter(ParameterRange):
    """Give `low` and `high`, or `choices`, or `value`."""

    tolerance: Tolerance | None = None
    """How far off it may be: a half-width, or a share of its value such as "1%"; or `{sd: ...}`
    with either, for a normal one. [Risk](risk.md#tolerances) has other distributions, and cuts. A
    fixed number may have one too. By default a quarter of the emulator's shortest correlation
    length, and none for an integer or a fixed parameter."""
    unit: str | None = None
    """Shown beside its values in the report."""
    group: Heading | None = None
    """A label for parameters of one kind. A calibration reports on each group, and a joint prior
    can name one."""
    at: Place | None = None
    """Its place in a field, as one to three coordinates, for maps and a joint prior's `range`."""

    @model_validator(mode="after")
    def _can_stray(self) -> Self:
        if self.tolerance:
            require_suitable(self.tolerance, self.kind())
        return self


def check_name(name: str) -> str:
    if name in RESERVED:
        raise ValueError(
            f"the results have a column or a field named {name!r}; choose another name"
        )
    if not name.strip() or not name.isprintable():
        raise ValueError(f"{name!r} is not a printable name; choose another")
    return name
