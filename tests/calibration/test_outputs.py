"""What a calibration hands on: its draws for ArviZ."""

import json

import numpy as np
import pytest
import xarray as xr

import emuopt
from emuopt.emulators.convergence import az, quiet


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
