"""A kernel for more inputs than runs: a sum of linear, quadratic and Gaussian terms.

A stationary kernel learns nothing from so few runs, since all are about equally far apart. A linear
term does, and a quadratic one about the centre makes the runs that lie far off count for less.

Each term measures inputs in one of three ways. `plain` takes them as they are. `relevant` weights
each by how much it matters. `smooth` averages each with the inputs that are correlated with it, as
suits outputs that respond to a whole neighbourhood of a field.

Shapes: points (n, d) and queries (q, d), each axis in units of its prior standard deviation.
"""

from collections.abc import Callable

import numpy as np

from emuopt.space.domain import Array

# Of the Gaussian term, in units of the near runs' distance from their centre. It was set on
# `benchmarks.fields --first 1000`.
_LENGTH = 1.5
# That is added to every term, which leaves the mean free. Were it estimated, it would vanish, since
# runs are reckoned from their own centre. Any one of them would then follow from the others.
CONSTANT = 30.0
PLAIN = 1  # the place of the plain linear term among the terms

Backward = Callable[[Array], Array]


class PolynomialKernel:
    """`near` has the runs that lie where predictions are wanted. `root` is a Cholesky factor of the
    inputs' correlation, if they have one.
    """

    def __init__(self, points: Array, near: Array, relevance: Array, root: Array | None) -> None:
        self._centre, self._root = near.mean(axis=0), root
        self._relevance = relevance**2
        self._sizes = [max(own.mean(), 1e-300) for own in self._squares(near - self._centre)]
        centred = points - self._centre
        images = [centred, centred * self._relevance]
        images += [] if root is None else [centred @ root @ root.T]
        self._images = np.vstack([x / size for x, size in zip(images, self._sizes, strict=True)])
        self._own_squares = self._relevant_squares(centred)

    def terms(self, queries: Array) -> list[Array]:
        """Each term between the queries and the runs, (q, n)."""
        centred = queries - self._centre
        products = np.split(centred @ self._images.T, len(self._sizes), axis=1)
        distances = self._relevant_squares(centred)[:, None] + self._own_squares - 2 * products[1]
        return _terms(products, distances)

    def diagonals(self, queries: Array) -> list[Array]:
        """Each term between a query and itself, (q,)."""
        squares = zip(self._squares(queries - self._centre), self._sizes, strict=True)
        return _terms([own / size for own, size in squares], np.zeros(len(queries)))

    def squared_distances(self, queries: Array) -> Array:
        """From the centre, as a share of the near runs' mean."""
        return np.asarray(np.sum((queries - self._centre) ** 2, axis=1) / self._sizes[0])

    def with_backward(self, queries: Array, weights: Array) -> tuple[Array, Backward]:
        """The weighted sum of the terms, and a function that turns the gradient of anything by that
        sum, (q, n), into its gradient by the queries, (q, d).
        """
        terms = self.terms(queries)
        gaussian, plain, _, relevant, *_ = terms
        of_gaussian, of_plain, of_plain_squared, of_relevant, of_relevant_squared, *rest = weights

        def backward(by_sum: Array) -> Array:
            by_exponent = by_sum * gaussian * (of_gaussian / _LENGTH**2)
            by_products = [
                by_sum * (of_plain + 2 * of_plain_squared * plain),
                by_sum * (of_relevant + 2 * of_relevant_squared * relevant) + by_exponent,
                *(by_sum * of_smooth for of_smooth in rest),
            ]
            own_image = (queries - self._centre) * (self._relevance / self._sizes[1])
            by_own_square = by_exponent.sum(axis=1, keepdims=True)
            return np.asarray(np.hstack(by_products) @ self._images - by_own_square * own_image)

        return weighted_sum(terms, weights), backward

    def _squares(self, centred: Array) -> list[Array]:
        """The squared length of each row, in each way of measuring."""
        squares = [np.sum(centred**2, axis=1), centred**2 @ self._relevance]
        if self._root is not None:
            squares.append(np.sum((centred @ self._root) ** 2, axis=1))
        return squares

    def _relevant_squares(self, centred: Array) -> Array:
        return np.asarray(centred**2 @ self._relevance / self._sizes[1])


def weighted_sum(terms: list[Array], weights: Array) -> Array:
    total = np.full(terms[0].shape, CONSTANT * weights.sum())
    for term, weight in zip(terms, weights, strict=True):
        total += weight * term
    return total


def _terms(products: list[Array], squared_distances: Array) -> list[Array]:
    plain, relevant, *smooth = products
    gaussian = np.exp(-np.maximum(squared_distances, 0) / (2 * _LENGTH**2))
    return [gaussian, plain, plain**2, relevant, relevant**2, *smooth]
