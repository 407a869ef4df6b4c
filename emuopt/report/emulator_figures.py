"""Figures of an emulator: its surface, its errors and its sensitivities."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from emuopt.emulators.diagnostics import Errors
from emuopt.emulators.sensitivity import Sensitivity
from emuopt.errors import require_choice
from emuopt.report.style import BLUE, GREY, ORANGE, RED, legend_above, literal
from emuopt.results.display import show
from emuopt.results.ranking import Ranking
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous
from emuopt.space.space import Inputs, Space

_SIDE = 41
_MOST_BARS = 20


def plot_surface(
    ax: Axes,
    predict: Callable[[Array], Array],
    bounds: Any,
    ranking: Ranking,
    names: Sequence[str],
    name: str = "value",
    units: Mapping[str, str] | None = None,
    constraint: Callable[[Array], Array] | None = None,
) -> Axes:
    """A slice along one or two parameters through optimum 1, with the runs and optima projected.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    predict : callable
        Takes rows of parameter values, as an emulator's `predict` does.
    bounds : sequence or dict
        As for `minimize`.
    ranking : Ranking
        As `select_optimum` returns.
    names : sequence of str
        The parameters to vary. In a list of bounds they are x1, x2 and so on.
    name : str
        The objective's label.
    units : dict, optional
        Of each parameter.
    constraint : callable, optional
        Takes the same rows, and is above zero where they are infeasible. That area is hatched.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    space = bounds if isinstance(bounds, Space) else Space.from_bounds(bounds)
    for key in names:
        require_choice("names", key, space.free)
    along = [_values(space, key, 201 if len(names) == 1 else _SIDE) for key in names]
    through, shape = ranking.optima[0].inputs, [len(values) for values in along]
    grid = [
        through | {k: v[i] for k, v, i in zip(names, along, at, strict=True)}
        for at in np.ndindex(*shape)
    ]
    rows = np.array([space.vector(inputs) for inputs in grid])
    heights = np.reshape(predict(rows), shape)
    ticks = [
        [_place(space, key, {key: v}) for v in values]
        for key, values in zip(names, along, strict=True)
    ]
    shown = [run for run in ranking.history if run.stage != "tolerance" and run.status != "failed"]

    def places(entries: Sequence[Any]) -> list[list[float]]:
        coordinates = [[_place(space, key, entry.inputs) for entry in entries] for key in names]
        return coordinates + ([[entry.fun for entry in entries]] if len(names) == 1 else [])

    if len(names) == 1:
        ax.plot(ticks[0], heights, color=BLUE)
        ax.set_ylabel(literal(name))
    else:
        shading: Any = "nearest" if any(space.kinds[key].levels for key in names) else "gouraud"
        mesh = ax.pcolormesh(*ticks, heights.T, shading=shading, cmap="viridis", rasterized=True)
        if np.ptp(heights) > 0:
            ax.contour(*ticks, heights.T, levels=10, colors="white", linewidths=0.4, alpha=0.6)
        ax.figure.colorbar(mesh, ax=ax, label=literal(name))
        ax.plot(*places(ranking.history.failed), "x", color=RED, markersize=4)
    if constraint:
        _hatch(ax, ticks, np.reshape(constraint(rows), shape))
    ax.plot(*places(shown), ".", color="black", markersize=2.5, rasterized=len(shown) > 500)
    ax.plot(*places(ranking.optima), "o", color=ORANGE, markeredgecolor="black", clip_on=False)
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for optimum, x, y in zip(ranking.optima, *places(ranking.optima), strict=True):
        ax.annotate(
            str(optimum.rank), (x, y), (5, 4), textcoords="offset points", path_effects=halo
        )
    for axis, key, values in zip("xy", names, ticks, strict=False):
        _label(ax, axis, space, key, (units or {}).get(key), values)
    return ax


def _hatch(ax: Axes, ticks: list[list[float]], excess: Array) -> None:
    if not (excess > 0).any():
        return
    if len(ticks) == 1:
        style: Any = {"facecolor": "none", "edgecolor": GREY, "hatch": "//", "linewidth": 0}
        ax.fill_between(ticks[0], 0, 1, excess > 0, transform=ax.get_xaxis_transform(), **style)
    elif min(excess.shape) > 1:
        levels = [0, 2 * excess.max()]
        ax.contourf(*ticks, excess.T, levels, colors=[(1, 1, 1, 0.55)], hatches=["//"])


def _values(space: Space, name: str, count: int) -> list[Any]:
    if not isinstance(kind := space.kinds[name], Continuous):
        return list(kind.levels)
    return list(dict.fromkeys(kind.decode([unit]) for unit in np.linspace(0, 1, count).tolist()))


def _place(space: Space, name: str, inputs: Inputs) -> float:
    kind = space.kinds[name]
    return inputs[name] if isinstance(kind, Continuous) else list(kind.levels).index(inputs[name])


def _label(
    ax: Axes, axis: str, space: Space, name: str, unit: str | None, ticks: list[float]
) -> None:
    kind = space.kinds[name]
    settings = dict[str, Any](label=literal(f"{name} ({unit})" if unit else name))
    if not isinstance(kind, Continuous):
        settings |= {
            "ticks": ticks,
            "ticklabels": [literal(show(level), 12) for level in kind.levels],
        }
    elif kind.log:
        settings |= {"scale": "log", "lim": (kind.low, kind.high)}
    ax.set(**{axis + key: value for key, value in settings.items()})


def plot_errors(ax: Axes, errors: Errors, name: str = "value", sign: int = 1) -> Axes:
    """Standardised errors against predictions. About 95% should lie in the band.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    errors : Errors
        From `leave_one_out` or `held_out`.
    name : str
        The objective's label.
    sign : {1, -1}
        -1 if the emulator is of the negated objective.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    predicted, standardised = sign * (errors.values - errors.errors), sign * errors.standardised
    ax.axhspan(-1.96, 1.96, color="#e8e8e8")
    ax.scatter(predicted, standardised, s=10, c=np.where(np.abs(standardised) > 1.96, RED, BLUE))
    if np.abs(standardised).max() > 10:
        ax.set_yscale("symlog", linthresh=2)
    ax.set(xlabel=f"predicted {literal(name)}", ylabel="error / its standard deviation")
    return ax


def plot_sensitivity(ax: Axes, sensitivity: Sensitivity, names: Sequence[str]) -> Axes:
    """Sobol indices with 90% credible intervals, for the 20 parameters that matter most.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        To draw on.
    sensitivity : Sensitivity
        From `sobol_indices`.
    names : sequence of str
        Of the parameters.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.
    """
    order = np.argsort(-sensitivity.intervals("total")[1], kind="stable")[:_MOST_BARS]
    rows = np.arange(len(order))
    for which, shift, colour, label in (
        ("first", -0.14, GREY, "alone"),
        ("total", 0.14, BLUE, "with interactions"),
    ):
        low, middle, high = sensitivity.intervals(which)[:, order]
        ax.hlines(rows + shift, low, high, color=colour, clip_on=False)
        ax.plot(middle, rows + shift, "o", color=colour, markersize=4, label=label, clip_on=False)
    ax.set_yticks(rows, [literal(names[index], 24) for index in order])
    ax.set(
        xlim=(0, min(max(1.2 * high.max(), 0.05), 1)),
        ylim=(len(rows) - 0.4, -0.6),
        xlabel="share of the variance",
    )
    legend_above(ax)
    return ax
