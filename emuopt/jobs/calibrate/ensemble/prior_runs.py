"""What the runs that were drawn from the prior show: forecasts before, and conflicts."""

from collections.abc import Iterator, Sequence

import numpy as np

from emuopt.execution.runs import Run
from emuopt.jobs.calibrate.error_model import ErrorModel
from emuopt.jobs.calibrate.observations import SCALES
from emuopt.results.many_parameters import Conflict

LEAST_RUNS = 10

# How far beyond every run a measurement must lie: so many of its errors, and so many of the runs'
# standard deviations. A new run lies beyond all of n others with a chance of 2 / (n + 1), so the
# range alone would accuse many. For 50 normal runs this is about four standard deviations.
_ERRORS, _SPREADS = 3, 2


def conflicts(models: Sequence[ErrorModel], runs: Sequence[Run]) -> Iterator[Conflict]:
    for model in models if len(runs) >= LEAST_RUNS else ():
        gauge, at = model.gauge, model.estimate
        simulated = np.array([gauge.simulated(run) for run in runs])
        ends = np.array([simulated.min(axis=0), simulated.max(axis=0)])
        errors = model.units * at.sigma + at.growth * np.abs(gauge.observed)
        beyond = gauge.observed - np.clip(gauge.observed, *ends)
        gaps = np.abs(beyond) / (_ERRORS * errors + _SPREADS * simulated.std(axis=0))
        gaps[gauge.sides * beyond < 0] = 0  # it only says that the value is on the runs' side
        low, high = SCALES[gauge.scale][1](ends).tolist()
        for row in np.argsort(-gaps, kind="stable")[: np.sum(gaps > 1)]:
            yield Conflict(
                gauge.name, gauge.place(row), gauge.values[row].item(), low[row], high[row]
            )
