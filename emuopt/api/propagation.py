"""`propagate`: what uncertain inputs do to the outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from emuopt import labels
from emuopt.api.formulation import Formulation
from emuopt.api.session import Function, Running, Session
from emuopt.errors import require_count
from emuopt.execution.runs import spent
from emuopt.jobs.propagate.analysis import Analysis
from emuopt.jobs.propagate.given import bounds_and_variables
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.outputs import Described
from emuopt.jobs.propagate.result import Uncertainty
from emuopt.jobs.propagate.section import UncertaintySection, group_faults
from emuopt.jobs.propagate.sequence import LEAST_BUDGET, sample
from emuopt.results.history import History
from emuopt.settings import Faults, validate
from emuopt.simulators.fingerprints import digest
from emuopt.space.correlations import parse_correlations


def propagate(
    fun: Function,
    inputs: Any,
    budget: int = 100,
    seed: int | None = None,
    *,
    constraints: Any = None,
    correlations: Any = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    outputs: str | Sequence[str] | None = None,
    data: Any = None,
    noise: bool = False,
    **running: Unpack[Running],
) -> Uncertainty:
    """Find the distribution of an expensive function's outputs, what drives them, and their risk.

    Parameters
    ----------
    fun : callable
        Takes a 1-D array, and returns a number, a series or a dict of them. An exception, None or
        NaN is one failed run.
    inputs : sequence or dict
        For each input, a frozen distribution of SciPy's; or what `bounds` takes in `minimize`, to
        be uniform over it; or a dict such as {"mean": 8, "sd": 0.5} or {"value": 8, "tolerance":
        "5%"}. If they are given by name, in a dict, points are dicts too.
    budget : int
        The most simulator runs to use. Allow 20 for each input that matters.
    seed : int, optional
        The same seed and batch size give the same runs.
    constraints : list, optional
        Limits such as {"output": "stress", "max": 200}, whose risk is wanted. No run is made where
        a constraint on the inputs is broken, and that counts toward the risk.
    correlations : dict, optional
        Between the inputs' normal scores, such as {("a", "b"): 0.5}. With any, no Sobol indices
        are given.
    groups : dict, optional
        By name, lists of inputs that also get indices as one.
    outputs : str or list of str, optional
        Those to describe, the chief one first; by default all.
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
    Uncertainty
        With `mean`, `sd`, `quantile`, `first`, `total`, `risk`, an interval for each, and
        `findings` and `warnings`.

    References
    ----------
    Sobol (2001); Durrande, Ginsbourger, Roustant and Carraro (2013).

    Examples
    --------
    >>> import emuopt
    >>> found = emuopt.propagate(lambda x: x[0] + 2 * x[1], [(0, 1), (0, 1)], budget=20, seed=1)
    >>> print(round(found.mean, 2), found.total.round(2))
    1.5 [0.2 0.8]
    """
    bounds, variables = bounds_and_variables(labels.by_name(inputs))
    plain = Formulation.of(bounds, constraints)
    pairs = parse_correlations(correlations, list(variables))
    space = UncertainSpace(plain.space.declared_kinds, variables, plain.space.constraints, pairs)
    named = [outputs] if isinstance(outputs, str) else outputs
    asked = validate(UncertaintySection, {"groups": groups or {}, "outputs": named or []})
    if faults := list(group_faults(asked.groups, space.kinds)):
        raise Faults(*faults)
    goal = Described(limits=plain.goal.limits, outputs=tuple(asked.outputs))
    problem = replace(plain, space=space, goal=goal)
    session = Session.of(fun, problem, seed, running, noise)
    session.stop.require_no_best("a study of uncertainty")
    given = problem.data(data, noise)
    require_count("budget", budget, least=0 if given else LEAST_BUDGET)

    distribution = [space.scatter.tables.round(9).tolist(), repr(space.kinds), repr(pairs)]
    with session.evaluator("uncertainty", digest(distribution), repr(goal), budget=budget) as runs:
        sampled = sample(runs, session.schedule(budget), given)
    rng = np.random.default_rng(session.entropy)
    findings = Analysis(space, goal, sampled, asked.groups, noise, rng).findings()
    history = History.of(sampled.runs, space, goal)
    return Uncertainty.of(findings, list(space.names), spent(history), history)
