"""`least_squares` and `calibrate`: fitting a simulator to measurements."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from scipy.optimize import OptimizeResult

from emuopt.api.formulation import Formulation
from emuopt.api.gauges import gauges_of
from emuopt.api.priors import layout_of, priors_of
from emuopt.api.search import Callback, search
from emuopt.api.session import Function, Running, Session
from emuopt.engines.local.least_squares import LeastSquares
from emuopt.errors import require_count
from emuopt.execution.runs import distinct
from emuopt.jobs.calibrate import methods
from emuopt.jobs.calibrate.choice import method_for
from emuopt.jobs.calibrate.misfit import Misfit, SumOfSquares
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.jobs.calibrate.sequence import DRAWS, LEAST_DRAWS
from emuopt.results.calibration import Calibration
from emuopt.settings import validate


def least_squares(
    residuals: Function,
    bounds: Any,
    budget: int = 100,
    seed: int | None = None,
    x0: Any = None,
    *,
    constraints: Any = None,
    data: Any = None,
    callback: Callback | None = None,
    options: Mapping[str, Any] | None = None,
    **running: Unpack[Running],
) -> OptimizeResult:
    """Minimise a sum of squares in at most `budget` runs, by modelling every residual.

    Parameters
    ----------
    residuals : callable
        Takes a 1-D array, and returns an array of residuals. With limits on outputs, it returns a
        dict of those outputs and the residuals.
    bounds : sequence, dict or scipy.optimize.Bounds
        For each parameter a (low, high) pair, or a dict as in a study, such as {"low": 1, "high":
        9, "type": "integer"}. If they are given by name, in a dict, points are dicts too.
    budget : int
        The most simulator runs to make.
    seed : int, optional
        The same seed and batch size give the same runs.
    x0 : array_like or dict, optional
        A start. Without one, it first samples the whole box.
    constraints : list, optional
        Functions that give true, or numbers at most 0, where a run is allowed; SciPy's inequality
        constraints; and dicts as in a study, such as {"output": "stress", "max": 200}.
    data : tuple or History, optional
        Earlier runs to build on, as (points, results) or a `history`. They cost no budget.
    callback : callable, optional
        As for `minimize`.
    options : dict, optional
        The method's own settings; see docs/options.md.
    workers : int
        How many processes run `fun` at once. With 1, the default, it runs in this process.
    batch_size : int, optional
        How many points are proposed at a time; by default `workers`.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs `fun` in place of those processes, `workers` at a time.
    mode : {"batch", "async"}
        "async" starts a new run whenever one ends, which no seed can repeat.
    timeout : float or str, optional
        Seconds after which a run's processes are ended, and it counts as failed.
    retries : int
        Further tries of a run that fails.
    stop : dict, optional
        Reasons to end early, such as {"target": 0.01, "stall": 50, "time": "2h"}.
    ledger : path, optional
        A folder that records each run as it ends. The same call then resumes from it.
    fingerprint : str, optional
        Names `fun` in the ledger. By default, a digest of its code and data.
    progress : bool, optional
        Whether to show a line of progress. By default, in a terminal or a notebook, after 5 s.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize`. `fun` is the sum of squares.

    Examples
    --------
    >>> import emuopt
    >>> valley = lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]]
    >>> print(emuopt.least_squares(valley, [(-2, 2)] * 2, budget=30, seed=1, x0=[-1, 1]).x.round(3))
    [1. 1.]
    """
    problem = Formulation.of(bounds, constraints)
    problem = replace(problem, goal=SumOfSquares(limits=problem.goal.limits))
    session = Session.of(residuals, problem, seed, running)
    require_count("budget", budget)
    settings = validate(LeastSquares.Options, options or {}, "options").model_dump(
        exclude_defaults=True
    )
    engine = functools.partial(LeastSquares, options=options)
    return search(engine, ["least squares", repr(settings)], session, budget, x0, data, callback)


def calibrate(
    model: Function,
    bounds: Any,
    observed: Any,
    sigma: Any = None,
    budget: int = 150,
    seed: int | None = None,
    *,
    scale: Any = "linear",
    correlation: Any = False,
    holdout: Any = None,
    priors: Any = None,
    draws: int = DRAWS,
    x0: Any = None,
    constraints: Any = None,
    data: Any = None,
    noise: bool = False,
    match: Any = None,
    period: Any = None,
    stamp: Any = None,
    growth: Any = False,
    tails: Any = "normal",
    detection_limit: Any = None,
    joint_priors: Any = None,
    groups: Any = None,
    coordinates: Any = None,
    method: str = "auto",
    **running: Unpack[Running],
) -> Calibration:
    """The posterior of a model's parameters, given measurements, in at most `budget` runs.

    Parameters
    ----------
    model : callable
        Takes a 1-D array, and returns an array like `observed`, or a dict of them. Series of
        pandas or xarray are matched by their labels, and others by position.
    bounds : sequence, dict or scipy.optimize.Bounds
        For each parameter a (low, high) pair, or a dict as in a study, such as {"low": 1, "high":
        9, "type": "integer"}. If they are given by name, in a dict, points are dicts too.
    observed : array_like, pandas.Series or dict
        The measurements, with NaN for a gap; or several series by name. Then each argument that
        describes their errors or their matching may be a dict too. A value that looks like a code
        for a gap, such as -9999, gets a warning.
    sigma : float, str or array_like, optional
        The standard deviation of their errors, or a share of each such as "5%". By default it is
        estimated.
    budget : int
        The most simulator runs to make.
    seed : int, optional
        The same seed and batch size give the same runs.
    scale : {"linear", "log", "sqrt"}
        On which the errors are normal, and `sigma` is measured.
    correlation : bool or float
        Of successive errors. True estimates it.
    holdout : array_like of bool, optional
        The measurements to leave out of the fit, and test it on.
    priors : dict, list or scipy.stats.multivariate_normal, optional
        For any parameter, {"mean": 2, "sd": 0.5} (normal) or {"median": 2, "sd": 0.5} (log-normal,
        with the sd of the natural logarithm). By default they are uniform, on the parameter's
        scale. A multivariate normal is a joint prior for all of them; see docs/fields.md.
    draws : int
        From the posterior; at least 400.
    x0 : array_like or dict, optional
        A point to run first, or several as rows.
    constraints : list, optional
        Functions that give true, or numbers at most 0, where a run is allowed; SciPy's inequality
        constraints; and dicts as in a study, such as {"output": "stress", "max": 200}.
    data : tuple or History, optional
        Earlier runs to build on, as (points, results) or a `history`. They cost no budget.
    noise : bool
        Whether `model` is stochastic. If it has a parameter named `seed`, each run is given one.
    match : {"exact", "interpolate", "mean", "sum", "position"}, optional
        How each measurement gets its simulated partner; see docs/measurements.md. By default
        "exact", unless the labels look like days or months and the model's steps are finer.
    period : str or float, optional
        For "mean" and "sum": "hour", "day", "month", "year", or a length such as "7d". By default,
        what the labels show.
    stamp : {"start", "end"}, optional
        Which end of its period a label is. Needed unless it names a day, a month or a year.
    growth : bool or float
        Makes the errors' standard deviation `sigma` plus this share of the simulated value. True
        estimates the share.
    tails : {"normal", "heavy"} or float
        "heavy" gives the errors Student's t distribution, so that outliers pull the fit less, and
        estimates its degrees of freedom. A number gives them. `sigma` is then its scale.
    detection_limit : float, optional
        A measurement at or below it says only that the value was below it.
    joint_priors : dict, optional
        By any label, as in a study: such as {"k": {"median": 10, "range": 500, "sill": 1}}, for
        the group "k". A `covariance` may be an array or a pandas table too.
    groups : sequence or dict, optional
        A label for each parameter, for joint priors and for `group_rows`.
    coordinates : array_like of shape (d, k) or dict, optional
        Each parameter's place, for a joint prior's `range` and for `report.plot_field`.
    method : {"auto", "gp", "ensemble"}
        "auto" chooses by the number of parameters and the budget. "ensemble" takes up to 2000, and
        makes its runs in about seven batches whatever `batch_size` is.
    workers : int
        How many processes run `fun` at once. With 1, the default, it runs in this process.
    batch_size : int, optional
        How many points are proposed at a time; by default `workers`.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs `fun` in place of those processes, `workers` at a time.
    mode : {"batch", "async"}
        "async" starts a new run whenever one ends, which no seed can repeat.
    timeout : float or str, optional
        Seconds after which a run's processes are ended, and it counts as failed.
    retries : int
        Further tries of a run that fails.
    stop : dict, optional
        Reasons to end early, such as {"target": 0.01, "stall": 50, "time": "2h"}.
    ledger : path, optional
        A folder that records each run as it ends. A call with other measurements, errors or priors
        builds on all its runs, which count against `budget`.
    fingerprint : str, optional
        Names `fun` in the ledger. By default, a digest of its code and data.
    progress : bool, optional
        Whether to show a line of progress. By default, in a terminal or a notebook, after 5 s.

    Returns
    -------
    Calibration
        With `x`, `fun`, `nfev`, `optima`, `draws`, `verdict`, `forecast`, `inference_data`,
        `findings` and `warnings`.

    References
    ----------
    Bliznyuk, Ruppert, Shoemaker and others (2008); Higdon, Gattiker, Williams and Rightley (2008).

    Examples
    --------
    >>> import emuopt
    >>> line = lambda x: [x[0] + x[1] * t for t in range(4)]
    >>> fit = emuopt.calibrate(line, [(0, 3), (0, 3)], [1, 3, 5, 7], 0.05, budget=20, seed=1)
    >>> print(fit.draws.mean(axis=0).round(1))
    [1. 2.]
    """
    formulation = Formulation.of(bounds, constraints)
    errors = {"sigma": sigma, "scale": scale, "correlation": correlation, "holdout": holdout}
    errors |= {"match": match, "period": period, "stamp": stamp}
    errors |= {"growth": growth, "tails": tails, "detection_limit": detection_limit}
    goal = Misfit(limits=formulation.goal.limits, gauges=gauges_of(observed, errors))
    formulation = replace(formulation, goal=goal)
    session = Session.of(model, formulation, seed, running, noise)
    require_count("budget", budget, least=3)
    require_count("draws", draws, least=LEAST_DRAWS)
    space = formulation.space
    method_for(method, space, budget)
    starts, given = session.starts(x0, budget), formulation.data(data, noise)
    layout = layout_of(space, groups, coordinates)
    own_priors, joint = priors_of(priors, joint_priors, space, layout, starts)
    problem = InverseProblem(space, replace(goal, joint_prior=joint), own_priors, noise)
    problem.require_memory(budget + len(given))
    with session.evaluator("calibration", problem.digest(), budget=budget) as evaluator:
        earlier = evaluator.other_runs(budget - len(starts))
        paid = distinct([*earlier, *evaluator.evaluate(starts)])
        schedule = session.schedule(max(budget - len(paid), 0))
        runs = budget + len(given)
        made = methods.make_runs(problem, method, runs, evaluator, schedule, given + paid)
    found = methods.infer(problem, made, draws, np.random.default_rng(session.entropy))
    return replace(found, groups=layout.groups, coordinates=layout.places)
