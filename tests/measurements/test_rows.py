import numpy as np
import pytest

from emuopt import InputError
from emuopt.execution.runs import Goal
from emuopt.simulators.outcomes import RunFailed
from emuopt.simulators.readers import Output
from emuopt.space.space import Space
from emuopt.study.config.data import Data, import_runs

SITES = "site,t,q\n007,2024-01-01,1\n008,2024-01-01,5\n007,2024-01-02,2\n008,2024-01-02,6\n"


def daily(*cells):
    return "t,q\n" + "".join(f"2024-01-{day:02},{cell}\n" for day, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    "between",
    [
        "\nLogger replaced\n",
        "Mean,1.5\n\n",
        "January 2024,1.5\n",
        "t,q\n",
        "2024-01-02 logger reset\n",
        "# 2024-01-03,9\n",
        "-----\nPage 2\n",
    ],
)
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_no_line_among_the_rows_ends_the_table(read, between, separator):
    text = f"t,q\n2024-01-01,1\n2024-01-02,2\n{between}2024-01-03,3\n2024-01-04,4\nEnd\n"
    gauge = read(text.replace(",", separator))
    assert gauge.values.tolist() == [1, 2, 3, 4]
    assert "left out as not a row" in " ".join(gauge.notes)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (
            "#\nt\tq\tq_cd\n20d\t14n\t10s\n2024-01-01\t1\tA\n2024-01-02\t2\tA:e\n",
            {},
        ),
        (
            '"TOA5","x"\n"t","q"\n"TS","l / s"\n"",""\n"a","b"\n2024-01-01,1\n2024-01-02,2',
            {},
        ),
        ("# STN,t,   q\n#\n  260,20240101,    1\n  260,20240102,    2\n", {}),
        ("t;q;max;flag\n2024-01-01;1;A\n2024-01-02;2,0;A\n", {}),
        ("t q\n2024-01-01 06:00 1\n2024-01-01 07:00 2\n", {}),
        ("t      p     q\n1    0.5   1.0\n2    0.5\n3          2.0\n", {}),
        ("Logger 7\n2024 1 1 1 A\n2024 1 2 2 A\n", {"headings": [*"ymdq"], "index": [*"ymd"]}),
        ("t,q\n2024-01-01,1\nq,temp,t\n2,9,2024-01-02\n", {}),
        ("t,q\n2024-01-01,1\n2024-01-02,2\nt,temp\n2024-01-03,9\n", {}),
        ("t,q\n2024-01-01,1\n2024-01-02,2\n\nday,temp\n2024-01-01,9\n2024-01-03,9\n", {}),
        ("t,q\n0.5,1\n1.5,2\nSlope,9\n", {}),
        ("q,r\n1,0\n\nserviced\n2,0\nMean,9\n", {"index": None}),
        (SITES, {"where": {"site": 7}}),
        (SITES, {"where": {"site": "007"}}),
        (SITES, {"repeats": "first"}),
        ([["t", "q"], ["2024-01-01", 1, None, 77], ["2024-01-02", 2]], {}),
    ],
)
def test_the_shapes_of_real_files(read, text, settings):
    assert read(text, **settings).values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (SITES, {}, "2 values of site.*`where` to {'site': '007'}"),
        ("SiteID,t,q\nA,2024-01-01,1\nB,2024-01-02,2\n", {}, "2 values of SiteID"),
        ("t,q,flag\n2024-01-01,950,A\n2024-01-02,1,250,A\n", {}, "line 3 has 4 cells"),
        (SITES, {"where": {"site": 9}}, "no row has site = 9.*'007', '008'"),
        ("t,q\n2024-01-01,1,5\n", {}, "line 2 has 3 cells"),
        (daily(2, "Ice", "Eqp"), {}, r"line 3: q is 'Ice'.*\['Ice', 'Eqp'\]"),
        (daily(2, 3, -999, -9999), {"missing": -999}, "line 5: q is -9999"),
        (daily(20, 30, 40, 9999), {}, "q is 9999"),
        (daily(101.2, 101.4, 0, 101.9, 101.5), {}, "line 4: q is 0"),
        (daily(2, 3, 4, 12345), {}, "q is 12345"),
        (daily(2.5, -1, 3.5, -1, 4.5, -1), {}, r"q is -1.*\(3 such\)"),
        (daily(2, "> 80"), {}, "line 3: q is '>80', a detection limit"),
        ("t,q,q_cd\n2024-01-01,1,A\n2024-01-02,2,A:<\n", {}, "q is '<2'"),
        ([["t", "q"], [1, 1.5], [2, "=B2*2"]], {}, "the formula '=B2\\*2'"),
    ],
)
def test_what_could_be_misread_stops_the_study(read, text, settings, words):
    with pytest.raises(InputError, match=words):
        read(text, **settings)


@pytest.mark.parametrize(
    "values",
    [(0, 0.1, 0.3, 2, 150), (1, 10, 1e3, 1e5, 1e8), (950, 999, 1010), (-1, 0, 1, -1, 2, -1, 3)],
)
def test_a_flood_growth_or_frost_is_no_code(read, values):
    assert read(daily(*values)).values.tolist() == list(values)


def test_the_config_says_what_each_code_is(read):
    text = daily(2, "ICE", "-999.0", "<1", 9999, 3)
    said = {"missing": ["Ice", -999], "real": 9999}
    assert read(text, censored="omit", **said).values.tolist() == [2, 9999, 3]
    assert read(text, censored="limit", **said).values.tolist() == [2, 1, 9999, 3]
    assert read(text, censored="half", **said).values.tolist() == [2, 0.5, 9999, 3]
    assert read(text, censored="half", **said).censored is None
    bounded = read(daily(2, "<1", 3, ">8"), censored="bound")
    assert (bounded.values.tolist(), bounded.sides.tolist()) == ([2, 1, 3, 8], [0, -1, 0, 1])
    assert read(text, missing=["Ice"], start="2024-01-06").values.tolist() == [3]


def test_a_remark_belongs_to_one_column(read):
    text = "t;remark;q;remark2;r\n2024-01-01;;1;<;5\n2024-01-02;;2;;6\n"
    assert read(text).values.tolist() == [1, 2]
    assert read(text, column="r", censored="omit").values.tolist() == [6]


def test_repeats_and_numbers_with_no_index_are_named(read):
    gauge = read("t,q\n2024-01-01,1\n2024-01-01,2\n,7\n2024-01-02,3\n")
    assert gauge.values.tolist() == [1, 2, 3]
    assert "line 4 (',7')" in gauge.warnings[0]
    assert "2024-01-01 at lines 2 and 3" in gauge.warnings[1]


def test_a_programs_series_goes_on_past_its_messages(tmp_path):
    (tmp_path / "stdout.txt").write_text(
        "t well q\n0 A 1\n0 B 7\n\nRefining 2 cells of 9\n1 A DRY\n2 A -999\n3 A 4\n12 iterations\n"
        "\nResiduals\n0 A 9\n"
    )
    output = Output(column="q", index="t", where={"well": "A"}, missing=["dry", -999])
    series = output.read(tmp_path)
    assert series.index.labels.tolist() == [0, 1, 2, 3]
    np.testing.assert_array_equal(series.values, [1, np.nan, np.nan, 4])
    with pytest.raises(RunFailed, match="found 9, which is listed under `missing`"):
        Output(missing=9).read(tmp_path)


def test_earlier_runs_go_on_past_a_note_and_stop_at_a_code(tmp_path):
    (tmp_path / "runs.csv").write_text("x,y\n.5,1\n.2,2\n\nTuesday\n.1,-9999\n.3,bad\n.4,3\n")

    def imported(**settings):
        data, space = Data(file="runs.csv", **settings), Space.from_bounds({"x": (0, 1)})
        return import_runs(data, tmp_path, space, Goal("y"), False)

    with pytest.raises(InputError, match="line 6: y is -9999"):
        imported(missing="bad")
    found = imported(missing=["bad", -9999])
    assert [run.outputs["y"] for run in found.runs] == [1, 2, 3]
    assert "line 5 of runs.csv is left out, for being no row" in found.notes


def test_marks_that_may_belong_to_another_column_are_warned_of(read):
    assert "not applied" in read("t,q,unit,flag\n2024-01-01,1,mg/l,<\n").warnings[0]
    gauge = read("t,no3,rem,q\n2024-01-01,1,<,5\n", censored="half")
    assert "may belong to no3" in gauge.warnings[0]


def test_a_programs_last_row_must_be_whole(tmp_path):
    (tmp_path / "stdout.txt").write_text("t,q,h\n1,200.5,2\n2,30")
    with pytest.raises(RunFailed, match="line 3, is cut short"):
        Output(column="q", index="t").read(tmp_path)
