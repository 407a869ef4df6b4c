"""The figures of a robust design's report."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emuopt import report
from emuopt.emulators.posterior import most_probable
from emuopt.emulators.thinning import thin
from emuopt.jobs.robust.assessment import Assessment
from emuopt.report.gallery import MOST_REGIONS, blank
from emuopt.results.ranking import Ranking
from emuopt.space.domain import Array
from emuopt.stages.conclusion import Conclusion

_CONSTRAINT_RUNS = 150  # in the GP that shades the infeasible area


def of_ranking(ranking: Ranking, name: str) -> Iterator[tuple[str, Figure]]:
    figure = blank(1.3 + 0.26 * len(ranking.optima))
    report.plot_scores(figure.subplots(), ranking)
    yield "scores", figure
    if shown := [optimum for optimum in ranking.optima[:MOST_REGIONS] if optimum.region]:
        figure = blank(2.2 * len(shown))
        for optimum, row in zip(shown, figure.subplots(len(shown), 2, squeeze=False), strict=True):
            report.plot_draws(row[0], optimum, name)
            report.plot_paths(row[1], optimum, name)
        yield "regions", figure


def of_assessment(assessment: Assessment, name: str, sign: int) -> Iterator[tuple[str, Figure]]:
    panels = {"Each run left out in turn": assessment.leave_one_out}
    if assessment.held_out:
        panels["Discovery's runs, before it had seen them"] = assessment.held_out
    figure = blank(3.2)
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for ax, (title, errors) in zip(axes, panels.items(), strict=True):
        report.plot_errors(ax, errors, name, sign).set_title(title, fontsize="medium")
    yield "errors", figure
    if len(assessment.names) > 1:
        figure = blank(1.2 + 0.3 * min(len(assessment.names), 20))
        report.plot_sensitivity(figure.subplots(), assessment.sensitivity, assessment.names)
        yield "sensitivity", figure


def surface(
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
    figure = blank(3.4 * rows if len(slices) > 1 else 2.0 + 2.0 * len(leading))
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
