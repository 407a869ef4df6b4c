"""A small box within the cube, as a domain of its own.

Shapes: points (m, d), in the window's own unit cube unless they are said to be outer.
"""

import numpy as np

from emuopt.space.domain import Array, Domain


class Window(Domain):
    def __init__(self, whole: Domain, centre: Array, reach: float) -> None:
        super().__init__(whole.dimension)
        self.constrained = whole.constrained
        self._whole = whole
        self._low = np.maximum(centre - reach, 0)
        self.widths = np.minimum(centre + reach, 1) - self._low
        self.steps = whole.steps / self.widths

    def outer(self, points: Array) -> Array:
        return self._whole.snap(self._low + self.widths * points)

    def inner(self, outer: Array) -> Array:
        return (outer - self._low) / self.widths

    def snap(self, points: Array) -> Array:
        return self.inner(self.outer(np.clip(points, 0, 1)))

    def constraint_values(self, points: Array) -> Array:
        return self._whole.constraint_values(self.outer(points))
