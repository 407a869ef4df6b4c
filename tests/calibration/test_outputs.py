"""What a calibration hands on: its bands, and its draws for ArviZ."""

import json
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import emuopt
from emuopt.emulators.convergence import az, quiet
from emuopt.jobs.calibrate.series_draws import SeriesDraws


def test_the_bands_of_a_long_series_are_right_to_its_end_and_never_hold_every_draw(rng):
    count, draws = 95_000, 400
    slope = np.linspace(0, 1, count)
    normal = stats.norm.ppf((np.arange(draws) + 0.5) / draws)
    series = SeriesDraws(5 * slope, np.full(count, 2.0), slope[None], normal[:, None])
    tracemalloc.start()
    band, predictive_band = series.bands(np.full((draws, 1), 0.5), rng)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count * draws
    ends = stats.norm.ppf([[0.05], [0.95]])
    np.testing.assert_allclose(band, 5 * slope + 2 * slope * ends, atol=0.03)
    standardised = (predictive_band - 5 * slope) / np.hypot(2 * slope, 1)
    for part in np.array_split(standardised, 20, axis=1):
        assert part.mean(axis=1) == pytest.approx(ends.ravel(), abs=0.03)


@pytest.mark.parametrize(
    ("choices", "true", "stored"),
    [
        (["square", "cube", "line"], "line", 2),
        ([7, "line"], "line", 1),
        ([True, False], False, 1),
        ([7, 2.5], 2.5, 2.5),
    ],
)
def test_arviz_summarises_and_stores_a_choice(choices, true, stored, tmp_path):
    t = np.arange(6.0)

    def model(p):
        return p["a"] + (t if p["law/form"] == true else t**2)

    box = {"a": (0, 3), "law/form": {"choices": choices}}
    fit = emuopt.calibrate(model, box, 1 + t, 0.05, budget=20, seed=1, draws=400)
    name = "law\N{DIVISION SLASH}form"
    with quiet():
        means = az.summary(fit.inference_data)["mean"].astype(float)
    assert means.to_dict() == pytest.approx({"a": 1, name: stored}, abs=0.02)
    assert set(fit.draws_of("law/form")) == {true}
    fit.inference_data.to_netcdf(str(tmp_path / "posterior.nc"), engine="h5netcdf")
    variable = xr.load_dataset(tmp_path / "posterior.nc", group="posterior")[name]
    listed = json.loads(variable.attrs.get("choices", "null"))
    assert listed == (None if stored == true else choices)
