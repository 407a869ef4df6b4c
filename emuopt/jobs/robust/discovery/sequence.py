"""Discovery from start to finish, for the library and the pipeline alike."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emuopt.execution.evaluator import Evaluator
from emuopt.execution.loop import Schedule, drive
from emuopt.execution.runs import Goal, Run, spent
from emuopt.jobs.robust.discovery import DISCOVERIES
from emuopt.jobs.robust.discovery.base import Discovery
from emuopt.jobs.robust.discovery.irregular import unit_repair
from emuopt.jobs.robust.discovery.noisy import NoisyDiscovery
from emuopt.results.estimates import estimated_optimum
from emuopt.results.history import History
from emuopt.results.optima import Found, Optimum
from emuopt.space.domain import Array
from emuopt.space.space import Inputs, Space
from emuopt.threads import one_thread


def discover(
    evaluator: Evaluator,
    schedule: Schedule,
    prior: Sequence[Run],
    method: str,
    options: Mapping[str, Any],
    starts: Array | None = None,
    repair: Callable[[Inputs], Any] | None = None,
) -> tuple[Found, list[Run]]:
    """The optima, and all the runs: the `prior` ones and then those that discovery has made.

    `starts` are places in the unit cube where a minimum is suspected.
    """
    if evaluator.seeds and method == "auto":
        return _through_noise(evaluator, schedule, prior, options)
    hints: dict[str, Any] = {
        "starts": starts,
        "repair": repair and unit_repair(repair, evaluator.space),
    }
    engine = functools.partial(DISCOVERIES[method], options=options, **hints)
    finished = drive(engine, evaluator, schedule, prior)
    runs = [*prior, *finished.runs]
    return _found_by(finished.engine, runs, evaluator.space, evaluator.goal, finished.reason), runs


def _found_by(
    engine: Discovery, runs: Sequence[Run], space: Space, goal: Goal, reason: str
) -> Found:
    """What a discovery has concluded from `runs`."""
    history, points = History.of(runs, space, goal), space.encode([run.inputs for run in runs])
    base = goal.sign * engine.landscape.base
    length = engine.landscape.correlation_length
    optima = []
    for minimum in engine.minima:
        run = history[np.abs(points - minimum.point).max(axis=1).argmin()]
        optima.append(
            Optimum(
                run.x,
                run.fun,
                minimum.confirmed,
                run.inputs,
                outputs=run.outputs,
                base=base,
                correlation_length=length,
            )
        )
    reason = reason if optima else f"no run was feasible, and {reason}"
    remaining = engine.remaining() if optima else None
    return Found(
        optima, spent(runs), reason, history, base, goal.sign * engine.threshold, remaining
    )


def _through_noise(
    evaluator: Evaluator, schedule: Schedule, prior: Sequence[Run], options: Mapping[str, Any]
) -> tuple[Found, list[Run]]:
    finished = drive(functools.partial(NoisyDiscovery, options=options), evaluator, schedule, prior)
    engine, runs, goal = finished.engine, [*prior, *finished.runs], evaluator.goal
    history, estimates = History.of(runs, evaluator.space, goal), engine.estimates()
    with one_thread():
        basins = engine.basins(np.random.default_rng(0))
    shared: dict[str, Any] = {
        "base": goal.sign * basins.base,
        "correlation_length": basins.correlation_length,
    }
    optima = [
        replace(estimated_optimum(one, history, goal), **shared)
        for one in estimates
        if one.feasible
    ]
    reason = finished.reason if optima else f"no run was feasible, and {finished.reason}"
    return Found(
        optima, spent(runs), reason, history, shared["base"], goal.sign * basins.threshold
    ), runs
