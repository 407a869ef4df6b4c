"""report.html: one file that opens offline."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
from matplotlib.figure import Figure

from emuopt.conclusion import Conclusion
from emuopt.report import figures
from emuopt.results import show


def render(conclusion: Conclusion) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("emuopt.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["show"] = show
    history, ranking, goal = conclusion.history, conclusion.ranking, conclusion.goal
    images = {
        "progress": _image(figures.plot_progress, history, goal.maximize, conclusion.objective)
    }
    if ranking:
        images["scores"] = _image(figures.plot_scores, ranking)
    return environment.get_template("page.html").render(study=conclusion, images=images)


def _image(plot: Callable[..., Any], *arguments: Any) -> str:
    figure, data = Figure(figsize=(8, 3.6), layout="constrained"), io.BytesIO()
    plot(figure.subplots(), *arguments)
    with warnings.catch_warnings(action="ignore"):
        figure.savefig(data, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()
