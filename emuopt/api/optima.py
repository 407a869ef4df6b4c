"""`find_optima` and `select_optimum`: all the good minima, and the one that holds up."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuopt.api.session import Folder, Function, Session, distinct
from emuopt.design import symmetric_latin_hypercube
from emuopt.errors import InputError, is_number, require_choice, require_count, require_fraction
from emuopt.evaluation.evaluator import Evaluator
from emuopt.evaluation.loop import drive
from emuopt.evaluation.runs import Run
from emuopt.optima.discovery import DISCOVERIES, design_size
from emuopt.optima.landscape import Landscape
from emuopt.optima.measures import DRAWS, measure
from emuopt.optima.regions import RUNS_PER_AXIS, in_turns
from emuopt.optima.tolerances import parse_tolerance, region_around
from emuopt.optima.utility import EQUAL_WEIGHTS, Weights
from emuopt.ranking import Ranking, rank, require_base
from emuopt.results import Found, History, Optimum, found_by
from emuopt.settings import validate
from emuopt.space import Space


def find_optima(
    fun: Function,
    bounds: Any,
    budget: int = 200,
    ratio: float = 0.8,
    method: str = "auto",
    seed: int | None = None,
    *,
    x0: ArrayLike | None = None,
    workers: int = 1,
    batch_size: int | None = None,
    executor: Executor | None = None,
    options: Mapping[str, Any] | None = None,
    ledger: Folder | None = None,
    fingerprint: str | None = None,
) -> Found:
    """Find the good local minima of `fun` in at most `budget` calls.

    A minimum is good if it lies within `ratio` of the way from the lowest value up to the
    function's mean over the box. The other arguments are those of `minimize`.
    """
    space = Space.from_bounds(bounds)
    session = Session(fun, space, seed, workers, batch_size, executor, ledger, fingerprint)
    require_count("budget", budget)
    require_fraction("ratio", ratio)
    require_choice("method", method, DISCOVERIES)
    engine = DISCOVERIES[method]
    given = validate(engine.Options, options or {}, "options").model_dump(exclude_unset=True)
    settings = {"ratio": ratio, **given}
    starts = session.starts(x0, budget)
    with session.evaluator("discovery", method, starts) as evaluator:
        prior = distinct(evaluator.evaluate(starts))
        finished = drive(
            lambda total, rng: engine(space.dimension, total, rng, session.batch, settings),
            evaluator,
            budget - len(prior),
            session.entropy,
            prior,
        )
    return found_by(finished.engine, prior + finished.runs, space, evaluator.goal)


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
    workers: int = 1,
    executor: Executor | None = None,
    ledger: Folder | None = None,
    fingerprint: str | None = None,
) -> Ranking:
    """Rank minima by how they hold up when the inputs are off by up to `tolerance`.

    Parameters
    ----------
    optima : from `find_optima` or `minimize`, or plain points.
    tolerance : a half-width in the parameter's units, or a share of its value such as "1%"; one
        for all parameters or one for each. By default, a quarter of the emulator's shortest
        correlation length.
    weights : of "best", "mean", "worst" and "range"; equal by default.
    base : the value that scores zero. By default the function's mean over the box, which
        `find_optima` knows. For other optima it costs a design of 10 d + 20 runs.
    budget : the most runs to make. By default each optimum gets six for each parameter.
    draws : how many joint draws of each region the utilities average over.
    emulator : an unfitted emulator to copy for each region; by default `BayesianGP()`.

    The other arguments are those of `minimize`. With `ledger`, new weights cost no runs.
    """
    from sklearn.base import clone

    from emuopt.emulators import BayesianGP

    space = Space.from_bounds(bounds)
    session = Session(fun, space, seed, workers, None, executor, ledger, fingerprint)
    shares = validate(Weights, EQUAL_WEIGHTS if weights is None else weights, "weights")
    tolerances = _tolerances(tolerance, space)
    require_count("draws", draws, least=2)
    if base is not None and not is_number(base):
        raise InputError(f"base: got {base!r}; give a finite number")
    candidates = _candidates(optima, space)
    if budget is not None:
        require_count("budget", budget, least=sum(np.isnan(o.fun) for o in candidates))
    limit = np.iinfo(int).max if budget is None else budget
    rng = np.random.default_rng(session.entropy)
    with session.evaluator("tolerance") as evaluator:
        candidates, runs = _with_values(candidates, evaluator)
        if base is not None:
            require_base("base", base, [o.fun for o in candidates], sign=1)
        base = candidates[0].base if base is None else base
        length = candidates[0].correlation_length
        if base is None or (length is None and None in tolerances):
            size = design_size(space.dimension, limit - len(runs))
            design = symmetric_latin_hypercube(size, space.dimension, rng)
            runs += evaluator.evaluate([space.decode(point) for point in design])
            points, values = _data(candidates, runs, evaluator)
            landscape = Landscape.most_probable(*(a[~np.isnan(values)] for a in (points, values)))
            base, length = landscape.base if base is None else base, landscape.correlation_length
        regions = [region_around(o.inputs, space, tolerances, length or 0) for o in candidates]
        designs = [region.design(RUNS_PER_AXIS * region.dimension, rng) for region in regions]
        batch = [space.decode(point) for _, point in in_turns(designs)][: limit - len(runs)]
        runs = distinct(runs + evaluator.evaluate(batch))
    model = BayesianGP() if emulator is None else emulator
    data = _data(candidates, runs, evaluator)
    measures = [
        measure(region, *data, clone(model).set_params(random_state=rng), draws, rng)
        for region in regions
    ]
    history = History.of(runs, space, evaluator.goal)
    return rank(candidates, regions, measures, space, shares, base, history)


def _tolerances(given: Any, space: Space) -> list[float | str | None]:
    several = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
    each = list(given) if several else [given] * len(space.names)
    if len(each) != len(space.names):
        raise InputError(f"tolerance: got {given!r}; give one, or {len(space.names)} in a list")
    try:
        return [None if one is None else parse_tolerance(one) for one in each]
    except ValueError as error:
        raise InputError(f"tolerance: {error}") from None


def _candidates(optima: Any, space: Space) -> list[Optimum]:
    """As `Optimum`s, with NaN for a value that is not known yet."""
    optima = [optima] if hasattr(optima, "x") else getattr(optima, "optima", optima)
    candidates = []
    for index, given in enumerate(optima if isinstance(optima, Iterable) else []):
        inputs = space.named(getattr(given, "x", given), f"optima[{index}]")
        plain = Optimum(space.vector(inputs), getattr(given, "fun", np.nan), False, inputs)
        candidates.append(replace(given, inputs=inputs) if isinstance(given, Optimum) else plain)
    if not candidates:
        raise InputError(f"optima: got {optima!r}; give at least one optimum or point")
    return candidates


def _with_values(optima: list[Optimum], evaluator: Evaluator) -> tuple[list[Optimum], list[Run]]:
    unknown = [index for index, optimum in enumerate(optima) if np.isnan(optimum.fun)]
    runs = evaluator.evaluate([optima[index].inputs for index in unknown])
    for index, run in zip(unknown, runs, strict=True):
        if fault := evaluator.goal.fault(run):
            raise InputError(f"optima[{index}]: fun fails there ({fault}); leave it out")
        optima[index] = replace(optima[index], fun=evaluator.goal.value(run))
    return optima, distinct(runs)


def _data(optima: list[Optimum], runs: list[Run], evaluator: Evaluator) -> tuple[Any, Any]:
    """The optima and the runs together, as points and values."""
    centres = [optimum.inputs for optimum in optima]
    points, values = evaluator.arrays([run for run in runs if run.inputs not in centres])
    known = [optimum.fun for optimum in optima]
    return np.vstack([evaluator.space.encode(centres), points]), np.append(known, values)
