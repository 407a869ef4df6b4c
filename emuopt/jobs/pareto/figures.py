"""The figure of a front: the runs, those on it, and the emulator's own with its doubt."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emuopt.report.gallery import blank, draw
from emuopt.report.style import BLUE, GREY, ORANGE, RED, SKY, literal
from emuopt.space.domain import Array

_MARGIN = 0.12  # of the front's span, to which the axes reach beyond it
_DOUBT = 1.645  # standard errors


def pictures(front: Any) -> list[str]:
    return list(draw(("front", of_front(one)) for one in [front]).values())


def of_front(front: Any) -> Figure:
    """A panel for each pair of a `Front`'s objectives."""
    names = list(front.objectives)
    pairs = list(combinations(range(len(names)), 2))
    rows = 1 + (len(pairs) > 3)
    figure = blank(4.6 if len(pairs) == 1 else 0.4 + 3 * rows)
    axes = figure.subplots(rows, len(pairs) // rows, squeeze=False)
    for ax, pair in zip(axes.flat, pairs, strict=True):
        _plot_pair(ax, front, [names[index] for index in pair], list(pair))
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside upper center", ncols=6, frameon=False, fontsize="small"
    )
    return figure


def _plot_pair(ax: Axes, front: Any, names: list[str], columns: list[int]) -> None:
    def table(records: list[dict[str, Any]]) -> Array:
        return np.reshape([[one[name] for name in names] for one in records], (-1, 2)).T

    for status, marker, label in (("ok", ".", "other runs"), ("infeasible", "x", "infeasible")):
        if runs := [run.outputs for run in front.history if run.status == status]:
            ax.plot(*table(runs), marker, color=GREY, alpha=0.5, markersize=4, label=label)
    ax.set(
        **{
            f"{axis}label": f"{literal(n)} ({front.objectives[n]})"
            for axis, n in zip("xy", names, strict=True)
        }
    )
    if not front.optima:
        return
    if len(front.dense.values):
        values, errors = front.dense.values[:, columns].T, _DOUBT * front.dense.errors[:, columns].T
        style: dict[str, Any] = {"fmt": ".", "markersize": 3, "elinewidth": 0.8, "alpha": 0.5}
        ax.errorbar(*values, *errors[::-1], color=SKY, label="emulator's front", **style)
    values = table([point.values for point in front.optima])
    if front.knee.worst:
        worst = table([point.worst for point in front.optima])
        ax.plot(*np.stack([values, worst], axis=1), color=BLUE, linewidth=0.6, alpha=0.6)
    errors = table([point.errors for point in front.optima]) if front.knee.errors else [None] * 2
    ax.errorbar(
        values[0], values[1], errors[1], errors[0], fmt="o", color=BLUE, markersize=4, label="front"
    )
    if fragile := [point.values for point in front.optima if point.fragile]:
        ax.plot(*table(fragile), "o", color=RED, markersize=4, label="fragile", zorder=4)
    ring: dict[str, Any] = {"markersize": 12, "markerfacecolor": "none", "markeredgewidth": 2}
    ax.plot(*table([front.knee.values]), "o", color=ORANGE, label="compromise", zorder=5, **ring)
    spans = np.ptp(values, axis=1)
    if front.conflict and spans.all():
        low, high = values.min(axis=1) - _MARGIN * spans, values.max(axis=1) + _MARGIN * spans
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
