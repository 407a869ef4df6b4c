"""The figures of a calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emuopt.report.style import BLUE, GREY, ORANGE, RED, legend_above, literal
from emuopt.results.calibration import Calibration, SeriesFit
from emuopt.results.forecast import Forecast

_MOST_MARKS = 3000  # beyond which a figure is a bitmap, to keep the page small


def plot_fit(ax: Axes, series: SeriesFit) -> Axes:
    """Simulated against observed values, with their 90% bands.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    series : SeriesFit
        One of a calibration's `series`.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    at = _places(ax, series.index)
    bands = {"measurement, 90%": series.predictive_band, "simulator, 90%": series.band}
    _line_and_bands(ax, series.index, series.simulated, "best fit", bands)
    _dots(ax, at, series.observed, series)
    ax.set_ylabel(literal(series.name))
    legend_above(ax, columns=5)
    return ax


def plot_against_observed(ax: Axes, series: SeriesFit) -> Axes:
    """For many measurements in no order: each simulated value, and its bands, over the measured."""
    at, many = series.observed, len(series.observed) > _MOST_MARKS
    bands = (series.predictive_band, "measurement", 0.15), (series.band, "simulator", 0.4)
    for band, name, alpha in bands if not np.isnan(series.band).all() else ():
        ax.vlines(at, *band, color=BLUE, alpha=alpha, label=f"{name}, 90%", rasterized=many)
    for rows, colour, label in (
        (series.fitted, "black", "best fit"),
        (~series.fitted, RED, "held out"),
    ):
        if rows.any():
            style: dict[str, Any] = {"color": colour, "markersize": 2, "rasterized": many}
            ax.plot(at[rows], series.simulated[rows], ".", label=label, **style)
    ax.axline((at[0], at[0]), slope=1, color=ORANGE, linewidth=1, label="as measured")
    ax.set(xlabel=f"{literal(series.name)}, measured", ylabel="simulated")
    legend_above(ax, columns=5)
    return ax


def plot_forecast(
    ax: Axes,
    forecast: Forecast,
    with_errors: Forecast | None = None,
    series: SeriesFit | None = None,
    before: Forecast | None = None,
) -> Axes:
    """A forecast's median and band.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    forecast : Forecast
        As a calibration's `forecast` returns.
    with_errors : Forecast, optional
        Of the same output, for a paler band behind.
    series : SeriesFit, optional
        Its measurements, to be marked.
    before : Forecast, optional
        As `prior_forecast` returns, for the ends of its band to be marked.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    index = np.array([forecast.name]) if forecast.index is None else forecast.index
    bands = {
        f"{'measurement' if one.errors else 'simulator'}, {one.level:.0%}": (one.low, one.high)
        for one in (with_errors, forecast)
        if one
    }
    label = "best fit" if np.isnan(forecast.low).all() else "median"
    _line_and_bands(ax, index, forecast.median, label, bands)
    if before:
        at = _places(ax, index)
        order = np.argsort(at, kind="stable")
        marks = "--" if len(at) > 4 and index.dtype.kind != "U" else "_"
        for end, name in ((before.low, f"before, {before.level:.0%}"), (before.high, None)):
            ax.plot(at[order], np.ravel(end)[order], marks, color=GREY, linewidth=1, label=name)
    if series and index.dtype.kind != "U" and _dated(series.index) == _dated(index):
        _dots(ax, series.index, series.observed, series)
    ax.set_ylabel(literal(forecast.name))
    legend_above(ax, columns=5)
    return ax


def _line_and_bands(ax: Axes, index: Any, line: Any, label: str, bands: Mapping[str, Any]) -> None:
    """The last band is the darkest. One that the runs cannot tell is left out."""
    at = _places(ax, index)
    order, many = np.argsort(at, kind="stable"), len(at) > _MOST_MARKS
    at, continuous = at[order], len(at) > 4 and index.dtype.kind != "U"
    for (name, band), alpha in zip(bands.items(), (0.18, 0.4)[-len(bands) :], strict=True):
        low, high = (np.ravel(end)[order] for end in band)
        style: dict[str, Any] = {"color": BLUE, "alpha": alpha, "label": name, "rasterized": many}
        if np.isnan(low).all():
            continue
        if continuous:
            ax.fill_between(at, low, high, linewidth=0, **style)
        else:
            ax.vlines(at, low, high, linewidth=8, **style)
    marks = "-" if continuous else "_"
    ax.plot(at, np.ravel(line)[order], marks, color=BLUE, linewidth=1, label=label, rasterized=many)


def plot_residuals(ax: Axes, series: SeriesFit) -> Axes:
    """The best fit's residuals, with the band that should hold 90% of them.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    series : SeriesFit
        One of a calibration's `series`.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    ax.axhspan(-1.645, 1.645, color=GREY, alpha=0.15, linewidth=0)
    _dots(ax, _places(ax, series.index), series.residuals, series)
    ax.set_ylabel(f"{literal(series.name, 18)}: residual / sigma")
    return ax


def plot_corner(
    figure: Figure,
    calibration: Calibration,
    names: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """The posterior of each parameter, and of each pair.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        An empty one, to draw on.
    calibration : Calibration
        As `calibrate` returns.
    names : list of str, optional
        The parameters to show; by default all that are numeric and not fixed.
    bounds : dict, optional
        Each parameter's (low, high), to be marked where the posterior reaches them.

    Returns
    -------
    matplotlib.figure.Figure
        The same figure.
    """
    if not len(calibration.draws):
        figure.text(0.5, 0.5, "The runs cannot tell.", horizontalalignment="center")
        return figure
    names = list(names or calibration.intervals)
    grid = figure.subplots(len(names), len(names), squeeze=False, sharex="col")
    draws = {name: calibration.draws_of(name) for name in names}
    for (row, column), ax in np.ndenumerate(grid):
        x, y = names[column], names[row]
        fits = np.array([(fit.inputs[x], fit.inputs[y]) for fit in calibration.optima]).T
        if column > row:
            ax.set_axis_off()
        elif column == row:
            ax.hist(draws[x], bins=30, color=ORANGE if x in calibration.undetermined else BLUE)
            ax.set_yticks([])
            for end in (bounds or {}).get(x, ()):
                if np.abs(draws[x] - end).min() < 0.1 * np.ptp(draws[x]):
                    ax.axvline(end, color="black", linestyle=":", linewidth=1)
        else:
            ax.plot(
                draws[x][:1500],
                draws[y][:1500],
                ".",
                color=BLUE,
                markersize=2,
                alpha=0.25,
                rasterized=True,
            )
            ax.plot(*fits, "+", color=RED, markersize=8)
            ax.yaxis.set_major_locator(MaxNLocator(3))
            ax.tick_params(labelleft=not column)
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.tick_params(labelsize="x-small")
        ax.tick_params(axis="x", labelrotation=40)
        ax.ticklabel_format(useOffset=False)
        ax.set_xlabel(literal(x, 14) if row == len(names) - 1 else "", fontsize="small")
        ax.set_ylabel(literal(y, 14) if row and not column else "", fontsize="small")
    return figure


def _dated(index: Any) -> bool:
    return bool(index.dtype.kind == "M")


def _places(ax: Axes, index: Any) -> Any:
    if _dated(index):
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator := dates.AutoDateLocator()))
        ax.xaxis.set_major_locator(locator)
    if index.dtype.kind != "U":
        return index
    places, step = np.arange(len(index)), -(-len(index) // 25)
    ax.set_xticks(places[::step], [literal(x, 14) for x in index[::step]], rotation=60)
    return places


def _dots(ax: Axes, at: Any, values: Any, series: SeriesFit) -> None:
    size = 5 if len(at) < 200 else 2
    for rows, colour, label in (
        (series.fitted, "black", "observed"),
        (~series.fitted, RED, "held out"),
    ):
        if rows.any():
            many = len(at) > _MOST_MARKS
            ax.plot(
                at[rows],
                values[rows],
                ".",
                color=colour,
                markersize=size,
                label=label,
                rasterized=many,
            )
