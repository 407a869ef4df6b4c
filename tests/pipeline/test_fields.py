"""Studies of many parameters, and the starter study of each kind."""

import json
import re
import shutil

import numpy as np
import pytest
from support import cli, table

import emuopt
from emuopt.cli.init import KINDS, init
from emuopt.report.page import render
from emuopt.study.outcome import conclude
from emuopt.study.workspace import Workspace

pytestmark = pytest.mark.pipeline

MODEL = """
import numpy as np

def f(p):
    with open("calls.txt", "a") as calls:
        calls.write("run\\n")
    logs = np.log([p[f"k{n}"] for n in range(36)])
    return {"q": logs[:6], "far": logs[0] + logs[35], "offset": p["<b>"]}
"""
STUDY = """
seed: 4
budget: 90
batch_jobs: 1
parameter_table: cells.csv
objective: {python: "model.py:f"}
calibration:
  observed:
    q: {value: [0.5, 0.6, 0.2, 0, -0.4, -0.5], sigma: 0.1}
    offset: {value: 9, sigma: 1}
  joint_priors:
    cells: {median: 1, range: 3, sill: 0.64}
  equations:
    corner: {terms: {log(k35): 1}, value: 0.3, sigma: 0.05}
"""


def exact(first):
    """The posterior mean and covariance of the cells' logarithms."""
    places = np.array([divmod(n, 6) for n in range(36)])
    prior = 0.64 * np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 3)
    seen, sigmas = [0, 1, 2, 3, 4, 5, 35], np.array([0.1] * 6 + [0.05 * np.log(10)])
    gain = np.linalg.solve(prior[np.ix_(seen, seen)] + np.diag(sigmas**2), prior[seen]).T
    return gain @ [first, 0.6, 0.2, 0, -0.4, -0.5, 0.3 * np.log(10)], prior - gain @ prior[seen]


def require_exact(folder, first):
    mean, covariance = exact(first)
    rows, sds = table(folder / "results" / "intervals.csv")[:36], np.sqrt(covariance.diagonal())
    found = np.log([[float(row[key]) for key in ("low", "median", "high")] for row in rows])
    assert np.abs((found - mean[:, None]) / sds[:, None] - [-1.645, 0, 1.645]).max() < 0.3
    removed = [float(row["uncertainty_removed"]) for row in rows]
    assert removed == pytest.approx(1 - sds / 0.8, abs=0.08)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("field")
    rows = [f"k{n},0.005,200,log,cells,{n % 6},{n // 6},," for n in range(36)]
    header = "name,low,high,scale,group,x,y,mean,sd"
    (folder / "cells.csv").write_text("\n".join([header, *rows, "<b>,-1,1,,<i>,,,0,0.1"]))
    (folder / "model.py").write_text(MODEL)
    (folder / "config.yaml").write_text(STUDY)
    cli("check", folder / "config.yaml")
    return folder, cli("run", folder / "config.yaml")


@pytest.mark.slow
def test_a_field_study_gives_the_closed_form_and_a_short_report(finished):
    folder, said = finished
    require_exact(folder, 0.5)
    assert (folder / "calls.txt").read_text().count("run") == 90
    assert "One good fit of the 37 parameters is in optima.csv." in said
    assert "No run from the prior comes near offset" in said
    assert "k20" not in said
    page = (folder / "results" / "report.html").read_text().split("All settings")[0]
    cells = re.findall(r"<t[dh][^>]*>([^<]*)</t[dh]>", page)
    assert sum(cell.startswith("k") for cell in cells) == 10
    assert "<i>" not in page
    mean, covariance = exact(0.5)
    sd = np.sqrt(covariance[np.ix_([0, 35], [0, 35])].sum())
    _, before, median, after = cells[cells.index("far") + 1 :][:4]
    assert float(median) == pytest.approx(mean[0] + mean[35], abs=0.03)
    widths = [np.ptp(list(map(float, text.split(" to ")))) for text in (before, after)]
    assert widths[1] == pytest.approx(3.29 * sd, rel=0.12)
    assert widths[0] > 3 * widths[1]
    assert cells[cells.index("measured") + 2 :][:3] == ["offset", "position 0", "9"]
    figures = {path.stem for path in (folder / "results" / "figures").iterdir()}
    assert figures == {"progress", "fit", "residuals", "groups", "maps"}
    summary = json.loads((folder / "results" / "summary.json").read_text())["calibration"]
    assert (summary["method"], summary["verdict"]) == ("ensemble", "confirmed")


@pytest.mark.slow
def test_it_opens_without_its_arrays_and_reuses_its_runs_for_new_measurements(finished, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "copy")
    draws = emuopt.load(folder / "config.yaml").draws
    (folder / "results" / "stages" / "posterior.npz").unlink()
    conclusion = conclude(Workspace.read(folder))
    assert np.array_equal(conclusion.calibration.draws, draws)
    assert "Measurements that conflict" in render(
        conclusion, dict.fromkeys(["fit", "residuals", "progress"], "")
    )
    (folder / "config.yaml").write_text(STUDY.replace("[0.5,", "[-1,").replace("90", "100"))
    cli("run", folder / "config.yaml")
    require_exact(folder, -1)
    assert (folder / "calls.txt").read_text().count("run") == 100


@pytest.mark.parametrize(
    ("kind", "job"),
    list(
        zip(
            KINDS,
            ["robust", "optimize", "calibrate", "calibrate", "propagate", "pareto"],
            strict=True,
        )
    ),
)
def test_each_starter_is_a_valid_study_of_its_kind(tmp_path, kind, job):
    init(tmp_path, kind)
    workspace = Workspace.read(tmp_path)
    assert (workspace.job.name, workspace.notes) == (job, ())
