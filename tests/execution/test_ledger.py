import json
import os
from dataclasses import replace

import pytest

from emuopt import EmuoptError, InputError
from emuopt.execution.ledger import Ledger
from emuopt.execution.runs import Run


def run(x, fingerprint="f", error=None):
    outputs, status = ({}, "failed") if error else ({"value": x / 3}, "ok")
    when = f"2026-01-01T00:00:{x:02d}"
    return Run(
        f"{fingerprint}{x}{status}",
        {"x": x},
        outputs,
        status,
        error,
        when,
        1.0,
        "design",
        "",
        fingerprint,
        None,
    )


def test_writers_keep_their_own_files_and_read_each_other(tmp_path):
    first, second = Ledger(tmp_path, "f"), Ledger(tmp_path, "f")
    first.append(run(1))
    second.append(run(2))
    first.refresh()
    assert first.runs == Ledger(tmp_path, "f").runs == [run(1), run(2)]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_line_torn_anywhere_loses_only_itself(tmp_path):
    ledger = Ledger(tmp_path, "f")
    ledger.append(run(1))
    ledger.append(run(2))
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for end in range(whole.index(b"\n"), len(whole) - 1):
        path.write_bytes(whole[:end])
        assert Ledger(tmp_path, "f").runs == [run(1)]
    Ledger(tmp_path, "f").append(run(3))
    assert Ledger(tmp_path, "f").runs == [run(1), run(3)]


@pytest.mark.parametrize(
    ("line", "message"), [("oops", "damaged line"), (json.dumps({"version": 99}), "upgrade emuopt")]
)
def test_what_cannot_be_read_is_not_skipped_in_silence(tmp_path, line, message):
    Ledger(tmp_path, "f").append(run(1))
    (path,) = tmp_path.iterdir()
    path.write_text(f"{line}\n{path.read_text()}")
    with pytest.raises(InputError, match=message):
        Ledger(tmp_path, "f")


def test_runs_of_another_objective_are_served_only_once_declared_the_same(tmp_path):
    Ledger(tmp_path, "f").append(run(1))
    edited = Ledger(tmp_path, "g")
    assert (edited.find({"x": 1}), edited.others) == (None, [run(1)])
    edited.keep_runs()
    Ledger(tmp_path, "h").keep_runs()
    assert all(Ledger(tmp_path, name).find({"x": 1}) == run(1) for name in "fgh")


def test_failures_are_retried_only_while_nothing_has_succeeded(tmp_path):
    ledger = Ledger(tmp_path, "f")
    ledger.append(run(1, error="no licence"))
    ledger.retry_if_all_failed()
    ledger.append(run(2, error="diverged"))
    ledger.append(run(3))
    ledger.retry_if_all_failed()
    assert Ledger(tmp_path, "f").runs == [run(2, error="diverged"), run(3)]


def test_declaring_an_edit_harmless_twice_does_not_reach_back_to_an_older_version(tmp_path):
    Ledger(tmp_path, "buggy").append(run(1, "buggy"))
    Ledger(tmp_path, "mended").append(run(2, "mended"))
    for _ in range(2):
        Ledger(tmp_path, "commented").keep_runs()
    assert Ledger(tmp_path, "commented").runs == [run(2, "mended")]


def test_a_run_and_the_name_of_its_file_are_on_the_disk_when_append_returns(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file)))
    Ledger(tmp_path, "f").append(run(1))
    (path,) = tmp_path.glob("*.jsonl")
    assert [one.st_ino for one in synced] == [tmp_path.stat().st_ino, path.stat().st_ino]
    assert synced[1].st_size == path.stat().st_size > 0


def test_a_failed_write_shows_its_entry_and_leaves_its_file_alone(tmp_path, monkeypatch):
    def full(file):
        raise OSError(28, "No space left on device")

    (ledger := Ledger(tmp_path, "f")).append(run(1))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(EmuoptError, match=r'(?s)No space left.*"x": 2'):
            ledger.append(run(2))
    ledger.append(run(3))
    assert len(list(tmp_path.glob("*.jsonl"))) == 2


def test_deferred_entries_wait_for_save_and_a_rehearsal_writes_none(tmp_path):
    with (ledger := Ledger(tmp_path, "f")).deferring():
        ledger.append(run(1))
    assert (len(ledger.runs), Ledger(tmp_path, "f").runs) == (1, [])
    ledger.save()
    ledger.rehearse()
    ledger.append(run(2))
    assert Ledger(tmp_path, "f").runs == [run(1)]


def test_which_entry_of_a_point_is_served(tmp_path):
    ledger = Ledger(tmp_path, "f", needed=["value"])
    corrected = replace(run(1), outputs={"value": 7})
    lacking, seeded = replace(run(2), outputs={"other": 1}), replace(run(1), id="s", seed=5)
    for one in (
        run(1, error="no"),
        run(1),
        replace(run(1), id="again"),
        corrected,
        lacking,
        seeded,
    ):
        ledger.append(one)
    ledger.append(run(3, "g"))
    for read in (ledger, Ledger(tmp_path, "f", needed=["value"])):
        assert (read.find({"x": 1}), read.find(seeded.request)) == (corrected, seeded)
        assert (read.find({"x": 2}), read.incomplete) == (None, [lacking])
        assert (read.others, read.is_format_1(), read.retry_failed()) == ([run(3, "g")], False, 0)


def test_runs_of_format_1_go_to_the_first_objective_that_claims_them(tmp_path):
    entry = {"version": 1, "kind": "run", **run(1, "old").entry()}
    (tmp_path / "a.jsonl").write_text(json.dumps(entry) + "\n")
    first, second = ("2-" + digit * 16 for digit in "ab")
    (ledger := Ledger(tmp_path, first)).recognise("another")
    assert not ledger.runs
    ledger.recognise("old")
    assert (ledger.is_format_1(ledger.runs), ledger.is_format_1([run(2)])) == (True, False)
    (ledger := Ledger(tmp_path, second)).recognise("old")
    assert not ledger.runs


def test_keeping_runs_takes_in_one_that_the_edit_overtook_but_not_other_readers(tmp_path):
    for one in (run(1, "e"), run(2), run(3, Ledger.between("f", "g"))):
        Ledger(tmp_path, "f").append(one)
    (ledger := Ledger(tmp_path, "g")).keep_runs()
    assert [one.inputs["x"] for one in ledger.runs] == [2, 3]
    old, new = ("2-" + digit * 16 for digit in "ab")
    Ledger(tmp_path, old).append(run(4, f"{old}-1"))
    (ledger := Ledger(tmp_path, f"{new}-1-2")).keep_runs()
    assert not ledger.runs
    assert len(Ledger(tmp_path, f"{new}-1").runs) == 1
