import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from emuopt.emulators import TreedGP
from emuopt.emulators.leaves import LeafModel
from emuopt.emulators.tree import Leaf, route
from emuopt.emulators.tree_chain import TreeChain, TreePrior

ALPHA, BETA = 0.9, 1.0  # deeper trees than the default, so that swaps and rotations matter


def visit(model, prior, rng, steps, key):
    chain, seen = TreeChain(model, prior, Leaf(model.centre), rng), Counter()
    for _ in range(steps):
        chain.step()
        seen[key(chain.tree)] += 1 / steps
    return seen


def test_with_the_likelihood_off_it_returns_the_prior(rng):
    def leaves(depth=0):
        """The distribution of their number, by the branching process."""
        chance = ALPHA * (1 + depth) ** -BETA if depth < 9 else 0
        below = leaves(depth + 1) if chance else np.zeros(9)
        return chance * np.convolve(below, below)[:9] + (1 - chance) * np.eye(9)[1]

    model = LeafModel(rng.random((1, 2)), np.zeros(1), "auto", noise=False)
    model.log_evidence = lambda rows, theta: 0.0
    prior = TreePrior(((0, 1), (0, 1)), 0, ALPHA, BETA)

    def key(tree):
        found = [leaf for leaf, _ in route(tree, model.points)]
        return len(found), found[0].theta[0] > model.centre[0] + model.spread[0]

    seen = visit(model, prior, rng, 40_000, key)
    counts = [seen[n, False] + seen[n, True] for n in range(1, 7)]
    assert counts == pytest.approx(leaves()[1:7], abs=0.035)
    assert sum(share for (_, high), share in seen.items() if high) == pytest.approx(0.159, abs=0.04)


def test_on_a_tiny_case_it_matches_enumeration(rng):
    x = np.array([0, 0.1, 0.35, 0.45, 0.8, 1])
    model = LeafModel(x[:, None], np.array([0, 0.5, 0.6, 1.4, 1, 0.2]), "auto", noise=True)
    thetas = rng.normal(model.centre, model.spread, (3000, 4))

    def evidence(a, b):
        return np.mean([np.exp(model.log_evidence(np.arange(a, b), theta)) for theta in thetas])

    def cuts(first):
        """Midpoints of a fine grid on the gap below the point numbered `first`, and their width."""
        edges = np.linspace(x[first - 1], x[first], 201)
        return (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]

    split = [ALPHA * (1 + depth) ** -BETA for depth in range(3)]
    weights = {(6,): (1 - split[0]) * evidence(0, 6)}
    for n in (2, 3, 4):
        shape = split[0] * (1 - split[1]) ** 2 * (x[n] - x[n - 1])
        weights[n, 6 - n] = shape * evidence(0, n) * evidence(n, 6)
    (low, dl), (high, dh) = cuts(2), cuts(4)
    either_root = dl * dh * 200 * (np.sum(1 / (1 - low)) + np.sum(1 / high))
    shape = split[0] * split[1] * (1 - split[1]) * (1 - split[2]) ** 2 * either_root
    weights[2, 2, 2] = shape * np.prod(
        [evidence(a, b) for a, b in itertools.pairwise([0, 2, 4, 6])]
    )

    def sizes(tree):
        return tuple(len(rows) for _, rows in route(tree, model.points))

    seen = visit(model, TreePrior(((0, 1),), 2, ALPHA, BETA), rng, 50_000, sizes)
    assert seen == pytest.approx(
        {k: w / sum(weights.values()) for k, w in weights.items()}, abs=0.05
    )


def test_a_leafs_evidence_is_a_multivariate_t_density_and_agrees_with_its_predictions(rng):
    points, values = rng.random((9, 2)), rng.standard_normal(9)
    model = LeafModel(points, values, "squared-exponential", noise=False)
    theta = np.log([0.3, 0.5, 1e-3, 4, 1])
    trend, basis = model.trend(theta), np.column_stack([np.ones(9), points - 0.5])
    scaled = points / [0.3, 0.5]
    shape = (
        np.exp(-cdist(scaled, scaled, "sqeuclidean") / 2) + 1e-3 * np.eye(9) + 4 * basis @ basis.T
    )
    density = stats.multivariate_t(shape=shape * trend.squares / trend.count, df=trend.count)
    assert model.log_evidence(np.arange(9), theta) == pytest.approx(
        density.logpdf(stats.zscore(values))
    )
    expected = shape[8, :8] @ np.linalg.solve(shape[:8, :8], values[:8] - values.mean())
    found = model.condition(points[:8], values[:8], theta).mean(points[8:])
    assert found == pytest.approx(expected + values.mean())


def test_finds_a_jump_and_is_unsure_only_beside_it(rng):
    X = rng.random((70, 2))
    model = TreedGP(draws=50, tune=100, random_state=0).fit(
        X, np.sin(3 * X[:, 0]) + 3 * (X[:, 1] > 0.6)
    )
    gap = X[X[:, 1] <= 0.6, 1].max(), X[X[:, 1] > 0.6, 1].min()
    mean, sd = model.predict([[0.5, 0.5], [0.5, 0.7], [0.5, np.mean(gap)]], return_std=True)
    assert mean[:2] == pytest.approx(np.sin(1.5) + np.array([0, 3]), abs=0.02)
    assert sd[2] > 0.5 > 20 * sd[:2].max()
    assert model.inference_data_["posterior"]["leaves"].values.shape == (4, 50)
    assert model.leaves_ == pytest.approx(2, abs=0.3)
