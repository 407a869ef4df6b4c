"""The report's figures, laid out and saved as SVG. Their text stays text, in any script."""

import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emuopt import report
from emuopt.report.figures import mark_estimate
from emuopt.results.history import History
from emuopt.results.optima import Optimum

MOST_REGIONS = 8
WIDTH = 9.0
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "emuopt",
    "hatch.linewidth": 0.4,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def draw(figures: Iterator[tuple[str, Figure]]) -> dict[str, str]:
    """By name. The figures must be made as they are asked for, to take the report's style."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        return {name: _svg(figure) for name, figure in figures}


def picture(plot: Callable[[Axes], object], height: float = 3.4) -> str:
    """One plot, as SVG."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        plot((figure := blank(height)).subplots())
        return _svg(figure)


def progress(history: History, maximize: bool = False) -> str:
    return picture(lambda ax: report.plot_progress(ax, history, maximize))


def runs(
    history: History, maximize: bool, label: str, engines: list[str], chosen: Optimum
) -> Figure:
    figure = blank(3.8)
    report.plot_progress(figure.subplots(), history, maximize, label, engines)
    if chosen.spread:
        mark_estimate(figure.axes[0], chosen)
    return figure


def blank(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=110, metadata=dict.fromkeys(("Date", "Creator", "Type")))
    return text.getvalue()
