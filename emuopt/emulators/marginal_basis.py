"""Functions of one input that have a mean of zero over its distribution.

The smooth ones are its orthonormal polynomials, by Stieltjes's recurrence (Gautschi 1982). The
rough ones are cosines of its cumulative probability, which can follow a kink or a step.

Shapes: places (n,), on the input's own axis; features (n, J).
"""

from functools import cached_property

import numpy as np

from emuopt.space.domain import Array


class MarginalBasis:
    """The input takes the increasing `nodes` with those `weights`. If they are not `ordered`, no
    function of it is smoother than another.
    """

    def __init__(
        self, nodes: Array, weights: Array, degree: int, cosines: int, ordered: bool = True
    ) -> None:
        self.nodes = nodes
        self.weights = weights / weights.sum()
        self._ordered = ordered
        most = len(nodes) - 1
        degree = min(degree, most) if ordered else most
        cosines = 0 if degree == most else min(cosines, most)
        self._frequencies = np.arange(1, cosines + 1)
        self._recurrence = _recurrence(self.nodes, self.weights, degree) if ordered else []
        self._cosine_means = self.weights @ self._cosines(nodes)
        self.is_rough = np.arange(degree + cosines) >= degree
        degrees = np.arange(1, degree + 1) if ordered else np.ones(degree)
        self.orders = np.append(degrees, self._frequencies)  # a degree, or a frequency

    def __call__(self, places: Array) -> Array:
        if not self._ordered:
            return self._contrasts[np.searchsorted(self.nodes, places)]
        cosines = self._cosines(places) - self._cosine_means
        return np.hstack([self._polynomials(places), cosines])

    @cached_property
    def gram(self) -> Array:
        """The mean product of each pair of features, (J, J)."""
        features = self(self.nodes)
        return (features.T * self.weights) @ features

    @cached_property
    def _contrasts(self) -> Array:
        """An orthonormal basis of all that is not constant."""
        roots = np.sqrt(self.weights)
        return np.linalg.svd(roots[None])[2][1:].T / roots[:, None]

    def _polynomials(self, places: Array) -> Array:
        columns, below = [np.zeros(len(places)), np.ones(len(places))], 0.0
        for centre, norm in self._recurrence:
            columns.append(((places - centre) * columns[-1] - below * columns[-2]) / norm)
            below = norm
        return np.column_stack(columns)[:, 2:]

    def _cosines(self, places: Array) -> Array:
        shares = np.interp(places, self.nodes, self.weights.cumsum() - self.weights / 2)
        return np.sqrt(2) * np.cos(np.pi * np.outer(shares, self._frequencies))


def _recurrence(nodes: Array, weights: Array, degree: int) -> list[tuple[float, float]]:
    """For each polynomial, the centre and the norm that make it from the two before."""
    before, last, below = np.zeros(len(nodes)), np.ones(len(nodes)), 0.0
    steps = []
    for _ in range(degree):
        centre = float(weights @ (nodes * last**2))
        following = (nodes - centre) * last - below * before
        below = float(np.sqrt(weights @ following**2))
        before, last = last, following / below
        steps.append((centre, below))
    return steps
