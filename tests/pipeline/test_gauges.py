"""Calibrations on files as agencies write them, from the command line."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import cli, table, write_study

pytestmark = pytest.mark.pipeline

MODEL = """
import numpy as np, pandas as pd

def cost(p):
    days = pd.date_range("2021-01-01", "2022-12-31")
    gain, base = p.values()
    return {"q m3/s": pd.Series(base + gain * days.day / 10 * (1 + days.month % 3), days)}
"""


def flows(gain, base):
    exec(MODEL, model := {})
    return model["cost"]({"gain": gain, "base": base})["q m3/s"]


def study_of(folder, names=("gain", "base"), **observed):
    parameters = {name: {"low": 0, "high": 20, "unit": "$/m^{2"} for name in names}
    calibration = {"draws": 400, "observed": {"q m3/s": {"sigma": 0.2, **observed}}}
    return write_study(folder, MODEL, budget=30, parameters=parameters, calibration=calibration)


def test_check_shows_what_it_understood_of_a_usgs_file(tmp_path):
    rows = [f"USGS\t01\t{day:%Y-%m-%d}\t{q:.1f}\tA" for day, q in flows(10, 3)[:5].items()]
    rows[2] = "USGS\t01\t2021-01-03\tIce\tP"
    header = (
        "# Daily flow\nagency_cd\tsite_no\tdatetime\t7_00060\t7_00060_cd\n5s\t15s\t20d\t14n\t10s"
    )
    (tmp_path / "a.rdb").write_text("\n".join([header, *rows]))
    study = study_of(tmp_path, file="a.rdb", column="7_00060", index="datetime", missing="Ice")
    study.write_text(study.read_text().replace("'7_00060'", "7_00060"))  # as a user would write it
    said = cli("check", study)
    for words in (
        "Index: dates as %Y-%m-%d, with no time zone",
        "Used: 4 of 5 rows, from 5 to 13",
        "1 gap (1 'Ice'): line 6",
        "1 line left out as not a row: line 3",
        "first: measured 5 at 2021-01-01, simulated",
        "last: measured 13 at 2021-01-05, simulated",
    ):
        assert words in said


@pytest.mark.slow
def test_monthly_means_give_the_truth_back_under_any_names(tmp_path, rng):
    means = flows(10, 3).resample("MS").mean()
    (means + rng.normal(0, 0.2, 24)).rename("q").rename_axis("month").to_csv(tmp_path / "q.csv")
    gauge = {"names": ("L/D", "draw"), "file": "q.csv", "column": "q", "index": "month"}
    assert "Set `match` to mean or sum" in cli("check", study_of(tmp_path, **gauge), status=1)
    cli("run", study_of(tmp_path, **gauge, match="mean"))
    draws = pd.DataFrame(table(tmp_path / "results" / "posterior.csv")).astype(float)
    design = np.column_stack([flows(1, 0).resample("MS").mean(), np.ones(24)])
    sds = 0.2 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    assert np.all(np.abs(draws[["L/D", "draw"]].mean() - [10, 3]) < 3.5 * sds)
    assert draws.std().tolist() == pytest.approx(sds, rel=0.2)
    with xr.open_dataset(tmp_path / "results" / "posterior.nc", group="posterior") as stored:
        assert set(stored) == {"L\N{DIVISION SLASH}D", "draw_"}
