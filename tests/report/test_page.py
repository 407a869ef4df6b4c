import json
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import in_a_browser

from emuopt import report
from emuopt.emulators.diagnostics import Errors
from emuopt.emulators.sensitivity import Sensitivity
from emuopt.execution.runs import Goal, known_run
from emuopt.jobs.robust.assessment import Assessment
from emuopt.jobs.robust.conclusion import RobustConclusion
from emuopt.jobs.robust.selection.measures import Measures
from emuopt.jobs.robust.selection.ranking import Ranker
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.jobs.robust.selection.utility import Weights
from emuopt.report import gallery, page
from emuopt.results import History, Optimum
from emuopt.simulators.outcomes import Outcome
from emuopt.space.space import Space
from emuopt.stages.conclusion import Conclusion

AWKWARD = ["<script>alert(1)</script>", "$\\frac{$ {{ x }}", "_温度 ضغط"]
WEIGHTS = {"best": 0.2, "mean": 0.2, "worst": 0.2, "range": 0.4}


class Bowl:
    def predict(self, points):
        return np.sum((points - 0.4) ** 2, axis=1)


def made_up(parameters, optima, weights=WEIGHTS):
    """A conclusion from random numbers, with awkward names."""
    rng = np.random.default_rng(0)
    names = [*AWKWARD, *map("p{}".format, range(parameters))][:parameters]
    space, points = Space.from_bounds(dict.fromkeys(names, (0, 1))), rng.random((60, parameters))
    runs = [
        known_run(space.decode(p), Outcome({AWKWARD[0]: v}), "search")
        for p, v in zip(points, Bowl().predict(points), strict=True)
    ]
    runs[-1] = replace(runs[-1], error="<img src=x onerror=alert(2)>")
    history, units = History.of(runs, space, Goal()), dict.fromkeys(names, "<i>")
    plain = Conclusion(
        "</title>",
        space,
        Goal(),
        history,
        ["auto"] * 60,
        units,
        "€",
        {},
        [],
        {"seed": 0, "budget": 60, "note": AWKWARD},
        {},
        "f",
    )
    if not optima:
        return plain
    found = [Optimum(run.x, 0.01 * i, True, run.inputs) for i, run in enumerate(history[:optima])]
    measures = []
    for optimum in found:
        best, mean, worst = (
            optimum.fun + rng.random() * np.sort(rng.normal([0, 0.1, 0.3], 0.05, (200, 3))).T
        )
        paths = optimum.fun + rng.random((parameters, 1)) * np.linspace(-1, 1, 17) ** 2
        risk = np.full(200, rng.random() / 50)
        shares, causes = rng.random(parameters), np.array([risk[0]])
        more = shares, shares, causes, np.empty(0, bool), 0, 500, 0, []
        measures.append(Measures(best, mean, mean - best, worst, risk, mean, paths, *more))
    ranker = Ranker(Tolerances(space, [0.01] * parameters), plain.goal, 2)
    ranking = ranker(found, measures, Weights(**weights), history)
    errors = Errors(history.fun[:-1], rng.normal(0, 0.01, 59), np.full(59, 0.01), 50.0)
    indices = Sensitivity(*np.sort(rng.random((2, 30, parameters)) / parameters, axis=0))
    return RobustConclusion.extending(
        plain,
        emulator=Bowl,
        ranking=ranking,
        assessment=Assessment("treed", errors, errors, indices, names, 1.2, 99, 2, 1),
    )


def render(conclusion):
    return page.render(conclusion, gallery.draw(conclusion.figures()))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(("parameters", "optima"), [(1, 1), (2, 30), (18, 3), (200, 0)])
def test_the_page_stands_alone_and_names_stay_text(parameters, optima):
    conclusion = made_up(parameters, optima)
    pictures = gallery.draw(conclusion.figures())
    parsed = Page(page.render(conclusion, pictures))
    assert all(name in parsed.text for name in conclusion.space.names)
    assert "<img src=x onerror=alert(2)>" in parsed.text
    assert [tag for tag, _ in parsed.tags].count("script") == (2 if optima else 0)
    assert all(a.get("src", a.get("href", "data:")).startswith("data:") for _, a in parsed.tags)
    assert ("have not converged" in parsed.text) == bool(optima)
    assert AWKWARD[0] in "".join(ElementTree.fromstring(pictures["progress"]).itertext())


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.parametrize(
    "weights", [WEIGHTS, {"best": 1}, {"mean": 0.1, "worst": 0.3, "range": 0.9}]
)
def test_the_sliders_rerank_as_python_does(weights, tmp_path):
    move = f"""
        const wanted = {json.dumps(weights)};
        for (const s of document.querySelectorAll("input")) s.value = wanted[s.name] ?? 0;
        document.querySelector("input").dispatchEvent(new Event("input", {{bubbles: true}}));
    """
    conclusion = made_up(2, 9)
    html = in_a_browser(render(conclusion), move, tmp_path)
    rows = re.findall(
        r'<tr>\s*<td>(\d+)</td>.*?"utility">(.*?)<.*?"chance">(.*?)<', html, re.DOTALL
    )
    expected = made_up(2, 9, weights).ranking.optima
    assert [conclusion.ranking.optima[int(row[0]) - 1].fun for row in rows] == [
        o.fun for o in expected
    ]
    assert [float(row[1]) for row in rows] == pytest.approx(
        [o.utility for o in expected], abs=0.006
    )
    for (*_, shown), optimum in zip(rows, expected, strict=True):
        chance = 100 * optimum.probability_best
        if 1 <= chance <= 99:
            assert int(shown.removesuffix("%")) == pytest.approx(chance, abs=0.51)
        else:
            assert shown == ("over 99%" if chance > 99 else "under 1%")


def test_a_figure_draws_on_the_axes_it_is_given():
    ranking, ax = made_up(2, 3).ranking, Figure().subplots()
    assert report.plot_scores(ax, ranking) is ax
    (utilities,) = [line for line in ax.lines if line.get_label() == "utility"]
    assert list(utilities.get_xdata()) == [optimum.utility for optimum in ranking.optima]
