import json

import numpy as np
import pytest
from support import calls, cli, table, write_study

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
