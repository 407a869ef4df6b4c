import json

import pytest

from emuopt import InputError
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
