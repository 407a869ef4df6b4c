"""report.html: one file that opens offline."""

import base64
import json
import re
from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import jinja2
import numpy as np

from emuopt.report import gallery
from emuopt.report.gallery import MOST_REGIONS
from emuopt.results import Evaluation, History
from emuopt.results.conclusion import Conclusion
from emuopt.results.display import duration, odds, percent, scalars, show
from emuopt.results.progress import Progress
from emuopt.results.ranking import Ranking

_SLIDER_DRAWS = 2000


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("emuopt.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "show": show,
        "scalars": scalars,
        "roughly": lambda value: show(float(f"{value:.3g}")),
        "percent": percent,
        "odds": odds,
        "duration": duration,
        "first_key": lambda mapping: next(iter(mapping), ""),
        "sentence": lambda text: f"{text[:1].upper()}{text[1:]}.",
    }
    return environment.get_template(f"{name}.html")


def render(conclusion: Conclusion, pictures: Mapping[str, str]) -> str:
    """`pictures` is SVG text, by name."""
    stages = [run.stage for run in conclusion.history]
    return _template("calibration" if conclusion.calibration else "optimisation").render(
        study=conclusion,
        images={name: as_address(svg) for name, svg in pictures.items()},
        stages={stage: stages.count(stage) for stage in dict.fromkeys(stages)},
        failures=_by_cause(conclusion.history),
        draws=conclusion.ranking and _for_sliders(conclusion.ranking),
        settings=json.dumps(conclusion.config, indent=1, ensure_ascii=False),
        most_regions=MOST_REGIONS,
    )


def render_progress(progress: Progress) -> str:
    history, goal = progress.history, progress.goal
    return _template("progress").render(
        study=progress,
        picture=progress.best and as_address(gallery.progress(history, goal.maximize)),
        stages=Counter(run.stage for run in history),
        failures=_by_cause(history),
        written=f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}",
    )


def as_address(svg: str) -> str:
    return f"data:image/svg+xml;base64,{_base64(svg.encode())}"


def _by_cause(history: History) -> list[list[Evaluation]]:
    """Messages that differ only in their numbers have one cause. The commonest comes first."""
    groups: dict[str, list[Evaluation]] = {}
    for run in history.failed:
        groups.setdefault(re.sub(r"-?\d[\d.e+-]*", "", run.error or ""), []).append(run)
    return sorted(groups.values(), key=len, reverse=True)


def _for_sliders(ranking: Ranking) -> dict[str, Any]:
    """For each optimum, its four scores and its risk: their means, and their draws as doubles."""
    table = np.array([np.vstack([optimum.scores, optimum.risks]) for optimum in ranking.optima])
    draws = np.ascontiguousarray(table[..., :_SLIDER_DRAWS], dtype="<f8")
    return {
        "means": table.mean(axis=2).tolist(),
        "eligible": [one.acceptable or not ranking.optima[0].acceptable for one in ranking.optima],
        "count": draws.shape[2],
        "draws": _base64(draws.tobytes()),
    }


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
