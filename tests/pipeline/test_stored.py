"""What earlier releases stored opens whole, and no run is repeated. See fixtures/README.md."""

import json
import shutil
import subprocess
import sys

import pytest
from support import ROOT, calls, cli, table

import emuopt
from emuopt import emulators
from emuopt.study.workspace import Workspace

FIXTURES = ROOT / "tests" / "fixtures"


def restored(name, tmp_path):
    return shutil.copytree(FIXTURES / name, tmp_path / name) / "config.yaml"


def runs_of(study):
    return sorted(tuple(run.values()) for run in table(study.parent / "stored" / "evaluations.csv"))


@pytest.mark.pipeline
@pytest.mark.parametrize(
    "name", ["format-1", pytest.param("format-1-command", marks=pytest.mark.slow)]
)
def test_a_finished_study_makes_no_run(name, tmp_path):
    stored = runs_of(study := restored(name, tmp_path))
    optima = table(study.parent / "stored" / "optima.csv")
    assert f"Runs: {len(stored)} done" in cli("status", study)
    assert not Workspace.read(study).study.tolerance.robust
    cli("run", study)
    assert not calls(study)
    assert runs_of(study) == stored
    again = table(study.parent / "stored" / "optima.csv")
    assert [row["value"] for row in again] == [row["value"] for row in optima]


@pytest.mark.pipeline
@pytest.mark.slow
def test_a_study_killed_in_discovery_goes_on_from_its_runs(tmp_path):
    stored = Workspace.read(study := restored("format-1-killed", tmp_path)).ledger.runs
    assert sum(run.stage == "discovery" for run in stored) >= 12
    cli("run", study)
    assert not {str(run.inputs) for run in stored} & set(calls(study))
    assert len(runs_of(study)) == len(stored) + len(calls(study)) <= 110
    assert len(table(study.parent / "stored" / "optima.csv")) == 2


def test_a_reader_added_along_with_the_upgrade_keeps_the_runs(tmp_path):
    stored = runs_of(study := restored("format-1-command", tmp_path))
    added = {"objective": {"outputs": {"span": {"file": "out.txt"}}}}
    assert len(Workspace.read(study, [added]).ledger.runs) == len(stored)


def test_stored_runs_go_to_one_simulator_only(tmp_path):
    Workspace.read(study := restored("format-1-command", tmp_path)).lock().release()
    deck = study.parent / "deck.j2"
    deck.write_bytes(deck.read_bytes().replace(b"\r\n", b"\n"))  # which format 1 could not see
    assert not Workspace.read(study).ledger.runs


def test_a_library_ledger_resumes(tmp_path):
    folder = restored("format-1-library", tmp_path).parent
    stored = json.loads((folder / "printed.json").read_text())
    for _ in range(2):  # the first time recognises the runs, and the second relies on that
        said = subprocess.check_output(
            [sys.executable, "-W", "error::UserWarning", "fit.py"], cwd=folder
        )
        assert json.loads(said) == {"calls": 0, "best": stored["best"]}


def test_a_selection_in_a_library_ledger_keeps_its_designs_and_makes_no_run(tmp_path):
    folder = restored("format-2-library", tmp_path).parent
    stored = json.loads((folder / "printed.json").read_text())
    said = subprocess.check_output([sys.executable, "fit.py"], cwd=folder)
    assert json.loads(said) == {"calls": 0, "designs": stored["designs"]}


def test_stored_risks_that_cut_the_scatter_open_but_are_not_trusted(tmp_path):
    result = emuopt.load(restored("format-2-on-a-bound", tmp_path).parent / "stored")
    assert "cut the scatter of a at the bounds" in result.warnings[0]
    assert result.recommendation[0].startswith("These results are not to be trusted")


@pytest.mark.pipeline
@pytest.mark.slow
def test_those_risks_are_corrected_from_the_same_runs(tmp_path):
    study = restored("format-2-on-a-bound", tmp_path)
    said = cli("run", study)
    assert "Note: the stored results cut the scatter of a at the bounds" in said
    assert "No design is recommended" in said
    assert not calls(study)
    # Half of all plates are thinner than their label, and 1.3% thinner breaks the limit.
    assert emuopt.load(study).optima[0].risk == pytest.approx(0.374, abs=0.03)
    assert "Note:" not in cli("run", study)


@pytest.mark.parametrize("name", ["gp", "treed"])
def test_a_saved_emulator_predicts_as_it_did(name):
    stored = json.loads((FIXTURES / "format-1-emulator" / "predictions.json").read_text())
    model = emulators.load(FIXTURES / "format-1-emulator" / f"{name}.json")
    for now, then in zip(model.predict(stored["at"], return_std=True), stored[name], strict=True):
        assert now == pytest.approx(then, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("kind", ["plain", "robust", "noisy", "data", "calibration"])
def test_a_study_of_format_2_opens_with_its_results(kind, tmp_path):
    stored = restored(f"format-2-{kind}", tmp_path).parent / "stored"
    result, optima = emuopt.load(stored), table(stored / "optima.csv")
    assert (result.state, len(result.history)) == (
        "finished",
        len(table(stored / "evaluations.csv")),
    )
    assert [one.fun for one in result.optima] == pytest.approx([float(r["value"]) for r in optima])


@pytest.mark.pipeline
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "robust", "noisy", "data", "calibration"])
def test_a_study_of_format_2_makes_no_run(kind, tmp_path):
    study = restored(f"format-2-{kind}", tmp_path)
    places = [(row["a"], row["b"]) for row in table(study.parent / "stored" / "optima.csv")]
    assert "Note:" not in cli("run", study)
    assert not calls(study)
    assert [(row["a"], row["b"]) for row in table(study.parent / "stored" / "optima.csv")] == places


@pytest.mark.pipeline
@pytest.mark.slow
def test_a_study_by_hand_of_format_2_asks_for_the_same_runs(tmp_path):
    study = restored("format-2-by-hand", tmp_path)
    waiting = table(study.parent / "stored" / "next-runs.csv")
    cli("run", study)
    assert table(study.parent / "stored" / "next-runs.csv") == waiting


@pytest.mark.pipeline
@pytest.mark.slow
def test_a_misread_study_says_what_has_changed_and_repeats_no_run(tmp_path):
    study = restored("format-2-misread", tmp_path)
    stored = {row["a"] for row in table(study.parent / "stored" / "evaluations.csv")}
    assert emuopt.load(study).x == pytest.approx([0.88], abs=0.2)
    said = cli("run", study)
    assert f"{len(stored)} stored runs were misread" in said
    assert "was at 2024-03-20 02:00:00 is at 2024-03-20" in said
    assert "2 new (the first is 3 at 2024-03-20 05:00:00)" in said
    assert not stored & set(calls(study))
    assert emuopt.load(study).x == pytest.approx([0.5], abs=0.005)
    assert "Note:" not in cli("run", study)


@pytest.mark.pipeline
def test_results_that_took_a_month_for_its_first_day_open_but_are_not_called_current(tmp_path):
    study = restored("format-2-monthly", tmp_path)
    assert "q is measured once a month" in emuopt.load(study).warnings[0]
    assert "any earlier results are in doubt" in cli("run", study, status=2)
    assert not calls(study)
