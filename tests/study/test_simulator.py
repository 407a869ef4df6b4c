"""A command: what its folder holds, which runs it keeps, and what is held against a point."""

import os
import shutil

import pytest

from emuopt import EmuoptError
from emuopt.simulators import command
from emuopt.study.config.reading import dump_yaml
from emuopt.study.workspace import Workspace

POINTS = [{"a": 0.25}, {"a": 0.75}]


@pytest.fixture
def study(tmp_path):
    def study(files=(), constraints=(), **objective):
        for name, text in dict(files).items():
            (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
            (tmp_path / name).write_text(text)
        settings = {"budget": 9, "parameters": {"a": {"low": 0, "high": 1}}, "objective": objective}
        (tmp_path / "config.yaml").write_text(dump_yaml(settings | {"constraints": [*constraints]}))
        return Workspace.read(tmp_path)

    return study


def run(workspace, points=POINTS):
    with workspace.lock(), workspace.evaluator("design", 1) as evaluator:
        return evaluator.evaluate(points)


def values(workspace):
    return [None if one.error else [*one.outputs.values()] for one in run(workspace)]


WRITES_IF_LOW = "if [ {a} = 0.25 ]; then echo 7 >> case/out; else echo oops; fi"


@pytest.mark.parametrize(
    ("before", "how"),
    [
        ("", {"files": ["case"]}),
        ("", {"files": ["case/out"]}),
        ("", {"links": ["case"]}),
        ("", {"templates": {"case/out": "case/out"}}),
        ("cp -r {study}/case .; ", {}),
    ],
)
def test_an_old_output_is_never_read_nor_written_over(study, tmp_path, before, how):
    study({"case/out": "0.001\n", "case/mesh": ""}, command="echo 1")
    given = {"command": before + WRITES_IF_LOW, "outputs": {"c": {"file": "case/out"}}}
    (tmp_path / "config.yaml").write_text(
        dump_yaml(
            {"budget": 9, "parameters": {"a": {"low": 0, "high": 1}}, "objective": given | how}
        )
    )
    good, bad = run(Workspace.read(tmp_path))
    assert good.outputs == {"c": 7}
    assert "did not write this file" in bad.error
    assert "stdout ends: oops" in bad.error
    assert (tmp_path / "case/out").read_text() == "0.001\n"


def test_every_file_that_the_command_names_is_there_and_counts(study, tmp_path):
    files = {
        "post.awk": "{ s += $1 } END { print s }",
        "in/one.dat": "1\n",
        "two": "2\n",
        "raw": "9",
    }
    line = "cat in/*.dat > raw; sh -c 'cat two' >> raw; echo 5 > two; awk --file=post.awk raw"
    line = line.replace("--file=", "-f").replace("echo 5 > two; ", "cp raw two; ")
    first = study(files, command=line)
    assert values(first) == [[3], [3]]
    assert (tmp_path / "two").read_text() == "2\n"
    assert study({"raw": "8"}, command=line).fingerprint == first.fingerprint
    assert values(study({"two": "4\n"}, command=line)) == [[5], [5]]


def test_a_template_keeps_its_mode(study, tmp_path):
    workspace = study(
        {"job.j2": "#!/bin/sh\necho {{ a }}"}, command="./j", templates={"j": "job.j2"}
    )
    (tmp_path / "job.j2").chmod(0o755)
    assert values(workspace) == [[0.25], [0.75]]


def test_version_control_and_caches_are_no_part_of_the_simulator(study, tmp_path):
    def fingerprint(name):
        study({name: "new"}, command="echo 1")
        (tmp_path / "config.yaml").write_text(
            "{budget: 9, parameters: {a: {low: 0, high: 1}}, objective: {command: x, files: [c]}}"
        )
        return Workspace.read(tmp_path).fingerprint

    first = fingerprint("c/mesh")
    assert {fingerprint(f"c/{name}") for name in (".git/HEAD", ".mypy_cache/x", "mesh~")} == {first}
    assert fingerprint("c/.solverrc") != first


COUNTED = "echo >> {study}/calls; echo cost {a}; echo mass 2 > more"
COST, MASS = {"pattern": r"cost (\S+)"}, {"file": "more"}


def test_an_added_or_corrected_reader_reads_the_kept_folders(study, tmp_path):
    assert (
        values(study(command=COUNTED, outputs={"cost": {"pattern": r"price (\S+)"}})) == [None] * 2
    )
    assert values(study(command=COUNTED, outputs={"cost": COST})) == [[0.25], [0.75]]
    both = study(command=COUNTED, outputs={"cost": COST, "mass": MASS})
    assert values(both) == [[0.25, 2], [0.75, 2]]
    assert values(study(command=COUNTED, outputs={"cost": MASS})) == [[2], [2]]
    assert len((tmp_path / "calls").read_text()) == 2


def test_without_their_folders_runs_are_kept_until_the_new_output_is_needed(study, tmp_path):
    run(study(command=COUNTED, outputs={"cost": COST}))
    shutil.rmtree(tmp_path / "results" / "runs")
    both = {"command": COUNTED, "outputs": {"cost": COST, "mass": MASS}}
    assert values(study(**both)) == [[0.25], [0.75]]
    limited = study(constraints=[{"output": "mass", "max": 3}], **both)
    assert len(limited.ledger.incomplete) == 2
    assert values(limited) == [[0.25, 2], [0.75, 2]]


def test_a_run_that_an_edit_overtakes_is_of_neither_version_until_declared(study, tmp_path):
    script = "echo '# a note' >> \"$2/sim.sh\"; echo $1; exit\n"
    with pytest.raises(EmuoptError, match="edited while the study ran"):
        run(study({"sim.sh": script}, command="sh sim.sh {a} {study}"))
    edited = Workspace.read(tmp_path)
    assert not edited.ledger.runs
    assert not study({"sim.sh": script}, command="sh sim.sh {a} {study}").ledger.runs
    edited.keep_runs()
    assert [one.outputs for one in edited.ledger.runs] == [{"value": 0.25}]


def test_an_edit_that_is_undone_within_a_run_spoils_only_that_try(study):
    line = (
        "if mkdir {study}/once; then cp sim.sh was; echo 'echo 99' > sim.sh; fi; sh ./sim.sh; "
        "if [ -e was ]; then cat was > sim.sh; fi"
    )
    assert values(study({"sim.sh": "echo 1"}, command=line)) == [[1], [1]]


@pytest.mark.parametrize("name", ["TERM", "KILL", "HUP"])
def test_a_run_that_is_ended_from_outside_is_made_again(study, name, monkeypatch):
    monkeypatch.setattr("emuopt.execution.workers._VERDICT_DELAY", 0)
    line = f"if mkdir {{study}}/once; then kill -{name} $$; fi; echo {{a}}"
    assert values(study(command=line)) == [[0.25], [0.75]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("/bin/echo 1 > /dev/full", "No space left"),
        ("kill -TERM $$", "interrupted 3 times"),
        ("echo '*** STEP 7.0 CANCELLED AT 12:00 DUE TO TIME LIMIT ***' >&2; exit 1", "time limit"),
    ],
)
def test_a_fault_of_the_machine_stops_the_study_and_blames_no_point(
    study, line, cause, monkeypatch
):
    monkeypatch.setattr("emuopt.execution.workers._VERDICT_DELAY", 0)
    with pytest.raises(EmuoptError, match=cause):
        run(workspace := study(command=line))
    assert not workspace.ledger.runs


def test_a_folder_that_cannot_be_made_blames_no_point(study, tmp_path):
    with (workspace := study(command="echo 1")).lock():
        (tmp_path / "results" / "runs").touch()
    with pytest.raises(EmuoptError, match="cannot set up"):
        run(workspace)
    assert not workspace.ledger.runs


def test_a_failed_clean_up_does_not_lose_the_run(study, monkeypatch):
    def busy(path, **_):
        raise OSError(16, os.strerror(16))

    simulator = study(command="touch left; echo 3", keep="none").simulator()
    monkeypatch.setattr(command.Path, "unlink", busy)
    assert simulator({"a": 0}, "r") == {"value": 3}


def test_a_study_in_a_code_page_says_what_was_assumed(tmp_path):
    text = "budget: 9\nparameters: {a: {low: 0, high: 1, unit: кг}}\nobjective: {command: x}"
    (tmp_path / "config.yaml").write_bytes(text.encode("cp1251"))
    assert "read as Windows-1252, which gives 'êã" in Workspace.read(tmp_path).notes[0]
