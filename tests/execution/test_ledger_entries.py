"""Which of a ledger's entries count: after retries, edits, and runs that a person moved."""

import json
from dataclasses import replace

import pytest

from emuopt import EmuoptError, InputError
from emuopt.execution.ledger import Ledger
from emuopt.execution.runs import Run


def run(x, fingerprint="f", error=None, **changes):
    outputs, status = ({}, "failed") if error else ({"value": x}, "ok")
    name, when = f"{fingerprint}{x}{status}", f"2026-01-01T00:00:{x:02d}"
    plain = Run(name, {"x": x}, outputs, status, error, when, 1.0, "design", "", fingerprint, None)
    return replace(plain, **changes)


def entries(folder):
    lines = (line for path in sorted(folder.iterdir()) for line in path.read_text().splitlines())
    return [json.loads(line) for line in lines]


def test_a_retry_is_one_entry_of_the_present_format_and_keeps_the_sound_runs(tmp_path):
    ledger = Ledger(tmp_path, "f")
    assert not ledger.all_failed
    for one in (run(1, error="no"), run(2), run(3, error="no")):
        ledger.append(one)
    assert (ledger.retry_failed(), ledger.retry_failed(), ledger.runs) == (2, 0, [run(2)])
    assert entries(tmp_path)[3:] == [
        {"version": 2, "kind": "retry", "ids": ["f1failed", "f3failed"]}
    ]


def test_a_refresh_reads_each_line_once_and_waits_for_one_that_is_half_written(tmp_path):
    line = [json.dumps({"version": 2, "kind": "run", **run(x).entry()}) + "\n" for x in (1, 2, 3)]
    path, ledger = tmp_path / "a.jsonl", Ledger(tmp_path, "f")
    for text, count in ((line[0] + "\n" + line[1][:9], 1), (line[1][9:], 2), (line[2], 3)):
        with path.open("a") as file:
            file.write(text)
        ledger.refresh()
        assert len(ledger.runs) == count


@pytest.mark.parametrize("version", [1, 2])
def test_an_entry_that_lacks_a_field_is_a_damaged_line(version, tmp_path):
    (tmp_path / "a.jsonl").write_text(2 * f'{{"version": {version}, "kind": "retry"}}\n')
    with pytest.raises(InputError, match=r"damaged line, starting .*retry"):
        Ledger(tmp_path, "f")


def test_the_very_next_format_is_refused_even_on_the_last_line(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"version": 3}\n')
    with pytest.raises(InputError, match="format 3, and this emuopt reads up to 2"):
        Ledger(tmp_path, "f")


def test_a_long_entry_that_cannot_be_saved_is_shown_by_its_end(tmp_path):
    (blocked := tmp_path / "file").touch()
    with pytest.raises(EmuoptError, match="the-end") as fault:
        Ledger(blocked / "ledger", "f").append(run(1, error="x" * 9000 + "the-end"))
    assert 1000 < len(str(fault.value)) < 5000


def test_a_run_that_was_moved_answers_for_what_was_asked_and_counts_even_on_a_known_point():
    ledger = Ledger(None, "f")
    moved, twin = run(2, asked={"x": 1}), run(2, id="twin", asked={"x": 3})
    corrected = replace(moved, outputs={"value": 7})
    for one in (moved, twin, corrected):
        ledger.append(one)
    assert [ledger.find({"x": x}) for x in (1, 2, 3, 4)] == [corrected, corrected, twin, None]
    assert len(ledger.runs) == 2


def test_a_run_is_incomplete_only_until_its_point_has_a_whole_one():
    ledger = Ledger(None, "f", needed=["value"])
    lacking = [run(x, id=f"old{x}", outputs={"other": 1}) for x in (1, 2)]
    for one in (*lacking, run(1), run(3, error="no"), run(4, "g", outputs={})):
        ledger.append(one)
    assert (ledger.incomplete, ledger.runs) == (lacking[1:], [run(1), run(3, error="no")])


def test_keeping_runs_goes_by_the_last_edit_that_overtook_a_run(tmp_path):
    ledger = Ledger(tmp_path, "g")
    edits = [Ledger.between(before, "g") for before in "cde"]
    for x, fingerprint in enumerate(["c", "d", "e", *edits, "h"]):
        ledger.append(run(x, fingerprint))
    ledger.keep_runs()
    assert ([one.inputs["x"] for one in ledger.runs], ledger.fingerprint) == ([2, 5], "e")


def test_keeping_runs_goes_by_the_last_version_and_its_last_readers(tmp_path):
    a, b, c, d = ("2-" + digit * 16 for digit in "abcd")
    for x, fingerprint in enumerate(["x", "y", f"{a}-1"]):
        Ledger(tmp_path, fingerprint).append(run(x, fingerprint))
    for fingerprint in (f"{b}-2", f"{c}-3", f"{d}-3-4"):
        Ledger(tmp_path, fingerprint).keep_runs()
    assert Ledger(tmp_path, f"{d}-3").runs == [run(2, f"{a}-1")]
    assert Ledger(tmp_path, f"{d}-3-4").runs == []


def test_two_writers_who_declare_each_other_the_same_make_no_circle(tmp_path):
    for x, fingerprint in enumerate("fg"):
        Ledger(tmp_path, fingerprint).append(run(x, fingerprint))
    for ledger in [Ledger(tmp_path, fingerprint) for fingerprint in "fg"]:
        ledger.keep_runs()
    assert [len(Ledger(tmp_path, fingerprint).runs) for fingerprint in "fg"] == [2, 2]
