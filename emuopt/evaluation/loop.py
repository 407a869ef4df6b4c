"""The one loop that runs any engine, and resumes it by replaying the ledger."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from emuopt.engines.engine import BUDGET_SPENT, Engine
from emuopt.evaluation.evaluator import Evaluator
from emuopt.evaluation.runs import Run

E = TypeVar("E", bound=Engine)
Build = Callable[[int, np.random.Generator], E]  # from a budget, which counts prior runs too
Watch = Callable[[Run], str | None]  # sees each run, and may return a reason to stop


@dataclass(frozen=True)
class Finished(Generic[E]):
    engine: E
    runs: list[Run]  # without the prior ones
    reason: str


def drive(
    build: Build[E],
    evaluator: Evaluator,
    allowance: int,
    seed: Sequence[int],
    prior: Sequence[Run] = (),
    watch: Watch = lambda run: None,
) -> Finished[E]:
    """Run an engine, which knows the `prior` runs, for at most `allowance` more.

    An engine asks again for the points that it asked for before an interruption, and the ledger
    serves them. If it strays from them while some are left, as after a raised budget, those
    become prior data for a fresh engine: either way, no run that was paid for goes unused.
    """
    known = {run.id for run in prior}
    unused = {run.id: run for run in evaluator.own_runs() if run.id not in known}
    runs: list[Run] = []

    def start() -> E:
        engine = build(len(prior) + allowance, np.random.default_rng([*seed, len(runs)]))
        if prior or runs:
            engine.tell(*evaluator.arrays([*prior, *runs]))
        return engine

    def take(batch: Sequence[Run]) -> str | None:
        reasons = []
        for run in batch:
            unused.pop(run.id, None)
            if run.id not in known:
                known.add(run.id)
                runs.append(run)
                reasons.append(watch(run))
        return next(filter(None, reasons), None)

    engine, reason = start(), None
    while not reason and len(points := engine.ask()):
        batch = [evaluator.space.decode(point) for point in points]
        found = [evaluator.ledger.find(inputs) for inputs in batch]
        if None in found and unused.keys() - {run.id for run in found if run}:
            reason = take(list(unused.values())[: allowance - len(runs)])
            unused.clear()
            engine = start()
        else:
            results = evaluator.evaluate(batch)
            engine.tell(points, [evaluator.goal.cost(run) for run in results])
            reason = take(results)
    if not reason:
        take(list(unused.values())[: allowance - len(runs)])
    evaluator.require_success([*prior, *runs])
    return Finished(engine, runs, reason or engine.stop_reason or BUDGET_SPENT)
