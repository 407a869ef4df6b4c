"""The space of tolerance runs, whose inputs stray from a design's."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from emuopt.errors import InputError
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous, Kind
from emuopt.space.space import Inputs, Space


class StrayingSpace(Space):
    """`runnable` has the least and greatest value at which a parameter may be run, if its kind
    takes in more.
    """

    def __init__(
        self, kinds: Mapping[str, Kind], design: Space, runnable: Mapping[str, tuple[float, float]]
    ) -> None:
        super().__init__(kinds, design.constraints)
        self.low, self.high = np.zeros(self.dimension), np.ones(self.dimension)
        for name, ends in runnable.items():
            axis, kind = self.axes[name].start, self.kinds[name]
            (self.low[axis],), (self.high[axis],) = map(kind.encode, ends)

    def snap(self, points: Array) -> Array:
        return super().snap(np.clip(points, self.low, self.high))

    def inputs_at(self, point: Array) -> Inputs:
        """As `decode`, but a number may lie beyond its bounds."""
        inputs = self.decode(point)
        for name, kind in self.kinds.items():
            if isinstance(kind, Continuous) and not 0 <= point[self.axes[name].start] <= 1:
                value = float(kind.values(point[self.axes[name]])[0])
                inputs[name] = round(value) if kind.levels else float(f"{value:.12g}")
        return inputs

    def constraint_values(self, points: Array) -> Array:
        values = super().constraint_values(points)
        beyond = ((points < 0) | (points > 1)).any(axis=1) & self.constrained
        for row in np.flatnonzero(beyond):
            # A user's function need only work within the bounds. If it fails, they stand in.
            with suppress(InputError):
                values[row] = self._constraint_values(self.inputs_at(points[row]))
        return values
