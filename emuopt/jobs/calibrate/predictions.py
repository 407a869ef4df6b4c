"""What a posterior predicts: bands for the measurements, and forecasts of every output.

Shapes: points (q, d) in the unit cube; a band (3, m) has a low end, a median and a high end.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuopt.emulators.thinning import evenly, thin
from emuopt.errors import InputError, is_number, require_choice
from emuopt.execution.runs import Run
from emuopt.jobs.calibrate.error_model import ErrorModel, ErrorParameters, drawn_errors
from emuopt.jobs.calibrate.observations import SCALES, Gauge, LinearEquations
from emuopt.jobs.calibrate.output_draws import NearRuns, output_draws
from emuopt.results.display import percent
from emuopt.results.forecast import Forecast, Pointwise
from emuopt.simulators.outcomes import SOLE_OUTPUT
from emuopt.simulators.series import TEXT, Series, have_same_index
from emuopt.space.domain import Array, Indices, Mask
from emuopt.threads import one_thread

_LEAST_DRAWS = 400  # for a band
_DRAWN_VALUES = 2_000_000  # for a band, or for ArviZ, if those draws are not more
_LEAST_POINTWISE_DRAWS = 100
_APART = 1.0  # in posterior standard deviations, for two runs to count as distinct
_LEAST_PRIOR_RUNS = 10  # for a band

# From the near runs, a reader of one's values, the rows of the draws, a generator, and the gauge if
# those are its values: each part of the values, with its draws.
Drawer = Callable[
    [NearRuns, Callable[[int], Array], Indices, np.random.Generator, Gauge | None],
    Iterator[tuple[slice, Array]],
]


@dataclass(frozen=True, eq=False)
class Predictions:
    """With no `points`, there is only the `best` run's value, and no band around it."""

    runs: Sequence[Run]
    best: int
    near: NearRuns
    models: Sequence[ErrorModel]
    points: Array
    parameters: Sequence[ErrorParameters]  # of each gauge, at each point
    seed: int
    drawer: Drawer | None = None  # in place of `output_draws`
    prior_runs: Sequence[Run] = ()  # that were drawn from the prior

    @property
    def outputs(self) -> dict[str, int]:
        """How many values each has."""
        return {name: np.size(x) for name, x in self.runs[self.best].every_output().items()}

    @one_thread()
    def bands(self, number: int) -> tuple[Array, Array]:
        """At a gauge's measurements: of the simulator's value, and of a new measurement."""
        model = self.models[number]
        gauge, rng = model.gauge, np.random.default_rng(self.seed)
        bands = np.full((2, 3, len(gauge.values)), np.nan)
        chosen = self._chosen(len(gauge.values))
        for part, values in self._draws(self.near, self._reader(gauge), chosen, rng, gauge):
            measured = values + self._errors(number, chosen, values, model.units[part], rng)
            bands[:, :, part] = [_band(x, 0.9) for x in (values, measured)]
        simulated, predictive = SCALES[gauge.scale][1](bands[:, ::2])
        return simulated, predictive

    @one_thread()
    def forecast(self, name: str | None, level: float, errors: bool) -> Forecast:
        _require_level(level)
        output = self._output_named(name)
        number = self._gauge_of(name or output, output) if errors else None
        series, rng = _series(self.runs[self.best], output), np.random.default_rng(self.seed)
        assert series is not None
        band = np.full((3, len(series.values)), np.nan)
        band[1] = series.values

        def read(row: int) -> Any:
            return _aligned(_series(self.runs[row], output), series)

        near = self._runs_with(read, np.isfinite(series.values))
        chosen = self._chosen(len(series.values) if near else 0)
        for part, values in self._draws(near or self.near, read, chosen, rng):
            measured = values if number is None else self._measured(number, chosen, values, rng)
            band[:, part] = _band(measured, level)
        doubts = list(_gaps_in(band)) if len(self.points) else []
        if near and len(self.points):
            doubts += self._thresholds_missed(near, read, level)
        return replace(self._as_forecast(output, band, level), errors=errors, warnings=doubts)

    def prior_forecast(self, name: str | None, level: float) -> Forecast | None:
        """None if too few runs from the prior give the output."""
        _require_level(level)
        output = self._output_named(name)
        model = _series(self.runs[self.best], output)
        assert model is not None
        read = (_aligned(_series(run, output), model) for run in self.prior_runs)
        if len(values := [own for own in read if own is not None]) < _LEAST_PRIOR_RUNS:
            return None
        # These quantiles leave the right share of new runs outside, however few the runs are.
        shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
        return self._as_forecast(output, np.quantile(values, shares, 0, method="weibull"), level)

    def _as_forecast(self, output: str, band: Array, level: float) -> Forecast:
        if (series := self.runs[self.best].series.get(output)) is None:
            low, median, high = band[:, 0].tolist()
            return Forecast(output, None, median, low, high, level, False)
        index = series.index.for_users() if series.index else np.arange(len(series.values))
        return Forecast(output, index, band[1], band[0], band[2], level, False)

    def _runs_with(self, read: Callable[[int], Any], wanted: Mask) -> NearRuns | None:
        """The near runs that give an output, or None if they do not stand for the posterior.

        A run outside the posterior is left out if it lacks any of the `wanted` values.
        """
        near, kept = self.near, np.zeros(len(self.near.rows), dtype=bool)
        for place, row in enumerate(near.rows):
            if (values := read(row)) is not None:
                kept[place] = near.inside[place] or np.isfinite(values[wanted]).all()
        return near.take(kept) if kept.sum() > 2 and kept[near.inside].mean() > 0.8 else None

    def _thresholds_missed(
        self, near: NearRuns, read: Callable[[int], Array], level: float
    ) -> Iterator[str]:
        """If n independent runs give one value, a chance of up to 3 / n is left for others."""
        best = read(near.rows[0])
        varies = np.zeros((2, len(best)), dtype=bool)  # outside the posterior, and inside it
        for row, inside in zip(near.rows, near.inside, strict=True):
            varies[int(inside)] |= read(row) != best
        # Some values of a series, such as its first, may well be the same in every run.
        flat = ~varies[1] & (varies[0] | (len(best) == 1))
        standardised = near.points[near.inside] / (self.points.std(axis=0) + 1e-12)
        count = len(thin(standardised, np.zeros(len(standardised)), _APART, len(standardised)))
        if flat.any() and 3 / count > (1 - level) / 2:
            what = "it" if len(best) == 1 else f"each of {flat.sum()} values"
            yield (
                f"{what} is the same in all {count} distinct runs in the posterior, which could "
                f"miss a threshold that is crossed with a chance of {percent(min(3 / count, 1))}; "
                "a larger budget would tell"
            )

    def has_errors(self, output: str) -> bool:
        """Whether the errors of a gauge apply to the output's own values."""
        return len(self._gauges_of(output)) == 1

    @one_thread()
    def pointwise(self, chains: int) -> Pointwise | None:
        """None if the record is too long for enough draws of it."""
        count = sum(len(model.gauge.follows) for model in self.models)
        if not len(self.points) or _DRAWN_VALUES // count < _LEAST_POINTWISE_DRAWS:
            return None
        step = -(-len(self.points) * count // _DRAWN_VALUES)
        chosen = np.arange(len(self.points)).reshape(chains, -1)[:, ::step].ravel()
        found, rng = Pointwise({}, {}, {}, step), np.random.default_rng(self.seed)
        for number, model in enumerate(self.models):
            gauge, at = model.gauge, self.parameters[number].rows(chosen)
            parts = self._draws(self.near, self._reader(gauge), chosen, rng, gauge)
            values = np.hstack([values for _, values in parts])[:, gauge.fitted]
            units, observed = model.units[gauge.fitted], gauge.observed[gauge.fitted]
            deviances = model.deviances((values - observed) / units, at)
            measured = values + units * drawn_errors(values / units, gauge.follows, at, rng)
            found.observed[gauge.name] = gauge.values[gauge.fitted]
            found.predicted[gauge.name] = _as_recorded(gauge, measured).astype(np.float32)
            found.log_likelihood[gauge.name] = _log_slopes(gauge, units) - deviances / 2
        return found

    def _chosen(self, count: int) -> Indices:
        """The draws that serve a band of that many values."""
        return evenly(len(self.points), count and max(_DRAWN_VALUES // count, _LEAST_DRAWS))

    def _reader(self, gauge: Gauge) -> Callable[[int], Array]:
        return lambda row: gauge.simulated(self.runs[row])

    def _draws(
        self,
        near: NearRuns,
        read: Any,
        chosen: Indices,
        rng: np.random.Generator,
        gauge: Gauge | None = None,
    ) -> Iterator[tuple[slice, Array]]:
        if not len(chosen):
            return iter(())
        if self.drawer:
            return self.drawer(near, read, chosen, rng, gauge)
        return output_draws(near, read, self.points[chosen], rng)

    def _errors(
        self, number: int, chosen: Indices, values: Array, units: Any, rng: np.random.Generator
    ) -> Array:
        """Of new measurements of `values`, on the gauge's scale."""
        at, follows = self.parameters[number].rows(chosen), np.arange(values.shape[1]) > 0
        if at.freedom is None:  # then correlation leaves each one's own distribution as it is
            at = at._replace(correlation=0)
        return np.asarray(units * drawn_errors(np.nan_to_num(values / units), follows, at, rng))

    def _measured(
        self, number: int, chosen: Indices, values: Array, rng: np.random.Generator
    ) -> Array:
        """A sigma that was given for each measurement stands in by its root mean square."""
        model = self.models[number]
        gauge = model.gauge
        scaled = gauge.transform(np.maximum(values, 0) if gauge.scale == "sqrt" else values)
        units = np.sqrt(np.mean(model.units**2))
        if gauge.share:
            units = gauge.relative_sigmas(scaled) + 1e-300
        return SCALES[gauge.scale][1](scaled + self._errors(number, chosen, scaled, units, rng))

    def _output_of(self, gauge: Gauge) -> str:
        name, outputs = gauge.output or gauge.name, list(self.runs[self.best].series)
        return outputs[0] if name == SOLE_OUTPUT and name not in self.outputs else name

    def _output_named(self, name: str | None) -> str:
        """By its own name, or by that of a gauge that measures it."""
        outputs = self.outputs
        if name is None and len(outputs) > 1:
            raise InputError(
                f"name: the simulator has several outputs; give one of {list(outputs)}"
            )
        if name is None:
            return next(iter(outputs))
        names = {
            model.gauge.name: self._output_of(model.gauge)
            for model in self.models
            if not isinstance(model.gauge, LinearEquations)
        }
        names |= {output: output for output in outputs}
        require_choice("name", name, names)
        return names[name]

    def _gauges_of(self, output: str) -> dict[str, int]:
        """Those that measure its own values, and not their means or sums, with their numbers."""
        return {
            gauge.name: number
            for number, gauge in enumerate(model.gauge for model in self.models)
            if self._output_of(gauge) == output
            and not (gauge.measured and gauge.measured.matching.match in ("mean", "sum"))
        }

    def _gauge_of(self, name: str, output: str) -> int:
        numbers = self._gauges_of(output)
        if name in numbers:
            return numbers[name]
        if len(numbers) == 1 and name == output:
            return next(iter(numbers.values()))
        if name == output and numbers:
            raise InputError(f"name: several gauges measure {output}; give one of {list(numbers)}")
        raise InputError(
            f"errors: got True, but no gauge measures the values of {output} one by one, so their "
            "errors are not known; leave it out"
        )


def _require_level(level: float) -> None:
    if not (is_number(level) and 0 < level < 1):
        raise InputError(f"level: got {level!r}; give a number between 0 and 1, such as 0.9")


def _gaps_in(band: Array) -> Iterator[str]:
    if unknown := int(np.isnan(band[0]).sum()):
        what = f"{unknown} values have" if len(band[0]) > 1 else "it has"
        yield f"{what} no band, since runs in the posterior give no number there"


def _band(values: Array, level: float) -> Array:
    """Its ends are draws, so that those of a count are whole."""
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    return np.asarray(np.quantile(values, shares, axis=0, method="nearest"))


def _series(run: Run, name: str) -> Series | None:
    if name in run.outputs:
        return Series(np.array([run.outputs[name]], dtype=float))
    return run.series.get(name)


def _aligned(series: Series | None, model: Series) -> Array | None:
    """Its values at the labels of the `model`, or None if they cannot be brought there."""
    if series is None:
        return None
    if have_same_index(series, model):
        values = series.values
        return values if model.index or len(values) == len(model.values) else None
    if not (series.index and model.index) or series.index.kind != model.index.kind:
        return None
    labels, wanted = series.index.labels, model.index.labels
    if series.index.kind == TEXT:
        by_label = dict(zip(labels.tolist(), series.values, strict=True))
        return np.array([by_label.get(label, np.nan) for label in wanted.tolist()])
    order = np.argsort(labels, kind="stable")
    return np.asarray(np.interp(wanted, labels[order], series.values[order], np.nan, np.nan))


def _as_recorded(gauge: Gauge, scaled: Array) -> Array:
    """Of the fitted measurements. A value beyond a detection limit is recorded as that limit."""
    values, limits = SCALES[gauge.scale][1](scaled), gauge.values[gauge.fitted]
    values = np.where(gauge.sides[gauge.fitted] * (values - limits) > 0, limits, values)
    return values if gauge.detection_limit is None else np.maximum(values, gauge.detection_limit)


def _log_slopes(gauge: Gauge, units: Array) -> Array:
    """Of the errors by the measured values, so that fits on different scales can be compared."""
    values = np.maximum(np.abs(gauge.values[gauge.fitted]), 1e-300)
    by_scale = {"linear": np.ones(len(values)), "sqrt": 2 * np.sqrt(values), "log": values}
    # A zero on the square root's scale has no finite density in the measurements' own units.
    stretches = np.where(gauge.values[gauge.fitted] == 0, 1, by_scale[gauge.scale])
    return np.asarray(-np.log(stretches * units) * (gauge.sides[gauge.fitted] == 0))
