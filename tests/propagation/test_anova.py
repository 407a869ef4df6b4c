"""The emulator that splits into effects, against quadrature and finite differences."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from emuopt.emulators.anova import PRIOR, AnovaPosterior
from emuopt.emulators.anova_draws import AnovaDraws
from emuopt.emulators.marginal_basis import MarginalBasis
from emuopt.jobs.propagate.sampler import most_informative

NODES = np.linspace(0, 1, 6)
WEIGHTS = np.array([[1, 2, 3, 3, 2, 1], [6, 3, 1, 1, 0.5, 0.5], [1, 1, 1, 1, 1, 7]]) / 12
BASES = [MarginalBasis(NODES, WEIGHTS[0], 2, 3), MarginalBasis(NODES, WEIGHTS[1], 3, 2)]
BASES.append(MarginalBasis(NODES, WEIGHTS[2], 2, 2, ordered=False))
GRID = np.array(list(itertools.product(NODES, repeat=3)))
JOINT = np.einsum("i,j,k->ijk", *WEIGHTS)


def posterior(columns=2):
    rng = np.random.default_rng(0)
    places = rng.permutation(GRID)[:20]
    theta = (
        PRIOR.table(3, True)[0] + rng.normal(0, 0.5, 16) + np.repeat([1, 2, 0, 4, 0], [3] * 4 + [4])
    )
    shares = np.arange(1.0, columns + 1)
    return AnovaPosterior(
        BASES, places, rng.normal(size=(20, columns)), shares / shares.sum()
    ), theta


def test_the_polynomials_of_a_normal_input_are_hermites():
    scores = np.linspace(-9, 9, 721)
    basis, at = MarginalBasis(scores, np.exp(-(scores**2) / 2), 4, 0), np.array([-1.3, 0.4, 2.0])
    hermites = [special.eval_hermitenorm(n, at) / special.factorial(n) ** 0.5 for n in range(1, 5)]
    assert basis(at) == pytest.approx(np.transpose(hermites), abs=1e-7)


@given(st.lists(st.floats(0.01, 1), min_size=2, max_size=12), st.booleans())
def test_every_feature_has_a_mean_of_zero(weights, ordered):
    nodes = np.arange(len(weights)) ** 1.5
    basis = MarginalBasis(nodes, np.array(weights), 3, 4, ordered)
    assert basis.weights @ basis(nodes) == pytest.approx(0, abs=1e-9)
    assert basis.gram.diagonal()[~basis.is_rough] == pytest.approx(1)


def test_the_gradient_is_that_of_the_likelihood():
    whole, theta = posterior()
    by_differences = optimize.approx_fprime(
        theta, lambda x: whole.at(x).log_likelihood(whole.shares)[0], 1e-6
    )
    assert whole.at(theta).log_likelihood(whole.shares)[1] == pytest.approx(
        by_differences, abs=2e-4
    )


def test_a_draws_variances_are_those_of_its_values_over_every_point():
    whole, theta = posterior()
    draws = AnovaDraws(whole.at(theta), 3, np.random.default_rng(1))
    values = draws(GRID).reshape(6, 6, 6, 4, 2)
    mean = np.einsum("ijk,ijkdq->dq", JOINT, values)

    def closed(kept):
        others = tuple(set(range(3)) - set(kept))
        weights = JOINT.sum(axis=others, keepdims=True)
        effect = (JOINT[..., None, None] * values).sum(axis=others, keepdims=True)
        effect = effect / weights[..., None, None] - mean
        return np.einsum("ijk,ijkdp,ijkdq->dpq", weights, effect, effect)

    assert draws.mean == pytest.approx(mean)
    assert draws.variance == pytest.approx(closed([0, 1, 2]))
    assert draws.closed([1]) == pytest.approx(closed([1]))
    assert draws.interaction([0, 2]) == pytest.approx(closed([0, 2]) - closed([0]) - closed([2]))
    assert draws.total([2]) == pytest.approx(closed([0, 1, 2]) - closed([0, 1]))
    assert draws.total([0, 1]) == pytest.approx(closed([0, 1, 2]) - closed([2]))
    in_turn = list(draws.closed_in_turn([2, 0]))
    assert np.array(in_turn) == pytest.approx(np.array([closed([2]), closed([0, 2])]))
    given_first = np.einsum("j,k,ijkdq->idq", *WEIGHTS[1:], values)
    assert draws.main_effect(0, NODES) == pytest.approx(given_first)


def test_draws_scatter_as_the_gp_says():
    whole, theta = posterior(1)
    model = whole.at(theta)
    values = AnovaDraws(model, 3000, np.random.default_rng(2), caution=2)(GRID)[..., 0]
    means, variances = model.predict(GRID)
    assert values[:, 0] == pytest.approx(means[:, 0])
    latent = variances[:, 0] - model.nuggets.min() * model.variances
    assert np.mean(values[:, 1:].var(axis=1) / latent) == pytest.approx(4, rel=0.1)


def test_runs_are_chosen_where_they_tell_most_and_not_twice_in_one_place():
    taken, candidates, reference = [0.9], [0.1, 0.12, 0.5, 0.9], [0.08, 0.1, 0.11, 0.5, *[0.9] * 9]
    x = np.array([*taken, *candidates, *reference])
    covariance = np.exp(-((x[:, None] - x) ** 2) / 0.02)
    assert most_informative(covariance, 1, 4, 2, 1e-6) == [0, 2]
