"""`Optimizer`: any engine by ask and tell, in the user's units."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from emuopt.api.formulation import Formulation
from emuopt.api.front import with_objectives
from emuopt.api.search import require_method, result_of
from emuopt.api.session import entropy_of
from emuopt.engines import engine_for
from emuopt.errors import InputError, require_count, require_flag
from emuopt.execution.evaluator import outcomes
from emuopt.execution.runs import Run
from emuopt.jobs.pareto.analysis import Analysis
from emuopt.jobs.pareto.objectives import Objectives
from emuopt.jobs.pareto.result import Front
from emuopt.jobs.pareto.search import FrontSearch
from emuopt.jobs.pareto.straying import Straying

_ROUNDING = 0.01  # of each range: a point told this near one that was asked for is its answer


class Optimizer:
    """Any engine by ask and tell, for a program that makes the runs itself.

    Points may be told in any order, or rounded, and others asked for meanwhile. Points that were
    never asked for may be told too: the search builds on them, and they count against the budget.

    Parameters
    ----------
    bounds : sequence, dict or scipy.optimize.Bounds
        For each parameter a (low, high) pair, or a dict as in a study, such as {"low": 1, "high":
        9, "type": "integer"}. If they are given by name, in a dict, points are dicts too.
    budget : int
        The most simulator runs to make.
    method : str
        The engine; see docs/methods.md.
    seed : int, optional
        The same seed and batch size give the same runs.
    batch_size : int, optional
        How many points are proposed at a time.
    constraints : list, optional
        Functions that give true, or numbers at most 0, where a run is allowed; SciPy's inequality
        constraints; and dicts as in a study, such as {"output": "stress", "max": 200}.
    options : dict, optional
        The method's own settings; see docs/options.md.
    noise : bool
        Whether the runs are stochastic. It may then ask for a point several times.
    objectives, worst : dict, optional
        As for `find_front`. It then seeks their front, and each result must be a dict.

    Attributes
    ----------
    done : bool
        Whether the search has ended.

    Examples
    --------
    >>> import emuopt
    >>> optimizer = emuopt.Optimizer([(-1, 1)], budget=20, seed=1, batch_size=2)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell(points, [(x[0] - 0.3) ** 2 for x in points])
    >>> print(optimizer.result().x.round(2))
    [0.3]
    """

    def __init__(
        self,
        bounds: Any,
        budget: int = 200,
        method: str = "auto",
        seed: int | None = None,
        *,
        batch_size: int = 1,
        constraints: Any = None,
        options: Mapping[str, Any] | None = None,
        noise: bool = False,
        objectives: Mapping[str, str] | None = None,
        worst: Mapping[str, float] | None = None,
    ) -> None:
        problem, self._noisy = Formulation.of(bounds, constraints), noise
        require_count("budget", budget)
        require_flag("noise", noise)
        require_method(method, options, problem, noise)
        rng = np.random.default_rng([*entropy_of(seed), 0])
        build = engine_for(method, options, noise)
        if objectives is not None or worst is not None:
            if method != "auto" or options:
                raise InputError("objectives: a front has one method; remove method and options")
            problem = with_objectives(problem, objectives, worst)
            assert isinstance(problem.goal, Objectives)
            build = functools.partial(FrontSearch, worst=problem.goal.worst, noisy=noise)
        self._problem = problem
        self._engine = build(problem.space, budget, rng, batch_size)
        self._runs: list[Run] = []

    @property
    def done(self) -> bool:
        return self._engine.stop_reason is not None

    def ask(self, count: int | None = None) -> Any:
        """Propose points to run.

        Parameters
        ----------
        count : int, optional
            The most that are wanted; by default `batch_size`.

        Returns
        -------
        ndarray or list of dict
            Rows of an array, or dicts if the parameters have names. There are none if the search is
            done, or must first be told a result.
        """
        space, points = self._problem.space, self._engine.ask(count)
        batch = [space.decode(point) for point in points]
        if self._problem.named:
            return batch
        return np.array([space.vector(inputs) for inputs in batch]).reshape(-1, len(space.names))

    def tell(self, x: Any, results: Any) -> None:
        """Report the results of runs.

        Parameters
        ----------
        x : array_like or dict
            One point, or several.
        results : float, dict or sequence
            What the simulator gave for each. None or NaN is a failed run.
        """
        runs = self._problem.runs(x, results, "tell", "search")
        for run, point in zip(
            runs, self._problem.space.encode([r.inputs for r in runs]), strict=True
        ):
            pending = self._engine.pending
            gaps = np.abs(pending - point).max(axis=1)
            asked = pending[gaps.argmin()] if gaps.min(initial=1) <= _ROUNDING else point
            self._engine.tell([asked], *outcomes([run], self._problem.goal))
        self._runs += runs

    def result(self) -> OptimizeResult | Front:
        """The best point so far.

        Returns
        -------
        scipy.optimize.OptimizeResult or Front
            As `minimize` gives it, or with `objectives`, as `find_front` does.
        """
        reason = self._engine.stop_reason or "the search is not done yet"
        space, goal = self._problem.space, self._problem.goal
        if isinstance(goal, Objectives):
            return Analysis(self._runs, space, goal, Straying(space, {}), self._noisy).front(reason)
        return result_of(self._problem, self._runs, reason, self._engine)
