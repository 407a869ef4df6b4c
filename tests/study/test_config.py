import shutil

import pytest
from support import write_study

from emuopt import InputError
from emuopt.study.config.reading import parse_override
from emuopt.study.workspace import Workspace


def faults(path, *overrides):
    with pytest.raises(InputError) as error:
        Workspace.read(path, [parse_override(text) for text in overrides])
    return str(error.value)


def test_all_faults_are_reported_together(tmp_path):
    path = write_study(
        tmp_path,
        budget=-5,
        serch={},
        parameters={
            "a": {"low": 2, "high": 1},
            "b": {"low": 0, "hihg": 1},
            "mean": {"low": 0, "high": 1},
        },
        objective={"python": "model.py:cots"},
        discovery={"ratio": 3},
        selection={"weights": {"rnage": 1}},
    )
    said = faults(path)
    for expected in [
        "has 8 faults",
        "budget: got -5",
        "serch: unknown key; did you mean 'search'?",
        "parameters.a: got low 2 and high 1",
        "parameters.b.hihg: unknown key; did you mean 'high'?",
        "parameters.mean: the results have a column",
        "objective.python: model.py has no function 'cots'; did you mean 'cost'?",
        "discovery.ratio: got 3",
        "selection.weights.rnage: unknown key; did you mean 'range'?",
    ]:
        assert expected in said


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("design.size=500", "design.size 500 is more than the study's budget, 110"),
        ("search.method=dicors", "did you mean 'dycors'"),
        ("search={method: pattern, options: {step: 1}}", "search.options.step: unknown key"),
        ("parameters.a.tolerance=big", "parameters.a.tolerance: got 'big'"),
        ("objective.builtin=branin", "got builtin and python"),
        ("objective={builtin: hartman3}", "takes 3 parameters, not 2"),
        ("objective={python: 'none.py:f'}", "there is no 'none.py'"),
        ("objective={command: 'echo {aa}'}", "{aa} is not a parameter; did you mean 'a'?"),
        ("objective={command: ./simulate}", "there is no './simulate'"),
        (
            "objective={command: cat, templates: {deck: deck.j2}}",
            "'c' in deck.j2 is not a parameter",
        ),
        ("objective={command: cat, templates: {../deck: deck.j2}}", "outside the run's folder"),
        ("objective={command: cat, outputs: {y: {pattern: '('}}}", "not a regular expression"),
        ("budget", "write key=value"),
    ],
)
def test_a_fault_names_its_key_and_remedy(tmp_path, override, expected):
    (tmp_path / "deck.j2").write_text("{{ a }} {{ c }}")
    assert expected in faults(write_study(tmp_path), override)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "holds no `key: value` pairs"),
        ("budget: 1\nbudget: 2", 'line 2: found duplicate key "budget"'),
        ("a:\n\tb: 1", "indent with spaces"),
        ("a: !!python/object/apply:os.getcwd []", "line 1"),
        ("a: " + "[" * 5000, "30 levels"),
        ("a: &a [*a]", "limit"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)),
            "limit",
        ),
    ],
    ids=range(7),
)
def test_bad_yaml_is_explained(tmp_path, text, expected):
    (tmp_path / "s.yaml").write_text(text)
    assert expected in faults(tmp_path / "s.yaml")


def test_yaml_is_read_as_people_mean_it(tmp_path):
    text = "budget: 1e2\r\nobjective: {builtin: branin}\r\nsearch:\r\nparameters:\r\n"
    text += "  on: {low: 1e-3, high: 1}\r\n  no: {low: 0, high: 1, tolerance: 2 %}\r\n"
    (tmp_path / "s.yaml").write_bytes(text.encode("utf-8-sig"))
    study = Workspace.read(tmp_path / "s.yaml").study
    assert (study.budget, study.parameters["on"].low, study.parameters["no"].tolerance) == (
        100,
        1e-3,
        "2%",
    )


def test_a_frozen_study_thaws_unchanged(tmp_path):
    workspace = Workspace.read(write_study(tmp_path))
    workspace.freeze(tmp_path / "frozen.json")
    assert Workspace.thaw(tmp_path / "frozen.json") == workspace


def test_the_fingerprint_follows_what_decides_a_run_and_nothing_else(tmp_path):
    objective = {
        "command": "python model.py {a} >log",
        "templates": {"in": "in.j2"},
        "files": ["mesh"],
    }
    path = write_study(tmp_path / "here", objective=objective)
    for name in ("in.j2", "mesh", "log"):
        (path.parent / name).write_text("1")
    seen = [Workspace.read(path).fingerprint]
    moved = shutil.copytree(path.parent, tmp_path / "there")
    (moved / "log").write_text("2")
    harmless = [
        "parameters.a.high=2",
        "objective.timeout=5",
        "workers=3",
        "objective.goal=maximize",
    ]
    assert Workspace.read(moved, [parse_override(text) for text in harmless]).fingerprint == seen[0]
    for name in ("model.py", "in.j2", "mesh"):
        (moved / name).write_text("2")
        seen.append(Workspace.read(moved).fingerprint)
    assert len(set(seen)) == 4
