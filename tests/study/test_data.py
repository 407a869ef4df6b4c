import openpyxl
import pytest

from emuopt import InputError
from emuopt.files import sheets
from emuopt.study.workspace import Workspace

STUDY = """
parameters:
  température: {low: 0, high: 2000}
  n: {low: 1, high: 9, type: integer}
  metal: {choices: [tin, lead]}
  gap: {value: 2}
objective: {output: cost}
discovery: false
data: {file: %s, %s}
"""
CLEAN = "température,n,metal,cost\n1250.5,3,tin,0.125\n20,4,lead,-7e-3\n"
EXPECTED = [(1250.5, 3, "tin", 2, 0.125), (20, 4, "lead", 2, -0.007)]


def read(folder, content, name="runs.csv", more=""):
    if content is not None:
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    (folder / "config.yaml").write_text(STUDY % (name, more), encoding="utf-8")
    imported = Workspace.read(folder).imported
    return [(*run.inputs.values(), *run.outputs.values()) for run in imported.runs], imported.notes


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        "sep=;\nTempérature (K);N;Metal;COST\n1.250,5;3;Tin;0,125\n20;4,0;LEAD;-7E-03\n",
        "Runs of May, by hand\n\n" + CLEAN.replace("\n", "\n,,,\n"),
        'note,cost,metal,n,température\n"a, b",0.125,tin,3,"1,250.5"\n,-0.007,lead,4,20\n',
        CLEAN + CLEAN,
        CLEAN + "5,5,tin,\n6,5,tin,#N/A\n7,5,tin,NaN\n",
        "température   n metal   cost\n1250.5   3 tin  1.25D-01\n  20 4 lead -0.007\n",
    ],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(content, tmp_path):
    assert read(tmp_path, content)[0] == EXPECTED


def test_a_workbook_reads_from_whichever_sheet_has_the_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Runs")
    for row in (
        ["May"],
        [],
        CLEAN.split("\n")[0].split(","),
        [1250.5, 3, "tin", "0.125"],
        [20, 4, "lead", -0.007],
    ):
        sheet.append(row)
    book.save(tmp_path / "runs.xlsx")
    assert read(tmp_path, None, "runs.xlsx")[0] == EXPECTED
    with pytest.raises(InputError, match="did you mean 'Runs'"):
        read(tmp_path, None, "runs.xlsx", "sheet: Run")


def test_rows_that_are_left_out_are_counted(tmp_path):
    runs, notes = read(tmp_path, CLEAN + "5000,1,tin,1\n5,1,gold,1\n5,1,tin,\n")
    assert runs == EXPECTED
    assert [note.partition(", for ")[2] for note in notes] == [
        "lying outside the bounds of température",
        "having metal = 'gold', which is not among its choices",
        "having no result",
    ]


@pytest.mark.parametrize(
    ("heading", "good", "failed", "unfinished"),
    [
        ("state", "COMPLETE", "FAIL", "PRUNED"),
        ("trial_status", "COMPLETED", "FAILED", "EARLY_STOPPED"),
        ("status", "done", "FAILED (timeout)", "CANCELLED by 1001"),
        ("Status", "ok", "Error", "TrialState.RUNNING"),
    ],
)
def test_rows_that_another_tool_has_marked_are_no_results(
    tmp_path, heading, good, failed, unfinished
):
    rows = [f"1,1,tin,5,{good}", f"2,1,tin,0,{failed}", f"3,1,tin,0,{unfinished}"]
    runs, notes = read(tmp_path, "\n".join([f"température,n,metal,cost,{heading}", *rows]))
    assert runs == [(1, 1, "tin", 2, 5), (2, 1, "tin", 2)]
    assert "for being marked as" in notes[0]


def test_a_setting_settles_what_the_file_leaves_in_doubt(tmp_path):
    content = "T;n;metal;cost\n1.250;3;tin;5\n"
    with pytest.raises(InputError, match=r"line 2: '1\.250' could be.*data\.decimal"):
        read(tmp_path, content, more="columns: {température: T}")
    assert read(tmp_path, content, more="columns: {température: T}, decimal: ','")[0][0][0] == 1250


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "20,4,lead,9\n", "lines 3 and 4 have the same inputs but different results"),
        (CLEAN.replace("metal", "metl"), "no column is headed 'metal'.*did you mean 'metl'"),
        (CLEAN.replace("cost", "cost,Cost,COST").replace("cost,", ""), "2 columns are headed"),
        (CLEAN + "12 K,4,lead,9\n", "line 4: température is '12 K'"),
        (CLEAN + "12,4,leed,9\n", "line 4: metal is 'leed'.*did you mean 'lead'"),
        (CLEAN + "12,4,lead,9,5\n", "line 4 has more cells than the header"),
        (CLEAN + '12,4,lead,"9,5"\n', "use one decimal mark"),
        ("", "the file is empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(99) + b"\1\2", "neither text nor"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_table_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "ROWS", 10)
    with pytest.raises(InputError, match="limit of 10 rows"):
        read(tmp_path, CLEAN * 60)


def test_only_a_summary_at_the_end_is_no_run(tmp_path):
    rows = [
        "name,température,n,metal,cost",
        "best,1,1,tin,5",
        "#2 again,2,1,tin,6",
        "Mean,3,1,tin,7",
    ]
    runs, notes = read(tmp_path, "\n".join(rows))
    assert [run[-1] for run in runs] == [5, 6]
    assert notes == ["line 4 of runs.csv is left out, for being no row"]
