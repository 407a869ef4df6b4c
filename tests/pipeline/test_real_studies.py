"""Typed parameters, constraints, earlier runs and clusters, each through a whole study."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from support import EMUOPT, MODEL, ROOT, calls, cli, table, wait_until, write_study

pytestmark = pytest.mark.pipeline

MIXED = """
from math import log10

def cost(p):
    with open("calls.txt", "a") as calls:
        calls.write(f"{p}\\n")
    assert p["rate"] < 3, "diverged"
    loss = (log10(p["rate"]) + 2) ** 2 + (p["=n"] - 8) ** 2 / 9 + (p["<b>"] != "lead")
    return {"gain": p["gap"] - loss, "heat": p["rate"] * p["=n"]}

def fits(p):
    return p["<b>"] != "zinc"
"""


@pytest.mark.slow
def test_every_kind_of_parameter_and_constraint_with_earlier_runs(tmp_path):
    (tmp_path / "old.csv").write_text(
        "RATE;=n;<b>;gain;heat\n0,5;2;tin;-5,886;1\n0,1;3;lead;-1,778;0,3\n"
    )
    study = write_study(
        tmp_path,
        MIXED,
        parameters={
            "rate": {"low": 1e-4, "high": 10, "scale": "log", "tolerance": "10%"},
            "=n": {"low": 1, "high": 9, "type": "integer"},
            "<b>": {"choices": ["tin", "lead", "zinc"]},
            "gap": {"low": 2, "high": 2},
        },
        objective={"python": "model.py:cost", "output": "gain", "goal": "maximize"},
        constraints=[
            {"linear": {"=n": 1}, "max": 6},
            {"python": "model.py:fits"},
            {"output": "heat", "min": 0.12},
        ],
        data="old.csv",
        mode="async",
        workers=2,
        tolerance={"centre": True},
    )
    cli("run", study, "--cores", "2")
    made = [json.loads(line.replace("'", '"')) for line in calls(study)]
    assert len(set(calls(study))) == len(made) <= 110
    assert all(p["=n"] <= 6 and p["<b>"] != "zinc" and p["gap"] == 2 for p in made)
    best = table(tmp_path / "results" / "optima.csv")[0]
    assert (best["'=n"], best["<b>"]) == ("6", "lead")
    assert float(best["risk"]) == pytest.approx(1e-9)
    assert float(best["rate"]) == pytest.approx(0.02 / 0.9, rel=0.05)
    runs = table(tmp_path / "results" / "evaluations.csv")
    assert [run["stage"] for run in runs[:3]] == ["data", "data", "design"]
    assert {run["status"] for run in runs} == {"ok", "infeasible", "failed"}


@pytest.mark.slow
def test_a_table_alone_is_a_study_and_its_figures_reach_snakemakes_report(tmp_path):
    a = np.linspace(0, 1, 50)
    y = 1.05 * np.exp(-((a - 0.75) ** 2) / 0.005) + np.exp(-((a - 0.25) ** 2) / 0.03)
    np.savetxt(tmp_path / "runs.tsv", np.column_stack([a, y]), delimiter="\t", header="a\tyield")
    study = tmp_path / "config.yaml"
    study.write_text(
        "data: runs.tsv\nobjective: {goal: maximize}\n"
        "parameters: {a: {low: 0, high: 1, tolerance: 0.03}}"
    )
    assert "50 runs imported" in cli("run", study, "--cores", "2")
    optima = table(tmp_path / "results" / "optima.csv")
    assert [float(row["a"]) for row in optima] == pytest.approx([0.25, 0.75], abs=0.003)
    assert [float(row["worst"]) for row in optima] == pytest.approx([0.970, 0.877], abs=0.01)
    snakemake = [
        sys.executable,
        "-m",
        "snakemake",
        "--configfile",
        study,
        "--report",
        tmp_path / "s.html",
    ]
    subprocess.run(snakemake, cwd=ROOT, check=True, capture_output=True)
    assert "surface.svg" in (tmp_path / "s.html").read_text()


@pytest.mark.parametrize(
    ("settings", "optima"),
    [
        pytest.param({"budget": 40, "discovery": False}, 1, id="search"),
        pytest.param({"budget": 80}, 2, id="whole study"),
    ],
)
@pytest.mark.slow
def test_a_dask_worker_killed_midway_loses_no_run(tmp_path, settings, optima):
    distributed = pytest.importorskip("distributed")
    slow = MODEL.replace("    narrow =", "    import time; time.sleep(0.1)\n    narrow =")
    given = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **given) as cluster,
        distributed.Client(cluster) as client,
    ):
        cluster_settings = {"scheduler": cluster.scheduler_address}
        study = write_study(
            tmp_path, slow, cluster=cluster_settings, workers=2, batch_size=2, **settings
        )
        process = subprocess.Popen([*EMUOPT, "run", study], stdout=subprocess.DEVNULL)
        wait_until(lambda: len(calls(study)) > 25)
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
        assert process.wait(200) == 0
    runs = table(tmp_path / "results" / "evaluations.csv")
    assert {run["status"] for run in runs} == {"ok"}
    assert len(runs) == len(set(calls(study))) <= settings["budget"]
    assert len(table(tmp_path / "results" / "optima.csv")) == optima
