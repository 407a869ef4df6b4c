"""The figures of a design's risk: its outputs against their limits, its drivers, and its price."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from emuopt.report.gallery import blank
from emuopt.report.style import BLUE, GREY, RED, legend_above, literal
from emuopt.results.display import risk_in_words
from emuopt.results.ranking import ConstraintRisk, RankedOptimum, Ranking
from emuopt.surfaces.tails import LEAST_RISK

MOST_LIMITS = 6
_COLUMNS = 3
_MOST_DRIVERS = 12


def of_risk(ranking: Ranking, name: str) -> Iterator[tuple[str, Figure]]:
    """Of the first design. `name` is the objective's label."""
    first = ranking.optima[0]
    outputs = [one for one in first.constraint_risks if one.output and len(one.sample) > 1]
    if shown := sorted(outputs, key=lambda one: -one.risk)[:MOST_LIMITS]:
        columns = min(len(shown), _COLUMNS)
        rows = -(-len(shown) // columns)
        figure = blank(2.4 * rows)
        for index, one in enumerate(shown, 1):
            _plot_limit(figure.add_subplot(rows, columns, index), one)
        yield "limits", figure
    if len(first.risk_drivers) > 1 and first.risk > 2 * LEAST_RISK:
        figure = blank(0.9 + 0.28 * min(len(first.risk_drivers), _MOST_DRIVERS))
        _plot_drivers(figure.subplots(), first.risk_drivers)
        yield "drivers", figure
    if len(ranking.optima) > 1 and any(one.risk > 2 * LEAST_RISK for one in ranking.optima):
        figure = blank(3.6)
        _plot_trade_off(figure.subplots(), ranking, name)
        yield "trade-off", figure


def _plot_limit(ax: Axes, risk: ConstraintRisk) -> None:
    limits = [limit for limit in risk.limits if limit is not None]
    low, high = min(risk.sample.min(), *limits), max(risk.sample.max(), *limits)
    pad = 0.08 * (high - low) or 0.5
    ax.hist(risk.sample, bins=40, range=(low - pad, high + pad), color="#b4b4b4")
    for limit, end in zip(risk.limits, (low - pad, high + pad), strict=True):
        if limit is not None:
            ax.axvline(limit, color=RED)
            ax.axvspan(limit, end, color=RED, alpha=0.12, linewidth=0)
    ax.set(xlabel=literal(risk.output or ""), xlim=(low - pad, high + pad), yticks=[])
    ax.set_title(f"risk {risk_in_words(risk.risk)}", fontsize="medium")
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.ticklabel_format(axis="x", useOffset=False)


def _plot_drivers(ax: Axes, drivers: Mapping[str, float]) -> None:
    leading = sorted(drivers, key=lambda name: -drivers[name])[:_MOST_DRIVERS]
    rows = np.arange(len(leading))
    ax.barh(rows, [drivers[name] for name in leading], color=BLUE, height=0.6)
    ax.set_yticks(rows, [literal(name) for name in leading])
    ax.set(xlabel="share in the risk", xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))


def _plot_trade_off(ax: Axes, ranking: Ranking, name: str) -> None:
    label: str | None = "on the way from its optimum"
    for optimum in ranking.optima:
        if optimum.parent is not None and len(optimum.trade_off):
            parent = ranking.optima[optimum.parent]
            values, risks, lows, highs = np.vstack([_row(parent), optimum.trade_off]).T
            ax.fill_betweenx(values, _shown(lows), highs, color=GREY, alpha=0.2, linewidth=0)
            ax.plot(risks, values, color=GREY, linewidth=1, label=label)
            label = None
    for acceptable, colour, words in ((True, BLUE, "within"), (False, RED, "over")):
        if designs := [one for one in ranking.optima if one.acceptable == acceptable]:
            values, risks, lows, highs = np.array([_row(one) for one in designs]).T
            ax.hlines(values, _shown(lows), highs, color=colour)
            is_judged = not all(one.acceptable for one in ranking.optima)
            legend = f"{words} the allowed risk" if is_judged else "design"
            ax.plot(risks, values, "o", color=colour, label=legend)
    for optimum in ranking.optima:
        place = _shown(optimum.risk), optimum.fun
        ax.annotate(str(optimum.rank), place, xytext=(5, 5), textcoords="offset points")
    if ranking.allowed_risk:
        ax.axvline(ranking.allowed_risk, color="black", linestyle=":", label="allowed")
    ax.set(xscale="log", xlabel="risk", ylabel=literal(name))
    ax.margins(y=0.1)
    ax.ticklabel_format(axis="y", useOffset=False)
    legend_above(ax)


def _row(optimum: RankedOptimum) -> list[float]:
    return [optimum.fun, _shown(optimum.risk), *optimum.intervals["risk"]]


def _shown(risks: Any) -> Any:
    """A log scale has no zero."""
    return np.maximum(risks, LEAST_RISK)
