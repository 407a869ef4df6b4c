"""Measurements, their error model, and their partners in a simulated series.

Shapes: each array of a gauge is (m,), one entry for each measurement.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, StrictBool, field_validator, model_validator

from emuopt.errors import InputError, is_number, suggestion
from emuopt.execution.runs import Run
from emuopt.files.codes import is_usual_code
from emuopt.jobs.calibrate.matching import Unmatched
from emuopt.jobs.calibrate.partners import Measured, Partners
from emuopt.settings import NUMBER_OR_TEXT, Number, Positive, Settings
from emuopt.simulators.outcomes import SOLE_OUTPUT
from emuopt.simulators.series import TEXT, Index, Series, have_same_index
from emuopt.space.domain import Array, Indices, Mask

SCALES: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "linear": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "sqrt": (np.sqrt, lambda roots: np.maximum(roots, 0) ** 2),
}
_FREEDOMS = {"normal": np.inf, "heavy": None}


def _sigma(given: Any) -> Any:
    with suppress(TypeError, ValueError):
        relative = isinstance(given, str) and given.strip().endswith("%")
        size = float(given.rstrip(" %") if relative else given)
        if 0 < size < np.inf and not isinstance(given, bool):
            return given.strip() if relative else size
    raise ValueError(f'got {given!r}; give a number above 0, or a share such as "5%"')


class ErrorSettings(Settings):
    sigma: Annotated[Any, PlainValidator(_sigma), NUMBER_OR_TEXT] | None = None
    """The errors' standard deviation on their `scale`, or a share of each measured value such as
    "5%". By default it is estimated."""
    scale: Literal["linear", "log", "sqrt"] = "linear"
    """On which the errors are normal. `log` is the natural logarithm."""
    correlation: StrictBool | Annotated[float, Field(gt=-1, lt=1)] = False
    """Of successive errors. `true` estimates it."""
    growth: StrictBool | Positive = False
    """Makes the standard deviation `sigma` plus this share of the simulated value. `true`
    estimates the share."""
    tails: Literal["normal", "heavy"] | Positive = "normal"
    """`heavy` gives the errors Student's t distribution, so that outliers pull the fit less, and
    estimates its degrees of freedom. A number gives them. `sigma` is then its scale."""
    detection_limit: Number | None = None
    """A value at or below it says only that the measurement was below it."""

    @field_validator("correlation", mode="before")
    @classmethod
    def _flag_or_number(cls, given: Any) -> Any:
        if not isinstance(given, bool) and not (is_number(given) and -1 < given < 1):
            raise ValueError(f"got {given!r}; give true, false or a number between -1 and 1")
        return given

    @field_validator("growth", mode="before")
    @classmethod
    def _flag_or_share(cls, given: Any) -> Any:
        if not isinstance(given, bool) and not (is_number(given) and 0 <= given < np.inf):
            raise ValueError(f"got {given!r}; give true, false or a share of the value such as 0.1")
        return given or False

    @field_validator("tails", mode="before")
    @classmethod
    def _word_or_freedom(cls, given: Any) -> Any:
        if not (1 <= given < np.inf if is_number(given) else str(given) in ("normal", "heavy")):
            raise ValueError(f"got {given!r}; give normal, heavy or degrees of freedom from 1 up")
        return given

    @model_validator(mode="after")
    def _grows_once(self) -> Self:
        if self.growth and self.scale == "log":
            raise ValueError("on a log scale errors already grow with the value; remove growth")
        if self.growth and isinstance(self.sigma, str) and self.sigma.endswith("%"):
            raise ValueError(
                f"got growth and a sigma of {self.sigma}, which both grow; give sigma as a number"
            )
        return self


@dataclass(frozen=True, eq=False)
class Gauge:
    """The measurements of one output, in the order of their index."""

    name: str
    values: Array
    positions: Indices  # in the measured series, gaps included
    length: int  # of that series
    index: Index | None
    sigma: Array | None  # on `scale`; None if it is to be estimated
    scale: str
    correlation: float | None  # between successive errors; None if it is to be estimated
    fitted: Mask  # the others are held out
    output: str | None = None  # the simulator's, if it has another name
    measured: Measured | None = None  # how it is matched, if not simply by its index
    notes: tuple[str, ...] = ()  # on how it was read
    warnings: tuple[str, ...] = ()
    growth: float | None = 0  # of the errors, as a share of the value; None if it is estimated
    freedom: float | None = np.inf  # the degrees of freedom of Student's t; None likewise
    censored: Array | None = None  # -1 where the truth is below the value, 1 where it is above
    detection_limit: float | None = None
    share: float | None = None  # of each value, if sigma was given so
    _last_match: list[tuple[Series, Partners]] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def of(
        cls,
        name: str,
        series: Series,
        sigma: Any = None,
        scale: str = "linear",
        correlation: float | bool = False,
        used: Mask | bool = True,
        held_out: Mask | bool = False,
        *,
        growth: float | bool = False,
        tails: float | str = "normal",
        detection_limit: float | None = None,
        censored: Array | None = None,
    ) -> Self:
        """`sigma` is a number, a percentage, an array like the series, or None."""
        values, index = series.values, series.index
        sides = np.zeros(len(values)) if censored is None else censored
        if detection_limit is not None:
            sides = np.where(values <= detection_limit, -1, sides)
            values = np.maximum(values, detection_limit)
        rows = np.flatnonzero(np.isfinite(series.values) & used)
        if index and index.kind != TEXT:
            rows = rows[np.argsort(index.labels[rows], kind="stable")]
        self = cls(
            name=name,
            values=values[rows],
            positions=rows,
            length=len(values),
            index=index and index.take(rows),
            sigma=None,
            scale=scale,
            correlation=None if correlation is True else float(correlation),
            fitted=~np.broadcast_to(held_out, len(values))[rows],
            growth=None if growth is True else float(growth),
            freedom=_FREEDOMS[tails] if isinstance(tails, str) else float(tails),
            censored=sides[rows] if sides[rows].any() else None,
            detection_limit=detection_limit,
            share=float(sigma.rstrip(" %")) / 100 if isinstance(sigma, str) else None,
        )
        if not self.fitted.any():
            raise InputError("no measurement is left to fit; check its values, and any period")
        if not np.isfinite(self.observed).all():
            bad = int(np.argmin(np.isfinite(self.observed)))
            raise InputError(
                f"the value {self.values[bad]:g} at {self.place(bad)} has no {scale}; use another "
                "scale, or leave it out"
            )
        return self if sigma is None else replace(self, sigma=self._sigmas(sigma))

    def matched(self, **how: Any) -> Self:
        """`how` is as for `Measured`."""
        return replace(
            self, measured=Measured(self.name, self.index, self.positions, self.length, **how)
        )

    def _sigmas(self, given: Any) -> Array:
        if self.share:
            sigma = self.relative_sigmas(self.observed)
        elif np.size(given) in (1, self.length):
            sigma = np.broadcast_to(np.ravel(np.asarray(given, float)), self.length)[self.positions]
        else:
            raise InputError(f"sigma has {np.size(given)} values; give one, or {self.length}")
        sigma = np.broadcast_to(sigma, len(self.values)).astype(float)
        if not np.all((sigma > 0) & np.isfinite(sigma)):
            bad = int(np.argmin((sigma > 0) & np.isfinite(sigma)))
            raise InputError(f"sigma is {sigma[bad]:g} at {self.place(bad)}; give an error above 0")
        return sigma

    def relative_sigmas(self, scaled: Array) -> Any:
        """The `share` of some values, carried over to the scale that they are on."""
        slopes: dict[str, Any] = {"linear": np.abs(scaled), "log": 1, "sqrt": np.abs(scaled) / 2}
        return slopes[self.scale] * (self.share or 0)

    @property
    def is_normal(self) -> bool:
        """Whether its deviance is a sum of squares of linear functions of the errors."""
        return self.growth == 0 and self.freedom == np.inf and self.censored is None

    @cached_property
    def sides(self) -> Array:
        """As `censored`, with zero for each value that was measured."""
        return np.zeros(len(self.values)) if self.censored is None else self.censored

    @cached_property
    def observed(self) -> Array:
        return self.transform(self.values)

    @cached_property
    def follows(self) -> Mask:
        """Whether each fitted measurement comes one usual step after the one before it."""
        places = self.index.labels if self.index and self.index.kind != TEXT else self.positions
        gaps = np.diff(places[self.fitted])
        usual = np.median(gaps) if len(gaps) else 0
        return np.append(False, (gaps > 0) & (gaps <= 1.5 * usual))

    def transform(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return SCALES[self.scale][0](values)

    def place(self, row: int) -> str:
        return self.index.text(row) if self.index else f"position {self.positions[row]}"

    def series_in(self, run: Run) -> Series:
        name = self.output or self.name
        if name == SOLE_OUTPUT and len(run.series) == 1 and not run.outputs:
            return next(iter(run.series.values()))  # whatever its own name
        if name not in run.series and name not in run.outputs:
            remedy = suggestion(name, [*run.series, *run.outputs])
            raise Unmatched(f"there is no output named {name!r}; {remedy}")
        return run.series.get(name) or Series(np.array([run.outputs[name]], dtype=float))

    def partners(self, series: Series) -> Partners:
        """Runs mostly have one index, so the last answer is kept."""
        for earlier, partners in self._last_match:
            if len(series.values) == partners.weights.shape[1] and have_same_index(series, earlier):
                return partners
        measured = self.measured or Measured(self.name, self.index, self.positions, self.length)
        partners = measured.partners(series)
        self._last_match[:] = [(series, partners)]
        return partners

    def simulated(self, run: Run) -> Array:
        """The run's partner of each measurement, on the gauge's scale."""
        series = self.series_in(run)
        partners, simulated = self.partners(series), series.values
        coded = is_usual_code(simulated) & ~np.isin(simulated, self.values)
        if coded.any() and (rows := np.flatnonzero(partners.weights @ coded)).size:
            code = simulated[partners.sources(rows[0])][coded[partners.sources(rows[0])]][0]
            raise Unmatched(
                f"{self.name} is {code:g} at {self.place(rows[0])}, a code for no value"
            )
        raw = partners.weights @ simulated
        if not np.isfinite(values := self.transform(raw)).all():
            bad = int(np.argmin(np.isfinite(values)))
            fault = f", which has no {self.scale}" if np.isfinite(raw[bad]) else ""
            raise Unmatched(f"{self.name} is {raw[bad]:g} at {self.place(bad)}{fault}")
        return values

    def doubts(self, run: Run) -> list[str]:
        """Of how it was read, and of how it is matched with a run that succeeded."""
        own = [f"in the measurements of {self.name}, {warning}" for warning in self.warnings]
        return [*own, *self.partners(self.series_in(run)).doubts]


@dataclass(frozen=True, eq=False)
class LinearEquations(Gauge):
    """PEST's prior information: each is measured of a sum of parameters, or of their logarithms."""

    terms: tuple[Mapping[str, float], ...] = ()  # factors, by `name` or `log(name)`

    def simulated(self, run: Run) -> Array:
        def value(term: str) -> float:
            return run.inputs[term] if term in run.inputs else np.log10(run.inputs[term[4:-1]])

        return np.array([sum(x * value(term) for term, x in own.items()) for own in self.terms])

    def series_in(self, run: Run) -> Series:
        return Series(self.simulated(run), self.index)


def whitened(errors: Array, follows: Mask, correlation: float) -> Array:
    """Errors with that lag-one correlation, along the last axis, made independent."""
    if not correlation:
        return errors
    innovations = (errors - correlation * np.roll(errors, 1, axis=-1)) / np.sqrt(1 - correlation**2)
    return np.where(follows, innovations, errors)


def lag_one_correlation(errors: Array, follows: Mask) -> float:
    """About zero, and not about their mean: a steady offset is as far from independent."""
    later, earlier = errors[follows], np.roll(errors, 1)[follows]
    return float(2 * later @ earlier / (later @ later + earlier @ earlier or 1))
