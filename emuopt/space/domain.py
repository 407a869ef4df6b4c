"""The points of the unit cube that may be run: all that an engine knows of the parameters.

Shapes: points (n, d); constraint_values (n, k), at most zero where a constraint holds.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_DRAWS = 200  # random tries for each point wanted, before a walk takes over
_WALK = 12  # steps between the points that the walk keeps
_ENTRIES = 30  # searches for a first allowed point


class Domain:
    """The whole cube. `Space` narrows it by discrete parameters and constraints on inputs."""

    constrained = False

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.steps = np.zeros(dimension)  # from one level of each axis to the next; 0 if continuous
        self.size: float = math.inf  # how many points there are, constraints aside

    @property
    def discrete(self) -> bool:
        return bool(self.steps.any())

    def snap(self, points: Array) -> Array:
        """The nearest points that have a level on every discrete axis."""
        return np.minimum(np.maximum(points, 0.0), 1.0)

    def rounded(self, points: Array) -> Array:
        """As `snap`, but a number may lie beyond its bounds, as an input that strays does."""
        return points

    def neighbours(self, point: Array) -> Array:
        """The points that differ by one level of one discrete parameter."""
        return np.empty((0, self.dimension))

    def every_point(self) -> Array:
        """Of a finite domain, constraints aside."""
        raise NotImplementedError

    def constraint_values(self, points: Array) -> Array:
        return np.empty((len(points), 0))

    def allows(self, points: Array) -> Mask:
        return np.asarray((self.constraint_values(points) <= 0).all(axis=1))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Random allowed points, which may repeat. None come if none can be found."""
        found = np.empty((0, self.dimension))
        for _ in range(min(_DRAWS, 1 + 4000 // max(count, 1))):
            points = self.snap(rng.random((count, self.dimension)))
            found = np.vstack([found, points[self.allows(points)]])
            if len(found) >= count:
                return found[:count]
        walkers = list(found if len(found) else self._entry(rng))
        while 0 < len(walkers) < count:
            walkers.append(self._walk(walkers[rng.integers(len(walkers))], rng))
        return np.reshape(walkers, (-1, self.dimension))

    def _entry(self, rng: np.random.Generator) -> Array:
        """A point of a region too small to hit by chance, found by descending the violation."""
        scales = np.ptp(
            np.minimum(self.constraint_values(rng.random((20, self.dimension))), 1e100), axis=0
        )

        def excess(point: Array) -> Array:
            constraint_values = np.minimum(self.constraint_values(point[None])[0], 1e100)
            return np.maximum(constraint_values / np.where(scales > 0, scales, 1) + 1e-4, 0)

        for start in rng.uniform(0.01, 0.99, (_ENTRIES, self.dimension)):
            steps = np.maximum(self.steps, 1e-6)
            end = optimize.least_squares(excess, start, bounds=(0, 1), diff_step=steps, max_nfev=60)
            point = self.snap(end.x[None])
            for _ in range(10 * self.dimension):  # rounding may have spoilt it, by a few levels
                if self.allows(point)[0]:
                    return point
                nearby = np.vstack([point, self.neighbours(point[0])])
                if not (best := np.argmin([excess(other).sum() for other in nearby])):
                    break
                point = nearby[[best]]
        return np.empty((0, self.dimension))

    def _walk(self, point: Array, rng: np.random.Generator) -> Array:
        """Hit-and-run along the axes, shrinking each move until it is allowed."""
        for axis in rng.integers(self.dimension, size=max(_WALK, self.dimension)):
            target = rng.random()
            for _ in range(10):
                trial = point.copy()
                trial[axis] = target
                if self.allows(trial := self.snap(trial[None]))[0]:
                    point = trial[0]
                    break
                target = point[axis] + rng.random() * (target - point[axis])
        return point
