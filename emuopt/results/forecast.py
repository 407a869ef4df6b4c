"""What a calibrated simulator predicts."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from emuopt.results.display import Row, Tabular, as_text, percent
from emuopt.space.domain import Array

_MOST_SHOWN = 12  # rows, when a forecast is printed


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Tabular):
    """An output of the simulator under the posterior.

    Attributes
    ----------
    name : str
        The output's.
    index : ndarray or None
        A series' dates, numbers or names, or its positions if it has no index. None for a number.
    median, low, high : float or ndarray
        A number each, or an entry for each value of a series, or of a table row by row. `low` and
        `high` are NaN where the runs cannot tell. If that is so of every value, `median` is the
        best run's.
    level : float
        The probability that lies between `low` and `high`.
    errors : bool
        Whether the band is for a measurement, with its error, and not for the simulator's value.
    warnings : list of str
        Reasons for caution that are this output's own.
    """

    name: str
    index: Any
    median: Any
    low: Any
    high: Any
    level: float
    errors: bool
    warnings: list[str] = field(default_factory=list)

    def rows(self) -> list[Row]:
        labels = [None] if self.index is None else index_labels(self.index)
        ends = (np.ravel(values).tolist() for values in (self.median, self.low, self.high))
        return [
            {"output": self.name, "index": label, "median": median, "low": low, "high": high}
            for label, median, low, high in zip(labels, *ends, strict=True)
        ]

    def __repr__(self) -> str:
        what = f"a measurement of {self.name}" if self.errors else self.name
        rows = [
            {key: x for key, x in row.items() if key != "output" and x is not None}
            for row in self.rows()[-_MOST_SHOWN:]
        ]
        lines = [f"Forecast of {what}, with a {percent(self.level)} band", as_text(rows)]
        if (count := np.size(self.median)) > _MOST_SHOWN:
            lines.append(f"These are the last {_MOST_SHOWN} of {count} values.")
        if np.isnan(self.low).any():
            lines.append("Where the band is nan, the runs cannot tell.")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def index_labels(index: Any) -> list[Any]:
    """As a table shows them."""
    dated = index.dtype.kind == "M"
    return list((np.datetime_as_string(index, unit="auto") if dated else index).tolist())


@dataclass(frozen=True)
class Pointwise:
    """By gauge, of the fitted measurements, (m,), at every `step`th draw of each chain, (n, m)."""

    observed: dict[str, Array]
    predicted: dict[str, Array]
    log_likelihood: dict[str, Array]
    step: int


class Predictor(Protocol):
    """What a calibration asks of its emulators, when a user asks it."""

    @property
    def outputs(self) -> dict[str, int]: ...
    def forecast(self, name: str | None, level: float, errors: bool) -> Forecast: ...
    def prior_forecast(self, name: str | None, level: float) -> Forecast | None: ...
    def has_errors(self, output: str) -> bool: ...
    def pointwise(self, chains: int) -> Pointwise | None: ...
