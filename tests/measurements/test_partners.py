import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from emuopt.jobs.calibrate.matching import Undecided, Unmatched

DAILY = pd.Series(np.arange(1.0, 367), pd.date_range("2024-01-01", periods=366))
HOURLY = pd.Series(np.arange(744.0), pd.date_range("2024-03-01", periods=744, freq="h"))
CLOSING = pd.Series([1, 2, 3], [f"2024-01-0{day} 24:00" for day in (1, 2, 3)])


def at(*labels):
    return "t,q\n" + "".join(f"{label},1\n" for label in labels)


@given(
    seed=st.integers(0, 10**6),
    steps=st.sampled_from(
        [
            ("D", "MS", "%Y-%m", {}),
            ("D", "ME", "%Y-%m-%d", {}),
            ("D", "YS", "%Y", {"date_format": "%Y"}),
            ("3h", "D", "%d %b %Y", {}),
            ("15min", "h", "%Y-%m-%d %H:%M", {"stamp": "start"}),
            ("15min", "6h", "%Y-%m-%d %H:%M", {"stamp": "end"}),
            ("h", "D", "%Y-%m-%d %H:%M", {"stamp": "end"}),
            ("D", "7D", "%Y-%m-%d", {"stamp": "end", "period": "7d"}),
        ]
    ),
    match=st.sampled_from(["mean", "sum"]),
    zone=st.sampled_from([None, "America/New_York"]),
)
def test_means_and_sums_are_those_of_pandas(read, partners, seed, steps, match, zone):
    fine, coarse, form, settings = steps
    rng = np.random.default_rng(seed)
    zone = zone if fine in ("D", "3h") and coarse != "7D" else None
    start = pd.Timestamp("2020-01-01") + pd.Timedelta(days=int(rng.integers(900)))
    times = pd.date_range(start, periods=1500, freq="h" if zone and fine != "D" else fine, tz=zone)
    simulated = pd.Series(rng.random(len(times)), times)
    side = {"closed": "right", "label": "right"} if settings.get("stamp") == "end" else {}
    expected = simulated.resample(coarse, **side).agg(match).iloc[1:-1]
    gauge = read(at(*expected.index.strftime(form)), match=match, zone=zone, **settings)
    # pandas does not weight a day of 23 hours.
    close = 2e-3 if zone and match == "mean" else 1e-12
    assert partners(gauge, simulated.sample(frac=1, random_state=0)) == pytest.approx(
        expected.tolist(), rel=close
    )


@given(st.integers(0, 10**6))
def test_interpolation_is_that_of_numpy(read, partners, seed):
    rng = np.random.default_rng(seed)
    times, values = np.cumsum(rng.random(30) + 0.01), rng.normal(size=30)
    wanted = np.sort([*rng.uniform(times[0], times[-1], 9), times[0], times[-1]])
    gauge = read(at(*wanted), match="interpolate")
    assert partners(gauge, pd.Series(values, times)) == pytest.approx(
        np.interp(wanted, times, values)
    )


def test_uneven_steps_are_weighted_by_their_length(read, partners):
    simulated = pd.Series([2.0, 10, 4, 0], [0, 1, 5, 8])
    settings = {"period": 3, "stamp": "start"}
    assert partners(read(at(0, 3), match="mean", **settings), simulated) == pytest.approx(
        [22 / 3, 8]
    )
    assert partners(read(at(0, 3), match="sum", **settings), simulated) == pytest.approx(
        [7, 19 / 3]
    )


@pytest.mark.parametrize(
    ("labels", "settings", "simulated", "expected"),
    [
        (["2024-01-01", "2024-02-01"], {"match": "exact"}, DAILY, [1, 32]),
        (["2024-01-02", "2024-02-01"], {}, DAILY, [2, 32]),
        (["2024-01", "2024-02"], {}, DAILY.resample("ME").max(), [31, 60]),
        (["2024-01", "2024-02"], {}, DAILY.resample("MS").max().to_period(), [31, 60]),
        (["2024-01-05"], {}, DAILY.shift(freq="12h"), [5]),
        (["2024-01-05 14:10"], {"match": "mean", "period": "day"}, DAILY, [5]),
        ([202401, 202402], {"match": "mean"}, DAILY, [16, 46]),
        (["2024-01-01"], {"match": "mean", "period": "quarter", "stamp": "start"}, DAILY, [46]),
        (["2024-03-01"], {"match": "mean", "simulated_stamp": "end"}, HOURLY, [12.5]),
        (["2024-03-01 08:00 EST"], {"simulated_zone": "+01:00"}, HOURLY, [14]),
        (["2024-03-01 08:00"], {"zone": "-05:00"}, HOURLY.tz_localize("UTC"), [13]),
        ([10, 11], {}, pd.Series([1, 2, 3], ["11", "Lake", "10"]), [3, 1]),
        (
            ["1.1", "1.10"],
            {"index": None, "names": "t"},
            pd.Series([1, 2], ["1.10", "1.1"]),
            [2, 1],
        ),
        (["Mar12", "Jun1"], {}, pd.Series([1, 2], ["Jun1", "Mar12"]), [2, 1]),
        (["0.33", "0.67"], {}, pd.Series([1, 2, 3], [1 / 3, 2 / 3, 1]), [1, 2]),
        (["2024-03-07"], {"match": "mean", "period": "7d", "stamp": "end"}, HOURLY, [83.5]),
        (["2024-03-02"], {"match": "mean", "stamp": "end"}, HOURLY, [35.5]),
        (["2024-03-02 09:00"], {"match": "mean", "period": "day", "stamp": "end"}, HOURLY, [21.5]),
        (["2024-06-30"], {"match": "mean", "period": "quarter", "stamp": "end"}, DAILY, [137]),
        (["2024-02-01"], {"match": "mean", "period": "month", "stamp": "end"}, DAILY, [16]),
        (["2024-01-02 24:00", "2024-01-03 24:00"], {"match": "mean"}, DAILY, [2, 3]),
        (["2024-01-02"], {"match": "sum"}, CLOSING, [2]),
        (["2024-01-03"], {}, xr.DataArray(DAILY), [3]),
    ],
)
def test_labels_are_matched_at_their_own_precision(
    read, partners, labels, settings, simulated, expected
):
    assert partners(read(at(*labels), **settings), simulated) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("labels", "settings", "simulated", "words"),
    [
        (["2024-01", "2024-02"], {}, DAILY, "once a month.*mean or sum.*interpolate"),
        (["2024-01-01", "2024-02-01"], {}, DAILY, "once a month"),
        (["2024-01-31 00:00", "2024-02-29 00:00"], {}, DAILY, "once a month"),
        (["2024-01-02"], {}, CLOSING, "24:00 on one side only"),
        (["2024-03-02"], {}, HOURLY, "once a day"),
        (["2024-03-02 01:00", "2024-03-02 02:00"], {"match": "sum"}, HOURLY, "set `stamp`"),
        (["2024-01-01", "2024-01-08", "2024-01-15"], {"match": "sum"}, DAILY, "set `period`"),
        (["2024-03-02 01:00Z"], {}, HOURLY, "set `simulated_zone`"),
        (["2024-01-03", "2024-01-02"], {}, [1, 2], "not in the order"),
        (["2024-01-02", "2024-01-03"], {"index": None}, DAILY[:2], "set `index` to 't'"),
    ],
)
def test_a_gauge_must_say_how_it_is_matched(read, partners, labels, settings, simulated, words):
    with pytest.raises(Undecided, match=words):
        partners(read(at(*labels), **settings), simulated)


@pytest.mark.parametrize(
    ("labels", "settings", "simulated", "words"),
    [
        (["2024-01-02 06:00"], {}, DAILY, "set `match` to interpolate"),
        (["2023-12-31 23:00"], {"match": "interpolate"}, DAILY, "on both sides"),
        (["2024-02"], {"match": "mean"}, DAILY[:59], "the whole of that period"),
        (["2024-02"], {"match": "mean"}, DAILY.drop(DAILY.index[40]), "the whole of that period"),
        (["2024-02"], {"match": "mean"}, DAILY.replace(40, np.nan), "q is nan at 2024-02"),
        (["2024-02"], {"match": "mean"}, DAILY.replace(40, -1e30), "a code for no value"),
        (["2024-01-03"], {"zone": "-05:00"}, DAILY.tz_localize("UTC"), "not simulated there"),
        ([1646502], {}, pd.Series([1, 2], [1646500, 1656500]), "not simulated there"),
    ],
)
def test_no_partner_is_made_up(read, partners, labels, settings, simulated, words):
    with pytest.raises(Unmatched, match=words):
        partners(read(at(*labels), **settings), simulated)
