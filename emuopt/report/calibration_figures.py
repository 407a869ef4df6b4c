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
    at, many = _places(ax, series), len(series.observed) > _MOST_MARKS
    bands = {"measurement, 90%": series.predictive_band, "simulator, 90%": series.band}
    continuous = len(at) > 4 and series.index.dtype.kind != "U"
    for (label, band), alpha in zip(bands.items(), (0.18, 0.4), strict=True):
        style: dict[str, Any] = {"color": BLUE, "alpha": alpha, "label": label, "rasterized": many}
        if continuous:
            ax.fill_between(at, band[0], band[1], linewidth=0, **style)
        else:
            ax.vlines(at, band[0], band[1], linewidth=8, **style)
    ax.plot(
        at,
        series.simulated,
        "-" if continuous else "_",
        color=BLUE,
        linewidth=1,
        label="best fit",
        rasterized=many,
    )
    _dots(ax, at, series.observed, series)
    ax.set_ylabel(literal(series.name))
    legend_above(ax, columns=5)
    return ax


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
    _dots(ax, _places(ax, series), series.residuals, series)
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


def _places(ax: Axes, series: SeriesFit) -> Any:
    kind = series.index.dtype.kind
    if kind == "M":
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator := dates.AutoDateLocator()))
        ax.xaxis.set_major_locator(locator)
    if kind != "U":
        return series.index
    places, step = np.arange(len(series.index)), -(-len(series.index) // 25)
    ax.set_xticks(places[::step], [literal(x, 14) for x in series.index[::step]], rotation=60)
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
