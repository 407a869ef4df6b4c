"""A sheer step in the objective, as a constraint that keeps a design's whole region off it.

A corner that just clears a step costs little more, and one that just fails costs all. So the step
is treated as a limit is: by the side that each run is on, and with a margin for what is unknown.

Shapes: a design is (d,), in the unit cube; offsets from it are (m, d).
"""

import numpy as np
from scipy.special import logsumexp

from emuopt.space.domain import Array
from emuopt.surfaces.surface import Surface

# Standard deviations that are kept from the step. Tuned on `benchmarks.robust --first 1000`.
_BOLD, _CAUTIOUS = 0.3, 2.5
_SHARPNESS = 100.0  # of the soft maximum, over the spread of the margins in the region


class StepTarget:
    """`step` is positive on its high side. `offsets` are those that could reach it first."""

    def __init__(self, step: Surface, centre: Array, offsets: Array, cautious: bool) -> None:
        self._step, self._offsets = step, offsets
        mean, sd = step.predict(centre + offsets)
        self._benefits = (_CAUTIOUS if cautious else _BOLD) * sd
        self._unit = float(np.ptp(mean)) + 1e-300

    def __call__(self, centre: Array) -> tuple[float, Array]:
        """The highest margin and its gradient. The region is clear if that is at most zero."""
        points = centre + self._offsets
        margins = _SHARPNESS * (self._step.mean(points) + self._benefits) / self._unit
        soft = logsumexp(margins)
        gradient = np.exp(margins - soft) @ self._step.gradient(points) / self._unit
        return float(soft / _SHARPNESS), gradient

    def blindness(self, centre: Array) -> float:
        """Its margin already allows for what the runs cannot tell."""
        return 0.0

    def most_telling(self, centre: Array) -> Array:
        """The points of that design's region that are likeliest to be over the step, first."""
        points = centre + self._offsets
        return points[np.argsort(-np.divide(*self._step.predict(points)))]
