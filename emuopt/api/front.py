"""`find_front`: the trade-off between several objectives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from emuopt.api.formulation import Formulation
from emuopt.api.session import Function, Running, Session
from emuopt.api.tolerances import tolerances_of
from emuopt.errors import require_count
from emuopt.jobs.pareto.analysis import Analysis
from emuopt.jobs.pareto.result import Front
from emuopt.jobs.pareto.section import ParetoSection
from emuopt.jobs.pareto.sequence import search_front
from emuopt.jobs.pareto.straying import Straying
from emuopt.settings import validate


def find_front(
    fun: Function,
    bounds: Any,
    objectives: Mapping[str, str],
    budget: int = 100,
    seed: int | None = None,
    *,
    worst: Mapping[str, float] | None = None,
    tolerance: Any = None,
    x0: Any = None,
    constraints: Any = None,
    data: Any = None,
    noise: bool = False,
    **running: Unpack[Running],
) -> Front:
    """Find the designs of an expensive function that trade its objectives off best.

    Parameters
    ----------
    fun : callable
        Takes a 1-D array, and returns a dict of numbers. An exception, None, NaN or infinity is one
        failed run.
    bounds : sequence, dict or scipy.optimize.Bounds
        As for `minimize`. If they are given by name, in a dict, points are dicts too.
    objectives : dict
        Two to four of the outputs, each with "minimize" or "maximize".
    budget : int
        The most simulator runs to use. Allow 20 for each parameter.
    seed : int, optional
        The same seed and batch size give the same runs.
    worst : dict, optional
        By objective, any value beyond which a design is of no interest.
    tolerance : various, optional
        As for `select_optimum`. Each design then gets its mean, worst case and risk, for which the
        last quarter of the runs is used.
    x0 : array_like or dict, optional
        A point to run first, or several as rows.
    constraints : list, optional
        As for `minimize`.
    data : tuple or History, optional
        Earlier runs to build on, as (points, results) or a `history`. They cost no budget.
    noise : bool
        Whether `fun` is stochastic. If it has a parameter named `seed`, each run is given one.
    ledger : path, optional
        A folder that records each run as it ends. The runs of any earlier call there are used too,
        and count against `budget`.
    workers, batch_size, executor, mode, timeout, retries, stop, fingerprint, progress : optional
        As for `minimize`.

    Returns
    -------
    Front
        With `optima`, `knee`, `choose`, `findings`, `nfev` and `history`.

    References
    ----------
    Emmerich, Giannakoglou and Naujoks (2006).

    Examples
    --------
    >>> import emuopt
    >>> beam = lambda x: {"mass": x[0], "stiffness": x[0] ** 0.5}
    >>> goals = {"mass": "minimize", "stiffness": "maximize"}
    >>> front = emuopt.find_front(beam, [(0, 1)], goals, budget=30, seed=1)
    >>> print(front.choose("mass", {"output": "stiffness", "min": 0.7}).x.round(1))
    [0.5]
    """
    problem = with_objectives(Formulation.of(bounds, constraints), objectives, worst)
    session = Session.of(fun, problem, seed, running, noise)
    session.stop.require_no_best("a search for a front")
    space, given = problem.space, problem.data(data, noise)
    require_count("budget", budget, least=0 if given else 1)
    each = tolerances_of(space, tolerance).given
    tolerances = dict(zip(space.names, each, strict=True))
    straying, starts = Straying(space, tolerances), session.starts(x0, budget)
    with session.evaluator("front", repr(problem.goal), tolerances, starts, budget=budget) as runs:
        first = runs.evaluate([x for x in starts if all(x != run.inputs for run in given)])
        made, reason = search_front(runs, session.schedule(budget), given + first, straying)
    goal: Any = problem.goal
    return Analysis(made, space, goal, straying, noise).front(reason)


def with_objectives(problem: Formulation, objectives: Any, worst: Any) -> Formulation:
    section = validate(ParetoSection, {"objectives": objectives, "worst": worst or {}})
    return replace(problem, goal=section.goal(problem.goal.limits))
