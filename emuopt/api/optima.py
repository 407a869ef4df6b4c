"""`find_optima`: all the good minima."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

from emuopt.api.problem import Problem
from emuopt.api.session import Function, Running, Session, distinct
from emuopt.errors import InputError, require_choice, require_count, require_fraction
from emuopt.evaluation.loop import drive
from emuopt.evaluation.stopping import Stopper
from emuopt.optima.discovery import DISCOVERIES
from emuopt.optima.discovery.irregular import repairing
from emuopt.results import Found, found_by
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
    **running: Unpack[Running],
) -> Found:
    """Find the good, feasible local minima of `fun` in at most `budget` calls.

    A minimum is good if it lies within `ratio` of the way from the lowest value up to the
    function's mean over the box. `method` is "auto", "ridge" or "irregular". For the last,
    `repair` may turn an infeasible start into one more likely to be feasible, or give None. The
    other arguments are those of `minimize`.
    """
    problem = Problem.of(bounds, constraints)
    session, space = Session.of(fun, problem, seed, running), problem.space
    require_count("budget", budget)
    require_fraction("ratio", ratio)
    require_choice("method", method, DISCOVERIES)
    engine = DISCOVERIES[method]
    own = validate(engine.Options, options or {}, "options").model_dump(exclude_unset=True)
    if repair is not None and not (callable(repair) and method == "irregular"):
        raise InputError(f"repair: got {repair!r}; give a function, with method='irregular'")
    mend = repairing(problem.bind(repair), space) if repair else None
    starts, given = session.starts(x0, budget), problem.data(data)
    with session.evaluator("discovery", method, starts) as evaluator:
        first = distinct(
            evaluator.evaluate([x for x in starts if all(x != r.inputs for r in given)])
        )
        finished = drive(
            lambda total, rng: engine(
                space, total, rng, session.batch, {"ratio": ratio, **own}, repair=mend
            ),
            evaluator,
            budget - len(first),
            session.entropy,
            given + first,
            Stopper(session.stop, problem.goal),
            session.mode == "async",
        )
    return found_by(
        finished.engine, given + first + finished.runs, space, problem.goal, finished.reason
    )
