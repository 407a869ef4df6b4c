import json

import numpy as np
import pytest
from support import calls, cli, table, write_study

import emuopt

pytestmark = pytest.mark.pipeline

MODEL = """
import numpy as np, pandas as pd

def cost(p):
    with open("calls.txt", "a") as calls:
        calls.write(f"{p}\\n")
    return {"<flow>": pd.Series(p["a"] * np.arange(30.0), pd.date_range("2021-05-01", periods=30))}
"""


def measure(folder, slope):
    rows = (f"{day + 1}/5/2021,{slope * day}" for day in range(2, 30, 2))
    (folder / "gauge.csv").write_text("\n".join(["Day,Q", *rows]))


@pytest.mark.slow
def test_a_corrected_record_reuses_every_run_and_only_tops_up(tmp_path):
    observed = {"file": "gauge.csv", "column": "Q", "index": "Day", "sigma": 0.5}
    study = write_study(tmp_path, MODEL, budget=50, calibration={"observed": {"<flow>": observed}})
    measure(tmp_path, 0.3)
    assert "The data do not determine b" in cli("run", study)
    first = calls(study)
    measure(tmp_path, 0.6)
    assert f"at most {50 - len(first)} " in cli("run", study)
    assert len(first) < len(calls(study)) == len(set(calls(study))) <= len(first) + 12
    results = tmp_path / "results"
    assert json.loads((results / "summary.json").read_text())["runs"] == len(calls(study))
    assert float(table(results / "optima.csv")[0]["a"]) == pytest.approx(0.6, abs=0.005)
    draws = [float(row["a"]) for row in table(results / "posterior.csv")]
    assert np.std(draws) == pytest.approx(0.5 / np.linalg.norm(range(2, 30, 2)), rel=0.1)
    assert table(results / "fitted.csv")[0]["index"] == "2021-05-03"
    assert "<flow>" not in (results / "report.html").read_text()
    assert "Simulator runs: 0" in cli("run", study)


@pytest.mark.slow
def test_a_tighter_limit_moves_the_posterior(tmp_path):
    model = "def cost(p):\n    return {'level': p['a'], 'load': p['a']}\n"
    calibration = {"observed": {"level": {"value": 0.75, "sigma": 0.1}}, "draws": 400}
    for most in (0.95, 0.6):
        limits = [{"output": "load", "max": most}]
        cli(
            "run",
            write_study(tmp_path, model, budget=50, calibration=calibration, constraints=limits),
        )
    draws = [float(row["a"]) for row in table(tmp_path / "results" / "posterior.csv")]
    assert np.quantile(draws, 0.97) < 0.61


FORECAST = """
import numpy as np

def cost(p):
    level = p["a"] * np.arange(12.0) + p["b"] + ROUGHNESS * np.sin(9000 * p["a"])
    return {"level": level, "<peak>": level.max()}
"""


def forecasting_study(folder, roughness):
    values = [None if day > 7 else 0.5 * day + 0.5 for day in range(12)]
    observed = {"value": values, "sigma": 0.05, "tails": 30, "detection_limit": 0.6}
    calibration = {"observed": {"level": observed}, "draws": 1000}
    model = FORECAST.replace("ROUGHNESS", str(roughness))
    return write_study(folder, model, budget=50, calibration=calibration)


@pytest.mark.slow
def test_forecasts_reach_the_table_and_the_page(tmp_path):
    cli("run", forecasting_study(tmp_path, 0))
    peak, *days = table(tmp_path / "results" / "forecasts.csv")
    assert [row["index"] for row in days] == list(map(str, range(12)))
    assert float(peak["median"]) == pytest.approx(6, abs=0.02)
    assert float(peak["high"]) == pytest.approx(float(days[-1]["high"]), abs=0.01)
    assert float(days[-1]["high_with_errors"]) > float(peak["high"]) + 0.01
    page = (tmp_path / "results" / "report.html").read_text()
    assert f"{float(peak['low']):.2f} to {float(peak['high']):.2f}".replace("0 ", " ")[:-1] in page
    assert "&lt;peak&gt;" in page
    assert "heavy tails, with 30 degrees of freedom" in page
    assert (tmp_path / "results" / "figures" / "forecast.svg").exists()


@pytest.mark.slow
def test_a_study_whose_runs_cannot_tell_says_so_in_place_of_each_interval(tmp_path):
    said, results = cli("run", forecasting_study(tmp_path, 1)), tmp_path / "results"
    assert said.count("the runs cannot tell") == 2
    assert json.loads((results / "summary.json").read_text())["calibration"]["intervals"] == {
        name: [None] * 3 for name in "ab"
    }
    assert (results / "posterior.csv").read_text() == "a,b\n"
    assert {row["low"] for row in table(results / "forecasts.csv")} == {""}
    assert (results / "report.html").read_text().count("<td>the runs cannot tell</td>") == 4
    assert emuopt.load(results).verdict == "no intervals"
