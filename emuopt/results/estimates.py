"""A noisy search's estimate, as the user gets it."""

from emuopt.engines.hybrid.noisy_search import Estimate
from emuopt.execution.runs import Goal
from emuopt.results.history import History, mean_outputs
from emuopt.results.optima import Optimum


def estimated_optimum(estimate: Estimate, history: History, goal: Goal) -> Optimum:
    """`history` is in the order of the engine's archive. Each output is its mean there."""
    runs = [history[row] for row in estimate.rows]
    value, outputs = goal.sign * estimate.value, mean_outputs(runs)
    return Optimum(
        runs[0].x,
        value,
        estimate.fresh,
        runs[0].inputs,
        outputs=outputs | {goal.name(outputs): value},
        fun_error=estimate.error,
        spread=estimate.spread,
    )


def rare_runs_in_words(estimate: Estimate) -> str:
    """A clause to follow the reason for which the search stopped."""
    if not (count := estimate.rare_runs):
        return ""
    runs = "1 run was" if count == 1 else f"{count} runs were"
    return f"; {runs} far off by luck, and the estimate and its error allow for such runs"
