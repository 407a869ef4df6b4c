"""`find_optima`: all the good minima."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

from emuopt.api.formulation import Formulation
from emuopt.api.session import Function, Running, Session
from emuopt.engines import require_fit_for_noise
from emuopt.errors import InputError, require_choice, require_count, require_fraction
from emuopt.execution.runs import distinct
from emuopt.jobs.robust.discovery import DISCOVERIES
from emuopt.jobs.robust.discovery.sequence import discover
from emuopt.results.optima import Found
from emuopt.settings import validate


def find_optima(
    fun: Function,
    bounds: Any,
    budget: int = 200,
    ratio: float = 0.8,
    method: str = "auto",
    seed: int | None = None,
    *,
    x0: Any = None,
    constraints: Any = None,
    data: Any = None,
    repair: Callable[[Any], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    noise: bool = False,
    **running: Unpack[Running],
) -> Found:
    """Find the good, feasible local minima of an expensive function.

    Parameters
    ----------
    fun : callable
        Takes a 1-D array, and returns a number or a dict of numbers, whose first is minimised. An
        exception, None, NaN or infinity is one failed run.
    bounds : sequence, dict or scipy.optimize.Bounds
        For each parameter a (low, high) pair, or a dict as in a study, such as {"low": 1, "high":
        9, "type": "integer"}. If they are given by name, in a dict, points are dicts too.
    budget : int
        The most simulator runs to make.
    ratio : float
        A minimum counts if it lies within this share of the way from the lowest value up to the
        function's mean over the box.
    method : {"auto", "ridge", "irregular"}
        See docs/methods.md.
    seed : int, optional
        The same seed and batch size give the same runs.
    x0 : array_like or dict, optional
        A point to run first, or several as rows.
    constraints : list, optional
        Functions that give true, or numbers at most 0, where a run is allowed; SciPy's inequality
        constraints; and dicts as in a study, such as {"output": "stress", "max": 200}.
    data : tuple or History, optional
        Earlier runs to build on, as (points, results) or a `history`. They cost no budget.
    repair : callable, optional
        For "irregular": turns an infeasible start into one more likely to be feasible, or gives
        None.
    options : dict, optional
        The method's own settings; see docs/options.md.
    noise : bool
        Whether `fun` is stochastic. If it has a parameter named `seed`, each run is given one.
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
    Found
        With `optima`, the lowest first, and `nfev`, `message` and `history`.

    References
    ----------
    Guenther, Lee and Gray (2014), section 2.

    Examples
    --------
    >>> import emuopt
    >>> found = emuopt.find_optima(lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2)], budget=60, seed=1)
    >>> sorted(round(float(optimum.x[0]), 1) for optimum in found.optima)
    [-1.0, 1.0]
    """
    problem = Formulation.of(bounds, constraints)
    session = Session.of(fun, problem, seed, running, noise)
    require_count("budget", budget)
    require_fraction("ratio", ratio)
    require_choice("method", method, DISCOVERIES)
    require_fit_for_noise("method", method, noise)
    engine = DISCOVERIES[method]
    own = validate(engine.Options, options or {}, "options").model_dump(exclude_unset=True)
    if repair is not None and not (callable(repair) and method == "irregular"):
        raise InputError(f"repair: got {repair!r}; give a function, with method='irregular'")
    starts, given = session.starts(x0, budget), problem.data(data, noise)
    with session.evaluator("discovery", method, starts, budget=budget) as evaluator:
        first = distinct(
            evaluator.evaluate([x for x in starts if all(x != r.inputs for r in given)])
        )
        schedule = session.schedule(budget - len(first))
        settings, bound = {"ratio": ratio, **own}, repair and problem.bind(repair)
        return discover(evaluator, schedule, given + first, method, settings, repair=bound)[0]
