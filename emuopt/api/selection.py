"""`select_optimum` and `select_from_runs`: the minimum that holds up."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from emuopt import emulators
from emuopt.api.formulation import Formulation
from emuopt.api.session import Function, Running, Session, entropy_of
from emuopt.design import runnable_design, symmetric_latin_hypercube
from emuopt.discovery.base import design_size
from emuopt.discovery.from_table import emulated_optima, require_enough
from emuopt.discovery.landscape import Landscape
from emuopt.errors import InputError, is_number, require_count, require_fraction
from emuopt.execution.evaluator import Evaluator, archive_of
from emuopt.execution.runs import Run, distinct, known_run
from emuopt.results import History, Optimum
from emuopt.results.ranking import Ranking
from emuopt.selection.measures import DRAWS
from emuopt.selection.ranking import require_base
from emuopt.selection.sequence import Selection
from emuopt.selection.tolerances import parse_tolerance
from emuopt.selection.utility import EQUAL_WEIGHTS, Weights
from emuopt.settings import validate
from emuopt.simulators.outcomes import SOLE_OUTPUT, Outcome
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space


def select_optimum(
    fun: Function,
    bounds: Any,
    optima: Iterable[Any],
    tolerance: Any = None,
    seed: int | None = None,
    weights: Mapping[str, float] | None = None,
    *,
    base: float | None = None,
    budget: int | None = None,
    draws: int = DRAWS,
    emulator: Any = None,
    constraints: Any = None,
    centre: bool = False,
    **running: Unpack[Running],
) -> Ranking:
    """Rank minima by how they hold up when the inputs are off by up to `tolerance`.

    Parameters
    ----------
    optima : from `find_optima` or `minimize`, or plain points.
    tolerance : a half-width in the parameter's units, or a share of its value such as "1%": one
        for all parameters, or one each in a list or dict. By default, a quarter of the emulator's
        shortest correlation length, and none for an integer.
    weights : of "best", "mean", "worst" and "range"; equal by default.
    base : the value that scores zero. By default the function's mean over the box, which
        `find_optima` knows. For other optima it costs a design of 10 d + 20 runs.
    budget : the most runs to make. By default, seven for each parameter of each optimum.
    draws : how many joint draws of each region the utilities average over.
    emulator : an unfitted emulator to copy for each region; by default `TreedGP()`.
    centre : first move each optimum off its constraints, so that its region is feasible.

    The other arguments are those of `minimize`. With `ledger`, new weights cost no runs.
    """
    problem = Formulation.of(bounds, constraints)
    session, space = Session.of(fun, problem, seed, running), problem.space
    shares, given = _checked(weights, base, draws), _tolerances(tolerance, space)
    found = _candidates(optima, space)
    if budget is not None:
        require_count("budget", budget, least=sum(_is_unknown(o, problem) for o in found))
    limit = np.iinfo(int).max if budget is None else budget
    rng = np.random.default_rng(session.entropy)
    with session.evaluator("tolerance", given, [o.inputs for o in found], centre) as evaluator:
        found, told, runs = _with_values(found, problem, evaluator)
        if base is not None:
            require_base("base", base, [o.fun for o in found], sign=1)
        base, length = found[0].base if base is None else base, found[0].correlation_length
        if base is None or (length is None and None in given):
            size = design_size(space.dimension, limit - len(runs))
            design = runnable_design(
                symmetric_latin_hypercube(size, space.dimension, rng), space, rng
            )
            runs = distinct(runs + evaluator.evaluate([space.decode(point) for point in design]))
            landscape = Landscape(archive_of(told + runs, space, problem.goal), space)
            base, length = landscape.base if base is None else base, landscape.correlation_length
        selection = Selection(space, problem.goal, given, length or 0, base, None, centre, draws)
        plan = selection.plan(found, told + runs, limit - len(runs), evaluator, rng)
        runs = selection.sample(plan, evaluator, session.entropy, session.batch)
    measures = selection.measure(plan.optima, runs, lambda: _copy(emulator, rng), rng)
    return selection.rank(plan.optima, measures, runs[len(told) :], shares)


def select_from_runs(
    x: Any,
    results: Any,
    bounds: Any = None,
    tolerance: Any = None,
    seed: int | None = None,
    weights: Mapping[str, float] | None = None,
    *,
    ratio: float = 0.8,
    base: float | None = None,
    draws: int = DRAWS,
    emulator: Any = None,
    constraints: Any = None,
) -> Ranking:
    """Find and rank the minima of a table of existing runs, with no simulator.

    `x` has a row for each run, and `results` what `fun` gave there. `bounds` are by default the
    ranges of the columns. The optima are the emulator's, so none is confirmed. The other arguments
    are those of `find_optima` and `select_optimum`.
    """
    problem = Formulation.of(_ranges(x) if bounds is None else bounds, constraints)
    space, goal, runs = problem.space, problem.goal, problem.data((x, results))
    shares, given = _checked(weights, base, draws), _tolerances(tolerance, space)
    require_fraction("ratio", ratio)
    archive, rng = archive_of(runs, space, goal), np.random.default_rng(entropy_of(seed))
    require_enough("results", archive)
    model = _copy(emulator, rng).fit(*archive.successes())
    found, landscape = emulated_optima(archive, space, model, ratio)
    if base is not None:
        require_base("base", base, [o.fun for o in found], sign=1)
    base = landscape.base if base is None else base
    selection = Selection(space, goal, given, landscape.correlation_length, base, draws=draws)
    measures = selection.measure(found, runs, lambda: model, rng, fitted=True)
    ranking = selection.rank(found, measures, runs, shares)
    errors = emulators.leave_one_out(model, archive.successes()[1])
    doubts = [f"the emulator is poor: {doubt}" for doubt in errors.doubts()]
    return replace(ranking, nfev=0, warnings=doubts + ranking.warnings)


def _checked(weights: Any, base: Any, draws: int) -> Weights:
    require_count("draws", draws, least=2)
    if base is not None and not is_number(base):
        raise InputError(f"base: got {base!r}; give a finite number")
    return validate(Weights, EQUAL_WEIGHTS if weights is None else weights, "weights")


def _copy(emulator: Any, rng: np.random.Generator) -> Any:
    from sklearn.base import clone

    return clone(emulators.make("treed") if emulator is None else emulator).set_params(
        random_state=rng
    )


def _ranges(x: Any) -> Any:
    try:
        table = np.array(x, dtype=float).reshape(len(x), -1)
        pairs = list(zip(table.min(axis=0), table.max(axis=0), strict=True))
    except (TypeError, ValueError):
        raise InputError("x: it is not a table of numbers; give one, or give bounds") from None
    return dict(zip(x.columns, pairs, strict=True)) if hasattr(x, "columns") else pairs


def _tolerances(given: Any, space: Space) -> list[float | str | None]:
    if isinstance(given, Mapping):
        if unknown := given.keys() - space.kinds.keys():
            raise InputError(f"tolerance: {unknown.pop()!r} is not among {', '.join(space.names)}")
        given = [given.get(name) for name in space.names]
    several = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
    each = list(given) if several else [given] * len(space.names)
    if len(each) != len(space.names):
        raise InputError(f"tolerance: got {given!r}; give one, or {len(space.names)} in a list")
    try:
        parsed = [None if one is None else parse_tolerance(one) for one in each]
    except ValueError as error:
        raise InputError(f"tolerance: {error}") from None
    kinds = space.kinds.values()
    return [t if isinstance(kind, Continuous) else 0 for t, kind in zip(parsed, kinds, strict=True)]


def _candidates(optima: Any, space: Space) -> list[Optimum]:
    """As `Optimum`s, with NaN for a value that is not known yet."""
    optima = [optima] if hasattr(optima, "x") else getattr(optima, "optima", optima)
    listed = isinstance(optima, list | tuple | np.ndarray) and len(optima) > 0
    if isinstance(optima, Mapping) or (listed and np.isscalar(optima[0]) and space.names[1:]):
        optima = [optima]  # one point
    candidates = []
    for index, given in enumerate(optima if isinstance(optima, Iterable) else []):
        inputs = space.named(getattr(given, "x", given), key := f"optima[{index}]")
        if not space.admits(inputs):
            raise InputError(f"{key}: {list(inputs.values())} breaks a constraint; leave it out")
        plain = Optimum(space.vector(inputs), getattr(given, "fun", np.nan), False, inputs)
        candidates.append(replace(given, inputs=inputs) if isinstance(given, Optimum) else plain)
    if not candidates:
        raise InputError(f"optima: got {optima!r}; give at least one optimum or point")
    return candidates


def _is_unknown(optimum: Optimum, problem: Formulation) -> bool:
    return bool(np.isnan(optimum.fun) or problem.goal.limits)


def _with_values(
    optima: list[Optimum], problem: Formulation, evaluator: Evaluator
) -> tuple[list[Optimum], list[Run], list[Run]]:
    """The optima, stand-in runs for those whose value was given, and runs of the others."""
    unknown = [index for index, optimum in enumerate(optima) if _is_unknown(optimum, problem)]
    told = [
        known_run(o.inputs, Outcome({SOLE_OUTPUT: o.fun}))
        for o in optima
        if not _is_unknown(o, problem)
    ]
    runs = evaluator.evaluate([optima[index].inputs for index in unknown])
    for index, entry in zip(unknown, History.of(runs, problem.space, problem.goal), strict=True):
        if entry.error:
            raise InputError(
                f"optima[{index}]: the run there is no good ({entry.error}); leave it out"
            )
        optima[index] = replace(optima[index], fun=entry.fun)
    return optima, told, distinct(runs)
