"""`find_optima`: all the good minima."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

from emuopt.api.formulation import Formulation
from emuopt.api.session import Function, Running, Session
from emuopt.discovery import DISCOVERIES
from emuopt.discovery.sequence import discover
from emuopt.errors import InputError, require_choice, require_count, require_fraction
from emuopt.execution.runs import distinct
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
    **running: Unpack[Running],
) -> Found:
    """Find the good, feasible local minima of `fun` in at most `budget` calls.

    A minimum is good if it lies within `ratio` of the way from the lowest value up to the
    function's mean over the box. `method` is "auto", "ridge" or "irregular". For the last,
    `repair` may turn an infeasible start into one more likely to be feasible, or give None. The
    other arguments are those of `minimize`.
    """
    problem = Formulation.of(bounds, constraints)
    session = Session.of(fun, problem, seed, running)
    require_count("budget", budget)
    require_fraction("ratio", ratio)
    require_choice("method", method, DISCOVERIES)
    engine = DISCOVERIES[method]
    own = validate(engine.Options, options or {}, "options").model_dump(exclude_unset=True)
    if repair is not None and not (callable(repair) and method == "irregular"):
        raise InputError(f"repair: got {repair!r}; give a function, with method='irregular'")
    starts, given = session.starts(x0, budget), problem.data(data)
    with session.evaluator("discovery", method, starts) as evaluator:
        first = distinct(
            evaluator.evaluate([x for x in starts if all(x != r.inputs for r in given)])
        )
        schedule = session.schedule(budget - len(first))
        settings, bound = {"ratio": ratio, **own}, repair and problem.bind(repair)
        return discover(evaluator, schedule, given + first, method, settings, repair=bound)[0]
