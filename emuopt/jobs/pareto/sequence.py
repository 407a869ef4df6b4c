"""The runs of a search for a front, for the library and the pipeline alike."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from emuopt.execution.evaluator import Evaluator
from emuopt.execution.loop import Schedule, drive
from emuopt.execution.runs import Run, distinct, spent
from emuopt.jobs.pareto.objectives import Objectives
from emuopt.jobs.pareto.search import FrontSearch
from emuopt.jobs.pareto.straying import Straying


def search_front(
    evaluator: Evaluator, schedule: Schedule, given: Sequence[Run], straying: Straying
) -> tuple[list[Run], str]:
    """All the runs, and why it stopped. The schedule's allowance is the whole budget.

    Every run in the ledger that is within the bounds counts, whatever it was made for.
    """
    assert isinstance(evaluator.goal, Objectives)
    prior = distinct([*given, *evaluator.other_runs(len(evaluator.ledger.runs))])
    engine = functools.partial(
        FrontSearch, worst=evaluator.goal.worst, noisy=bool(evaluator.seeds), straying=straying
    )
    room = max(schedule.allowance - spent(prior), 0)
    finished = drive(engine, evaluator, replace(schedule, allowance=room), prior)
    return distinct([*prior, *finished.runs, *evaluator.own_runs()]), finished.reason
