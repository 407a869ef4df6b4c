"""Every key of the config, in every kind of study, reruns the right stage or is known harmless."""

import copy
import json

import pytest
from support import ROOT

from emuopt import InputError
from emuopt.launch.rules import signatures
from emuopt.stages.context import UndeclaredSetting
from emuopt.study.config.reading import study_of
from emuopt.study.workspace import Workspace

SCHEMA = json.loads((ROOT / "docs" / "study.schema.json").read_text())
FILES = {
    "model.py": "def f(p): pass\ndef g(p): pass\ndef allowed(p): return True",
    "run.sh": "",
    "deck.j2": "{{ a }}",
    "mesh.dat": "",
    "out.ins": "pif ~\nl1 !q!",
    "runs.csv": "a,n,cost,load\n.1,1,2,3\n.2,2,3,4\n",
    "table.csv": "name,low,high\nb,0,1\n",
    "gauge.csv": "t,q,r\n1,1,2\n2,2,3\n3,3,4\n4,5,5\n5,6,7\n6,8,9\n",
}
COMMON = {
    "budget": 200,
    "parameters": {"a": {"low": 0.1, "high": 1}, "n": {"low": 1, "high": 9}},
    "objective": {"command": "sh run.sh {a}", "outputs": {"cost": {}, "load": {}}},
    "constraints": [{"output": "load", "max": 5}],
}
GAUGE = {"file": "gauge.csv", "column": "q", "index": "t", "sigma": 1}
CALIBRATION = {
    "observed": {"cost": GAUGE},
    "priors": {"a": {"mean": 1, "sd": 1}},
    "equations": {"e": {"terms": {"a": 1}, "value": 1, "sigma": 1}},
}
STUDIES = {
    "optimize": COMMON | {"discovery": False},
    "robust": COMMON,
    "calibrate": COMMON | {"calibration": CALIBRATION},
}
UNCERTAINTY = {"distributions": {"a": {"mean": 1, "sd": 1}}}
PARETO = {"objectives": {"cost": "minimize", "load": "maximize"}}
# These have one stage that spends runs, which stands in for the calibration's in FIRST.
LIKE_A_CALIBRATION = {
    "propagate": COMMON | {"uncertainty": UNCERTAINTY},
    "find_front": COMMON | {"pareto": PARETO},
}
UNLIKE = {
    "parameters.*.tolerance": ("propagate", "find_front"),
    "objective.output": ("propagate", None),
    "objective.unit": ("analyse", "select"),
    **dict.fromkeys(["parameters.*.group", "parameters.*.at"], (None, None)),
    "uncertainty.groups": ("analyse", None),
    "discovery": (None, None),
}
HARMLESS = None
AS_READ = "if what is read from the file changes"
READING = ("sheet", "missing", "real", "decimal", "encoding")
READING_GAUGES = ("package", "headings", "first_line", "where", "repeats", "censored", "remarks")
READING_GAUGES += ("date_format", "zone", "first_year")
# The first stage to rerun, by the longest prefix of a key; or that for each kind of study in turn.
FIRST = {
    "seed": "design",
    "budget": ("search", "discover", "calibrate"),
    "title": "select",
    **dict.fromkeys(["output", "workers", "resources"], HARMLESS),
    **dict.fromkeys(["objective.timeout", "objective.retries", "objective.keep"], HARMLESS),
    **dict.fromkeys(
        ["batch_size", "mode", "stop", "constraints"], ("search",) * 2 + ("calibrate",)
    ),
    **dict.fromkeys(["objective.noise", "emulator.noise"], ("search", "search", "calibrate")),
    **dict.fromkeys(["batch_jobs", "cluster", "objective"], "evaluate_design"),
    **dict.fromkeys(["parameters", "start", "design"], "design"),
    **dict.fromkeys(["constraints.*.linear", "constraints.*.python", "data"], "design"),
    **dict.fromkeys(["parameters.*.unit", "objective.unit"], "select"),
    "parameter_table": "design",
    **dict.fromkeys(["parameters.*.group", "parameters.*.at"], (HARMLESS, HARMLESS, "select")),
    "calibration.method": "calibrate",
    "parameters.*.tolerance": (HARMLESS, "discover", HARMLESS),  # which gets a smaller share
    "objective.output": "search",
    "objective.goal": "search",
    "search": "search",
    # Without discovery, the design's size depends on the engine.
    **dict.fromkeys(["search.method", "search.options"], ("design", "search", None)),
    "rbf": (HARMLESS, "fit_rbf", HARMLESS),
    "emulator": (HARMLESS, "fit_emulator", HARMLESS),
    "discovery": ("design", "discover", None),
    "tolerance": (HARMLESS, "tolerance_design", HARMLESS),
    "constraints.*.risk": (HARMLESS, "tolerance_design", HARMLESS),
    "tolerance.budget": (HARMLESS, "discover", HARMLESS),
    "tolerance.draws": (HARMLESS, "tolerance_draws", HARMLESS),
    "selection": (HARMLESS, "select", HARMLESS),
    "calibration": "calibrate",
    "calibration.draws": "posterior",
    "uncertainty": "propagate",
    "pareto": "find_front",
    **{f"data.{key}": AS_READ for key in (*READING, "columns")},
    **{f"calibration.observed.*.{key}": AS_READ for key in (*READING, *READING_GAUGES)},
}
# For keys that no plain value suits: the settings to put in place of those beside the key.
REPLACEMENTS = {
    "budget": {"budget": 201},
    "cluster.slurm": {"slurm": {"queue": "short"}},
    "objective.fields": {"fields": {"twice": {"parameter": "a", "scale": 2}}},
    "start": {"start": [{"a": 0.5, "n": 2}]},
    "parameters.*.choices": {"choices": [1, 2], "low": None, "high": None},
    "parameters.*.ordered": {"choices": [1, 2], "ordered": True, "low": None, "high": None},
    "parameters.*.value": {"value": 1, "low": None, "high": None},
    "parameters.*.tolerance": {"tolerance": 0.1},
    "parameters.*.type": {"type": "integer", "low": 0},
    "objective.builtin": {"builtin": "branin", "command": None, "outputs": {}},
    "objective.python": {"python": "model.py:f", "command": None, "outputs": {}},
    "objective.manual": {"manual": True, "command": None, "outputs": {}},
    "objective.templates": {"templates": {"deck": "deck.j2"}},
    "objective.files": {"files": ["mesh.dat"]},
    "objective.links": {"links": ["mesh.dat"]},
    "objective.output": {"output": "load"},
    "objective.outputs.*.instructions": {"instructions": "out.ins"},
    "objective.outputs.*.index": {"index": "t", "column": "q"},
    "objective.outputs.*.names": {"names": "t", "column": "q"},
    "objective.outputs.*.where": {"where": {"t": 1}, "index": "t", "column": "q"},
    "constraints.*.output": {"output": "cost"},
    "constraints.*.linear": {"linear": {"a": 1}, "output": None},
    "constraints.*.python": {"python": "model.py:allowed", "output": None, "max": None},
    "tolerance.run_outside": {"run_outside": ["a"]},
    "search.options": {"method": "dycors", "options": {"design_size": 9}},
    "discovery.options": {"options": {"design_size": 9}},
    "discovery.repair": {"method": "irregular", "repair": "model.py:g"},
    "calibration.observed.*.value": {"value": 1, "file": None, "column": None, "index": None},
    "calibration.observed.*.names": {"names": "t", "index": None},
    "calibration.observed.*.output": {"output": "load"},
    "calibration.observed.*.match": {"match": "interpolate"},
    "calibration.observed.*.period": {"match": "mean", "period": 1},
    "calibration.observed.*.stamp": {"match": "mean", "stamp": "end"},
    "calibration.observed.*.simulated_stamp": {"match": "mean", "simulated_stamp": "end"},
    "calibration.priors.*.median": {"median": 1, "mean": None},
    "uncertainty.distributions.*.median": {"median": 1, "mean": None},
    "uncertainty.at": {"at": {"n": 2}},
    "uncertainty.groups": {"groups": {"both": ["a", "n"]}},
    "uncertainty.outputs": {"outputs": ["load"]},
    "pareto.objectives": {"objectives": {"cost": "minimize", "load": "minimize"}},
    "pareto.worst": {"worst": {"cost": 3}},
    "calibration.joint_priors.*.parameters": {"parameters": ["n", "b"]},
    "calibration.joint_priors.*.median": {"median": 1, "mean": None},
    "calibration.joint_priors.*.covariance": {
        "covariance": [[2, 1], [1, 2]],
        "range": None,
        "sill": None,
    },
    "calibration.equations.*.terms": {"terms": {"n": 1}},
}
PLAIN_VALUES = [True, False, 3, 7, 500, 0.3, "r", "utf-8", "UTC", "other.csv", [3]]
OWN_VALUES = {
    "data.file": "more-runs.csv",
    "parameter_table": "table.csv",
    "tolerance.correlations.*.between": ["a", "b"],
    "uncertainty.correlations.*.between": ["a", "b"],
}


def leaves(node, path=()):
    """Each key of the schema, with the values that it lists."""
    options = [*node.get("anyOf", ()), node]
    options = [SCHEMA["$defs"][x["$ref"].split("/")[-1]] if "$ref" in x else x for x in options]
    for option in options:
        inner = option.get("additionalProperties") or option.get("items")
        if "properties" in option and option.get("title") not in ("Normal", "TemplateField"):
            for key, child in option["properties"].items():
                yield from leaves(child, (*path, key))
            return
        if isinstance(inner, dict) and len(found := list(leaves(inner, (*path, "*")))) > 1:
            yield from found
            return
    yield ".".join(path), [value for option in options for value in option.get("enum", ())]


KEYS = dict(leaves(SCHEMA))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    more = {"more-runs.csv": FILES["runs.csv"] + ".3,3,4,4", "other.csv": "t,q\n1,5\n2,6\n"}
    for name, text in (FILES | more).items():
        (folder / name).write_text(text)
    return folder


def workspace_of(settings, folder):
    return Workspace.of(study_of(settings, folder, "the test"), folder)


def variants(settings, key):
    """The study with that key changed, in each way that might be valid."""
    *above, last = key.split(".")
    values = [OWN_VALUES[key]] if key in OWN_VALUES else KEYS[key] or PLAIN_VALUES
    for change in [REPLACEMENTS[key]] if key in REPLACEMENTS else [{last: x} for x in values]:
        node = changed = copy.deepcopy(settings)
        for name in above:
            if name == "*":
                node = next(iter(node.values() if isinstance(node, dict) else node), {})
            else:
                node[name] = node.get(name) or {}
                node = node[name]
        node.update(change)
        yield changed


def first_rerun(settings, key, folder):
    """False if the study allows no change to the key."""
    if key.startswith("data.") and "calibration" not in settings:
        settings = settings | {"data": {"file": "runs.csv"}}
    if key.startswith("tolerance.correlations"):  # which needs a pair, and a third to swap in
        straying = {name: {"low": 1, "high": 2, "tolerance": 0.1} for name in "anb"}
        pairs = [{"between": ["a", "n"], "value": 0.5}]
        settings = settings | {"parameters": straying, "tolerance": {"correlations": pairs}}
    if key.startswith("uncertainty.correlations"):
        three = {name: {"low": 1, "high": 2} for name in "anb"}
        pairs = [{"between": ["a", "n"], "value": 0.5}]
        settings = settings | {"parameters": three, "uncertainty": {"correlations": pairs}}
    if key.startswith("calibration.joint_priors") and "calibration" in settings:
        placed = {name: {"low": 1, "high": 9, "at": place} for place, name in enumerate("anb")}
        joint = {"k": {"parameters": ["a", "n"], "mean": 2, "range": 2, "sill": 1}}
        calibration = {"observed": {"cost": GAUGE}, "joint_priors": joint}
        settings = settings | {"parameters": placed, "calibration": calibration}
    if key == "objective.builtin":  # which has no output to limit
        settings = settings | {"constraints": []}
    try:
        before = workspace_of(settings, folder)
    except InputError:
        assert settings.keys() & {"uncertainty", "pareto"}
        return False
    for changed in variants(settings, key):
        try:
            after = workspace_of(changed, folder)
        except InputError:
            continue
        if after.study != before.study:
            then, now = signatures(before), signatures(after)
            return next((name for name in now if now[name] != then.get(name)), HARMLESS)
    return False


def expected_of(key):
    return FIRST[max((p for p in FIRST if f"{key}.".startswith(f"{p}.")), key=len)]


def is_of(key, *sections):
    return key.split(".")[0] in sections


@pytest.mark.parametrize("key", [key for key in KEYS if not is_of(key, "calibration")])
def test_a_changed_key_reruns_the_stage_of_a_front_or_of_uncertainty(key, folder):
    expected = expected_of(key)
    expected = expected[-1] if isinstance(expected, tuple) else expected
    for place, (own, settings) in enumerate(LIKE_A_CALIBRATION.items()):
        if is_of(key, "uncertainty", "pareto") and not is_of(key, *settings):
            continue
        stage = first_rerun(settings, key, folder)
        wanted = UNLIKE[key][place] if key in UNLIKE else expected
        if expected is AS_READ:
            assert stage in (False, HARMLESS, "design")
        elif is_of(key, "uncertainty", "pareto"):
            assert stage == wanted
        else:
            assert stage in (False, own if wanted == "calibrate" else wanted), own


@pytest.mark.parametrize("key", [key for key in KEYS if not is_of(key, "uncertainty", "pareto")])
def test_a_changed_key_reruns_its_stage(key, folder):
    expected = expected_of(key)
    found = {kind: first_rerun(settings, key, folder) for kind, settings in STUDIES.items()}
    if expected is AS_READ:
        assert set(found.values()) <= {False, HARMLESS, "design", "calibrate"}
        return
    assert set(found.values()) != {False}, "no value that was tried is valid; add a replacement"
    each = expected if isinstance(expected, tuple) else [expected] * len(STUDIES)
    for (kind, stage), wanted in zip(found.items(), each, strict=True):
        assert stage in (False, wanted), kind


@pytest.mark.parametrize(
    ("kind", "file", "stage"),
    [("optimize", "runs.csv", "design"), ("calibrate", "gauge.csv", "calibrate")],
)
def test_an_edited_table_reruns_its_stage(kind, file, stage, tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    settings = STUDIES[kind] | ({"data": file} if kind == "optimize" else {})
    then = signatures(workspace_of(settings, tmp_path))
    (tmp_path / file).write_text(FILES[file].replace("2,2,3", "2,2.5,3"))
    now = signatures(workspace_of(settings, tmp_path))
    assert next(name for name in now if now[name] != then[name]) == stage


@pytest.mark.parametrize(
    "section", [{"pareto": PARETO}, {"uncertainty": {"outputs": ["cost", "load"]}}]
)
def test_a_table_gives_every_output_that_a_job_needs(section, folder):
    settings = {"parameters": COMMON["parameters"], "data": "runs.csv"} | section
    assert workspace_of(settings, folder).imported.runs[0].outputs == {"cost": 2, "load": 3}


def test_a_stage_can_read_only_the_settings_that_would_rerun_it(folder):
    workspace = workspace_of(STUDIES["robust"], folder)
    stage = next(one for one in workspace.stages if one.name == "tolerance_design")
    study = workspace.context_of(stage).study
    assert (study.seed, study.tolerance.centre) == (0, False)
    for read in (lambda: study.tolerance.draws, lambda: study.selection):
        with pytest.raises(UndeclaredSetting):
            read()
