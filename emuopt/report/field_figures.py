"""The figures of a calibration with many parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter
from scipy.spatial import KDTree

from emuopt.errors import InputError
from emuopt.report.style import BLUE, GREY, legend_above, literal
from emuopt.results.calibration import Calibration

MOST_GROUPS = 25
_PIXELS = 400  # along each side of a map
_REACH = 2.5  # of a parameter's colour, in wide spacings
_MOST_PLAIN_RATIO = 2000


def plot_field(
    ax: Axes,
    coordinates: Any,
    values: Any,
    label: str = "",
    log: bool = False,
    limits: Sequence[float] | None = None,
    colours: str = "viridis",
) -> Axes:
    """A map, in which each place takes the value of the nearest parameter.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    coordinates : array_like of shape (n, 2)
        Of the parameters.
    values : array_like of shape (n,)
        Such as their medians, or their `uncertainty_removed`.
    label : str
        Its title.
    log : bool
        Whether the colours follow the logarithm.
    limits : pair of float, optional
        The values at the two ends of the colours, so that several maps can share them.
    colours : str
        The name of one of matplotlib's colour maps.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    places, values = np.asarray(coordinates, dtype=float), np.asarray(values, dtype=float)
    if places.shape != (len(values), 2) or len(np.unique(places, axis=0)) < 2:
        raise InputError(
            f"coordinates: got the shape {places.shape}; give x and y for each of the "
            f"{len(values)} values, at two places or more"
        )
    norm = (LogNorm if log else Normalize)(*(limits if limits is not None else (None, None)))
    picture, extent = _nearest_values(places, values)
    cells = ax.imshow(
        picture, colours, norm, extent=extent, origin="lower", interpolation="nearest"
    )
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=4)
    ax.set_title(literal(label, 44), fontsize="medium")
    ax.tick_params(labelsize="x-small")
    scale = ax.figure.colorbar(cells, cax=ax.inset_axes((1.03, 0, 0.05, 1))).ax
    scale.tick_params(which="both", labelsize="x-small")
    if log:
        _plain_numbers(scale, float(np.divide(*cells.get_clim()[::-1])))
    return ax


def _plain_numbers(ax: Axes, ratio: float) -> None:
    """On a log axis whose ends have that ratio. Over a few decades, 2 and 5 are marked too."""
    if ratio < _MOST_PLAIN_RATIO:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio > 5 else "all"))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())


def _nearest_values(places: Any, values: Any) -> tuple[Any, tuple[float, float, float, float]]:
    """A picture that is blank far from every place, and its left, right, bottom and top."""
    distinct = np.unique(places, axis=0)
    spacings = KDTree(distinct).query(distinct, 2)[0][:, 1]
    margin = np.median(spacings) / 2
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    pixels = np.linspace(low, high, 2 * _PIXELS + 1)[1::2]
    distances, nearest = KDTree(places).query(np.stack(np.meshgrid(*pixels.T), axis=-1))
    far = distances > _REACH * np.quantile(spacings, 0.9)
    return np.ma.masked_where(far, values[nearest]), (low[0], high[0], low[1], high[1])


def plot_profile(ax: Axes, places: Any, intervals: Any, label: str, log: bool) -> Axes:
    """Of parameters along one coordinate. `intervals` is (n, 3)."""
    order = np.argsort(places, kind="stable")
    at, (low, median, high) = np.asarray(places)[order], np.asarray(intervals)[order].T
    ax.fill_between(at, low, high, color=BLUE, alpha=0.3, linewidth=0, label="90% interval")
    ax.plot(at, median, color=BLUE, linewidth=1, label="median")
    ax.set(ylabel=literal(label), yscale="log" if log else "linear")
    if log:
        _plain_numbers(ax, high.max() / low.min())
    legend_above(ax)
    return ax


def plot_groups(ax: Axes, calibration: Calibration) -> Axes:
    """The uncertainty that the measurements remove from each parameter, group by group.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    calibration : Calibration
        As `calibrate` returns.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    rows = sorted(calibration.group_rows(), key=lambda row: -row["mean removed"])[:MOST_GROUPS]
    labels = {row["group"]: place for place, row in enumerate(rows)}
    grouped = set(calibration.groups.values())
    rest = next((label for label in labels if label not in grouped), None)
    dots = [
        (share, labels[label])
        for name, share in calibration.uncertainty_removed.items()
        if (label := calibration.groups.get(name, rest)) in labels
    ]
    shares, places = np.reshape(dots, (-1, 2)).T
    means = [row["mean removed"] for row in rows]
    ax.barh(range(len(rows)), means, 0.7, color=BLUE, alpha=0.35, label="the group's mean")
    scattered = places + np.random.default_rng(0).uniform(-0.25, 0.25, len(places))
    style: dict[str, Any] = {"color": GREY, "markersize": 3, "rasterized": True}
    ax.plot(shares, scattered, ".", label="one parameter", **style)
    ax.set_yticks(range(len(rows)), [literal(f"{x['group']} ({x['parameters']})") for x in rows])
    ax.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5), xlabel="fall in the standard deviation")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    legend_above(ax)
    return ax
