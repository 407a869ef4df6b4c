import itertools
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import EMUOPT, MODEL, calls, cli, table, wait_until, write_study

from emuopt.study.config.study import Study
from emuopt.study.workspace import Workspace

pytestmark = pytest.mark.pipeline

SLOW = MODEL.replace("    narrow =", "    import time; time.sleep(0.03)\n    narrow =")
STAGES = Workspace(Study(budget=9, objective={"builtin": "branin"}), Path(), "").stages
RULES = {stage.name: stage for stage in STAGES}
OWN_RULES = list(RULES)
PLAIN = {"budget": 20, "discovery": False, "batch_jobs": 1}


def start(study, *options):
    command = [*EMUOPT, "run", str(study), *options]
    # Tests that were started in the background would pass on an ignored SIGINT.
    command = ["env", "--default-signal=INT", *command]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)


def inside(folder):
    """The live processes that work in a folder."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            found += [process] if process.cwd().startswith(str(folder)) else []
    return found


@pytest.mark.parametrize(
    "rules",
    [
        pytest.param(
            [name for name in OWN_RULES if RULES[name].spends],
            id="paying stages",
            marks=pytest.mark.slow,
        ),
        pytest.param(OWN_RULES, id="every stage", marks=pytest.mark.slow),
    ],
)
def test_killed_again_and_again_on_two_cores_it_ends_as_a_clean_run_on_one(tmp_path, rules):
    clean, study = write_study(tmp_path / "clean", SLOW), write_study(tmp_path / "killed", SLOW)
    reference, results = start(clean, "--cores", "1"), study.parent / "results"
    for rule, kill in zip(rules, itertools.cycle([os.kill, os.killpg])):
        process, before = start(study, "--cores", "2"), len(calls(study))
        wait_until(lambda r=rule: any(log.stat().st_size for log in results.glob(f"logs/{r}*.log")))
        if RULES[rule].spends:
            with suppress(AssertionError):
                wait_until(lambda n=before: len(calls(study)) > n + 2, seconds=5)
        kill(process.pid, signal.SIGKILL)
        process.wait()
        wait_until(lambda: not inside(study.parent), seconds=20)
    cli("run", study, "--cores", "2")
    assert reference.wait() == 0
    for name in ("optima.csv", "evaluations.csv"):
        assert (results / name).read_text() == (clean.parent / "results" / name).read_text()
    lines = sum(len(path.read_text().splitlines()) for path in (results / "ledger").iterdir())
    assert lines == len(set(calls(study))) == len(calls(clean))
    assert len(calls(study)) <= lines + 4  # a kill can fall between a call and its record


@pytest.mark.slow
def test_a_raised_budget_keeps_what_discovery_paid_for(tmp_path):
    study = write_study(tmp_path)
    cli("run", study)
    paid = calls(study)
    assert "at most" in cli("run", study, "--set", "budget=150", "--dry-run")
    assert calls(study) == paid
    cli("run", study, "--set", "budget=150")
    assert len(calls(study)) == len(set(calls(study))) <= 150
    assert len(table(tmp_path / "results" / "evaluations.csv")) == len(calls(study))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_live_study_refuses_a_second_run_and_stops_cleanly(tmp_path, stop):
    study = write_study(tmp_path, objective={"command": "touch {study}/began; sleep 300"}, **PLAIN)
    process = start(study)
    wait_until((tmp_path / "began").exists)
    assert "already running" in cli("run", study, status=1)
    assert "State: running" in cli("status", study)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    assert process.wait(30) == 130
    assert not inside(tmp_path)
    assert not Workspace.read(study).ledger.runs


@pytest.mark.slow
def test_an_edit_is_announced_and_can_be_declared_harmless_and_a_study_can_move(tmp_path):
    study = write_study(tmp_path / "here", **PLAIN)
    cli("run", study)
    study = shutil.move(study.parent, tmp_path / "over there") / "config.yaml"
    (study.parent / "model.py").write_text(MODEL + "# a comment\n")
    assert "The objective has changed, so its 20 earlier runs" in cli("run", study, "--dry-run")
    assert "Nothing to do" in cli("run", study, "--keep-runs")
    shutil.rmtree(study.parent / "results" / ".snakemake")
    cli("run", study, "--set", "budget=26")
    assert len(calls(study)) == len(table(study.parent / "results" / "evaluations.csv")) == 26


def test_failures_stop_a_study_only_when_nothing_succeeds(tmp_path):
    model = "def cost(p):\n    assert p['a'] < 0.7, 'diverged'\n"
    model += "    return float(open('licence').read()) - p['b']"
    study = write_study(
        tmp_path, model, **PLAIN | {"objective": {"python": "model.py:cost", "goal": "maximize"}}
    )
    assert "all 12 simulator runs so far have failed" in cli("run", study, status=1)
    (tmp_path / "licence").write_text("5")
    cli("run", study)
    runs = table(tmp_path / "results" / "evaluations.csv")
    assert len(runs) == 20
    assert {(run["status"], float(run["a"]) < 0.7) for run in runs} == {
        ("ok", True),
        ("failed", False),
    }
    assert float(table(tmp_path / "results" / "optima.csv")[0]["value"]) == pytest.approx(
        5, abs=0.1
    )


def test_an_edit_while_the_study_runs_stops_it_before_the_next_stage(tmp_path):
    model = MODEL + "open(__file__, 'a').write('# edited')\n"
    assert "was edited while the study ran" in cli(
        "run", write_study(tmp_path, model, **PLAIN), status=1
    )
