import csv
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import EMUOPT, ROOT, calls, cli, table, wait_until, write_pest_case, write_study

import emuopt

pytestmark = pytest.mark.pipeline

MODEL = """
import os, time

def cost(p):
    with open("calls.txt", "a") as calls:
        calls.write(f"{p}\\n")
    while os.path.exists("hold") and len(open("calls.txt").readlines()) > 9:
        time.sleep(0.05)
    assert p["a"] < 0.8, "<diverged>"
    return {"cost": 1 + (p["a"] - 0.3) ** 2 + (p["b"] - 0.6) ** 2, "mass": 2 * p["a"] + p["b"]}
"""
PLAIN = {"budget": 25, "discovery": False, "batch_jobs": 1}
SNAKEFILE = """
import emuopt

configfile: "mine.yaml"

rule all:
    input: "chosen.txt"

rule prepare:
    input: "raw.txt"
    output: "target.txt"
    shell: "cp {input} {output}"

module optimisation:
    snakefile: emuopt.snakefile()
    config: config["study"]

use rule * from optimisation as emuopt_*

rule after:
    input: "found/optima.csv"
    output: "chosen.txt"
    shell: "cut -d, -f2 {input} | tail -1 > {output}"
"""


def test_a_study_from_python_starts_at_the_present_design_and_predicts(tmp_path):
    study = write_study(tmp_path, MODEL, **PLAIN | {"batch_jobs": 2}, start=[{"a": 0.5, "b": 0.1}])
    result = emuopt.run(study)
    assert calls(study)[0] == "{'a': 0.5, 'b': 0.1}"
    assert (result.state, result.nfev, len(calls(study))) == ("finished", 25, 25)
    assert "That gains 0.29 (22%) on the starting design's 1.29." in result.recommendation
    moved = emuopt.load(shutil.move(tmp_path / "results", tmp_path / "kept"))
    assert moved.optima[0].x == pytest.approx([0.3, 0.6], abs=1e-3)
    mean, sd = moved.predict([{"b": 0.5, "a": 0.4}], return_std=True)
    assert abs(mean[0] - 1.02) < 3 * sd[0] < 0.02
    with pytest.warns(UserWarning, match="a is outside its bounds"):
        moved.predict({"a": 1.5, "b": 0.5})
    (tmp_path / "points.csv").write_text("b;a\n0,5;0,4\n")
    (row,) = csv.DictReader(cli("predict", tmp_path / "kept", tmp_path / "points.csv").splitlines())
    assert (float(row["cost"]), float(row["mass"])) == pytest.approx((1.02, 1.3), abs=0.01)
    assert len(calls(study)) == 25


def test_a_live_study_can_be_reported_and_loaded(tmp_path):
    study, page = (
        write_study(tmp_path, MODEL, **PLAIN, design={"size": 9}),
        tmp_path / "results/report.html",
    )
    (tmp_path / "hold").touch()
    with subprocess.Popen([*EMUOPT, "run", study], stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: len(calls(study)) == 10 and page.exists(), 60)  # written by the run
            cli("report", study)
            live, text = emuopt.load(study), page.read_text()
        finally:
            (tmp_path / "hold").unlink()
    assert (live.state, live.nfev, live.fun) == ("running", 9, np.nanmin(live.history.fun))
    for words in ("9 of at most 25 runs", "Runs under way", "&lt;diverged&gt;", "left"):
        assert words in text
    assert (process.returncode, len(calls(study))) == (0, 25)
    assert "Use a = " in page.read_text()


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param(
            {"budget": 16, "batch_size": 8, "design": {"size": 8}, "discovery": False}, id="search"
        ),
        pytest.param({"budget": 70, "batch_size": 12}, id="every stage"),
    ],
)
@pytest.mark.slow
def test_runs_made_by_hand(tmp_path, settings):
    study, asked = write_study(tmp_path, objective={"manual": True}, **settings), []
    while "Waiting for" in cli("run", study):
        rows = table(path := tmp_path / "results" / "next-runs.csv")
        lines = ["run name;a;b;value;notes"]
        for row in rows[: 5 if not asked else None]:  # the first table comes back half done
            asked.append((a := float(row["a"]), b := float(row["b"])))
            value = "failed" if len(asked) == 2 else f"{(a - 0.3) ** 2 + (b - 0.6) ** 2:.12f}"
            lines.append(f"{row['run name']};{a:.4g};{b:.4g};{value};fine".replace(".", ","))
        path.write_text("\r\n".join(lines), encoding="utf-8-sig")
    result = emuopt.load(tmp_path / "results")
    assert result.nfev == len(asked) == len(set(asked)) <= settings["budget"]
    assert len(result.history.failed) == 1
    values = [(a - 0.3) ** 2 + (b - 0.6) ** 2 for a, b in asked[:1] + asked[2:]]
    assert np.nanmin(result.history.fun) == pytest.approx(min(values), abs=1e-11)
    assert result.state == "finished"
    assert result.ranking is None or result.x == pytest.approx([0.3, 0.6], abs=0.03)


@pytest.mark.slow
def test_as_a_module_it_takes_their_config_and_follows_their_rules(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    (tmp_path / "mine.yaml").write_text(
        """
        other: 1
        study:
          budget: 15
          output: found
          discovery: false
          parameters: {a: {low: 0, high: 1}}
          objective:
            command: "awk -v a={a} '{print ($1 - a) ^ 2}' target.txt"
            files: [target.txt]
        """
    )
    for target in (0.25, 0.7):
        (tmp_path / "raw.txt").write_text(f"{target}\n")
        subprocess.run([sys.executable, "-m", "snakemake", "-c1"], cwd=tmp_path, check=True)
        assert float((tmp_path / "chosen.txt").read_text()) == pytest.approx(target, abs=0.01)


@pytest.mark.slow
def test_a_pest_case_is_imported_and_calibrated(tmp_path):
    cli("import", write_pest_case(tmp_path))
    assert "is there already" in cli("import", tmp_path / "case.pst", status=2)
    result = emuopt.run(tmp_path / "case.yaml")
    k, mean = np.meshgrid(np.linspace(1, 2, 800), np.linspace(0, 2, 800))
    heads = (k + 2 * mean - 4.1) ** 2 + (3 * k + 2 * mean - 7.1) ** 2
    phi = 100 * heads + 4 * (8 * k - 15) ** 2 + 4 * (np.log10(k) - mean / 2 - 0.3) ** 2
    assert result.fun == pytest.approx(phi.min(), abs=0.3)
    weights = np.exp(-phi / 2) / k
    assert result.draws_of("k").mean() == pytest.approx(np.average(k, weights=weights), abs=0.005)
    assert (tmp_path / "out.txt").read_text().startswith("HEADS 0 0 0")


def test_a_study_of_the_first_release_loads(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "old")
    stored, result = table(folder / "stored" / "optima.csv"), emuopt.load(folder / "stored")
    assert [one.fun for one in result.optima] == [float(row["value"]) for row in stored]
    assert result.nfev == len(table(folder / "stored" / "evaluations.csv"))


def test_results_show_in_a_notebook_with_workers_and_a_function_from_a_cell(tmp_path):
    import nbclient
    import nbformat

    cells = [
        "import emuopt\ndef twin(x):\n    return (x[0] ** 2 - 1) ** 2",
        "emuopt.minimize(twin, [(-2, 2)], 12, seed=1, workers=2, progress=True)",
        "found = emuopt.find_optima(twin, [(-2, 2)], 50, seed=1)\nfound",
        "emuopt.select_optimum(twin, [(-2, 2)], found, 0.1, seed=1)",
    ]
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(book, cwd=str(tmp_path))
    assert "12/12 runs" in "".join(output.get("text", "") for output in book.cells[1].outputs)
    for cell in book.cells[1:]:
        page = cell.outputs[-1].data["text/html"]
        assert "<table>" in page
        assert "<img" in page


@pytest.mark.slow
def test_a_module_with_a_prefix_reads_its_inputs_there_and_offers_every_result(tmp_path):
    config = {
        "budget": 12,
        "parameters": {"a": {"low": 0, "high": 1}},
        "objective": {"command": "sh add.sh {a}", "files": ["site.txt"]},
        "calibration": {"draws": 400, "observed": {"value": {"value": 2.25, "sigma": 0.01}}},
    }
    (tmp_path / "Snakefile").write_text(
        f"import emuopt\nmodule study:\n    snakefile: emuopt.snakefile()\n    config: {config}\n"
        "    prefix: 'north'\nuse rule * from study as emuopt_*\n"
    )
    (tmp_path / "north").mkdir()
    for name, text in {"site.txt": "1", "north/site.txt": "2"}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "north" / "add.sh").write_text('awk -v a=$1 "{print \\$1 + a}" site.txt')
    command = [sys.executable, "-m", "snakemake", "-c1", "north/results/posterior.csv"]
    said = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stderr
    assert "input: north/site.txt, north/add.sh" in said
    assert emuopt.load(tmp_path / "north" / "results").x == pytest.approx([0.25], abs=0.005)
