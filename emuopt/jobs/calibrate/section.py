"""The `calibration` section of a study, and reading the measurements that it names."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from emuopt.errors import InputError, suggestion
from emuopt.files import codes
from emuopt.files.dates import Conventions
from emuopt.files.days import Century
from emuopt.jobs.calibrate.bounds import from_bound
from emuopt.jobs.calibrate.choice import method_for
from emuopt.jobs.calibrate.joint_priors import JointPrior
from emuopt.jobs.calibrate.matching import Matching
from emuopt.jobs.calibrate.measurements import Account, MeasuredTable, Source
from emuopt.jobs.calibrate.observations import (
    ErrorSettings,
    Gauge,
    LinearEquations,
)
from emuopt.jobs.calibrate.priors import Prior, prior_faults
from emuopt.jobs.calibrate.sequence import DRAWS, LEAST_DRAWS
from emuopt.results.verdicts import PRIOR_INFORMATION
from emuopt.settings import Faults, Number, Positive, Settings, Whole, validate
from emuopt.simulators.series import NUMBER, TEXT, Index, Series
from emuopt.space.domain import Mask
from emuopt.space.parameters import Continuous, Kind
from emuopt.space.space import Space
from emuopt.stages.sections import SearchSection


class Observed(Matching, ErrorSettings, Source):
    """The measurements of one output. Give `file` or `value`; a path alone stands for `file`."""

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
    """The last. A date, a month or a year is taken in whole."""
    holdout: Any = None
    """Measurements from here on are left out of the fit, and test it."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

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
        if not self.file and (
            self.index or self.names or self.column or self.where or _is_heading(self.sigma)
        ):
            raise ValueError("only a file has columns; remove column and index, and give sigma")
        if self.index and self.names:
            raise ValueError("got index and names; keep one of them")
        return self

    def gauge(self, name: str, folder: Path, lenient: bool = False) -> Gauge:
        """If `lenient`, as for results that exist already, a doubt is a warning and no error."""
        try:
            return self._gauge(name, folder, Account(lenient))
        except InputError as error:
            where = f"{self.file}: " if self.file else ""
            raise InputError(f"calibration.observed.{name}: {where}{error}") from None

    def _gauge(self, name: str, folder: Path, account: Account) -> Gauge:
        heading = self.sigma if _is_heading(self.sigma) else None
        table = MeasuredTable(self, name, heading, folder, account) if self.file else None
        series = table.series if table else self._listed_values(account)
        used = self._from(series, "start", True) & ~self._from(series, "end", False)
        if table:
            table.settle(used)
            if (outside := ~used & np.isfinite(series.values)).any():
                account.notes.append(
                    f"{outside.sum()} before `start` or after `end`: {table.lines(outside)}"
                )
        sigma = table.sigma if table and heading else self.sigma
        held_out = self._from(series, "holdout", False)
        gauge = Gauge.of(
            name,
            series,
            sigma,
            self.scale,
            self.correlation,
            used,
            held_out,
            growth=self.growth,
            tails=self.tails,
            detection_limit=self.detection_limit,
            censored=table.censored if table else None,
        )
        if self.holdout is not None and gauge.fitted.all():
            raise InputError(
                f"holdout: got {self.holdout!r}, after its last value; give an earlier one"
            )
        dated = table.unused_dates() if table else None
        gauge = gauge.matched(
            matching=self.matching(),
            zone=self.zone,
            unused_dates=dated and (dated[0], dated[1].take(gauge.positions)),
            lenient=account.lenient,
        )
        return replace(
            gauge, output=self.output, notes=tuple(account.notes), warnings=tuple(account.warnings)
        )

    def _listed_values(self, account: Account) -> Series:
        values = np.array(self.value, dtype=float, ndmin=1)
        values[np.isin(values, [x for x in self.missing or () if not isinstance(x, str)])] = np.nan
        suspects = set(codes.codes_among(values)) - set(self.real or ())
        if suspects and self.missing != []:
            account.doubt(
                f"value: {min(suspects):.15g} looks like a code for a gap; write null for a gap, "
                "or list it under `real`"
            )
        return Series(values)

    def _from(self, series: Series, key: str, default: bool) -> Mask:
        """Whether each measurement is at the place that `key` gives or later; for `end`, later."""
        if (given := getattr(self, key)) is None:
            return np.full(len(series.values), default)
        index = series.index or Index(NUMBER, np.arange(len(series.values)))
        conventions = Conventions(self.date_format, century=Century(self.first_year, past=True))
        try:
            return from_bound(index, given, key == "end", conventions)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None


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
    joint_priors: dict[str, JointPrior] = Field(default_factory=dict)
    """By any label, for parameters that vary together, such as those of a field."""
    equations: dict[str, Equation] = Field(default_factory=dict)
    """By any label. They count toward the misfit as measurements do."""
    draws: Annotated[Whole, Field(ge=LEAST_DRAWS, le=100_000)] = DRAWS
    """From the posterior; at least 400."""
    method: Literal["auto", "gp", "ensemble"] = "auto"
    """`auto` chooses by the number of parameters and the budget. See
    [Many parameters](fields.md#which-method-is-used)."""

    def gauges(self, folder: Path, lenient: bool = False) -> tuple[Gauge, ...]:
        gauges = [one.gauge(name, folder, lenient) for name, one in self.observed.items()]
        if equations := list(self.equations.values()):
            series = Series(
                np.array([one.value for one in equations]),
                Index(TEXT, np.array(list(self.equations))),
            )
            gauge = LinearEquations.of(PRIOR_INFORMATION, series, [one.sigma for one in equations])
            gauges.append(replace(gauge, terms=tuple(one.terms for one in equations)))
        return tuple(gauges)

    @property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys(one.output or name for name, one in self.observed.items()))

    def require_fit_for(self, study: Mapping[str, Any], kinds: Mapping[str, Kind]) -> None:
        """`study` has the other sections, as they have been checked."""
        objective = study["objective"]
        unused = {
            "data": study.get("data"),
            "discovery": study.get("discovery"),
            "search": study.get("search", SearchSection()) != SearchSection(),
            "objective.output": objective.output,
            "objective.goal": objective.goal == "maximize",
        }
        if keys := [key for key, given in unused.items() if given]:
            raise ValueError(f"a calibration has no use for {' or '.join(keys)}; remove that")
        faults = list(self.faults(kinds))
        try:
            method_for(self.method, Space(kinds), study.get("budget", 0))
        except InputError as error:
            faults.append(str(error))
        for name in self.outputs:
            faults += [f"observed.{name}: its {fault}" for fault in objective.output_faults(name)]
        if faults:
            raise Faults(*faults)

    def faults(self, kinds: Mapping[str, Kind]) -> Iterator[str]:
        yield from (f"priors.{fault}" for fault in prior_faults(self.priors, kinds))
        ranges = {name: kind for name, kind in kinds.items() if isinstance(kind, Continuous)}
        known = [*ranges, *(f"log({name})" for name, kind in ranges.items() if kind.low > 0)]
        for label, equation in self.equations.items():
            for term in equation.terms.keys() - set(known):
                yield f"equations.{label}.terms: {term!r} is not known; {suggestion(term, known)}"
