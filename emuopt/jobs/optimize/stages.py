"""The one stage of a plain optimisation, and what it concludes."""

from dataclasses import replace

from emuopt.engines.engine import BUDGET_SPENT
from emuopt.engines.hybrid.noisy_search import NoisySearch
from emuopt.execution.loop import Schedule, Watch
from emuopt.execution.runs import Run
from emuopt.results.estimates import estimated_optimum, rare_runs_in_words
from emuopt.results.history import History
from emuopt.stages import undeclared_noise
from emuopt.stages.conclusion import Conclusion
from emuopt.stages.context import Context
from emuopt.stages.search import require_feasible, run_search
from emuopt.stages.stored_optima import entries, optima_of


def search(context: Context, workers: int = 1) -> None:
    if context.restore("search"):
        return
    found = run_search(context, workers, _sparing_a_run)
    require_feasible(context, found.runs)
    optima, reason = [], found.reason
    if isinstance(found.engine, NoisySearch):
        history = History.of(found.runs, context.space, context.goal)
        estimate = found.engine.estimates()[0]
        optima = [estimated_optimum(estimate, history, context.goal)]
        reason += rare_runs_in_words(estimate)
    context.complete(
        "search", found.runs, reason=reason, origins=found.origins, optima=entries(optima)
    )


def _sparing_a_run(context: Context, schedule: Schedule, prior: list[Run]) -> Watch:
    """If the runs look noisy as the budget ends, it leaves room for a repeat."""
    runs = list(prior)
    last = len(prior) + (schedule.allowance - 1) // schedule.batch_size * schedule.batch_size

    def watch(run: Run) -> str | None:
        runs.append(run)
        noisy = len(runs) == last and undeclared_noise.is_suspected(context, "search", runs)
        return schedule.watch(run) or (BUDGET_SPENT if noisy else None)

    return watch


def conclude(context: Context, plain: Conclusion) -> Conclusion:
    saved = context.load("search")
    saved.setdefault("optima", [])  # release 0.1 stored none
    return replace(plain, estimate=next(iter(optima_of(context, saved)), None))
