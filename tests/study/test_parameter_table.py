"""A table of parameters stands for the entries that one would otherwise write."""

import pytest

from emuopt import InputError
from emuopt.study.config.reading import study_of
from emuopt.study.declared_files import files_read

TABLE = """Name,Low,High,scale,value,group,x,y,start,median,sd,unit,note
k1,0.1,10,log,,1,0,5,2,1,0.5,m/d,sand
007,-1,1,,,other,,,0.5,,,,
held,,,,3,,,,,,,,from the lab
"""
STUDY = {
    "budget": 50,
    "parameter_table": "table.csv",
    "objective": {"command": "true", "outputs": {"q": {}}},
    "calibration": {"observed": {"q": {"value": 1, "sigma": 1}}},
}
ENTRIES = {
    "k1": {"low": 0.1, "high": 10, "scale": "log", "group": "1", "at": [0, 5], "unit": "m/d"},
    "007": {"low": -1, "high": 1, "group": "other"},
    "held": {"value": 3},
}


def study_with(folder, table=TABLE, **changes):
    (folder / "table.csv").write_text(table)
    return study_of(STUDY | changes, folder, "the study")


@pytest.mark.parametrize(
    "table", [TABLE, TABLE.replace(",", ";").replace(".", ","), f"# Site\n{TABLE}"]
)
def test_it_gives_the_same_study_as_entries_would(tmp_path, table):
    calibration = STUDY["calibration"] | {"priors": {"k1": {"median": 1, "sd": 0.5}}}
    changes = {"parameters": ENTRIES, "start": {"k1": 2, "007": 0.5}, "calibration": calibration}
    written = study_with(tmp_path, parameter_table=None, **changes)
    read = study_with(tmp_path, table)
    assert read.model_dump() == written.model_dump()
    assert list(read.parameters) == list(ENTRIES)
    assert read.layout.places == {"k1": [0, 5]}


def test_entries_of_the_study_take_precedence_and_add_to_it(tmp_path):
    own = {"k1": {"value": 4}, "new": {"low": 0, "high": 1}}
    study = study_with(tmp_path, TABLE, parameters=own, start={"new": 0.25})
    assert study.start == [{"k1": 4, "007": 0.5, "held": 3, "new": 0.25}]
    assert study.calibration.priors == {}
    widened = study_with(tmp_path, TABLE, parameters={"k1": {"high": 50}})
    assert widened.parameters["k1"].model_dump(exclude_defaults=True) == ENTRIES["k1"] | {
        "high": 50
    }


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (",sd,", ",std,", "'std'; did you mean 'sd'"),
        ("2,1,0.5", "2,,0.5", "give k1 both an sd and a mean or median"),
        ("held", "Total", "looks like a sum"),
        ("007", "k1", "line 3 has 'k1' again"),
        ("007,", ",", "line 3 .* cannot be read as a parameter"),
        ("0.1,10", "0.1,ten", "line 2: high is 'ten'"),
        ("scale", "scael", "'scael'; did you mean 'scale'"),
        (",0.5,,", ",,,", "007 has no start"),
        ("1,0,5,2", "1,,5,2", "k1 has y but no x"),
        ("log", "ln", "parameters.k1.scale: got 'ln'"),
        ("Name", "Label", "no column is headed 'name'"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, fault):
    with pytest.raises(InputError, match=fault):
        study_with(tmp_path, TABLE.replace(old, new, 1))


def test_priors_need_a_calibration_and_a_fault_in_every_row_is_not_listed_for_all(tmp_path):
    with pytest.raises(InputError, match="only a calibration uses"):
        study_with(tmp_path, calibration=None)
    with pytest.raises(InputError, match=r"has 100 faults(.|\n)*p29.*\n  and 70 more$"):
        study_with(tmp_path, "name,low,high\n" + "".join(f"p{n},2,1\n" for n in range(100)))


def test_a_workflow_waits_for_the_table_and_for_a_covariance(tmp_path):
    calibration = {"joint_priors": {"k": {"covariance": "prior.cov"}}}
    assert files_read(STUDY | {"calibration": calibration}, tmp_path) == ["table.csv", "prior.cov"]
