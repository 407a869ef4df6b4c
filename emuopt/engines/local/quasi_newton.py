"""BFGS with forward differences, within the unit cube (Nocedal and Wright 2006, chapter 6).

It stands in for MATLAB's fmincon in SO-MODS. SciPy's optimisers call the function themselves, so
cannot be asked and told, and L-BFGS-B would spend d + 1 runs on each trial of a line search.

Shapes: a point is (d,).
"""

import numpy as np

from emuopt.engines.engine import Steps
from emuopt.space.domain import Array

_FIRST_STEP = 1e-3
_TRIALS = 8


def polish(point: Array, value: float, difference: float) -> Steps[None]:
    """Descend until no step longer than `difference` helps."""
    inverse, last = None, None  # the inverse Hessian; the last step and the gradient before it
    while True:
        steps = np.where(point + difference <= 1, difference, -difference)
        gradient = ((yield point + np.diag(steps)) - value) / steps
        if not np.isfinite(gradient).all():
            return
        if last is not None:
            inverse = _updated(inverse, last[0], gradient - last[1])
        free = np.where(gradient < 0, point < 1, point > 0) * (gradient != 0)
        if not free.any():
            return
        downhill = -gradient * free
        if inverse is None:
            direction = _FIRST_STEP * downhill / np.linalg.norm(downhill)
        else:
            direction = free * (inverse @ downhill)
        found = yield from _line_search(point, value, direction, gradient @ direction)
        if found is None or np.abs(found[0] - point).max() < difference:
            return
        last, (point, value) = (found[0] - point, gradient), found


def _updated(inverse: Array | None, step: Array, change: Array) -> Array | None:
    if (curvature := step @ change) <= 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
        return inverse
    identity = np.eye(len(step))
    if inverse is None:
        inverse = curvature / (change @ change) * identity  # eq. 6.20
    mix = identity - np.outer(step, change) / curvature
    return mix @ inverse @ mix.T + np.outer(step, step) / curvature  # eq. 6.17


def _line_search(
    point: Array, value: float, direction: Array, slope: float
) -> Steps[tuple[Array, float] | None]:
    """A gradient costs d runs, so a few more are well spent on getting near the line's minimum."""
    length, best = 1.0, None
    for _ in range(_TRIALS):
        trial = np.clip(point + length * direction, 0, 1)
        (cost,) = yield trial[None]
        if cost < (best[1] if best else value):
            best = trial, cost
        elif best:
            break
        bend = cost - value - slope * length
        factor = float(np.clip(-slope * length / (2 * bend), 0.1, 10)) if bend > 0 else 4.0
        if best and 0.8 < factor < 1.25:
            break
        length *= factor if best else min(factor, 0.5)
    return best
