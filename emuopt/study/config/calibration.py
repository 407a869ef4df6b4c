"""The `calibration` section of a study, and reading the measurements that it names."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from emuopt.calibration.observations import ErrorSettings, Gauge, LinearEquations
from emuopt.calibration.priors import Prior, prior_faults
from emuopt.calibration.sequence import DRAWS, LEAST_DRAWS
from emuopt.errors import InputError, suggestion
from emuopt.files.sheets import read_sheets
from emuopt.files.text import Encoding
from emuopt.settings import Faults, Number, Positive, Settings, Whole, validate
from emuopt.simulators.columns import Columns
from emuopt.simulators.series import NUMBER, TEXT, Index, Series
from emuopt.space.domain import Mask
from emuopt.space.parameters import Continuous, Kind

_USUAL_GAP_CODES = (-99999, -9999, -9999.9, -999.99, -999.9, -999)
_DAY = 86400


class Observed(ErrorSettings):
    """The measurements of one output. Give `file` or `value`; a path alone stands for `file`."""

    file: str | None = None
    """A CSV, TSV or xlsx file."""
    package: str | None = None
    """An installed Python package that the file is in, in place of the study's folder."""
    sheet: str | None = None
    """Of an xlsx file; by default, the first that has the columns."""
    column: str | None = None
    """By default, the output's name."""
    index: str | list[str] | None = None
    """The column of dates, times or names, or those of a date and a time. Without it, measured and
    simulated values are matched by position."""
    names: str | None = None
    """In place of `index`, a column that is matched as text, whatever it looks like."""
    output: str | None = None
    """The simulator's output, if this entry has another name."""
    value: Number | list[Number | None] | None = None
    """A measurement, or a list of them, in place of a file."""
    sigma: Any = None
    """The errors' standard deviation on their `scale`: a number, a share of each value such as
    "5%", or the name of a column. By default it is estimated."""
    start: Any = None
    """The first date, time or position to use, as after a warm-up period. Positions start at 0."""
    end: Any = None
    """The last."""
    holdout: Any = None
    """Measurements from here on are left out of the fit, and test it."""
    missing: list[Number] | None = None
    """Codes that stand for a gap, such as -999. An empty cell or NA always does."""
    date_format: str | None = None
    """Such as `%d/%m/%Y`. Needed only if the dates leave their order in doubt."""
    decimal: Literal[".", ","] | None = None
    """Needed only if the file leaves it in doubt."""
    encoding: Encoding | None = None
    """Needed only if it is not UTF-8, UTF-16, UTF-32 or Windows-1252."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    @field_validator("missing", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return given if given is None or isinstance(given, list) else [given]

    @field_validator("sigma")
    @classmethod
    def _size_or_column(cls, given: Any) -> Any:
        given = given["column"] if isinstance(given, dict) and given.keys() == {"column"} else given
        try:
            return given if _is_heading(given) else validate(ErrorSettings, {"sigma": given}).sigma
        except Faults:
            raise ValueError(
                f'got {given!r}; give a number above 0, a share such as "5%", or a column'
            ) from None

    @field_validator("start", "end", "holdout")
    @classmethod
    def _a_place(cls, given: Any) -> Any:
        if isinstance(given, bool | list | dict):
            raise ValueError(f"got {given!r}; give one date, time or position")
        return given.isoformat() if isinstance(given, date) else given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.value is None):
            raise ValueError("give either file or value")
        if not self.file and (self.index or self.names or self.column or _is_heading(self.sigma)):
            raise ValueError("only a file has columns; remove column and index, and give sigma")
        return self

    def gauge(self, name: str, folder: Path) -> Gauge:
        try:
            series, sigma = self._read(name, folder)
            used = self._from(series, "start", True) & ~self._from(series, "end", False)
            held_out = self._from(series, "holdout", False)
            gauge = Gauge.of(name, series, sigma, self.scale, self.correlation, used, held_out)
            if self.holdout is not None and gauge.fitted.all():
                raise InputError(
                    f"holdout: got {self.holdout!r}, after its last value; give an earlier one"
                )
            return replace(gauge, output=self.output)
        except InputError as error:
            where = f"{self.file}: " if self.file else ""
            raise InputError(f"calibration.observed.{name}: {where}{error}") from None

    def _read(self, name: str, folder: Path) -> tuple[Series, Any]:
        if not self.file:
            return Series(np.array(self.value, dtype=float, ndmin=1)), self.sigma
        if self.package:
            spec = find_spec(self.package) if self.package.isidentifier() else None
            if not (spec and spec.origin):
                raise InputError(f"the package {self.package!r} is not installed; install it")
            folder = Path(spec.origin).parent
        column, sheets = (
            self.column or name,
            read_sheets(folder / self.file, self.sheet, self.encoding),
        )
        names = [column, self.sigma] if _is_heading(self.sigma) else [column]
        table = Columns.find(sheets, names, self.names or self.index, self.decimal)
        table = table if self.names else table.without_summary()
        values = table.numbers(column)
        if self.missing is None and (coded := np.isin(values, _USUAL_GAP_CODES)).any():
            raise InputError(
                f"line {table.rows[coded.argmax()][0]}: {column} is {values[coded][0]:g}; if that "
                "marks a gap, give it as `missing`, and if not, set missing to []"
            )
        values[np.isin(values, self.missing or [])] = np.nan
        sigma = table.numbers(self.sigma) if names[1:] else self.sigma
        if self.names:
            labels = [str(cell).removeprefix("'") for _, cell in table.cells(self.names)]
            return Series(values, Index(TEXT, np.array(labels))), sigma
        return Series(values, table.index(self.date_format)), sigma

    def _from(self, series: Series, key: str, default: bool) -> Mask:
        """Whether each measurement is at the place that `key` gives or later; for `end`, later."""
        if (given := getattr(self, key)) is None:
            return np.full(len(series.values), default)
        index = series.index or Index(NUMBER, np.arange(len(series.values)))
        if index.kind == TEXT:
            if str(given) not in index.labels:
                raise InputError(f"{key}: there is no {given!r} in the index; give one that is")
            index, given = (
                Index(NUMBER, np.arange(len(index.labels))),
                np.argmax(index.labels == str(given)),
            )
        iso = re.fullmatch(r"\d{4}-\d\d-\d\d(.*)", str(given))
        try:
            place = Index.of_cells([(1, str(given))], form=None if iso else self.date_format)
        except InputError:
            place = Index(TEXT, [])
        index = index.like(place)
        if place.kind == TEXT or (place.kind == NUMBER) != (index.kind == NUMBER):
            raise InputError(f"{key}: got {given!r}; give a {index.kind}, such as {index.text(0)}")
        if key != "end":
            return np.asarray(index.labels >= place.labels[0])
        whole_day = place.kind != NUMBER and ":" not in str(given)
        return np.asarray(index.labels > place.labels[0] + whole_day * (_DAY - 1e-3))


def _is_heading(sigma: Any) -> bool:
    return isinstance(sigma, str) and not re.fullmatch(r"[-+\d.eE\s]*\d\s*%?\s*|", sigma)


class Equation(Settings):
    """What is believed of a sum of parameters, as in PEST's prior information."""

    terms: dict[str, Number] = Field(min_length=1)
    """The factor of each `name`, or of `log(name)` to base 10."""
    value: Number
    """What they should add up to."""
    sigma: Positive
    """Its standard deviation."""


class CalibrationSection(Settings):
    observed: dict[str, Observed] = Field(min_length=1)
    """The measurements, by the name of the simulator's output that should match them."""
    priors: dict[str, Prior] = Field(default_factory=dict)
    """By parameter. The others are uniform."""
    equations: dict[str, Equation] = Field(default_factory=dict)
    """By any label. They count toward the misfit as measurements do."""
    draws: Annotated[Whole, Field(ge=LEAST_DRAWS, le=100_000)] = DRAWS
    """From the posterior."""

    def gauges(self, folder: Path) -> tuple[Gauge, ...]:
        gauges = [one.gauge(name, folder) for name, one in self.observed.items()]
        if equations := list(self.equations.values()):
            series = Series(
                np.array([one.value for one in equations]),
                Index(TEXT, np.array(list(self.equations))),
            )
            gauge = LinearEquations.of(
                "prior information", series, [one.sigma for one in equations]
            )
            gauges.append(replace(gauge, terms=tuple(one.terms for one in equations)))
        return tuple(gauges)

    @property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys(one.output or name for name, one in self.observed.items()))

    def faults(self, kinds: Mapping[str, Kind]) -> Iterator[str]:
        yield from (f"priors.{fault}" for fault in prior_faults(self.priors, kinds))
        ranges = {name: kind for name, kind in kinds.items() if isinstance(kind, Continuous)}
        known = [*ranges, *(f"log({name})" for name, kind in ranges.items() if kind.low > 0)]
        for label, equation in self.equations.items():
            for term in equation.terms.keys() - set(known):
                yield f"equations.{label}.terms: {term!r} is not known; {suggestion(term, known)}"
