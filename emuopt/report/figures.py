"""The figures of Guenther, Lee and Gray (2014), and a search's progress."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from emuopt.report.style import BLUE, COLOURS, GREY, RED, legend_above, literal
from emuopt.results import History
from emuopt.results.optima import Optimum
from emuopt.results.ranking import RankedOptimum, Ranking

_NAMED_PATHS = 6


def plot_scores(ax: Axes, ranking: Ranking) -> Axes:
    """Each optimum's worst, mean and best scores, and its utility.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    ranking : Ranking
        As `select_optimum` returns.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    rows = np.arange(1, len(ranking.optima) + 1)
    best, mean, worst, _ = np.array([optimum.scores.mean(axis=1) for optimum in ranking.optima]).T
    ax.hlines(rows, worst, best, color=GREY, linewidth=1)
    for label, scores, colour in (
        ("worst", worst, RED),
        ("mean", mean, GREY),
        ("best", best, BLUE),
    ):
        ax.plot(scores, rows, "|", color=colour, markersize=12, markeredgewidth=2, label=label)
    ax.plot([o.utility for o in ranking.optima], rows, "x", color="black", label="utility")
    if ranking.optima[0].spread:
        ends = np.transpose([optimum.intervals["utility"] for optimum in ranking.optima])
        ax.hlines(rows + 0.22, *ends, color="black", linewidth=2, label="its 95% interval")
    ax.set(yticks=rows, ylim=(len(rows) + 0.6, 0.4), ylabel="optimum")
    ax.set_xlabel("score (100 at the global optimum, 0 at the base)")
    legend_above(ax, columns=5)
    return ax


def plot_draws(ax: Axes, optimum: RankedOptimum, name: str = "value") -> Axes:
    """A histogram of the objective at random points of an optimum's tolerance region.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    optimum : RankedOptimum
        One of a ranking's `optima`.
    name : str
        The objective's label.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    low, high = optimum.sample.min(), optimum.sample.max()
    pad = 0 if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 0.5
    ax.hist(optimum.sample, bins=30, range=(low - pad, high + pad), color="#c8c8c8")
    for key, colour in (("best", BLUE), ("mean", "black"), ("worst", RED)):
        ax.axvline(getattr(optimum, key), color=colour, label=key)
    ax.set(xlabel=literal(name), yticks=[], ylabel=f"optimum {optimum.rank}")
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.ticklabel_format(axis="x", useOffset=False)
    legend_above(ax)
    return ax


def plot_paths(ax: Axes, optimum: RankedOptimum, name: str = "value") -> Axes:
    """The objective as each parameter alone crosses its tolerance. The steepest are named.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    optimum : RankedOptimum
        One of a ranking's `optima`.
    name : str
        The objective's label.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    names, lines = list(optimum.region), []
    steepest = sorted(range(len(names)), key=lambda i: -np.ptp(optimum.paths[i]))[:_NAMED_PATHS]
    colours = dict(zip(sorted(steepest), COLOURS, strict=False))
    for index, (key, path) in enumerate(zip(names, optimum.paths, strict=True)):
        style: Any = {"color": colours.get(index, "#d0d0d0"), "zorder": 2 + (index in colours)}
        drawn = ax.plot(np.linspace(0, 1, len(path)), path, label=literal(key, 16), **style)
        lines += drawn if index in colours else []
    ax.set_xticks([0, 1], ["low end", "high end"])
    ax.set(xlabel="across its tolerance", ylabel=literal(name, 24))
    ax.ticklabel_format(axis="y", useOffset=False)
    if lines:
        legend_above(ax, lines, columns=3)
    return ax


def plot_progress(
    ax: Axes,
    history: History,
    maximize: bool = False,
    name: str = "value",
    engines: Sequence[str] | None = None,
) -> Axes:
    """Every run by stage, and the best feasible one so far.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    history : History
        The `history` of a result.
    maximize : bool
        Whether the best value is the highest.
    name : str
        The objective's label.
    engines : sequence of str, optional
        What chose each run, for the legend.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    numbers, values = np.arange(1, len(history) + 1), history.fun
    status = np.array([run.status for run in history])
    pairs = zip(history, engines or [""] * len(history), strict=True)
    labels = np.array([f"{run.stage}: {by}" if by else run.stage for run, by in pairs])
    colours, dense = iter(COLOURS * 3), len(history) > 1500
    for label in dict.fromkeys(labels):
        colour, own = (
            {"design": GREY, "data": "#bbbbbb"}.get(label) or next(colours),
            labels == label,
        )
        for kind, marker, legend in (("ok", ".", label), ("infeasible", "+", None)):
            shown = own & (status == kind)
            ax.plot(
                numbers[shown],
                values[shown],
                marker,
                color=colour,
                markersize=4.5,
                label=legend,
                rasterized=dense,
            )
    if "infeasible" in status:
        ax.plot([], [], "+", color="black", label="infeasible")
    # A tolerance run is no design, and may have had a lighter load.
    designs = (status == "ok") & np.array([run.stage != "tolerance" for run in history])
    so_far = (np.fmax if maximize else np.fmin).accumulate(np.where(designs, values, np.nan))
    ax.step(numbers, so_far, where="post", color="black", linewidth=1, label="best so far")
    if len(failed := numbers[status == "failed"]):
        edge = ax.get_xaxis_transform()
        ax.plot(failed, np.full(len(failed), 0.98), "x", color=RED, transform=edge, label="failed")
    # A log scale spreads out the low values, which are of no interest when maximising.
    if not maximize and np.nanmin(values) > 0 and np.nanmax(values) > 100 * np.nanmin(values):
        ax.set_yscale("log")
    ax.set(xlabel="run", ylabel=literal(name))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(ax)
    return ax


def mark_estimate(ax: Axes, optimum: Optimum) -> None:
    """On a plot of progress, in place of the best run so far, which is only the luckiest."""
    for line in [line for line in ax.lines if line.get_label() == "best so far"]:
        line.remove()
    low, high = optimum.fun + 1.96 * optimum.fun_error * np.array([-1, 1])
    ax.axhspan(low, high, color="black", alpha=0.25, linewidth=0.5, label="estimate, 95%")
    legend_above(ax, columns=6)
