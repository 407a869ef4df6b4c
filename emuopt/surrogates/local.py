"""A model of the objective around one point, for the search step of a pattern search.

A cubic RBF with a linear tail and a heavily weighted quadratic kernel, through the nearest runs.
With enough runs it reproduces a quadratic, and so follows a slanted valley; with too few, or with
poll points that all lie on the axes, it takes the least curvature that fits, where a quadratic
tail would be singular.

Shapes: points (n, d), values (n,), centre (d,).
"""

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from emuopt.domain import Array

_QUADRATIC_WEIGHT = 1e3
_MOST_POINTS = 300


class LocalModel:
    def __init__(self, points: Array, values: Array, centre: Array) -> None:
        d = len(centre)
        distances = np.linalg.norm(points - centre, axis=1)
        nearest = np.argsort(distances, kind="stable")[: min((d + 1) * (d + 2), _MOST_POINTS)]
        self._centre = centre
        self._radius = distances[nearest[-1]] or 1.0
        self._nodes = nodes = (points[nearest] - centre) / self._radius
        rises = values[nearest] - values[nearest[0]]
        tail = np.column_stack([np.ones(len(nodes)), nodes])
        system = np.block([[self._kernel(nodes), tail], [tail.T, np.zeros((d + 1, d + 1))]])
        right = np.concatenate([rises / (np.abs(rises).max() or 1), np.zeros(d + 1)])
        solution = linalg.lstsq(system, right, cond=1e-15, lapack_driver="gelsy")[0]
        self._weights, self._slope = solution[: len(nodes)], solution[-d:]

    def __call__(self, queries: Array) -> Array:
        """The objective up to an offset and a positive factor."""
        scaled = (queries - self._centre) / self._radius
        return self._kernel(scaled) @ self._weights + scaled @ self._slope

    def minimum(self, reach: float) -> Array:
        """The lowest point in the unit cube within `reach` of the centre along each axis."""
        low, high = np.clip([self._centre - reach, self._centre + reach], 0, 1)
        box = optimize.Bounds(*((np.array([low, high]) - self._centre) / self._radius))
        found = optimize.minimize(
            self._value_and_gradient,
            np.zeros(len(low)),
            jac=True,
            bounds=box,
            options={"maxiter": 100, "ftol": 1e-13, "gtol": 1e-10},
        )
        return np.clip(self._centre + found.x * self._radius, low, high)

    def _kernel(self, scaled: Array) -> Array:
        return cdist(scaled, self._nodes) ** 3 + _QUADRATIC_WEIGHT * (scaled @ self._nodes.T) ** 2

    def _value_and_gradient(self, z: Array) -> tuple[float, Array]:
        offsets = z - self._nodes
        r, dots = np.linalg.norm(offsets, axis=1), self._nodes @ z
        value = self._weights @ (r**3 + _QUADRATIC_WEIGHT * dots**2) + self._slope @ z
        gradient = 3 * (self._weights * r) @ offsets + self._slope
        return value, gradient + 2 * _QUADRATIC_WEIGHT * (self._weights * dots) @ self._nodes
