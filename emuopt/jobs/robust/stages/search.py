"""The search that comes before discovery."""

import numpy as np

from emuopt.execution.loop import Schedule, Watch
from emuopt.execution.runs import Run
from emuopt.jobs.robust.discovery.base import MANY_AXES
from emuopt.stages.context import Context
from emuopt.stages.search import run_search

_FEW_AXES = 3  # with which the search has too small a share to give any back
_SETTLED_GAIN = 1e-7  # of all the gain so far
_SETTLED_RUNS = 4, 20  # for each axis, with few and with many, in which it gains less than that


def search(context: Context, workers: int = 1) -> None:
    if context.restore("search"):
        return
    found = run_search(context, workers, _until_settled)
    context.complete("search", found.runs, reason=found.reason, origins=found.origins, optima=[])


def _until_settled(context: Context, schedule: Schedule, prior: list[Run]) -> Watch:
    """Discovery has more use for the runs than a search that has stopped gaining."""
    goal, d = context.goal, context.space.dimension
    if context.study.search.budget is not None or d <= _FEW_AXES:
        return schedule.watch
    costs = [goal.cost(run) if goal.feasible(run) else np.inf for run in prior]
    window = d * (_SETTLED_RUNS[1] if d >= MANY_AXES else _SETTLED_RUNS[0])

    def watch(run: Run) -> str | None:
        costs.append(goal.cost(run) if goal.feasible(run) else np.inf)
        before, best = min(costs[:-window], default=np.inf), min(costs)
        first = next((cost for cost in costs if cost < np.inf), best)
        settled = before < np.inf and before - best <= _SETTLED_GAIN * (first - best)
        return schedule.watch(run) or ("it has settled" if settled else None)

    return watch
