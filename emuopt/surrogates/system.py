"""The RBF interpolation system with a linear tail, grown a point at a time in O(n^2).

The system is equation 1 of Regis and Shoemaker (2013). It is indefinite, but eliminating the tail
through affinely independent "anchor" points leaves a positive definite matrix over the others,
whose Cholesky factor gains one row for each new point.

Shapes: points (n, d), values (n,), queries (m, d); q <= d + 1 anchors and k other centres.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dtpsv
from scipy.spatial.distance import cdist

from emuopt.space.domain import Array, Indices
from emuopt.surrogates.kernels import Cubic, Kernel

CUBIC = Cubic()

_RANK_TOLERANCE = 1e-8
_PIVOT_TOLERANCE = 1e-14


@dataclass(frozen=True)
class Interpolant:
    """s(x) = sum_i weights_i phi(|x - centres_i|) + tail_0 + tail_1: . x"""

    kernel: Kernel
    centres: Array
    weights: Array
    tail: Array

    def __call__(self, queries: Array) -> Array:
        radial = self.kernel.value(cdist(queries, self.centres))
        return radial @ self.weights + queries @ self.tail[1:] + self.tail[0]

    def gradient(self, queries: Array) -> Array:
        pull = self.kernel.slope(cdist(queries, self.centres)) * self.weights
        return pull.sum(axis=1)[:, None] * queries - pull @ self.centres + self.tail[1:]

    def hessian(self, query: Array) -> Array:
        """At one point, (d, d)."""
        z = query - self.centres
        r = np.linalg.norm(z, axis=1)
        radial = (z.T * (self.weights * self.kernel.bend(r))) @ z
        return radial + self.weights @ self.kernel.slope(r) * np.eye(len(query))

    def value_and_gradient(self, query: Array) -> tuple[float, Array]:
        """At one point, for an optimiser."""
        z = query - self.centres
        r = np.sqrt(np.einsum("nd,nd->n", z, z))
        value = self.kernel.value(r) @ self.weights + query @ self.tail[1:] + self.tail[0]
        return value, (self.kernel.slope(r) * self.weights) @ z + self.tail[1:]


class RBFSystem:
    """The factored system of a set of points. It does not depend on their values.

    A point that adds nothing at working precision, such as a duplicate, gets weight zero.
    """

    points: Array
    _anchors: Indices
    _anchor_inverse: Array

    def __init__(self, points: Array, kernel: Kernel = CUBIC) -> None:
        self.kernel = kernel
        self._factor(points)

    def add(self, point: Array) -> None:
        self.points = np.concatenate([self.points, point[None]])
        if len(self._anchors) <= len(point) and self._is_off_hull(point):
            self._factor(self.points)
        else:
            self._extend(len(self.points) - 1)

    def add_if_poised(self, point: Array, least_pivot: float) -> bool:
        """Add a point only if its entry on the Cholesky factor's diagonal is above that."""
        self.points = np.concatenate([self.points, point[None]])
        if not (added := self._extend(len(self.points) - 1, least_pivot**2)):
            self.points = self.points[:-1]
        return added

    def solve(self, values: Array) -> Interpolant:
        # Solving for the differences keeps the digits of values with a large offset.
        offset = values.min()
        at_anchors = values[self._anchors] - offset
        reduced = values[self._others] - offset - self._lagrange @ at_anchors
        free = self._substitute(self._substitute(reduced, forward=True), forward=False)
        weights = np.zeros(len(values))
        weights[self._others] = free
        weights[self._anchors] = -(free @ self._lagrange)
        tail = self._anchor_inverse @ (at_anchors - self._reduced_to_anchors.T @ free)
        tail[0] += offset
        return Interpolant(self.kernel, self.points, weights, tail)

    def leave_one_out(self, values: Array) -> Array:
        """Each value minus its prediction from the others (Rippa 1999); NaN if there is none."""
        k = len(self._others)
        lower = np.zeros((k, k))
        lower[np.tril_indices(k)] = self._packed[: k * (k + 1) // 2]
        null_space = np.zeros((k, len(values)))
        null_space[np.arange(k), self._others] = 1
        null_space[:, self._anchors] = -self._lagrange
        diagonal = np.sum(linalg.solve_triangular(lower, null_space, lower=True) ** 2, axis=0)
        interpolant = self.solve(values)
        errors = interpolant.weights / np.where(diagonal > 1e-20, diagonal, np.nan)
        skipped = np.setdiff1d(np.arange(len(values)), [*self._anchors, *self._others])
        errors[skipped] = values[skipped] - interpolant(self.points[skipped])
        return errors

    def _is_off_hull(self, point: Array) -> bool:
        basis = _affine(point[None])[0]
        nearest = basis @ self._anchor_inverse @ _affine(self.points[self._anchors])
        return bool(np.abs(nearest - basis).max() > 1e-6)

    def _factor(self, points: Array) -> None:
        self.points = points
        triangle, order = linalg.qr(_affine(points).T, mode="r", pivoting=True)
        pivots = np.abs(np.diag(triangle))
        self._anchors = order[: np.count_nonzero(pivots > _RANK_TOLERANCE * pivots[0])]
        anchors = points[self._anchors]
        self._anchor_inverse = linalg.pinv(_affine(anchors))
        self._anchor_kernel = self.kernel.value(cdist(anchors, anchors))
        self._others = np.empty(0, dtype=np.intp)
        self._lagrange = np.empty((0, len(anchors)))  # (k, q): the others in terms of the anchors
        self._reduced_to_anchors = np.empty((0, len(anchors)))
        self._packed = np.empty(0)  # the Cholesky factor, row after row, so growing moves nothing
        for index in np.setdiff1d(np.arange(len(points)), self._anchors):
            self._extend(index)

    def _extend(self, index: int, least: float = 0) -> bool:
        point = self.points[index][None]
        to_all = self.kernel.value(cdist(point, self.points)[0])
        lagrange = self._anchor_inverse[0] + point[0] @ self._anchor_inverse[1:]
        to_anchors = to_all[self._anchors]
        reduced = to_anchors - self._anchor_kernel @ lagrange
        column = to_all[self._others] - self._lagrange @ to_anchors
        row = self._substitute(column - self._reduced_to_anchors @ lagrange, forward=True)
        pivot = to_all[index] - lagrange @ (to_anchors + reduced) - row @ row
        if pivot <= max(least, _PIVOT_TOLERANCE * (np.abs(to_all).max() + row @ row)):
            return False
        start = len(row) * (len(row) + 1) // 2
        end = start + len(row) + 1
        if end > len(self._packed):
            self._packed = np.concatenate([self._packed, np.empty(end // 2 + len(row) + 1)])
        self._packed[start : end - 1], self._packed[end - 1] = row, pivot**0.5
        self._others = np.concatenate([self._others, [index]])
        self._lagrange = np.concatenate([self._lagrange, lagrange[None]])
        self._reduced_to_anchors = np.concatenate([self._reduced_to_anchors, reduced[None]])
        return True

    def _substitute(self, right: Array, forward: bool) -> Array:
        return dtpsv(len(right), self._packed, right, trans=forward) if len(right) else right


def _affine(points: Array) -> Array:
    return np.concatenate([np.ones((len(points), 1)), points], axis=1)
