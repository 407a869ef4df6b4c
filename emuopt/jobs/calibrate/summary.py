"""From a sample of the posterior to the result, for either method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emuopt.errors import EmuoptError
from emuopt.execution.runs import spent
from emuopt.jobs.calibrate import findings
from emuopt.jobs.calibrate.error_model import ErrorParameters
from emuopt.jobs.calibrate.observations import SCALES
from emuopt.jobs.calibrate.predictions import Predictions
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.results.calibration import Calibration, Fit, SeriesFit
from emuopt.results.history import History
from emuopt.space.domain import Array
from emuopt.space.parameters import Categorical, Continuous
from emuopt.space.space import Space
from emuopt.surfaces.archive import Archive


def require_feasible(archive: Archive) -> None:
    if archive.succeeded.sum() < 3 or not archive.feasible.any():
        raise EmuoptError(
            f"only {archive.feasible.sum()} of the {len(archive)} runs are feasible, which is too "
            "few for a posterior; raise the budget"
        )


def calibration_of(
    problem: InverseProblem,
    predictions: Predictions,
    draws: Array,
    shares: Mapping[int, float],
    groups: list[Array],
    **more: Any,
) -> Calibration:
    """`draws` are in the user's units. Each mode has a share by the row of its best run, and a
    group of points in the unit cube. The check and the warnings are left to the caller.
    """
    space, runs = problem.space, predictions.runs
    history = History.of(runs, space, problem.goal)
    fits = [(history[row], share) for row, share in shares.items()]
    series = [_series(number, predictions) for number in range(len(predictions.models))]
    error_draws = _error_draws(predictions)
    largest = max(groups, key=len, default=None)
    joint = problem.goal.joint_prior
    return Calibration(
        optima=[Fit(r.x, r.fun, True, r.inputs, share, outputs=r.outputs) for r, share in fits],
        draws=draws,
        sigma_draws=error_draws.pop("sigma", {}),
        intervals=_intervals(space, draws),
        undetermined=findings.undetermined(space, problem.priors, groups),
        trade_offs=[] if largest is None else findings.trade_offs(space, largest, joint),
        series={one.name: one for one in series},
        check_error=None,
        warnings=[],
        nfev=spent(runs),
        history=history,
        free=space.free,
        choices={
            name: tuple(kind.levels)
            for name, kind in space.kinds.items()
            if isinstance(kind, Categorical)
        },
        error_draws=error_draws,
        predictor=predictions,
        uncertainty_removed=findings.uncertainty_removed(space, problem.priors, predictions.points),
        log_scaled=[
            n for n, kind in space.kinds.items() if isinstance(kind, Continuous) and kind.log
        ],
        **more,
    )


def continuous_draws(space: Space, points: Array) -> Array:
    """As `Space.decode` of each point would give, but quickly. No parameter may be discrete."""
    draws = np.tile(space.vector(space.decode(np.zeros(space.dimension))), (len(points), 1))
    for column, (name, kind) in enumerate(space.kinds.items()):
        if isinstance(kind, Continuous):
            values = kind.values(points[:, space.axes[name].start])
            draws[:, column] = np.clip(values, kind.low, kind.high)
    return draws


def _intervals(space: Space, draws: Array) -> dict[str, tuple[float, ...]]:
    intervals = {}
    for place, (name, kind) in enumerate(space.kinds.items()):
        if isinstance(kind, Continuous):
            column = draws[:, place].astype(float) if len(draws) else np.nan
            intervals[name] = tuple(np.quantile(column, [0.05, 0.5, 0.95]).tolist())
    return intervals


def _series(number: int, predictions: Predictions) -> SeriesFit:
    model = predictions.models[number]
    gauge, at = model.gauge, model.estimate
    if len(predictions.points):
        drawn = predictions.parameters[number]
        at = ErrorParameters(*(x if x is None else float(np.median(x)) for x in drawn))
    band, predictive_band = predictions.bands(number)
    simulated = gauge.simulated(predictions.runs[predictions.best])
    sigmas = model.units * model.estimate.sigma + model.estimate.growth * np.abs(simulated)
    residuals = (gauge.observed - simulated) / sigmas
    return SeriesFit(
        name=gauge.name,
        index=gauge.index.for_users() if gauge.index else gauge.positions,
        observed=gauge.values,
        simulated=SCALES[gauge.scale][1](simulated),
        fitted=gauge.fitted,
        residuals=np.where(gauge.sides * residuals < 0, 0, residuals),
        band=band,
        predictive_band=predictive_band,
        sigma=None if gauge.sigma is not None else float(model.units[0] * at.sigma),
        correlation=at.correlation,
        growth=at.growth,
        degrees_of_freedom=at.freedom,
        censored=gauge.censored,
    )


def _error_draws(predictions: Predictions) -> dict[str, dict[str, Array]]:
    """Of each error parameter that is sampled, by its name and then the gauge's."""
    found: dict[str, dict[str, Array]] = {}
    for model, parameters in zip(predictions.models, predictions.parameters, strict=True):
        for name in model.sampled:
            draws = np.ravel(getattr(parameters, name)) * (model.units[0] if name == "sigma" else 1)
            shown = "degrees_of_freedom" if name == "freedom" else name
            found.setdefault(shown, {})[model.gauge.name] = draws
    return found
