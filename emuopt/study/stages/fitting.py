"""The stages that model the runs so far: an RBF and a Bayesian emulator."""

from typing import Any

import numpy as np

from emuopt.domain import Array
from emuopt.emulators import BayesianGP
from emuopt.emulators.thinning import thin
from emuopt.files import replacing
from emuopt.optima.basins import hollows, local_minima
from emuopt.study.config import Emulator
from emuopt.study.workspace import Workspace
from emuopt.surrogates import RBF


def fit_rbf(workspace: Workspace) -> None:
    points, values = _training(workspace)
    model = RBF(workspace.study.rbf.kernel).fit(points, values)
    errors = model.leave_one_out_errors_[np.isfinite(model.leave_one_out_errors_)]
    workspace.save(
        "rbf",
        minima=local_minima(model.predict, model.gradient, hollows(points, values)),
        leave_one_out_rmse=float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
    )


def fit_emulator(workspace: Workspace) -> None:
    points, values = _training(workspace)
    model = make_emulator(workspace.study.emulator, workspace.rng("emulator")).fit(points, values)
    with replacing(workspace.output / "posterior.nc") as draft:
        model.inference_data_.to_netcdf(str(draft), engine="h5netcdf")
    workspace.save(
        "emulator",
        kernel=model.kernel_,
        length_scales=model.length_scales_,
        nugget=model.nugget_,
        rhat=float(np.nan_to_num(model.rhat_, nan=99, posinf=99).max()),
        ess=float(np.nan_to_num(model.ess_).min()),
        divergences=model.divergences_,
        fitted_to=len(values),
    )


def make_emulator(settings: Emulator, rng: np.random.Generator) -> Any:
    return BayesianGP(**settings.model_dump(exclude={"kind"}, exclude_none=True), random_state=rng)


def _training(workspace: Workspace) -> tuple[Array, Array]:
    points, values = workspace.arrays(workspace.load("search")["runs"])
    points, values = points[~np.isnan(values)], values[~np.isnan(values)]
    kept = thin(points, values)
    return points[kept], values[kept]
