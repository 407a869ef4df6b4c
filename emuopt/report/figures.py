"""The report's figures. Each draws on the matplotlib axes it is given, and returns them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from emuopt.ranking import Ranking
from emuopt.results import History

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
GREY = "#777777"
STAGES = {"design": GREY, "search": BLUE, "discovery": GREEN, "tolerance": ORANGE}


def literal(text: str) -> str:
    """A user's name as a label: matplotlib would read dollar signs as mathematics."""
    return text.replace("$", r"\$")


def plot_scores(ax: Axes, ranking: Ranking) -> Axes:
    """Each optimum's worst, mean and best scores, and its utility."""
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
    ax.set(yticks=rows, ylim=(len(rows) + 0.6, 0.4), ylabel="optimum")
    ax.set_xlabel("score (100 at the global optimum, 0 at the base)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


def plot_progress(ax: Axes, history: History, maximize: bool = False, name: str = "value") -> Axes:
    """Every run by stage, and the best so far."""
    numbers, values = np.arange(1, len(history) + 1), history.fun
    stages = np.array([run.stage for run in history])
    for stage in dict.fromkeys(stages):
        own = stages == stage
        ax.plot(numbers[own], values[own], ".", color=STAGES.get(stage, PURPLE), label=stage)
    so_far = (np.fmax if maximize else np.fmin).accumulate(values)
    ax.step(numbers, so_far, where="post", color="black", linewidth=1, label="best so far")
    if len(failed := numbers[np.isnan(values)]):
        edge = ax.get_xaxis_transform()
        ax.plot(failed, np.full(len(failed), 0.98), "x", color=RED, transform=edge, label="failed")
    ax.set(xlabel="run", ylabel=literal(name))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, frameon=False)
    return ax
