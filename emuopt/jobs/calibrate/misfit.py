"""Goals whose value is a sum of squares. It is worked out when a run is read, and never stored."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emuopt.execution.runs import Goal, Run
from emuopt.jobs.calibrate.matching import Matching, Unmatched
from emuopt.jobs.calibrate.observations import Gauge, whitened
from emuopt.jobs.calibrate.priors import Correlated
from emuopt.simulators.fingerprints import digest
from emuopt.simulators.outcomes import Outputs
from emuopt.simulators.series import have_same_index
from emuopt.space.domain import Array, Indices

MISFIT = "misfit"


@dataclass(frozen=True, eq=False)
class SumOfSquares(Goal):
    """Of all that a function returns, other than outputs with limits."""

    _known: dict[str, Array | str] = field(default_factory=dict, init=False, repr=False)
    _first: list[Run] = field(default_factory=list, init=False, repr=False)  # sets their order

    def name(self, outputs: Outputs) -> str:
        return MISFIT

    def needs(self, outputs: Outputs) -> list[str]:
        return [limit.output for limit in self.limits]

    def value(self, run: Run) -> float:
        residuals = self.residuals(run)
        return math.nan if residuals is None else float(residuals @ residuals)

    def fault(self, run: Run) -> str | None:
        return super().fault(run) or (found if isinstance(found := self._read(run), str) else None)

    def residuals(self, run: Run) -> Array | None:
        return None if self.fault(run) or isinstance(found := self._read(run), str) else found

    def _read(self, run: Run) -> Array | str:
        if run.id not in self._known:
            try:
                residuals = self._residuals(run)
                if not np.all(np.abs(residuals) < 1e100):  # so that their squares are finite
                    raise Unmatched("a residual is not a finite number")
                self._known[run.id] = residuals
            except Unmatched as fault:
                self._known[run.id] = str(fault)
        return self._known[run.id]

    def _residuals(self, run: Run) -> Array:
        if not self._first:
            self._first.append(run)
        first_run = self._first[0]
        outputs = dict.fromkeys([*first_run.every_output(), *run.every_output()])
        free = [name for name in outputs if name not in self.needs(run.outputs)]
        residuals = np.concatenate([np.empty(0), *(_aligned(run, first_run, n) for n in free)])
        first = next((one for one in self._known.values() if not isinstance(one, str)), residuals)
        if len(residuals) != len(first):
            raise Unmatched(f"it gave {len(residuals)} residuals, and the first run {len(first)}")
        return residuals


@dataclass(frozen=True, eq=False)
class Misfit(SumOfSquares):
    """Each residual is in units of its error. Where several gauges' errors are to be estimated,
    the spread of a gauge's measurements stands in.
    """

    gauges: tuple[Gauge, ...] = ()
    joint_prior: Correlated | None = None  # read from files as the gauges are, but no part of it

    def digest(self) -> str:
        """Of all that the likelihood depends on."""
        parts: list[Any] = []
        for gauge in self.gauges:
            parts += [gauge.name, gauge.values, gauge.positions, _labels(gauge)]
            parts += [gauge.sigma, gauge.scale, gauge.correlation, gauge.fitted]
            parts += [gauge.output, repr(getattr(gauge, "terms", None))]
            if gauge.growth != 0 or gauge.freedom != np.inf or gauge.censored is not None:
                parts += [repr(gauge.growth), repr(gauge.freedom), gauge.sides]
            if gauge.measured and _changes_partners(matching := gauge.measured.matching):
                parts += [matching.model_dump_json(), gauge.measured.zone]
        return digest([np.asarray(part).tolist() for part in parts])

    def units(self, gauge: Gauge) -> Array:
        if gauge.sigma is not None:
            return gauge.sigma
        spread = gauge.observed.std() or abs(gauge.observed[0]) or 1
        return np.full(len(gauge.values), spread if self.gauges[1:] else 1.0)

    def value(self, run: Run) -> float:
        residuals = self.residuals(run)
        return math.nan if residuals is None else float(np.sum(self.weighted(residuals) ** 2))

    def by_gauge(self, residuals: Array) -> list[Array]:
        return np.split(residuals, self._ends)

    @cached_property
    def _ends(self) -> Indices:
        return np.cumsum([gauge.fitted.sum() for gauge in self.gauges])[:-1]

    def weighted(self, residuals: Array) -> Array:
        """Those whose squares add up to the value: made independent under any correlation that is
        given, and zero beyond a detection limit.
        """
        parts = []
        for gauge, errors in zip(self.gauges, self.by_gauge(residuals), strict=True):
            counted = np.where(gauge.sides[gauge.fitted] * errors > 0, 0, errors)
            parts.append(whitened(counted, gauge.follows, gauge.correlation or 0))
        return np.concatenate(parts)

    def _residuals(self, run: Run) -> Array:
        parts = []
        for gauge in self.gauges:
            errors = (gauge.simulated(run) - gauge.observed) / self.units(gauge)
            parts.append(errors[gauge.fitted])
        return np.concatenate(parts)


def _aligned(run: Run, first: Run, name: str) -> Array:
    """One output's residuals. If they have the first run's labels, they take its order too."""
    if name not in run.series:
        return np.array([run.outputs[name]] if name in run.outputs else [], dtype=float)
    series, model = run.series[name], first.series.get(name)
    if not (model and model.index and series.index) or have_same_index(series, model):
        return series.values
    own, theirs = series.index.labels, model.index.labels
    if series.index.kind != model.index.kind or not np.array_equal(np.sort(own), np.sort(theirs)):
        return series.values
    ranks = np.argsort(np.argsort(theirs, kind="stable"))
    return series.values[np.argsort(own, kind="stable")[ranks]]


def _labels(gauge: Gauge) -> Any:
    """Release 0.2 took a date such as 20240131 for a number, and ledgers hold its digest. Only
    which errors follow one another turns on the difference.
    """
    if gauge.index is None:
        return None
    numbers = gauge.index.as_numbers() if gauge.index.dated and gauge.correlation == 0 else None
    return (numbers or gauge.index).labels


def _changes_partners(matching: Matching) -> bool:
    return matching.match not in (None, "exact") or bool(matching.simulated_zone)
