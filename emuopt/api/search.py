"""`minimize`: the best point within a budget of runs."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from emuopt.api.session import Folder, Function, Session, distinct
from emuopt.engines import ENGINES
from emuopt.errors import InputError, require_choice, require_count
from emuopt.evaluation.evaluator import Evaluator
from emuopt.evaluation.loop import drive
from emuopt.evaluation.runs import Run
from emuopt.results import History
from emuopt.settings import validate
from emuopt.space import Space

Callback = Callable[[OptimizeResult], Any]


def minimize(
    fun: Function,
    bounds: Any,
    budget: int = 200,
    method: str = "auto",
    seed: int | None = None,
    *,
    x0: ArrayLike | None = None,
    workers: int = 1,
    batch_size: int | None = None,
    executor: Executor | None = None,
    callback: Callback | None = None,
    options: Mapping[str, Any] | None = None,
    ledger: Folder | None = None,
    fingerprint: str | None = None,
) -> OptimizeResult:
    """Minimise `fun` over a box in at most `budget` calls.

    Parameters
    ----------
    fun : takes a 1-D array and returns a number. An exception, None, NaN or infinity is one
        failed run, and the search goes on.
    bounds : a (low, high) pair for each parameter, or a `scipy.optimize.Bounds`.
    method, options : an engine's name and its settings; see docs/methods.md.
    seed : the same seed and batch size give the same runs.
    x0 : a point to run first, or several as rows.
    workers : how many processes run `fun` at once. With 1 it runs in this process.
    batch_size : how many points are proposed at a time; by default `workers`.
    executor : runs `fun` in place of those processes.
    callback : called after each run with the result so far (`x`, `fun`, `nfev`). It stops the
        search by returning True or raising StopIteration.
    ledger : a folder that records each run as it ends. The same call then resumes from it.
    fingerprint : names `fun` in the ledger. By default it is a digest of its code and constants.

    Returns
    -------
    An `OptimizeResult` with `x`, `fun`, `nfev`, `success`, `message` and `history`.
    """
    space = Space.from_bounds(bounds)
    session = Session(fun, space, seed, workers, batch_size, executor, ledger, fingerprint)
    require_count("budget", budget)
    require_choice("method", method, ENGINES)
    settings = validate(ENGINES[method].Options, options or {}, "options").model_dump()
    if callback is not None and not callable(callback):
        raise InputError(f"callback: got {callback!r}; give a function of one argument")
    starts = session.starts(x0, budget)
    with session.evaluator("search", method, repr(settings), starts) as evaluator:
        watch = _Watch(evaluator, callback)
        prior = distinct(evaluator.evaluate(starts))
        stopped = any([watch(run) for run in prior])  # noqa: C419 - it must see them all
        finished = drive(
            lambda total, rng: ENGINES[method](space.dimension, total, rng, session.batch, options),
            evaluator,
            0 if stopped else budget - len(prior),
            session.entropy,
            prior,
            watch,
        )
    return OptimizeResult(
        **watch.result(),
        success=True,
        message=_Watch.STOPPED if stopped else finished.reason,
        history=History.of(prior + finished.runs, space, evaluator.goal),
    )


class _Watch:
    """Keeps the best run, and shows it to the user's callback."""

    STOPPED = "stopped by the callback"

    def __init__(self, evaluator: Evaluator, callback: Callback | None) -> None:
        self._evaluator, self._callback = evaluator, callback
        self._best: Run | None = None
        self._value, self._count = math.inf, 0

    def __call__(self, run: Run) -> str | None:
        self._count += 1
        if (value := self._evaluator.goal.value(run)) < self._value:
            self._best, self._value = run, value
        try:
            stop = self._callback and self._best and self._callback(self.result())
        except StopIteration:
            stop = True
        return self.STOPPED if stop else None

    def result(self) -> OptimizeResult:
        assert self._best is not None
        x = self._evaluator.space.vector(self._best.inputs)
        return OptimizeResult(x=x, fun=self._value, nfev=self._count)
