"""The stages that model the runs: an RBF, a Bayesian emulator, and the check on that emulator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emuopt import emulators
from emuopt.design import sobol
from emuopt.emulators.diagnostics import RHAT_LIMIT
from emuopt.emulators.thinning import MOST_POINTS, MOST_USED, evenly, thin
from emuopt.execution.runs import Run
from emuopt.files import replacing
from emuopt.space.domain import Array
from emuopt.stages.context import Context
from emuopt.surrogates import RBF
from emuopt.surrogates.basins import local_minima, low_points

_HELD_OUT = 60  # of discovery's runs, on which the first emulator is tested
_LENGTHENINGS = 2  # each of which doubles the chains


def fit_rbf(context: Context) -> None:
    points, values = _training(context, context.load("search")["runs"])
    apart = thin(points, values, 1e-6, len(points))  # no interpolant can take replicates
    points, values = points[apart], values[apart]
    model = RBF(context.study.rbf.kernel).fit(points, values)
    errors = model.leave_one_out_errors_[np.isfinite(model.leave_one_out_errors_)]
    context.save(
        "rbf",
        minima=local_minima(
            model.predict, model.gradient, low_points(points, values), context.space
        ),
        leave_one_out_rmse=float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
    )


def fit_emulator(context: Context) -> None:
    space, rng = context.space, context.rng("emulator")
    model = make_emulator(context.study, rng)
    model.fit(*_training(context, context.load("search")["runs"]))
    with replacing(context.output / "posterior.nc") as draft:
        model.inference_data_.to_netcdf(str(draft), engine="h5netcdf")
    model.save(context.stage_file("emulator-first"))
    grid = space.snap(sobol(1024, space.dimension, rng))
    context.save("emulator", minima=low_points(grid, model.predict(grid))[:10])


def diagnose(context: Context) -> None:
    """Test the first emulator on the runs that discovery chose. Then fit one to all of them."""
    space = context.space
    rng = context.rng("diagnose")
    runs = context.load("discovery")["runs"]
    model, later = emulators.load(context.stage_file("emulator-first")), None
    chosen = [
        run for run in runs[len(context.load("search")["runs"]) :] if not context.goal.fault(run)
    ]
    points, values = _training(context, runs)
    if chosen:
        new, truth = context.archive(chosen).successes()
        kept = thin(new, 0 * truth if context.study.noisy else truth, 0.03, _HELD_OUT)
        later = vars(emulators.held_out(model, new[kept], truth[kept]))
    if chosen or model.rhat_.max() > RHAT_LIMIT:
        model = _converged(context.study, points, values, rng)
    model.save(context.stage_file("emulator-last"))
    groups = [space.axes[name] for name in space.free]
    size = int(np.clip(2 ** round(np.log2(4096 / len(groups))), 64, 512))
    box = [(0, 1)] * space.dimension
    context.save(
        "diagnostics",
        leave_one_out=vars(emulators.leave_one_out(model, values)),
        held_out=later,
        sensitivity=vars(emulators.sobol_indices(model, box, 30, size, rng, groups, space.snap)),
        rhat=float(np.nan_to_num(model.rhat_, nan=99, posinf=99).max()),
        ess=float(np.nan_to_num(model.ess_).min()),
        leaves=getattr(model, "leaves_", None),
    )


def make_emulator(study: Any, rng: np.random.Generator) -> Any:
    settings: dict[str, Any] = study.emulator.model_dump(exclude_none=True) | {"noise": study.noisy}
    return emulators.make(**settings, random_state=rng)


def _converged(study: Any, points: Array, values: Array, rng: np.random.Generator) -> Any:
    """Unless the user has set their length, chains that disagree are run again, longer."""
    model = make_emulator(study, rng).fit(points, values)
    for _ in range(_LENGTHENINGS if study.emulator.draws is None else 0):
        if not model.rhat_.max() > RHAT_LIMIT:
            break
        model.set_params(draws=2 * model.draws, tune=2 * model.tune).fit(points, values)
    return model


def _training(context: Context, runs: Sequence[Run]) -> tuple[Array, Array]:
    """With no simulator there are no local emulators, and this one must see every run."""
    points, values = context.archive(runs).successes()
    alone = not context.study.objective.simulated
    spacing, most = (1e-3, MOST_USED) if alone else (0.01, MOST_POINTS)
    noisy = context.study.noisy
    kept = evenly(len(points), most) if noisy else thin(points, values, spacing, most)
    return points[kept], values[kept]
