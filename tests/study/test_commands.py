"""`init`, `check` and `status`, which need no Snakemake."""

import pytest
from support import calls, write_study

from emuopt.cli import main


@pytest.fixture
def emuopt(capsys):
    def emuopt(*arguments, status=0):
        assert main([str(word) for word in arguments]) == status
        return "".join(capsys.readouterr())

    return emuopt


def test_init_writes_a_valid_study_and_overwrites_nothing(emuopt, tmp_path):
    emuopt("init", tmp_path / "s")
    assert "The run succeeded" in emuopt("check", tmp_path / "s" / "config.yaml")
    assert "already exists" in emuopt("init", tmp_path / "s", status=2)


def test_check_shows_what_went_in_and_came_out(emuopt, tmp_path):
    folder = tmp_path / "a b's"
    objective = {
        "command": "./simulate deck {b:.3f}",
        "templates": {"deck": "deck.j2"},
        "outputs": {"cost": {"file": "out", "pattern": r"cost=(\S+)"}, "last": {}},
    }
    path = write_study(folder, objective=objective)
    (folder / "deck.j2").write_text("cost={{ '%.1f' % (a * 0 + 7) }}\n")
    (folder / "simulate").write_text("#!/bin/sh\ncp $1 out; echo 2.5D0")
    (folder / "simulate").chmod(0o755)
    said = emuopt("check", path)
    assert all(
        part in said
        for part in ("./simulate deck 0.", "cost=7.0", "cost = 7.0  (minimize)", "last = 2.5")
    )


def test_a_failed_check_shows_the_simulator_s_error_and_is_not_recorded(emuopt, tmp_path):
    path = write_study(tmp_path, objective={"command": "echo no licence >&2; exit 4"})
    assert "exited with status 4: no licence" in emuopt("check", path, status=1)
    assert "0 done" in emuopt("status", path)


def test_status_counts_the_runs(emuopt, tmp_path):
    path = write_study(tmp_path)
    assert "not started" in emuopt("status", path)
    emuopt("check", path)
    emuopt("check", path)
    assert "2 done, 0 failed, 108 left of 110" in emuopt("status", path)
    assert len(set(calls(path))) == 2


def test_a_dry_run_of_a_new_study_writes_nothing(emuopt, tmp_path):
    assert "at most 110" in emuopt("run", write_study(tmp_path), "--dry-run")
    assert not (tmp_path / "results").exists()


def test_check_says_when_a_point_in_the_ledger_gives_another_result(emuopt, tmp_path):
    (tmp_path / "hidden").write_text("1")
    path = write_study(tmp_path, objective={"command": "cat {study}/hidden"}, design={"size": 1})
    assert "if the command reads {study}/hidden" in emuopt("check", path)
    assert "with the same result" in emuopt("check", path)
    (tmp_path / "hidden").write_text("2")
    assert "value was 1.0, and is now 2.0" in emuopt("check", path)
