import re
from datetime import UTC, date, datetime, time, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuopt import InputError

DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%Y", "%a %d %b %Y"]
OPEN_DAYS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y", "%y-%m-%d", "%d-%b-%y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%H:%M:%S.000", "%I:%M %p", "%I:%M:%S%p", "%H%M", "%Hh%M", "%H.%M"]
ZONES = {"": None, "Z": 0, " UTC": 0, "+02:00": 2, " -0330": -3.5, " GMT-05:00": -5, " UTC+3": 3}
ZONES |= {" EST": -5, " (CEST)": 2, " Asia/Tokyo": 9}


def places(gauge):
    return [gauge.place(row) for row in range(len(gauge.values))]


@settings(max_examples=400)
@given(
    first=st.datetimes(datetime(1960, 1, 1), datetime(2020, 1, 1)),
    minutes=st.sampled_from([15, 60, 500, 1440, 20_000]),
    values=st.lists(
        st.integers(1000, 5000).map(lambda n: n / 1000 + 1e-4), min_size=1, max_size=30
    ),
    day=st.sampled_from(DAYS + OPEN_DAYS),
    clock=st.sampled_from(CLOCKS),
    zone=st.sampled_from(list(ZONES)),
    separator=st.sampled_from(",;\t"),
    split=st.booleans(),
    newest_first=st.booleans(),
    note=st.sampled_from(["", "\nLogger replaced\n", "Mean{s}2\n", "# serviced\n"]),
)
def test_any_spelling_gives_the_series_back_or_names_the_doubt(
    read, first, minutes, values, day, clock, zone, separator, split, newest_first, note
):
    zone = " UTC" if zone == "Z" and clock.endswith("%p") else zone  # nobody writes PMZ
    start = first.replace(second=0, microsecond=0)
    moments = [start + timedelta(minutes=minutes * i) for i in range(len(values))]
    joint = f'"{separator}"' if split else " "
    numbers = [f"{x:.4f}".replace(".", "," if separator == ";" else ".") for x in values]
    rows = [
        f'"{moment:{day}}{joint}{moment:{clock}}{zone}"{separator}{number}\n'
        for moment, number in zip(moments, numbers, strict=True)
    ]
    rows = rows[::-1] if newest_first else rows
    rows.insert(len(rows) // 2, note.format(s=separator * (1 + split)))
    index = ["t", "hour"] if split else ["t"]
    text = separator.join([*index, "q"]) + "\n" + "".join(rows)
    try:
        gauge = read(text, index=index, missing=[])
    except InputError as error:
        doubt = re.search("could (have the (day or the month|year) first|be hours and)", str(error))
        assert doubt, error  # noqa: PT017
        assert day in OPEN_DAYS if "have" in doubt[1] else (split and clock == "%H.%M")
        written = re.search(r"[ (]*[-+]?[\w/:+-]*\)?$", zone)[0]
        form = f"{day} {clock}" + written.replace(written.strip(" ()"), "%z") * bool(zone)
        gauge = read(text, index=index, missing=[], date_format=form)
    local = timezone(timedelta(hours=ZONES[zone] or 0))
    assert gauge.index.labels.tolist() == [m.replace(tzinfo=local).timestamp() for m in moments]
    assert gauge.values == pytest.approx(values)
    assert (gauge.index.offsets is not None) == bool(zone)


@pytest.mark.parametrize(
    ("cells", "settings", "expected"),
    [
        ("2024-03-20,5|2024-03-20,24", {}, "2024-03-20 05:00:00|2024-03-21"),
        ("20240320,30|20240320,130", {}, "2024-03-20 00:30:00|2024-03-20 01:30:00"),
        ("2024-03-20,6.5|2024-03-20,6.75", {}, "2024-03-20 06:30:00|2024-03-20 06:45:00"),
        ("2024-03-20,12:30 AM|2024-03-20,12:30 PM", {}, "2024-03-20 00:30:00|2024-03-20 12:30:00"),
        ("2024 60,130", {"date_format": "%Y %j %H%M"}, "2024-02-29 01:30:00"),
        ("42005,81500", {"date_format": "%m%d%y %H%M%S"}, "2005-04-20 08:15:00"),
        ("2024,3|2024,4", {}, "2024-03-01|2024-04-01"),
        ("15-Jun-68,0|15-Jun-70,0", {}, "1968-06-15|1970-06-15"),
        ("31/12/99,0|01/01/00,0", {}, "1999-12-31|2000-01-01"),
        ("15-Jun-10,0", {"first_year": 1880}, "1910-06-15"),
        ("2024-01-05 12:00,CST", {"zone": "America/Chicago"}, "2024-01-05 18:00:00"),
        (
            "2024-11-03 01:30,CDT|2024-11-03 01:30,CST",
            {},
            "2024-11-03 06:30:00|2024-11-03 07:30:00",
        ),
        (
            "2024-10-27,02:30|2024-10-27,02:30",
            {"zone": "Europe/Berlin"},
            "2024-10-27 00:30:00|2024-10-27 01:30:00",
        ),
    ],
)
def test_an_index_of_two_columns(read, cells, settings, expected):
    text = "t,hour,q\n" + "".join(f"{row},1\n" for row in cells.split("|"))
    assert places(read(text, index=["t", "hour"], **settings)) == expected.split("|")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("24-03-13|24-03-14", "year first or last"),
        ("13/03/2024|03/14/2024", "line 2 has '13/03/2024' and line 3 has '03/14/2024'"),
        ("2024-02-28|2024-02-30", "line 3: '2024-02-30' is not a date"),
        ("2024-03-13 06:00|2024-03-13 25:00", "line 3: '25:00' is not a time"),
        ("2024-03-13 13:00 PM", "not a time of day"),
        ("2024-03-13 06:00 CST", "names several time zones"),
        ("2024-03-13 06:00 XYZ", "'XYZ' is not a time zone"),
        ("2024-03-13 06:00Z|2024-03-13 07:00", "line 3 has no time zone"),
        ("|".join(f"2024-03-13 0{h}:00-0{h + 1}:00" for h in range(5)), "5 different ones"),
    ],
)
def test_a_column_that_no_single_grammar_fits_is_refused(read, cells, words):
    with pytest.raises(InputError, match=words):
        read("t,q\n" + "".join(f"{cell},1\n" for cell in cells.split("|")))


def test_a_heading_may_settle_the_order(read):
    gauge = read("Date (MM/DD/YYYY),q\n01/02/2024,1\n", index="Date")
    assert places(gauge) == ["2024-01-02"]


def test_a_column_of_changing_zones_cannot_be_left_out(read):
    with pytest.raises(InputError, match="add 'tz_cd' to `index`"):
        read("t,tz_cd,q\n2024-03-10 01:00,EST,1\n2024-03-10 03:00,EDT,2\n")


def test_a_workbook_may_mix_dates_text_and_day_numbers(read):
    rows = [["t", "q"], [date(2024, 3, 12), 1], ["13/03/2024", 2], [45365.25, 3]]
    assert places(read(rows)) == ["2024-03-12", "2024-03-13", "2024-03-14 06:00:00"]
    clocks = [["t", "h", "q"], [date(2024, 3, 1), time(6), 1], [date(2024, 3, 1), timedelta(1), 2]]
    assert places(read(clocks, index=["t", "h"])) == ["2024-03-01 06:00:00", "2024-03-02"]


def test_days_and_months_that_a_spreadsheet_has_swapped_are_noticed(read):
    rows = [["t", "q"], [date(2024, 11, 3), 1], [date(2024, 12, 3), 2], ["13/03/2024", 3]]
    with pytest.raises(InputError, match="swapped the day and the month"):
        read(rows)


def test_a_bound_is_in_the_zone_of_its_series_and_takes_in_its_whole_period(read):
    stamps = ["02-29 23:00", "03-01 00:00", "03-31 23:00", "04-01 00:00"]
    text = "t,q\n" + "".join(f"2024-{s}+02:00,{n}\n" for n, s in enumerate(stamps))
    assert read(text, start=date(2024, 3, 1), end="2024-03").values.tolist() == [1, 2]
    assert read(text, start=datetime(2024, 2, 29, 23, tzinfo=UTC), end=2024).values.tolist() == [
        2,
        3,
    ]
