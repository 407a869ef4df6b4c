"""`verify`: plain runs of one design, with its inputs off at random."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

from emuopt.api.formulation import Formulation
from emuopt.api.session import Function, Running, Session
from emuopt.api.tolerances import tolerances_of
from emuopt.errors import InputError, require_count
from emuopt.jobs.robust import verification
from emuopt.jobs.robust.selection.allowed_risks import FAILED_RUNS
from emuopt.results.ranking import RankedOptimum
from emuopt.results.verification import Verification


def verify(
    fun: Function,
    bounds: Any,
    design: Any,
    tolerance: Any,
    runs: int,
    seed: int | None = None,
    *,
    constraints: Any = None,
    correlations: Any = None,
    run_outside: bool | Iterable[str] = False,
    noise: bool = False,
    **running: Unpack[Running],
) -> Verification:
    """Check a design's risk by plain runs, with no emulator.

    To show that a risk is below p takes about 3.7 / p runs. With `ledger` and the same seed, a
    later call with more runs only adds to the earlier ones.

    Parameters
    ----------
    fun : callable
        As for `select_optimum`.
    bounds : sequence, dict or scipy.optimize.Bounds
        As for `select_optimum`.
    design : RankedOptimum, Optimum, dict or array_like
        If it is from a ranking, the runs are compared with the risk that was stated for it.
    tolerance : float, str, dict or sequence
        As for `select_optimum`. A parameter with none has the default that the ranking gave it,
        and is otherwise exact.
    runs : int
        How many sets of inputs to draw.
    seed : int, optional
        The same seed gives the same runs.
    constraints : list, optional
        As for `select_optimum`.
    correlations : dict or list, optional
        As for `select_optimum`.
    run_outside : bool or list of str
        As for `select_optimum`. Without it, a design that strays beyond its bounds is refused.
    noise : bool
        Whether `fun` is stochastic. Each run is then judged as it falls, with its noise.
    workers, batch_size, executor, mode, timeout, retries, stop : optional
        As for `minimize`.
    ledger, fingerprint, progress : optional
        As for `minimize`.

    Returns
    -------
    Verification
        With `broken`, `risk_interval`, and whether it `contradicts` the stated risk.

    Examples
    --------
    >>> import emuopt
    >>> def bar(x):
    ...     return {"mass": x[0], "stress": 100 / x[0]}
    >>> limit = {"output": "stress", "max": 50}
    >>> emuopt.verify(bar, [(1, 5)], [2.5], {"sd": 0.1}, 100, 1, constraints=limit).sentences()[0]
    'None of 100 plain trials failed or was infeasible, which shows a risk of at most 3.6%.'
    """
    problem = Formulation.of(bounds, constraints)
    session = Session.of(fun, problem, seed, running, noise)
    require_count("runs", runs)
    if hasattr(design, "optima"):
        raise InputError("design: got a whole result; give one design, such as its optima[0]")
    tolerances = tolerances_of(problem.space, tolerance, correlations, run_outside)
    stated = None
    if isinstance(design, RankedOptimum):
        stated = design.intervals["risk"]
        given = {*map(str, problem.goal.limits), *map(str, problem.space.constraints), FAILED_RUNS}
        for name in (one.name for one in design.constraint_risks if one.name not in given):
            raise InputError(
                f"constraints: the design was ranked under {name}, which is not among them; give "
                "the same ones, or pass the design as a plain point"
            )
        tolerances = replace(tolerances, correlation_length=design.correlation_length or 0)
    inputs = problem.space.named(getattr(design, "x", design), "design")
    # A stream of its own, apart from any that chose the design with the same seed.
    drawn = verification.drawn_inputs(tolerances, inputs, runs, [*session.entropy, 0, 1])
    with session.evaluator(verification.STAGE, budget=runs) as evaluator:
        evaluator = replace(evaluator, space=tolerances.space)
        return verification.verify(evaluator, tolerances, inputs, drawn, stated)
