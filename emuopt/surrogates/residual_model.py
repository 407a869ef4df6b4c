"""A model of every residual around one run, and so of their sum of squares.

Each residual is interpolated through the nearest runs by the quadratic of least curvature,
with a little of a cubic RBF so that any number of runs can be fitted. One solve serves them
all, and any constraints. It has the interface of `LocalModel`.

Shapes: points (n, d), residuals (n, m), constraint values (n, k); z = (x - centre) / reach.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.space.domain import Array, Indices
from emuopt.surrogates.local_kernel import TailedSystem


@dataclass(frozen=True)
class ResidualModelTuning:
    """All were tuned on `benchmarks.least_squares --first 1000`."""

    runs_per_axis: float = 5.0
    cubic_weight: float = 0.1  # beside a weight of one for the quadratic kernel
    diagonal_weight: float = 3.0  # of quadratics with their axes along the parameters'
    smoothing: float = 1e-4  # the fit may miss a run by more, the farther away it is


TUNING = ResidualModelTuning()


class ResidualModel:
    """The first point is the centre."""

    def __init__(
        self, points: Array, residuals: Array, constraint_values: Array, radius: float
    ) -> None:
        self.centre, d = points[0], points.shape[1]
        self.metric = np.eye(d)
        self.reach = radius
        offsets = (points - self.centre) / radius
        near = _spanning(offsets, int(TUNING.runs_per_axis * d) + 1)
        z = self.nodes = offsets[near]
        # Only the span of these runs' residuals matters, however many residuals there are.
        reduced = in_own_basis(residuals[near])
        self.residuals = reduced[0]
        self.constraint_values = constraint_values[0]
        changes = constraint_values[near] - self.constraint_values
        self.constraint_units = np.abs(changes).max(axis=0, initial=0) + 1e-300
        targets = np.column_stack([reduced - self.residuals, changes / self.constraint_units])
        unit = self._unit = float(np.median(np.linalg.norm(z, axis=1))) or 1.0
        slack = TUNING.smoothing * np.sum((z / unit) ** 2, axis=1) ** 3 / (1 + 1 / unit**2)
        solution = TailedSystem(self._kernel(z / unit), slack, z / unit).solve(targets)[0]
        self._weights, self._slopes = solution[: len(z)], solution[len(z) + 1 :]
        self._level = self._kernel(0 * z[:1])[0] @ self._weights

    def local(self, points: Array) -> Array:
        return (points - self.centre) / self.reach

    def linearised(self, z: Array) -> tuple[Array, Array]:
        """The residuals, in a basis of their own, and their Jacobian."""
        changes, gradients = self._outputs(z)
        count = len(self.residuals)
        return self.residuals + changes[:count], gradients[:count]

    def at(self, z: Array) -> tuple[Array, Array]:
        """The change of the sum of squares and of each constraint, and their gradients."""
        (changes, gradients), count = self._outputs(z), len(self.residuals)
        change = changes[:count] @ (2 * self.residuals + changes[:count])
        gradient = 2 * (self.residuals + changes[:count]) @ gradients[:count]
        return np.append(change, changes[count:]), np.vstack([gradient, gradients[count:]])

    def constraints_at(self, point: Array) -> Array:
        return self.constraint_values + self.at(self.local(point))[0][1:] * self.constraint_units

    def hessian(self) -> Array:
        """Gauss and Newton's."""
        jacobian = self.linearised(0 * self.centre)[1]
        return 2 * jacobian.T @ jacobian

    def _kernel(self, places: Array) -> Array:
        nodes = self.nodes / self._unit
        diagonal = TUNING.diagonal_weight * places**2 @ (nodes**2).T
        return (places @ nodes.T) ** 2 + diagonal + TUNING.cubic_weight * cdist(places, nodes) ** 3

    def _outputs(self, z: Array) -> tuple[Array, Array]:
        place, nodes = z / self._unit, self.nodes / self._unit
        dots, gaps = nodes @ place, place - nodes
        lengths = np.sqrt(np.einsum("nd,nd->n", gaps, gaps))
        bends = TUNING.diagonal_weight * nodes**2 * place
        basis = dots**2 + bends @ place + TUNING.cubic_weight * lengths**3
        slopes = (
            2 * (dots[:, None] * nodes + bends) + 3 * TUNING.cubic_weight * lengths[:, None] * gaps
        )
        changes = basis @ self._weights + place @ self._slopes - self._level
        return changes, (self._weights.T @ slopes + self._slopes.T) / self._unit


def _spanning(offsets: Array, count: int) -> Indices:
    """The centre, near runs that span the space, and then the nearest others."""
    lengths = np.linalg.norm(offsets, axis=1)
    order = np.argsort(lengths, kind="stable")
    left, chosen = offsets / np.maximum(lengths, 1)[:, None] ** 2, [order[0]]
    for _ in range(offsets.shape[1]):
        sizes = np.linalg.norm(left, axis=1)
        if sizes.max() <= 1e-14:
            break
        chosen.append(best := sizes.argmax())
        left = left - np.outer(left @ left[best], left[best]) / sizes[best] ** 2
    return np.array(list(dict.fromkeys([*chosen, *order]))[:count])


def in_own_basis(residuals: Array) -> Array:
    """The same vectors, (n, m), with at most n coordinates each."""
    return np.transpose(np.linalg.qr(residuals.T, mode="r"))
