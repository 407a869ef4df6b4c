"""`Optimizer`: any engine by ask and tell, in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from emuopt.api.formulation import Formulation
from emuopt.api.search import require_method, result_of
from emuopt.api.session import entropy_of
from emuopt.engines import ENGINES
from emuopt.errors import require_count
from emuopt.execution.evaluator import outcomes
from emuopt.execution.runs import Run

_ROUNDING = 0.01  # of each range: a point told this near one that was asked for is its answer


class Optimizer:
    """For a program that makes the runs itself. The arguments are those of `minimize`.

    Points may be told in any order, or rounded, and others asked for meanwhile. Points that were
    never asked for may be told too: the search builds on them, and they count against the budget.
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
    ) -> None:
        self._problem = problem = Formulation.of(bounds, constraints)
        require_count("budget", budget)
        require_method(method, options, problem)
        rng = np.random.default_rng([*entropy_of(seed), 0])
        self._engine = ENGINES[method](problem.space, budget, rng, batch_size, options)
        self._runs: list[Run] = []

    @property
    def done(self) -> bool:
        return self._engine.stop_reason is not None

    def ask(self, count: int | None = None) -> Any:
        """Up to `count` points, by default `batch_size`: rows of an array, or dicts if the
        parameters have names. None come if the search is done, or must first be told a result.
        """
        space, points = self._problem.space, self._engine.ask(count)
        batch = [space.decode(point) for point in points]
        if self._problem.named:
            return batch
        return np.array([space.vector(inputs) for inputs in batch]).reshape(-1, len(space.names))

    def tell(self, x: Any, results: Any) -> None:
        """One point and its result, or several of each. None or NaN is a failed run."""
        runs = self._problem.runs(x, results, "tell", "search")
        for run, point in zip(
            runs, self._problem.space.encode([r.inputs for r in runs]), strict=True
        ):
            pending = self._engine.pending
            gaps = np.abs(pending - point).max(axis=1)
            asked = pending[gaps.argmin()] if gaps.min(initial=1) <= _ROUNDING else point
            self._engine.tell([asked], *outcomes([run], self._problem.goal))
        self._runs += runs

    def result(self) -> OptimizeResult:
        """So far, as `minimize` gives it."""
        reason = self._engine.stop_reason or "the search is not done yet"
        return result_of(self._problem, self._runs, reason)
