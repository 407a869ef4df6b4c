"""The figures of a study of uncertainty."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.special import ndtr

from emuopt.jobs.propagate.estimates import OutputUncertainty
from emuopt.jobs.propagate.sentences import subject
from emuopt.report.gallery import blank, picture
from emuopt.report.style import BLUE, GREY, ORANGE, RED, SKY, legend_above, literal
from emuopt.space.constraints import Limit

MOST_DRAWN = 4  # outputs
_MOST_BARS = 15
_MOST_ROWS = 8  # inputs whose indices are shown over time
_MOST_NAMES = 8  # along the axis of a series
_BINS = 32
_NEAR = 1.0  # of the distribution's width: a limit that is farther off is not drawn


def of_uncertainty(
    outputs: Sequence[OutputUncertainty],
    limits: Sequence[Limit],
    units: Mapping[str, str],
    unit: str,
) -> Iterator[tuple[str, Figure]]:
    """`units` has every input. The figures of any output but the first have its number."""
    names = list(units)
    for number, output in enumerate(outputs[:MOST_DRAWN], 1):
        suffix = f"-{number}" if number > 1 else ""
        label = literal(subject(output) + (f" ({unit})" if unit and number == 1 else ""))
        if np.isfinite(output.total).all():
            figure = blank(_height_for(names))
            plot_indices(figure.subplots(), output, names)
            yield f"indices{suffix}", figure
        if output.index:
            yield f"series{suffix}", _series(output, names, label)
        elif np.isfinite(output.sd) and output.sd > 0:
            own = [limit for limit in limits if limit.output == output.name]
            yield f"distribution{suffix}", _distribution(output, own, label)
        if output.main_effects:
            yield (
                f"effects{suffix}",
                _effects(output, units, "mean of " * bool(output.index) + label),
            )


def pictures(output: OutputUncertainty, names: Sequence[str]) -> list[str]:
    if not np.isfinite(output.total).all():
        return []
    return [picture(lambda ax: plot_indices(ax, output, names), _height_for(names))]


def _height_for(names: Sequence[str]) -> float:
    return 1.3 + 0.42 * min(len(names), _MOST_BARS)


def plot_indices(ax: Axes, output: OutputUncertainty, names: Sequence[str]) -> None:
    order = np.argsort(-output.total, kind="stable")[:_MOST_BARS]
    rows = np.arange(len(order))
    bars = ("total", "with its interactions", BLUE, -0.19), ("first", "alone", SKY, 0.19)
    for kind, label, colour, shift in bars:
        index = output.estimates[kind][order]
        ax.barh(rows + shift, index.value, 0.38, color=colour, label=label)
        ax.hlines(rows + shift, index.low, index.high, color="black", linewidth=1)
    ax.set_yticks(rows, [literal(names[place]) for place in order])
    ax.set(xlabel=f"share of the variance of {literal(subject(output))}", xlim=(0, None))
    ax.invert_yaxis()
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend_above(ax)


def _distribution(output: OutputUncertainty, limits: Sequence[Limit], label: str) -> Figure:
    figure = blank(3.0)
    density, cumulative = figure.subplots(1, 2, sharex=True)
    quantiles, shares = output.estimates["quantiles"], ndtr(output.levels)
    is_known = np.isfinite(quantiles.value)
    values = np.maximum.accumulate(quantiles.value[is_known])
    edges = np.linspace(values[0], values[-1], 9 if output.by_plain_runs else _BINS)
    below = np.interp(edges, values, shares[is_known])
    below[0] = shares[is_known][0]
    density.stairs(np.diff(below), edges, fill=True, color=SKY)
    density.set(xlabel=label, ylabel="share of the runs")
    cumulative.fill_betweenx(shares, *quantiles.interval, color=SKY, alpha=0.5, linewidth=0)
    cumulative.plot(quantiles.value, shares, color=BLUE)
    cumulative.set(xlabel=label, ylabel="share at or below", ylim=(0, 1))
    reach = _NEAR * np.ptp(values)
    for ax in figure.axes:
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        for end in (end for limit in limits for end in (limit.low, limit.high) if end is not None):
            if values[0] - reach <= end <= values[-1] + reach:
                ax.axvline(end, color=RED)
                ax.annotate(" limit", (end, 0.9), xycoords=ax.get_xaxis_transform(), color=RED)
    return figure


def _effects(output: OutputUncertainty, units: Mapping[str, str], label: str) -> Figure:
    count = len(output.main_effects)
    rows = 1 + (count > 3)
    figure = blank(0.4 + 2.1 * rows)
    axes = figure.subplots(rows, -(-count // rows), sharey=True, squeeze=False)
    for ax, (name, effect) in zip(axes.flat, output.main_effects.items(), strict=False):
        means = effect.means
        if all(isinstance(value, float) for value in effect.values):
            ax.fill_between(effect.values, means.low, means.high, color=SKY, alpha=0.5, linewidth=0)
            ax.plot(effect.values, means.value, color=BLUE)
        else:
            places = [x if type(x) is int else literal(str(x), 10) for x in effect.values]
            ax.vlines(places, means.low, means.high, color=SKY, linewidth=4)
            ax.plot(places, means.value, "o", color=BLUE, markersize=4)
            ax.margins(x=0.15)
        ax.axhline(np.mean(output.mean), color=GREY, linewidth=0.6)
        ax.set_xlabel(literal(name + (f" ({units[name]})" if units.get(name) else "")))
    for ax in axes.flat[count:]:
        ax.remove()
    figure.supylabel(label, fontsize="medium")
    return figure


def _series(output: OutputUncertainty, names: Sequence[str], label: str) -> Figure:
    totals, labels = output.total_over_time, output.index or []
    places, is_named = _places(labels)
    figure = blank(4.8 if totals else 3.0)
    band, *below = figure.subplots(2 if totals else 1, sharex=True, squeeze=False)[:, 0]
    low, high = output.quantile([0.05, 0.95])
    band.fill_between(
        places, low, high, color=SKY, alpha=0.5, linewidth=0, label="nine runs in ten"
    )
    band.plot(places, output.mean, color=ORANGE, linewidth=1, label="mean")
    band.set_ylabel(label)
    legend_above(band)
    if is_named:
        ticks = places[:: -(-len(places) // _MOST_NAMES)]
        band.set_xticks(ticks, [literal(str(labels[place]), 12) for place in ticks])
    if totals:
        (ax,), order = below, np.argsort(-output.total, kind="stable")[:_MOST_ROWS]
        is_varying = output.sd > 1e-6 * output.sd.max()
        shades = np.where(is_varying, totals.value[:, order].T, np.nan)
        style: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1, "rasterized": True}
        mesh = ax.pcolormesh(places, np.arange(len(order)), shades, shading="nearest", **style)
        ax.set_yticks(range(len(order)), [literal(names[index]) for index in order])
        ax.invert_yaxis()
        figure.colorbar(mesh, label="total index")
    return figure


def _places(labels: list[Any]) -> tuple[Any, bool]:
    """And whether they are only positions, which stand for names. Dates are stored as text."""
    if not isinstance(labels[0], str):
        return np.array(labels), False
    try:
        return np.array(labels, dtype="datetime64[s]"), False
    except ValueError:
        return np.arange(len(labels)), True
