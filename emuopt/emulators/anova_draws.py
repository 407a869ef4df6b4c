"""Draws of the whole function from an `AnovaGP`, whose variance splits in closed form.

A draw is one from the prior, corrected by the GP of its own misses at the runs (Wilson and others
2020). It has a mean, a main effect for each input, and a sum of terms for the interactions. Each
term is the product of (1 + h_i) over the inputs, less its constant and its main effects. There is a
term for each run, and some random ones for the prior.

Shapes: with D draws and q columns, a variance is (D, q, q): that of each column, and their
covariances.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from emuopt.emulators.anova import LEVEL, AnovaGP
from emuopt.space.domain import Array

_RANDOM_TERMS = 192
_BLOCK = 256  # places that are evaluated at once, which then stay in the cache


class AnovaDraws:
    """The first draw is the posterior mean. The others stray from it by `caution` times as much as
    the GP would have them.
    """

    def __init__(
        self, model: AnovaGP, count: int, rng: np.random.Generator, caution: float = 1.0
    ) -> None:
        kernel, (runs, columns) = model.kernel, model.values.shape
        self._kernel = kernel
        self._shape = count + 1, columns
        sizes = np.outer(np.arange(count + 1) > 0, caution * np.sqrt(model.variances)).ravel()
        mains = kernel.main + kernel.product * kernel.interacting

        def normals(rows: int, variance: Array | float) -> Array:
            return rng.standard_normal((rows, len(sizes))) * sizes * np.sqrt(variance)

        # Signs give each random term the same norm, where normal numbers would let a few rule.
        self._factors = [
            np.vstack([w * own, np.sqrt(w) * rng.choice([-1, 1], (_RANDOM_TERMS, own.shape[1]))])
            for own, w in zip(model.features, kernel.interacting, strict=True)
        ]
        self._level = normals(1, LEVEL + kernel.product)[0]
        self._mains = [normals(len(x), a) for x, a in zip(kernel.spectra, mains, strict=True)]
        random_terms = normals(_RANDOM_TERMS, kernel.product / _RANDOM_TERMS)
        self._terms = np.vstack([np.zeros((runs, len(sizes))), random_terms])

        prior = self._values(model.features) + normals(runs, model.nuggets[:, None])
        weights = model.solve(np.tile(model.values, count + 1) - prior)
        self._level += (LEVEL + kernel.product) * weights.sum(axis=0)
        for main, own, size in zip(self._mains, model.features, mains, strict=True):
            main += size * own.T @ weights
        self._terms[:runs] = kernel.product * weights

    def __call__(self, places: Array) -> Array:
        """(m, D, q)."""
        blocks = np.array_split(places, len(places) // _BLOCK + 1)
        values = [self._values(self._kernel.features(block)) for block in blocks]
        return np.vstack(values).reshape(-1, *self._shape)

    @property
    def mean(self) -> Array:
        """(D, q)."""
        return self._level.reshape(self._shape)

    def main_effect(self, index: int, places: Array) -> Array:
        """The mean at those places of one input, over all the others: (m, D, q)."""
        features = self._kernel.bases[index](places) * np.sqrt(self._kernel.spectra[index])
        return (self._level + features @ self._mains[index]).reshape(-1, *self._shape)

    @cached_property
    def main_variances(self) -> Array:
        """(d, D, q, q)."""
        pairs = zip(self._mains, self._grams, strict=True)
        return np.array([self._quadratic(main, gram) for main, gram in pairs])

    @cached_property
    def variance(self) -> Array:
        return self.main_variances.sum(axis=0) + self._quadratic(self._terms, self._whole[1])

    def closed(self, inputs: Sequence[int]) -> Array:
        """The variance that those inputs cause among themselves."""
        return self.main_variances[list(inputs)].sum(axis=0) + self.interaction(inputs)

    def interaction(self, inputs: Sequence[int]) -> Array:
        """The part of that which is not in their main effects."""
        if len(inputs) < 2:
            return np.zeros_like(self.variance)
        return self._quadratic(self._terms, _expand(map(self._products, inputs))[1])

    def total(self, inputs: Sequence[int]) -> Array:
        """The variance in which any of those inputs has a part."""
        own_sum, own_rest = _expand(map(self._products, inputs))
        own = own_sum + own_rest
        # One plus this is the product over the other inputs.
        others = (sum(self._whole) - own) / (1 + own)
        interactions = self._quadratic(self._terms, own_rest + own * others)
        return self.main_variances[list(inputs)].sum(axis=0) + interactions

    def closed_in_turn(self, inputs: Sequence[int]) -> Iterator[Array]:
        """As `closed`, of the first input, then of the first two, and so on."""
        added, rest = np.zeros((2, len(self._terms), len(self._terms)))
        for count, index in enumerate(inputs, 1):
            own = self._products(index)
            rest += (added + rest) * own
            added += own
            mains = self.main_variances[list(inputs[:count])].sum(axis=0)
            yield mains + self._quadratic(self._terms, rest)

    @cached_property
    def _grams(self) -> list[Array]:
        """The mean products of each input's weighted features."""
        pairs = zip(self._kernel.bases, self._kernel.spectra, strict=True)
        return [basis.gram * np.sqrt(np.outer(shares, shares)) for basis, shares in pairs]

    def _products(self, index: int) -> Array:
        """The mean over one input of h_i times h_i, for each pair of terms."""
        return self._factors[index] @ self._grams[index] @ self._factors[index].T

    @cached_property
    def _whole(self) -> tuple[Array, Array]:
        return _expand(map(self._products, range(len(self._factors))))

    def _quadratic(self, coefficients: Array, matrix: Array) -> Array:
        left = coefficients.reshape(-1, *self._shape)
        right = (matrix @ coefficients).reshape(left.shape)
        return left.transpose(1, 2, 0) @ right.transpose(1, 0, 2)

    def _values(self, features: Sequence[Array]) -> Array:
        mains = sum(own @ main for own, main in zip(features, self._mains, strict=True))
        factors = (own @ factor.T for own, factor in zip(features, self._factors, strict=True))
        return self._level + mains + _expand(factors)[1] @ self._terms


def _expand(factors: Iterable[Array]) -> tuple[Array, Array]:
    """The product of (1 + factor) is one, plus their sum, plus a rest. This gives the last two.

    Taking the others from the product would lose the digits of a small rest.
    """
    following = iter(factors)
    added = next(following)
    rest = np.zeros_like(added)
    for factor in following:
        rest += (added + rest) * factor
        added += factor
    return added, rest
