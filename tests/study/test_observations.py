import json
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuopt import InputError
from emuopt.execution.ledger import Ledger
from emuopt.execution.runs import known_run
from emuopt.files.dates import parse_dates, seconds_of
from emuopt.jobs.calibrate.section import Observed
from emuopt.settings import validate
from emuopt.simulators.outcomes import attempt
from emuopt.simulators.readers import Output

FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d"]


def read(tmp_path, text, **settings):
    (tmp_path / "gauge.csv").write_text(text)
    section = {"file": "gauge.csv", "column": "Q", "index": "Date"} | settings
    return validate(Observed, section).gauge("flow", tmp_path)


@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)),
    st.sampled_from(FORMS),
    st.sampled_from([" %H:%M", " %I:%M:%S %p"]),
    st.integers(1, 20),
)
def test_dates_are_read_rightly_or_refused(first, form, clock, count):
    moments = [first.replace(second=0, microsecond=0) + timedelta(days=i) for i in range(count)]
    cells = [(line, moment.strftime(form + clock)) for line, moment in enumerate(moments)]
    open_order = form in FORMS[1:4] and all(moment.day <= 12 for moment in moments)
    if open_order and any(moment.day != moment.month for moment in moments):
        with pytest.raises(InputError, match="day or the month first"):
            parse_dates(cells)
    else:
        assert parse_dates(cells)[0] == list(map(seconds_of, moments))


def test_a_european_export_with_gaps_a_warm_up_and_a_holdout(tmp_path):
    text = "Station 7\n\nDate;Q;err\n16.01.2020;4,5;0,4\n15.01.2020;-999;1\n14.01.2020;;1\n"
    text += "13.01.2020;2,5;0,2\n12.01.2020;1,5;0,1\n11.01.2020;9;1\nMean;4;1\n"
    periods = {"start": date(2020, 1, 12), "holdout": "2020-01-16"}
    gauge = read(tmp_path, text, sigma="err", missing=-999, **periods)
    assert (list(gauge.values), list(gauge.sigma)) == ([1.5, 2.5, 4.5], [0.1, 0.2, 0.4])
    assert list(gauge.fitted) == [True, True, False]


def test_a_workbooks_dates_meet_a_programs_in_another_spelling(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Date", "Q"], [datetime(2020, 3, 2, 6), 5], [datetime(2020, 3, 1, 18), 7]):
        book.active.append(row)
    book.save(tmp_path / "gauge.xlsx")
    (tmp_path / "out.txt").write_text(
        "day hour q\n03/01/2020 18:00 1\n03/02/2020 00:00 2\n03/02/2020 06:00 3\n"
    )
    output = Output(file="out.txt", column="q", index=["day", "hour"], date_format="%m/%d/%Y %H:%M")
    run = known_run({}, attempt(lambda *_: {"flow": output.read(tmp_path)}, {}, ""))
    gauge = read(tmp_path, "", file="gauge.xlsx", end="2020-03-02")
    assert (list(gauge.values), list(gauge.simulated(run))) == ([7, 5], [1, 3])


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        ("Date,Q\n01/02/2020,1\n02/02/2020,2\n", {}, "line 2: '01/02/2020' could have"),
        ("Date,Q\n2020-01-01,1\n2020-01-02,-9999\n", {}, "line 3: Q is -9999"),
        ("Date,Q\n2020-01-01,1\n2020-01-02,<0.5\n", {}, "line 3: Q is '<0.5'"),
        ("Date,Q\n2020-01-01,0\n", {"sigma": "5%"}, "sigma is 0 at 2020-01-01"),
        ("Date,Q\n2020-01-01,1\n", {"start": 3}, "start: got 3; give a date"),
        ("Date,Q\n2020-01-01,1\n", {"holdout": "2021-01-01"}, "after its last value"),
        ("Date,Flow\n2020-01-01,1\n", {}, "'Q'"),
    ],
)
def test_a_doubt_is_named(tmp_path, text, settings, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, **settings)


def test_a_series_is_stored_whole_and_beside_the_ledgers_lines(tmp_path, rng):
    values = np.append(rng.random(10_000), np.nan)
    outcome = attempt(lambda *_: {"flow": values, "peak": 2}, {}, "")
    Ledger(tmp_path, "").append(known_run({"a": 1}, outcome))
    (run,) = Ledger(tmp_path, "").runs
    np.testing.assert_array_equal(run.series["flow"].values, values)
    (line,) = next(tmp_path.glob("*.jsonl")).read_text().splitlines()
    assert json.loads(line)["outputs"] == {"peak": 2}
    assert len(line) < 500
