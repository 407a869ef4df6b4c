"""A front and a study of uncertainty on one ledger, with their files and their pages."""

import json
import re
import shutil

import pytest
from support import calls, cli, in_a_browser, table, write_study

import emuopt

pytestmark = [pytest.mark.pipeline, pytest.mark.slow]

NAME = "</script><b>=gain"
MODEL = f"""
def cost(p):
    with open("calls.txt", "a") as calls:
        calls.write(f"{{p}}\\n")
    return {{"mass": 3 * p["a"] + p["b"], {NAME!r}: p["a"] ** 0.5, "heat": (p["b"] - 0.5) ** 2}}
"""
COMMON = {"batch_jobs": 1, "parameters": {name: {"low": 0, "high": 1} for name in "ab"}}
OBJECTIVES = {"mass": "minimize", NAME: "maximize", "heat": "minimize"}


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """The front's results are copied aside, before the other study takes the folder."""
    folder = tmp_path_factory.mktemp("shared")
    study = write_study(folder, MODEL, budget=24, pareto={"objectives": OBJECTIVES}, **COMMON)
    said = [cli("run", study)]
    shutil.copytree(folder / "results", folder / "front")
    limits = [{"output": "mass", "max": 3.7}]
    write_study(folder, MODEL, budget=36, uncertainty=None, constraints=limits, **COMMON)
    return study, [*said, cli("run", study), cli("run", study)]


def test_the_second_study_only_tops_up_and_then_is_done(studies):
    study, said = studies
    assert len(calls(study)) == 36
    assert "at most 12" in said[1]
    assert "Nothing to do" in said[2]
    assert "best" not in said[1]


def test_the_files_and_the_page_have_the_indices_and_the_risk(studies):
    results = studies[0].parent / "results"
    totals = [float(row["total"]) for row in table(results / "indices.csv")[:2]]
    assert totals == pytest.approx([0.9, 0.1], abs=0.002)
    assert float(table(results / "outputs.csv")[0]["mean"]) == pytest.approx(2, abs=0.002)
    summary = json.loads((results / "summary.json").read_text())["uncertainty"]
    assert summary["risk"] == pytest.approx(0.3**2 / 6, rel=0.1)
    page = (results / "report.html").read_text()
    assert re.search(r'"advice"><p>The inputs that matter most to mass.*a with 90%', page)
    assert NAME not in page
    loaded = emuopt.load(results)
    assert (loaded.optima, loaded.quantile(0.5)) == ([], pytest.approx(2, abs=0.01))
    assert "<img" in loaded._repr_html_()


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_dragging_a_limit_chooses_as_python_does(studies, tmp_path):
    folder = studies[0].parent / "front"
    front = emuopt.load(folder)
    drag = """
        const slider = document.querySelectorAll("#limits input")[1];
        slider.value = 0.7;
        slider.dispatchEvent(new Event("input", {bubbles: true}));
    """
    html = in_a_browser((folder / "report.html").read_text(), drag, tmp_path)
    least = float(re.search(r"=gain at least ([\d.]+)<", html)[1])
    chosen = front.choose("mass", {"output": NAME, "min": least})
    assert 0.5 < least < 0.9
    assert f"Design {front.optima.index(chosen) + 1}: mass = {chosen.fun:.5g}," in html
    excluded = sum(point.values[NAME] < least for point in front.optima)
    assert len(re.findall(r'<polyline [^>]*class="design excluded"', html)) == excluded > 0
    assert "<b>=gain" not in html
    assert [float(row["mass"]) for row in table(folder / "optima.csv")] == [
        point.fun for point in front.optima
    ]
