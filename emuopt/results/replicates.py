"""Noticing that a stochastic simulator gives the same luck on every replicate."""

from collections import defaultdict

import numpy as np

from emuopt.results.history import Evaluation, History

_LEAST_REPEATS = 3  # with fewer, outputs that are counts could agree by chance


def doubts_of(history: History) -> list[str]:
    """Replicates that agree exactly are one draw, whatever their number."""
    by_point: dict[str, list[Evaluation]] = defaultdict(list)
    for run in history:
        if run.seed and run.status != "failed":
            by_point[repr(run.inputs)].append(run)
    pairs = [(runs[0], later) for runs in by_point.values() for later in runs[1:]]
    if len(pairs) < _LEAST_REPEATS or not all(_agree(*pair) for pair in pairs):
        return []
    return [
        f"all {len(pairs)} repeats of a point gave identical results under different seeds, so "
        "they are not independent, and any luck is reported as exact. Draw the simulator's "
        "random numbers from the run's `seed`; or if it is deterministic, turn `noise` off"
    ]


def _agree(one: Evaluation, other: Evaluation) -> bool:
    return all(np.array_equal(x, other.outputs.get(name, ())) for name, x in one.outputs.items())
