"""Equations between parameters, which need no emulator. Shapes: points (n, d) in the unit cube."""

import numpy as np
from scipy import sparse

from emuopt.jobs.calibrate.observations import LinearEquations
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space


class Equations:
    """Each is a weighted sum of terms: the free parameters, and then their logarithms."""

    def __init__(self, gauge: LinearEquations, space: Space) -> None:
        assert gauge.sigma is not None
        self._gauge, self._sigma = gauge, gauge.sigma
        kinds = [kind for kind in space.kinds.values() if isinstance(kind, Continuous)]
        self._log = np.array([kind.log for kind in kinds])
        ends = np.array([[kind.low, kind.high] for kind in kinds], dtype=float)
        ends[self._log] = np.log(ends[self._log])
        self._starts, self._spans = ends[:, 0], ends[:, 1] - ends[:, 0]
        columns = {name: axis for axis, name in enumerate(space.free)}
        columns = {f"log({name})": len(kinds) + axis for name, axis in columns.items()} | columns
        factors = sparse.dok_array((len(gauge.terms), 2 * len(kinds)))
        for row, terms in enumerate(gauge.terms):
            for term, factor in terms.items():
                factors[row, columns[term]] = factor
        self._factors = factors.tocsr()

    def sums(self, points: Array) -> Array:
        """(n, equations)."""
        return np.asarray(self._terms(points)[0] @ self._factors.T)

    def energy(self, points: Array) -> tuple[Array, Array]:
        """Half the sum of their squared residuals, and its gradient."""
        terms, slopes = self._terms(points)
        residuals = (terms @ self._factors.T - self._gauge.observed) / self._sigma
        by_value, by_log = np.split((residuals / self._sigma) @ self._factors * slopes, 2, axis=1)
        return np.sum(residuals**2, axis=1) / 2, by_value + by_log

    def curvature(self, points: Array, stretches: Array) -> Array:
        """Of that energy, (d, d), averaged over the points. The axes are first multiplied by the
        `stretches`, (n, d).
        """
        slopes = self._terms(points)[1] * np.tile(stretches, 2)
        weighted = sparse.diags_array(1 / self._sigma) @ self._factors
        products = (weighted.T @ weighted).tocoo()
        rows, columns = products.coords
        means = np.einsum("nk,nk->k", slopes[:, rows], slopes[:, columns]) / len(points)
        d = points.shape[1]
        return sparse.coo_array((products.data * means, (rows % d, columns % d)), (d, d)).toarray()

    def _terms(self, points: Array) -> tuple[Array, Array]:
        """With the slope of each along its own axis."""
        warped = self._starts + points * self._spans
        values = np.where(self._log, np.exp(warped * self._log), warped)
        slopes = self._spans * np.where(self._log, values, 1)
        positive = np.where(values > 0, values, 1)  # no equation has the logarithm of the others
        terms = np.hstack([values, np.log10(positive)])
        return terms, np.hstack([slopes, slopes / positive / np.log(10)])
