import numpy as np
import pytest

from emuopt.emulators import BayesianGP
from emuopt.emulators.posterior import Posterior

X = np.linspace(0, 1, 9)[:, None]
Y = np.sin(7 * X[:, 0])


@pytest.fixture(scope="module")
def model():
    return BayesianGP("matern52", random_state=0).fit(X, Y)


def test_chains_converge_to_the_posterior_found_by_quadrature(model):
    posterior = Posterior(X, Y, "matern52")
    lengths, nuggets = np.linspace(-4, 2, 60), np.linspace(-28, -2, 30)
    density = np.exp(
        [[posterior.log_density(np.array([a, b]))[0] for b in nuggets] for a in lengths]
    )
    weights = density.sum(axis=1) / density.sum()
    mean = weights @ lengths
    samples = np.log(model.inference_data_["posterior"]["length_scale"].values)
    assert samples.mean() == pytest.approx(mean, abs=0.07)
    assert samples.std() == pytest.approx(np.sqrt(weights @ (lengths - mean) ** 2), rel=0.2)
    assert model.rhat_.max() < 1.05
    assert model.ess_.min() > 150


def test_interpolates_and_covers_the_truth(model):
    between = (X[1:] + X[:-1]) / 2
    mean, sd = model.predict(between, return_std=True)
    assert model.predict(X) == pytest.approx(Y, abs=1e-3)
    assert np.all(np.abs(mean - np.sin(7 * between[:, 0])) < 2 * sd)
    assert sd.max() < 0.2


def test_draws_are_joint_and_agree_with_predict(model):
    queries = [[0.06], [0.061], [1.3]]
    draws = model.sample_y(queries, 4000)
    mean, sd = model.predict(queries, return_std=True)
    assert np.corrcoef(draws)[0, 1] > 0.99
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 0.1 * sd)
    assert draws.std(axis=1) == pytest.approx(sd, rel=0.1)


def test_the_seed_fixes_the_fit():
    first, second = (BayesianGP(draws=10, tune=10, random_state=4).fit(X, Y) for _ in range(2))
    assert np.array_equal(first.sample_y([[0.3]], 5), second.sample_y([[0.3]], 5))
