import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray
from support import ROOT, SCHUBERT, cli, match, table

pytestmark = pytest.mark.pipeline


def test_the_demo_ranks_the_robust_minimum_first_and_reranks_for_free(tmp_path):
    study, results = shutil.copy(ROOT / "config" / "config.yaml", tmp_path), tmp_path / "results"
    snakemake = [sys.executable, "-m", "snakemake", "--cores", "2", "--configfile", study]
    subprocess.run(snakemake, cwd=ROOT, check=True, capture_output=True)

    columns = ("x1", "x2", "best", "mean", "sd", "worst", "utility")
    optima = np.array([[float(row[c]) for c in columns] for row in table(results / "optima.csv")])
    rows = match(optima[:, :2], SCHUBERT[:, :2], within=0.003)
    assert list(rows[:2]) == [0, 1]
    assert optima[:, 2:6] == pytest.approx(SCHUBERT[rows, 2:6], abs=0.02)
    assert optima[:, 6] == pytest.approx(SCHUBERT[rows, 6], abs=0.3)
    runs = len(table(results / "evaluations.csv"))
    assert runs == json.loads((results / "summary.json").read_text())["runs"] <= 400
    assert "length_scale" in xarray.load_dataset(results / "posterior.nc", group="posterior")

    ledger = {path: path.read_bytes() for path in (results / "ledger").iterdir()}
    assert "Nothing to do" in cli("run", study, "--set", "workers=2")
    said = cli("run", study, "--set", "selection.weights={best: 1}")
    assert "Stages to run: select, report\nSimulator runs: at most 0 " in said
    assert "-9.68" in said.splitlines()[-8]
    assert float(table(results / "optima.csv")[0]["value"]) == pytest.approx(-9.687, abs=1e-3)
    assert ledger == {path: path.read_bytes() for path in (results / "ledger").iterdir()}
