"""`select_optimum` and `select_from_runs`: the minimum that holds up."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from emuopt import emulators
from emuopt.api.formulation import Formulation
from emuopt.api.session import Function, Running, Session, entropy_of
from emuopt.api.tolerances import tolerances_of
from emuopt.design import runnable_design, symmetric_latin_hypercube
from emuopt.engines.hybrid.noisy_surface import NoisySurface
from emuopt.errors import InputError, is_number, require_count, require_fraction
from emuopt.execution.evaluator import Evaluator, archive_of
from emuopt.execution.runs import Run, distinct, known_run
from emuopt.jobs.robust.discovery.base import design_size
from emuopt.jobs.robust.discovery.from_table import emulated_optima, require_enough
from emuopt.jobs.robust.discovery.landscape import Landscape
from emuopt.jobs.robust.discovery.noisy import NoisyBasins
from emuopt.jobs.robust.selection.measures import DRAWS
from emuopt.jobs.robust.selection.noisy import NoisySelection
from emuopt.jobs.robust.selection.ranking import require_base
from emuopt.jobs.robust.selection.sequence import Sampled, Selection
from emuopt.jobs.robust.selection.stored_runs import stored_selection
from emuopt.jobs.robust.selection.utility import EQUAL_WEIGHTS, Weights
from emuopt.labels import as_pandas, by_name
from emuopt.results import History, Optimum
from emuopt.results.ranking import Ranking
from emuopt.settings import validate
from emuopt.simulators.fingerprints import digest
from emuopt.simulators.outcomes import SOLE_OUTPUT, Outcome
from emuopt.space.space import Space
from emuopt.surfaces.archive import Archive

_STORED_SEARCH = (
    "the ledger holds an earlier release's search, whose risks could be far too low, and they are "
    "now corrected; give another seed to search again"
)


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
    robust: bool = False,
    risk: float | None = None,
    noise: bool = False,
    correlations: Any = None,
    run_outside: bool | Iterable[str] = False,
    **running: Unpack[Running],
) -> Ranking:
    """Rank minima by how they hold up when the inputs are off.

    With `ledger`, new weights cost no runs.

    Parameters
    ----------
    fun : callable
        Takes a 1-D array, and returns a number or a dict of numbers, whose first is minimised. An
        exception, None, NaN or infinity is one failed run.
    bounds : sequence, dict or scipy.optimize.Bounds
        For each parameter a (low, high) pair, or a dict as in a study, such as {"low": 1, "high":
        9, "type": "integer"}. If they are given by name, in a dict, points are dicts too.
    optima : iterable
        From `find_optima` or `minimize`, or plain points.
    tolerance : float, str, dict or sequence, optional
        A half-width in the parameter's units, a share of its value such as "1%", or {"sd": either}
        for a normal one; docs/risk.md has other distributions, and cuts. Give one for all
        parameters, or one each in a list or by name. A fixed parameter may have one too, or a
        frozen distribution of SciPy's. By default, a quarter of the emulator's shortest
        correlation length, and none for an integer.
    seed : int, optional
        The same seed and batch size give the same runs.
    weights : dict, optional
        Of "best", "mean", "worst" and "range"; equal by default.
    base : float, optional
        The value that scores zero. By default the function's mean over the box, which `find_optima`
        knows. For other optima it costs a design of 10 d + 20 runs.
    budget : int, optional
        The most runs to make. By default 12 for each input of each optimum, and with `robust` 32
        more, or up to three times that while no design is within the allowed risk. It stops sooner
        if the ranking is settled.
    draws : int
        Posterior draws of each region.
    emulator : BayesianGP or TreedGP, optional
        An unfitted one, tried in any region that the built-in model fits badly; by default
        `TreedGP()`.
    constraints : list, optional
        Functions that give true, or numbers at most 0, where a run is allowed; SciPy's inequality
        constraints; and dicts as in a study, such as {"output": "stress", "max": 200}, which may
        have a "risk" of their own.
    centre : bool
        First move each optimum off its constraints, so that its whole region is feasible.
    robust : bool
        Also seek, near each optimum that could win, the designs with the best worst case and the
        best mean.
    risk : float, optional
        The allowed chance that a run fails or is infeasible. A design with more is not
        recommended. With `robust`, it is 0.01 by default, for all that has no "risk" of its own.
    noise : bool
        Whether `fun` is stochastic. If it has a parameter named `seed`, rivals get the same ones.
    correlations : dict or list, optional
        Of the inputs that stray together, such as {("load", "moment"): 0.5}.
    run_outside : bool or list of str
        Whether `fun` may be run beyond the bounds, where a design near one strays; or for which
        parameters. If not, the emulator extrapolates there.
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
    Ranking
        With `optima`, the recommended one first, and `ties` and `warnings`.

    References
    ----------
    Guenther, Lee and Gray (2014), section 3; Bertsimas, Nohadani and Teo (2010).

    Examples
    --------
    >>> import emuopt
    >>> def cost(x):  # nine times as steep on the right
    ...     return (9 if x[0] > 0 else 1) * x[0] ** 2
    >>> ranked = emuopt.select_optimum(cost, [(-1, 1)], [[0.0]], 0.2, seed=1, base=1, robust=True)
    >>> print(ranked.optima[0].x.round(1), round(ranked.optima[0].worst, 1))
    [-0.1] 0.1
    """
    problem = Formulation.of(bounds, constraints)
    session, space = Session.of(fun, problem, seed, running, noise), problem.space
    shares = _checked(weights, base, draws)
    tolerances = tolerances_of(space, tolerance, correlations, run_outside)
    given = list(tolerances.given)
    found = _candidates(optima, space)
    if risk is not None and not (is_number(risk) and 0 <= risk < 1):
        raise InputError(f"risk: got {risk!r}; give a chance from 0 to below 1, such as 0.01")
    if budget is not None:
        require_count("budget", budget, least=sum(_is_unknown(o, problem) for o in found))
    limit = np.iinfo(int).max if budget is None else budget
    rng = np.random.default_rng(session.entropy)
    settings = [given, [o.inputs for o in found], centre, *([robust, risk] if robust else [])]
    with session.evaluator("tolerance", *settings, budget=budget) as evaluator:
        if noise:
            found, told, runs = _with_noisy_values(
                found, getattr(optima, "history", None), problem, evaluator
            )
        else:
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
            mean, length = _whole_box(archive_of(told + runs, space, problem.goal), space, noise)
            base = mean if base is None else base
        tolerances = replace(tolerances, correlation_length=length or 0)
        found = [replace(one, correlation_length=length) for one in found]
        how = base, None, budget is not None, centre, robust, risk, draws, problem.risks
        selection = Selection(tolerances, problem.goal, *how)
        if noise:
            selection = NoisySelection(tolerances, problem.goal, *how, seeds=evaluator.seeds)
        evaluator = replace(evaluator, space=tolerances.space)
        sampled = stored_selection(selection, found, told + runs, evaluator)
        is_stored = sampled is not None
        if sampled is None:
            evaluator = replace(evaluator, lineage=digest(evaluator.lineage, "whole scatter"))
            plan = selection.plan(found, told + runs, limit - len(runs), evaluator, rng)
            sampled = selection.sample(plan, evaluator, session.entropy, session.batch)
    measures = selection.measure(
        sampled.optima, sampled.runs, rng, None, lambda: _copy(emulator, rng)
    )
    ranking = selection.rank(replace(sampled, runs=sampled.runs[len(told) :]), measures, shares)
    if is_stored and robust and not ranking.recommended:
        ranking.warnings.append(_STORED_SEARCH)
    return ranking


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
    correlations: Any = None,
) -> Ranking:
    """Find and rank the minima of a table of existing runs, with no simulator.

    The optima are the emulator's, so none is confirmed.

    Parameters
    ----------
    x : array_like or DataFrame
        A row for each run.
    results : array_like or DataFrame
        What the simulator gave for each.
    bounds : sequence or dict, optional
        As for `minimize`; by default, the range of each column.
    tolerance : float, str, dict or sequence, optional
        A half-width in the parameter's units, a share of its value such as "1%", or {"sd": either}
        for a normal one; docs/risk.md has other distributions, and cuts. Give one for all
        parameters, or one each in a list or by name. A fixed parameter may have one too, or a
        frozen distribution of SciPy's. By default, a quarter of the emulator's shortest
        correlation length, and none for an integer.
    seed : int, optional
        The same seed and batch size give the same runs.
    weights : dict, optional
        Of "best", "mean", "worst" and "range"; equal by default.
    ratio : float
        A minimum counts if it lies within this share of the way from the lowest value up to the
        function's mean over the box.
    base : float, optional
        The value that scores zero; by default the emulator's mean over the box.
    draws : int
        Posterior draws of each region.
    emulator : BayesianGP or TreedGP, optional
        An unfitted one; by default `TreedGP()`.
    constraints : list, optional
        Functions that give true, or numbers at most 0, where a run is allowed; SciPy's inequality
        constraints; and dicts as in a study, such as {"output": "stress", "max": 200}, which may
        have a "risk" of their own.
    correlations : dict or list, optional
        Of the inputs that stray together, such as {("load", "moment"): 0.5}.

    Returns
    -------
    Ranking
        With `optima`, the recommended one first, and `ties` and `warnings`.

    References
    ----------
    Guenther, Lee and Gray (2014), section 7.

    Examples
    --------
    >>> import numpy as np
    >>> import emuopt
    >>> x = np.linspace(0, 1, 15)
    >>> ranked = emuopt.select_from_runs(x, (x - 0.3) ** 2, tolerance=0.05, seed=1)
    >>> print(ranked.optima[0].x.round(2))
    [0.3]
    """
    problem = Formulation.of(_ranges(x) if bounds is None else bounds, constraints)
    space, goal, runs = problem.space, problem.goal, problem.data((x, results))
    shares = _checked(weights, base, draws)
    tolerances = tolerances_of(space, tolerance, correlations)
    require_fraction("ratio", ratio)
    archive, rng = archive_of(runs, space, goal), np.random.default_rng(entropy_of(seed))
    require_enough("results", archive)
    model = _copy(emulator, rng).fit(*archive.successes())
    found, landscape = emulated_optima(archive, space, model, ratio)
    if base is not None:
        require_base("base", base, [o.fun for o in found], sign=1)
    base = landscape.base if base is None else base
    tolerances = replace(tolerances, correlation_length=landscape.correlation_length)
    if tolerances.uncertain:
        raise InputError(
            f"tolerance: {min(tolerances.uncertain)} is fixed, so the runs cannot show its effect; "
            "give it bounds, or no tolerance"
        )
    selection = Selection(tolerances, goal, base, draws=draws, constraint_risks=problem.risks)
    measures = selection.measure(found, runs, rng, whole=model)
    ranking = selection.rank(Sampled(found, runs), measures, shares, simulated=False)
    errors = emulators.leave_one_out(model, archive.successes()[1])
    doubts = [f"the emulator is poor: {doubt}" for doubt in errors.doubts()]
    return replace(ranking, nfev=0, warnings=doubts + ranking.warnings)


def _checked(weights: Any, base: Any, draws: int) -> Weights:
    require_count("draws", draws, least=2)
    if base is not None and not is_number(base):
        raise InputError(f"base: got {base!r}; give a finite number")
    return validate(Weights, EQUAL_WEIGHTS if weights is None else by_name(weights), "weights")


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


def _candidates(optima: Any, space: Space) -> list[Optimum]:
    """As `Optimum`s, with NaN for a value that is not known yet."""
    optima = by_name(as_pandas(optima))
    if hasattr(optima, "columns"):
        optima = [row for _, row in optima.iterrows()]
    optima = [optima] if hasattr(optima, "x") else getattr(optima, "optima", optima)
    listed = isinstance(optima, list | tuple | np.ndarray) and len(optima) > 0
    if isinstance(optima, Mapping) or (listed and np.isscalar(optima[0]) and space.names[1:]):
        optima = [optima]  # one point
    candidates = []
    for index, given in enumerate(optima if isinstance(optima, Iterable) else []):
        given = by_name(given) if hasattr(given, "iloc") and "x" in given else given
        inputs = space.named(getattr(given, "x", given), key := f"optima[{index}]")
        if not space.admits(inputs):
            raise InputError(f"{key}: {list(inputs.values())} breaks a constraint; leave it out")
        known: dict[str, Any] = {
            name: getattr(given, name, None) for name in ("base", "correlation_length")
        }
        known = known if isinstance(given, Optimum) else {}
        value, confirmed = getattr(given, "fun", np.nan), getattr(given, "confirmed", False)
        outputs = getattr(given, "outputs", None) or {SOLE_OUTPUT: value}
        candidates.append(
            Optimum(space.vector(inputs), value, confirmed, inputs, outputs=outputs, **known)
        )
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
        optima[index] = replace(optima[index], fun=entry.fun, outputs=entry.outputs)
    return optima, told, distinct(runs)


def _with_noisy_values(
    optima: list[Optimum], history: Any, problem: Formulation, evaluator: Evaluator
) -> tuple[list[Optimum], list[Run], list[Run]]:
    """As `_with_values`. The runs of the search that found them show the regions' shapes."""
    unknown = [index for index, optimum in enumerate(optima) if np.isnan(optimum.fun)]
    runs = evaluator.evaluate([optima[index].inputs for index in unknown])
    for index, entry in zip(unknown, History.of(runs, problem.space, problem.goal), strict=True):
        optima[index] = replace(optima[index], fun=entry.fun, outputs=entry.outputs)
    return optima, problem.data(history if isinstance(history, History) else None, True), runs


def _whole_box(archive: Archive, space: Space, noisy: bool) -> tuple[float, float]:
    """The objective's mean, and its shortest correlation length."""
    if not noisy:
        landscape = Landscape(archive, space)
        return landscape.base, landscape.correlation_length
    basins = NoisyBasins(NoisySurface(archive, space), 1, np.random.default_rng(0))
    return basins.base, basins.correlation_length
