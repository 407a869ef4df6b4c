"""The report's figures, laid out and saved as SVG. Their text stays text, in any script."""

import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emuopt import report
from emuopt.emulators.posterior import most_probable
from emuopt.emulators.thinning import thin
from emuopt.report.figures import mark_estimate
from emuopt.results.calibration import Calibration
from emuopt.results.conclusion import Assessment, Conclusion
from emuopt.results.history import History
from emuopt.results.optima import Optimum
from emuopt.results.ranking import Ranking
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space

MOST_REGIONS = 8
_CONSTRAINT_RUNS = 150  # in the GP that shades the infeasible area
_WIDTH = 9.0
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "emuopt",
    "hatch.linewidth": 0.4,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def draw(conclusion: Conclusion, emulator: Any = None) -> dict[str, str]:
    """By name. `emulator` is of the cost, over the unit cube."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        return {name: _svg(figure) for name, figure in _figures(conclusion, emulator)}


def picture(plot: Callable[[Axes], object], height: float = 3.4) -> str:
    """One plot, as SVG."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        plot((figure := _figure(height)).subplots())
        return _svg(figure)


def progress(history: History, maximize: bool = False) -> str:
    return picture(lambda ax: report.plot_progress(ax, history, maximize))


def _figures(study: Conclusion, emulator: Any) -> Iterator[tuple[str, Figure]]:
    name = study.goal.name(study.best_run.outputs) + (f" ({study.unit})" if study.unit else "")
    figure = _figure(3.8)
    report.plot_progress(figure.subplots(), study.history, study.goal.maximize, name, study.engines)
    if isinstance(chosen := study.chosen, Optimum) and chosen.spread:
        mark_estimate(figure.axes[0], chosen)
    if study.calibration and np.nanmin(study.history.fun) > 0:
        figure.axes[0].set_yscale("log")
        figure.axes[0].autoscale(axis="y")
    yield "progress", figure
    if study.calibration:
        yield from _of_calibration(study.calibration, study.space)
    if study.ranking:
        yield from _of_ranking(study.ranking, name)
    if study.assessment:
        yield from _of_assessment(study.assessment, name, study.goal.sign)
    if study.ranking and study.assessment and emulator is not None:
        yield "surface", _surface(study, study.ranking, study.assessment, emulator, name)


def _of_calibration(calibration: Calibration, space: Space) -> Iterator[tuple[str, Figure]]:
    shown = list(calibration.series.values())[:MOST_REGIONS]
    for name, plot, height in (
        ("fit", report.plot_fit, 3.4),
        ("residuals", report.plot_residuals, 2.4),
    ):
        figure = _figure(height * len(shown))
        for ax, series in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
            plot(ax, series)
        yield name, figure
    # Those that are open or that trade off are the ones worth a panel.
    notable = [*calibration.undetermined, *(n for pair in calibration.trade_offs for n in pair[:2])]
    first = list(dict.fromkeys([*notable, *calibration.intervals]))[:MOST_REGIONS]
    if names := [name for name in calibration.intervals if name in first]:
        bounds = {n: (k.low, k.high) for n, k in space.kinds.items() if isinstance(k, Continuous)}
        figure = _figure(min(1.5 + 1.5 * len(names), _WIDTH))
        yield "corner", report.plot_corner(figure, calibration, names, bounds)


def _of_ranking(ranking: Ranking, name: str) -> Iterator[tuple[str, Figure]]:
    figure = _figure(1.3 + 0.26 * len(ranking.optima))
    report.plot_scores(figure.subplots(), ranking)
    yield "scores", figure
    if shown := [optimum for optimum in ranking.optima[:MOST_REGIONS] if optimum.region]:
        figure = _figure(2.2 * len(shown))
        for optimum, row in zip(shown, figure.subplots(len(shown), 2, squeeze=False), strict=True):
            report.plot_draws(row[0], optimum, name)
            report.plot_paths(row[1], optimum, name)
        yield "regions", figure


def _of_assessment(assessment: Assessment, name: str, sign: int) -> Iterator[tuple[str, Figure]]:
    panels = {"Each run left out in turn": assessment.leave_one_out}
    if assessment.held_out:
        panels["Discovery's runs, before it had seen them"] = assessment.held_out
    figure = _figure(3.2)
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for ax, (title, errors) in zip(axes, panels.items(), strict=True):
        report.plot_errors(ax, errors, name, sign).set_title(title, fontsize="medium")
    yield "errors", figure
    if len(assessment.names) > 1:
        figure = _figure(1.2 + 0.3 * min(len(assessment.names), 20))
        report.plot_sensitivity(figure.subplots(), assessment.sensitivity, assessment.names)
        yield "sensitivity", figure


def _surface(
    study: Conclusion, ranking: Ranking, assessment: Assessment, emulator: Any, name: str
) -> Figure:
    """Each pair of the four parameters that matter most."""
    space, totals = study.space, assessment.sensitivity.intervals("total")[1]
    leading = [assessment.names[i] for i in np.sort(np.argsort(-totals, kind="stable")[:4])]
    slices: list[Any] = list(itertools.combinations(leading, 2)) or [leading]

    def predict(rows: Array) -> Array:
        points = space.encode([dict(zip(space.names, row, strict=True)) for row in rows])
        return study.goal.sign * emulator.predict(points)

    excess = _excess(study)
    rows = (len(slices) + 1) // 2
    figure = _figure(3.4 * rows if len(slices) > 1 else 2.0 + 2.0 * len(leading))
    for index, names in enumerate(slices, 1):
        ax = figure.add_subplot(rows, min(len(slices), 2), index)
        report.plot_surface(ax, predict, space, ranking, names, name, study.units, excess)
    return figure


def _excess(study: Conclusion) -> Callable[[Array], Array] | None:
    """The most broken constraint: exactly for those on the inputs, and by a GP for the others."""
    space, limits = study.space, [side for limit in study.goal.limits for side in limit.sides()]
    runs = [run for run in study.history if run.status != "failed" and space.contains(run.inputs)]
    points = space.encode([run.inputs for run in runs])
    kept, models = thin(points, np.zeros(len(points)), most=_CONSTRAINT_RUNS), []
    for limit in limits:
        values = np.array(
            [limit.constraint_values(runs[i].outputs[limit.output] or 0)[0] for i in kept]
        )
        if values.max() > 0:
            tamed = np.arcsinh(values / (np.median(np.abs(values)) or 1))
            models.append(most_probable(points[kept], tamed, {"matern52": None}))

    def excess(rows: Array) -> Array:
        places = space.encode([dict(zip(space.names, row, strict=True)) for row in rows])
        columns = [np.arcsinh(space.constraint_values(places)), *(m.mean(places) for m in models)]
        return np.column_stack(columns).max(axis=1)

    return excess if models or space.constrained else None


def _figure(height: float) -> Figure:
    return Figure(figsize=(_WIDTH, height), layout="constrained")


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=110, metadata=dict.fromkeys(("Date", "Creator", "Type")))
    return text.getvalue()
