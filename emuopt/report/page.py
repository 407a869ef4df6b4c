"""report.html: one file that opens offline."""

import base64
import json
import re
from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import jinja2

from emuopt.report import gallery
from emuopt.report.gallery import MOST_REGIONS
from emuopt.results import Evaluation, History
from emuopt.results.display import (
    a_few,
    duration,
    odds,
    percent,
    risk_in_words,
    scalars,
    show,
    within,
)
from emuopt.results.many_parameters import MOST_LISTED
from emuopt.results.progress import Progress


def _template(name: str) -> jinja2.Template:
    """`name` is a package and a file in its templates. It may include any of the report's own."""
    package, file = name.split("/")
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(p) for p in (package, "emuopt.report")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "show": show,
        "a_few": a_few,
        "scalars": scalars,
        "roughly": lambda value: show(float(f"{value:.3g}")),
        "within": within,
        "percent": percent,
        "risk": risk_in_words,
        "odds": odds,
        "duration": duration,
        "first_key": lambda mapping: next(iter(mapping), ""),
        "sentence": lambda text: f"{text[:1].upper()}{text[1:]}.",
    }
    return environment.get_template(file)


def render(conclusion: Any, pictures: Mapping[str, str]) -> str:
    """Of a study's `Conclusion`. `pictures` is SVG text, by name."""
    stages = [run.stage for run in conclusion.history]
    return _template(conclusion.template).render(
        study=conclusion,
        images={name: as_address(svg) for name, svg in pictures.items()},
        stages={stage: stages.count(stage) for stage in dict.fromkeys(stages)},
        failures=_by_cause(conclusion.history),
        **conclusion.page_values(),
        settings=json.dumps(conclusion.config, indent=1, ensure_ascii=False),
        most_regions=MOST_REGIONS,
    )


def render_progress(progress: Progress) -> str:
    history, goal = progress.history, progress.goal
    return _template("emuopt.report/progress.html").render(
        study=progress,
        picture=progress.best and as_address(gallery.progress(history, goal.maximize)),
        stages=Counter(run.stage for run in history),
        failures=_by_cause(history),
        most_listed=MOST_LISTED,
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


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
