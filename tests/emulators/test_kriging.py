import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from emuopt.emulators.kriging import Kriging

THETA = np.log([0.4, 0.7, 1e-4])
SKLEARN = {
    "matern52": kernels.Matern([0.4, 0.7], nu=2.5),
    "squared-exponential": kernels.RBF([0.4, 0.7]),
}


@pytest.fixture(params=SKLEARN)
def model(request, rng):
    points = rng.random((15, 2))
    return Kriging(points, np.sin(4 * points[:, 0]) + points[:, 1], request.param, THETA)


def test_agrees_with_scikit_learn_under_a_vague_constant_mean(model, rng):
    queries = rng.random((6, 2))
    peer = GaussianProcessRegressor(SKLEARN[model.kernel] + 1e6, alpha=1e-4, optimizer=None)
    mean, covariance = peer.fit(model.points, model.values).predict(queries, return_cov=True)
    ours = model.covariance(queries)
    assert model.mean(queries) == pytest.approx(mean, abs=1e-4)
    assert ours / ours[0, 0] == pytest.approx(covariance / covariance[0, 0], rel=1e-3, abs=1e-3)
    assert model.predict(queries)[1] ** 2 == pytest.approx(np.diag(ours))


def test_gradients_match_finite_differences(model):
    def likelihood(theta):
        return Kriging(model.points, model.values, model.kernel, theta).log_likelihood()[0]

    x = np.array([0.3, 0.4])
    slope = approx_fprime(x, lambda z: model.mean(z[None])[0])
    assert model.log_likelihood()[1] == pytest.approx(
        approx_fprime(THETA, likelihood, 1e-6), abs=1e-3
    )
    assert model.gradient(x[None])[0] == pytest.approx(slope, abs=1e-4)


def test_draws_have_the_stated_covariance(model, rng):
    queries = np.array([[0.5, 1.3], [0.52, 1.3], [1.4, 0.1]])
    expected = model.covariance(queries)
    found = np.cov(model.draw(queries, 40_000, rng))
    assert found == pytest.approx(expected, abs=0.04 * expected.max())


def test_leave_one_out_matches_refitting(model):
    rest = Kriging(model.points[1:], model.values[1:], model.kernel, THETA)
    assert model.leave_one_out()[0][0] == pytest.approx(
        model.values[0] - rest.mean(model.points)[0]
    )
