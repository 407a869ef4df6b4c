import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import QUICK, ROOT, cli, match, table

from emuopt.design import sobol

pytestmark = pytest.mark.pipeline


def run_example(name, tmp_path, *options):
    folder = tmp_path / name
    shutil.copytree(ROOT / "examples" / name, folder, ignore=shutil.ignore_patterns("results"))
    cli("run", folder / "config.yaml", *QUICK, *options)
    return table(folder / "results" / "optima.csv")


def watts(primary, secondary):
    """The link's load power by phasor algebra."""
    omega = 2 * np.pi * 200e3
    first = 4.3 + 1j * (omega * 24e-6 - 1e9 / (omega * primary))
    second = 6.3 + 1j * (omega * 24e-6 - 1e9 / (omega * secondary))
    mutual = omega * 0.45 * 24e-6
    return np.abs(12 * mutual / (first * second + mutual**2)) ** 2 * 6 / 2


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_circuit_agrees_with_phasor_algebra(tmp_path):
    designs = run_example("circuit", tmp_path)
    optima = [row for row in designs if row["design"] == "optimum"]
    omega = 2 * np.pi * 200e3
    detuning = np.array([4.3, 6.3]) * np.sqrt((omega * 0.45 * 24e-6) ** 2 / (4.3 * 6.3) - 1)
    truth = [1e9 / (omega * (omega * 24e-6 - sign * detuning)) for sign in (1, -1)]
    places = [[float(row["primary"]), float(row["secondary"])] for row in optima]
    assert list(match(places, truth, within=0.5)) == [0, 1]
    off = 1 + 0.05 * np.linspace(-0.995, 0.995, 200)
    for row in designs:
        region = watts(float(row["primary"]) * off[:, None], float(row["secondary"]) * off)
        found = [float(row[key]) for key in ("best", "mean", "worst")]
        assert found == pytest.approx([region.max(), region.mean(), region.min()], rel=0.02)


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param(["--set", "budget=150", "--set", "discovery=false"], id="search"),
        pytest.param(["--set", "budget=250"], id="with discovery"),
    ],
)
@pytest.mark.slow
def test_hymod_reaches_its_least_error(tmp_path, settings):
    by_rmse = ("--set", "calibration=null", "--set", "objective={python: 'model.py:misfit'}")
    optima = run_example("hymod", tmp_path, *by_rmse, *settings)
    # No search that we know of gets below 7.504.
    assert min(float(row["value"]) for row in optima) < 7.56


@pytest.mark.slow
def test_hymod_is_calibrated_on_its_measured_flows(tmp_path):
    run_example("hymod", tmp_path, "--set", "budget=150")
    summary = json.loads((tmp_path / "hymod" / "results" / "summary.json").read_text())
    scores = summary["calibration"]["series"]["flow"]["scores"]
    assert (scores["fitted"]["count"], scores["held out"]["count"]) == (1095, 366)
    assert scores["held out"]["nse"] > 0.6


@pytest.mark.slow
def test_swmm_leaves_the_width_open_and_holds_the_true_values(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    run_example("swmm", tmp_path, "--set", "budget=200")
    found = json.loads((tmp_path / "swmm" / "results" / "summary.json").read_text())["calibration"]
    assert "width" in found["undetermined"]
    for name, truth in {"impervious": 42, "storage": 1.8, "soak_first": 60}.items():
        assert name not in found["undetermined"]
        assert found["intervals"][name][0] < truth < found["intervals"][name][2]


@pytest.mark.slow
def test_the_queue_has_one_optimum_at_its_exact_mean(tmp_path):
    (row,) = run_example("queue", tmp_path)
    exact_cost = runpy.run_path(ROOT / "examples" / "queue" / "model.py")["exact_cost"]
    exact = exact_cost({name: float(row[name]) for name in ("cutting", "welding")})
    assert float(row["value"]) == pytest.approx(exact, abs=3 * float(row["value_error"]))
    assert exact < 32 + 2 * (120**0.5 + 200**0.5) + 0.3  # the least, by calculus


@pytest.mark.slow
def test_the_water_network_is_sized_near_its_known_least_cost(tmp_path):
    best = run_example("network", tmp_path)[0]
    assert 419_000 <= float(best["value"]) <= 1.1 * 419_000
    assert min(float(best[f"node{number}"]) for number in range(2, 8)) >= 30


def test_the_groundwater_model_catches_what_a_lone_wells_capture_zone_holds(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)  # compiling timflow takes a minute
    site = runpy.run_path(ROOT / "examples" / "groundwater" / "model.py")
    idle = {
        f"{well}_{key}": x
        for well in site["WELLS"]
        for key, x in (("rate", 0), ("x", 2400), ("y", 0))
    }
    model = site["build"](idle | {"a1_rate": 100, "a1_x": 500, "a1_y": 700})
    # Level with the well, the zone reaches Q / (4 q) = 31 m to either side.
    escapes = [site["escape"](site["trace"](model, 500 + side, 700)) for side in (-40, -22, 22, 40)]
    assert list(np.sign(escapes)) == [1, -1, -1, 1]


@pytest.mark.slow
def test_the_floods_figures_agree_with_plain_runs(tmp_path):
    pytest.importorskip("spotpy")
    shutil.copytree(ROOT / "examples" / "hymod", tmp_path / "hymod")
    only_the_peak = "--set", "uncertainty.outputs=[peak_2016]"
    cli("run", tmp_path / "hymod" / "uncertainty.yaml", *only_the_peak)
    (stated,) = table(tmp_path / "hymod" / "uncertainty" / "results" / "outputs.csv")
    flows = runpy.run_path(ROOT / "examples" / "hymod" / "model.py")["flows"]
    low, high = np.array([[50, 0.1, 0.1, np.log(0.005), 0.3], [400, 1, 0.8, np.log(0.1), 0.8]])
    points = low + (high - low) * sobol(512, 5, np.random.default_rng(0))
    points[:, 3] = np.exp(points[:, 3])
    names = "cmax", "bexp", "alpha", "Ks", "Kq"
    peaks = [flows(dict(zip(names, x, strict=True)))["peak_2016"] for x in points]
    assert float(stated["mean"]) == pytest.approx(np.mean(peaks), rel=0.01)
    assert float(stated["sd"]) == pytest.approx(np.std(peaks), rel=0.03)


@pytest.mark.slow
def test_the_networks_front_starts_near_the_least_cost(tmp_path):
    pytest.importorskip("wntr")
    shutil.copytree(ROOT / "examples" / "network", tmp_path / "network")
    cli("run", tmp_path / "network" / "front.yaml")
    rows = table(tmp_path / "network" / "front" / "results" / "optima.csv")
    costs, resiliences = np.array([[row["cost"], row["resilience"]] for row in rows], dtype=float).T
    assert 419_000 <= costs[0] < 1.3 * 419_000
    assert (np.diff(costs) > 0).all()
    assert (np.diff(resiliences) > 0).all()
    assert resiliences[-1] > 0.75
