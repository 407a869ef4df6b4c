"""The figures of a calibration's report."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emuopt import report
from emuopt.jobs.calibrate.field_figures import of_many_parameters
from emuopt.report.calibration_figures import plot_against_observed
from emuopt.report.gallery import MOST_REGIONS, WIDTH, blank
from emuopt.results.calibration import Calibration, SeriesFit
from emuopt.results.forecast import Forecast
from emuopt.results.history import History
from emuopt.results.many_parameters import MOST_LISTED
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space

_MOST_UNORDERED = 100
_LEAD_IN = 0.25  # of a forecast's length: how much of the fitted record is drawn before it


def on_log_scale(progress: Figure, history: History) -> Figure:
    """Misfits span many orders of magnitude."""
    if np.nanmin(history.fun) > 0:
        progress.axes[0].set_yscale("log")
        progress.axes[0].autoscale(axis="y")
    return progress


def of_calibration(calibration: Calibration, space: Space) -> Iterator[tuple[str, Figure]]:
    shown = list(calibration.series.values())[:MOST_REGIONS]
    for name, plot, height in (
        ("fit", _plot_fit, 3.4),
        ("residuals", report.plot_residuals, 2.4),
    ):
        figure = blank(height * len(shown))
        for ax, series in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
            plot(ax, series)
        yield name, figure
    if not len(calibration.draws):
        return
    yield from _of_forecasts(calibration)
    yield from of_many_parameters(calibration)
    if len(calibration.intervals) > MOST_LISTED:
        return
    # Those that are open or that trade off are the ones worth a panel.
    notable = [*calibration.undetermined, *(n for pair in calibration.trade_offs for n in pair[:2])]
    first = list(dict.fromkeys([*notable, *calibration.intervals]))[:MOST_REGIONS]
    if names := [name for name in calibration.intervals if name in first]:
        bounds = {n: (k.low, k.high) for n, k in space.kinds.items() if isinstance(k, Continuous)}
        figure = blank(min(1.5 + 1.5 * len(names), WIDTH))
        yield "corner", report.plot_corner(figure, calibration, names, bounds)


def _plot_fit(ax: Axes, series: SeriesFit) -> Axes:
    """Many values that jump about from one to the next would fill the axes with ink."""
    values = series.observed
    many = len(values) > _MOST_UNORDERED and series.index.dtype.kind != "M"
    if many and np.var(np.diff(values)) > np.var(values):
        return plot_against_observed(ax, series)
    return report.plot_fit(ax, series)


def _of_forecasts(calibration: Calibration) -> Iterator[tuple[str, Figure]]:
    """Of each series that has more values than were fitted."""
    panels: list[list[Any]] = []
    for name, (forecast, with_errors) in calibration.forecasts.items():
        series = calibration.series.get(name)
        fitted = series.fitted.sum() if series else 0
        if forecast.index is None or len(forecast.index) <= fitted:
            continue
        start = _start(forecast, series) if series else None
        before = calibration.prior_forecast(name)
        panels.append([_from(start, one) for one in (forecast, with_errors, series, before)])
    if not (panels := panels[:MOST_REGIONS]):
        return
    figure = blank(3.0 * len(panels))
    for ax, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        report.plot_forecast(ax, *panel)
    yield "forecast", figure


def _start(forecast: Forecast, series: SeriesFit) -> Any:
    """A little before the fitted measurements end, if the forecast goes on from there."""
    kinds = {
        "number" if one.dtype.kind in "iuf" else one.dtype.kind
        for one in (forecast.index, series.index)
    }
    if kinds not in ({"number"}, {"M"}):
        return None
    last, end = series.index[series.fitted].max(), forecast.index.max()
    return last - _LEAD_IN * (end - last) if np.sum(forecast.index > last) > 4 else None


def _from(start: Any, whole: Any) -> Any:
    """The later part of a forecast, or of a measured series."""
    if start is None or whole is None:
        return whole
    later = whole.index >= start
    arrays = {name: x for name, x in vars(whole).items() if isinstance(x, np.ndarray)}
    return replace(whole, **{name: x[..., later] for name, x in arrays.items()})
