"""A Bayesian treed Gaussian process (Gramacy and Lee 2008) as a scikit-learn regressor.

Shapes: X (n, d), y (n,).
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from emuopt.emulators.emulator import Emulator
from emuopt.emulators.leaves import LeafModel
from emuopt.emulators.posterior import most_probable
from emuopt.emulators.tree import Leaf, Tree, as_lists, from_lists, route
from emuopt.emulators.tree_chain import TreeChain, TreePrior
from emuopt.emulators.treed_sample import TreedGPSample
from emuopt.errors import InputError, is_number, require_count
from emuopt.space.domain import Array

_THINNING = 5  # steps of a chain in one iteration
_PROBES = 6
_LAGGING = 12.0  # a chain whose log density is this far behind has all but no posterior weight


class TreedGP(Emulator):
    """Cuts the box into parts, each with a GP of its own, and averages over the ways to do so.

    An iteration is five moves of the tree and five of a leaf's parameters.

    Parameters
    ----------
    kernel : {"auto", "matern52", "squared-exponential"}
        "auto" lets each leaf sample its own.
    draws, tune, chains : int
        Kept and discarded iterations of each chain, and how many chains.
    random_state : int or Generator, optional
        Seeds the sampler, and `sample_y` unless that is given its own.
    noise : bool
        Whether the simulator is stochastic. Predictions then include its noise.
    max_points : int
        The most runs that the sampler sees. Predictions use them all.
    warm_start : bool
        A further `fit` goes on from the last trees, with a fifth of the iterations.
    least_leaf : int, optional
        The fewest runs in a leaf; by default, more than max(10, d + 2).
    alpha, beta : float
        A node at some depth splits with prior probability alpha (1 + depth)^-beta.

    Attributes
    ----------
    leaves_ : float
        The posterior mean number of leaves.
    rhat_, ess_ : ndarray of shape (6,)
        R-hat and bulk effective sample size of predictive draws at six points. Chains can hold
        different trees and still agree on every prediction, which is what counts.
    inference_data_ : ArviZ data
        The chains: `leaves`, `prediction`, and `length_scale` and `nugget` averaged over the runs.
        Length scales are shares of each column's range.

    References
    ----------
    Gramacy and Lee (2008).

    Examples
    --------
    >>> import numpy as np
    >>> from emuopt.emulators import TreedGP
    >>> x = np.linspace(0, 3, 12)[:, None]
    >>> model = TreedGP(draws=20, tune=20, random_state=1).fit(x, np.sin(x[:, 0]))
    >>> print(model.predict([[1.0]]).round(2))
    [0.84]
    """

    _SAMPLES = 60

    def __init__(
        self,
        kernel: str = "auto",
        draws: int = 200,
        tune: int = 250,
        chains: int = 4,
        random_state: Any = None,
        noise: bool = False,
        warm_start: bool = False,
        max_points: int = 300,
        least_leaf: int | None = None,
        alpha: float = 0.5,
        beta: float = 2.0,
    ) -> None:
        self.kernel = kernel
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.random_state = random_state
        self.noise = noise
        self.warm_start = warm_start
        self.max_points = max_points
        self.least_leaf = least_leaf
        self.alpha = alpha
        self.beta = beta

    def _sample(self, points: Array, values: Array, rng: np.random.Generator, warm: bool) -> None:
        model, prior = LeafModel(points, values, self.kernel, self.noise), self._prior(points)
        chains = [
            TreeChain(model, prior, t, rng) for t in (self._states[: self.chains] if warm else [])
        ]
        if len(chains) < self.chains or not all(np.isfinite([c.log_density for c in chains])):
            chains = [TreeChain(model, prior, t, rng) for t in self._single_leaves(model, rng)]
            warm = False
        draws, tune = (max(self.draws // 5, 4), self.tune // 5) if warm else (self.draws, self.tune)
        self._burn_in(chains, tune, rng)
        kept = [[_advance(chain, 1) for _ in range(draws)] for chain in chains]
        self._states = self._spread_out([[tree for tree, _ in chain] for chain in kept])
        probes = rng.random((_PROBES, points.shape[1]))
        rows = [[_summary(tree, model, probes, rng) for tree, _ in chain] for chain in kept]
        self.traces_ = {name: np.array([[r[name] for r in c] for c in rows]) for name in rows[0][0]}
        self.traces_["lp"] = np.array([[density for _, density in chain] for chain in kept])

    def _prior(self, points: Array) -> TreePrior:
        if self.least_leaf is not None:
            require_count("least_leaf", self.least_leaf)
        if not (is_number(self.alpha) and 0 <= self.alpha < 1):
            raise InputError(f"alpha: got {self.alpha!r}; give a number from 0 to just under 1")
        if not (is_number(self.beta) and self.beta >= 0):
            raise InputError(f"beta: got {self.beta!r}; give a number, 0 or more")
        box = zip(np.minimum(points.min(axis=0), 0), np.maximum(points.max(axis=0), 1), strict=True)
        least = self.least_leaf or max(10, points.shape[1] + 2) + 1
        return TreePrior(tuple(box), least, self.alpha, self.beta)

    def _single_leaves(self, model: LeafModel, rng: np.random.Generator) -> list[Tree]:
        """Single leaves, scattered about a stationary GP's mode."""
        kernels = None if self.kernel == "auto" else {self.kernel: None}
        mode = most_probable(model.points, model.values, kernels, self.noise)
        theta = np.append(mode.theta, [0, -1 if mode.kernel == "matern52" else 1])
        theta[-3] = max(theta[-3], -16)
        return [Leaf(rng.normal(theta, 0.1 * model.spread)) for _ in range(self.chains)]

    def _burn_in(self, chains: list[TreeChain], iterations: int, rng: np.random.Generator) -> None:
        """A chain that is left far behind is moved to a leader's tree: alone, it would stay."""
        for _ in range(5):
            for chain in chains:
                _advance(chain, iterations // 5)
            level = max(chain.log_density for chain in chains) - _LAGGING
            leaders = [(c.tree, c.log_density) for c in chains if c.log_density >= level]
            for chain in chains:
                if chain.log_density < level:
                    chain.tree, chain.log_density = leaders[rng.integers(len(leaders))]

    def _condition(self, state: Tree, points: Array, values: Array) -> TreedGPSample:
        model = LeafModel(self._points, self._values, self.kernel, self.noise)
        return TreedGPSample(state, model, points, values)

    def _converging(self) -> Iterable[Array]:
        return np.moveaxis(self.traces_["prediction"], -1, 0)

    def _state_to_json(self, state: Tree) -> Any:
        return as_lists(state)

    def _state_from_json(self, saved: Any) -> Tree:
        return from_lists(saved)

    @property
    def leaves_(self) -> float:
        return float(self.traces_["leaves"].mean())


def _advance(chain: TreeChain, iterations: int) -> tuple[Tree, float]:
    for _ in range(iterations * _THINNING):
        chain.step()
    return chain.tree, chain.log_density


def _summary(
    tree: Tree, model: LeafModel, probes: Array, rng: np.random.Generator
) -> dict[str, Any]:
    leaves = list(route(tree, model.points))
    typical = np.exp(sum(len(rows) * leaf.theta for leaf, rows in leaves) / len(model.points))
    mean, sd = TreedGPSample(tree, model, model.points, model.values).predict(probes, noise=True)
    return {
        "leaves": len(leaves),
        "length_scale": typical[:-3],
        "nugget": typical[-3],
        "prediction": rng.normal(mean, sd),
    }
