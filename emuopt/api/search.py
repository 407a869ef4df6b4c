"""`minimize`: the best point within a budget of runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

from scipy.optimize import OptimizeResult

from emuopt.api.formulation import Formulation
from emuopt.api.session import Function, Running, Session
from emuopt.engines import ENGINES, engine_for, require_suitable
from emuopt.engines.engine import Engine
from emuopt.engines.hybrid.noisy_search import NoisySearch
from emuopt.errors import InputError, require_choice, require_count
from emuopt.execution.evaluator import archive_of
from emuopt.execution.loop import Build, drive
from emuopt.execution.runs import Run, distinct, spent
from emuopt.execution.stopping import Stopper
from emuopt.results import History
from emuopt.results.display import Illustrated, Row
from emuopt.results.estimates import estimated_optimum, rare_runs_in_words
from emuopt.settings import validate

_ESTIMATED = ("x", "inputs", "outputs", "fun", "fun_error", "spread")

Callback = Callable[[OptimizeResult], Any]


class SearchResult(OptimizeResult, Illustrated):
    """SciPy's result, which a notebook shows with its progress."""

    def rows(self) -> list[Row]:
        row = {**(self.inputs or {}), "value": self.fun}
        return [row | ({"value_error": self.fun_error} if self.fun_error else {})]


def minimize(
    fun: Function,
    bounds: Any,
    budget: int = 200,
    method: str = "auto",
    seed: int | None = None,
    *,
    x0: Any = None,
    constraints: Any = None,
    data: Any = None,
    callback: Callback | None = None,
    options: Mapping[str, Any] | None = None,
    noise: bool = False,
    **running: Unpack[Running],
) -> OptimizeResult:
    """Minimise an expensive function in at most `budget` runs.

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
    method : str
        The engine; see docs/methods.md.
    seed : int, optional
        The same seed and batch size give the same runs.
    x0 : array_like or dict, optional
        A point to run first, or several as rows.
    constraints : list, optional
        Functions that give true, or numbers at most 0, where a run is allowed; SciPy's inequality
        constraints; and dicts as in a study, such as {"output": "stress", "max": 200}.
    data : tuple or History, optional
        Earlier runs to build on, as (points, results) or a `history`. They cost no budget.
    callback : callable, optional
        Called after each run with the result so far (`x`, `fun`, `nfev`). It stops the search by
        returning True or raising StopIteration.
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
    scipy.optimize.OptimizeResult
        With `x`, `inputs` (by name), `outputs`, `fun`, `nfev`, `message` and `history`. If no
        run was feasible, `success` is false and `x` is the nearest to feasible. With noise, `x` is
        the estimated best point, `fun` the mean of fresh runs there, `fun_error` its standard error
        and `spread` their standard deviation.

    References
    ----------
    Regis and Shoemaker (2007, 2013); Wild, Regis and Shoemaker (2008).

    Examples
    --------
    >>> import emuopt
    >>> result = emuopt.minimize(lambda x: (x[0] - 0.3) ** 2, [(-1, 1)], budget=20, seed=1)
    >>> print(result.x.round(2), result.nfev)
    [0.3] 20
    """
    problem = Formulation.of(bounds, constraints)
    session = Session.of(fun, problem, seed, running, noise)
    require_count("budget", budget)
    settings = require_method(method, options, problem, noise)
    engine = engine_for(method, options, noise)
    return search(engine, [method, repr(settings)], session, budget, x0, data, callback)


def search(
    engine: Build[Engine],
    settings: Sequence[Any],
    session: Session,
    budget: int,
    x0: Any,
    data: Any,
    callback: Callback | None,
) -> OptimizeResult:
    """Calls with the same `settings` build on one another's runs in a ledger."""
    problem = session.problem
    if callback is not None and not callable(callback):
        raise InputError(f"callback: got {callback!r}; give a function of one argument")
    starts, given = session.starts(x0, budget), problem.data(data, session.noise)
    with session.evaluator("search", *settings, starts, budget=budget) as evaluator:
        watch = _Watch(problem, Stopper(session.stop, problem.goal), callback)
        first = distinct(
            evaluator.evaluate([x for x in starts if all(x != r.inputs for r in given)])
        )
        reasons = [watch.stopper(run, prior=True) for run in given] + [watch(run) for run in first]
        reason = next(filter(None, reasons), None)
        schedule = session.schedule(0 if reason else budget - len(first), watch)
        finished = drive(engine, evaluator, schedule, given + first)
    return result_of(
        problem, given + first + finished.runs, reason or finished.reason, finished.engine
    )


def require_method(method: str, options: Any, problem: Formulation, noisy: bool) -> dict[str, Any]:
    """Returns the options that differ from the defaults."""
    require_choice("method", method, ENGINES)
    require_suitable("method", method, problem.space, bool(problem.goal.limits), noisy)
    if noisy and options:
        raise InputError(f"options: got {options!r}, but with noise there are none; remove them")
    return validate(ENGINES[method].Options, options or {}, "options").model_dump(
        exclude_defaults=True
    )


def result_of(
    problem: Formulation, runs: Sequence[Run], reason: str, engine: Engine
) -> OptimizeResult:
    history = History.of(runs, problem.space, problem.goal)
    archive = archive_of(runs, problem.space, problem.goal)
    result = SearchResult(
        x=None, inputs=None, outputs=None, fun=math.nan, success=bool(archive.feasible.any())
    )
    result.fun_error = 0.0
    if isinstance(engine, NoisySearch) and (estimates := engine.estimates()):
        one = estimated_optimum(estimates[0], history, problem.goal)
        result.update({key: getattr(one, key) for key in _ESTIMATED}, success=estimates[0].feasible)
        reason += rare_runs_in_words(estimates[0])
    elif archive.best is not None:
        best = history[archive.best]
        result.update(x=best.x, inputs=best.inputs, outputs=best.outputs, fun=best.fun)
    message = reason if result.success or not runs else f"no run was feasible, and {reason}"
    result.update(nfev=spent(runs), message=message, history=history)
    return result


class _Watch:
    """Keeps the best feasible run, and shows it to the user's callback."""

    def __init__(self, problem: Formulation, stopper: Stopper, callback: Callback | None) -> None:
        self._problem, self.stopper, self._callback = problem, stopper, callback
        self._best, self._count = OptimizeResult(fun=math.inf), 0

    def __call__(self, run: Run) -> str | None:
        reason, goal = self.stopper(run), self._problem.goal
        if self._callback is None:
            return reason
        self._count += 1
        if goal.feasible(run) and (value := goal.value(run)) < self._best.fun:
            self._best = OptimizeResult(x=self._problem.space.vector(run.inputs), fun=value)
        try:
            stop = "x" in self._best and self._callback(
                OptimizeResult(self._best, nfev=self._count)
            )
        except StopIteration:
            stop = True
        return "stopped by the callback" if stop else reason
