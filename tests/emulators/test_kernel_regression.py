"""The regression for many inputs, against differences, refits and closed forms."""

import numpy as np
import pytest

from emuopt.emulators.kernel_regression import KernelRegression
from emuopt.emulators.polynomial_kernel import PolynomialKernel, weighted_sum


def correlation_root(d):
    return np.linalg.cholesky(np.exp(-np.abs(np.subtract.outer(range(d), range(d))) / 3))


@pytest.mark.parametrize("correlated", [False, True])
def test_the_kernel_carries_gradients_back_as_differences_do(rng, correlated):
    points, queries = rng.normal(1, 1, (9, 5)), rng.normal(1, 1, (3, 5))
    kernel = PolynomialKernel(
        points, points[4:], rng.random(5), correlation_root(5) if correlated else None
    )
    weights, by_sum = rng.random(5 + correlated), rng.standard_normal((3, 9))
    step = 1e-6 * rng.standard_normal((3, 5))
    ahead, behind = (kernel.with_backward(queries + s * step, weights)[0] for s in (1, -1))
    gradient = kernel.with_backward(queries, weights)[1](by_sum)
    assert np.sum(gradient * step, 1) == pytest.approx(np.sum(by_sum * (ahead - behind), 1) / 2)
    whole = weighted_sum(kernel.terms(points), weights)
    assert whole == pytest.approx(whole.T)
    assert weighted_sum(kernel.diagonals(points), weights) == pytest.approx(whole.diagonal())
    assert np.linalg.eigvalsh(whole).min() > 0


def test_a_plane_is_exact_once_there_are_more_runs_than_inputs(rng):
    points, slopes = rng.standard_normal((45, 30)), rng.standard_normal((30, 4))
    regression = KernelRegression.fit(points, 7 + points @ slopes, 15)
    queries = rng.standard_normal((20, 30))
    found = regression.predict(queries, 7 + points @ slopes)
    assert found == pytest.approx(7 + queries @ slopes, abs=0.01)
    sampled = regression.slopes(queries, regression.coefficients(points @ slopes), 40)
    assert sampled.T @ sampled == pytest.approx(slopes @ slopes.T, abs=0.01)


def test_it_finds_the_few_inputs_that_matter_with_fewer_runs_than_inputs(rng):
    def outputs(x):
        return x[:, :3] @ [[1, 2, 0], [0, 1, 1], [1, 0, -1]] + 0.3 * x[:, :3] ** 2

    points, queries = rng.standard_normal((100, 150)), rng.standard_normal((200, 150))
    fitted = KernelRegression.fit(points, outputs(points), 20)
    plain = KernelRegression(points, outputs(points), 20, np.ones(150), None)
    errors = [
        np.std(x.predict(queries, outputs(points)) - outputs(queries)) for x in (fitted, plain)
    ]
    assert errors[0] < errors[1] / 2


def test_left_out_errors_and_variances_have_the_size_of_errors_at_new_runs(rng):
    slopes = rng.standard_normal((80, 30))
    points, queries = rng.standard_normal((60, 80)), rng.standard_normal((300, 80))
    regression = KernelRegression.fit(points, points @ slopes, 30)
    fresh = regression.predict(queries, points @ slopes) - queries @ slopes
    assert regression.left_out(points @ slopes)[30:].std() == pytest.approx(fresh.std(), rel=0.2)
    assert regression.remoteness(queries) == pytest.approx(1, abs=0.3)
    assert 6 < regression.remoteness(3 * queries) < 200


def test_far_runs_that_break_the_pattern_do_not_spoil_it_near_the_latest(rng):
    def outputs(x):
        return np.hstack([np.exp(x), np.sin(3 * x)])

    points = np.vstack([2 * rng.standard_normal((40, 6)), 0.03 * rng.standard_normal((25, 6))])
    queries = 0.03 * rng.standard_normal((50, 6))
    found = KernelRegression.fit(points, outputs(points), 25).predict(queries, outputs(points))
    assert np.std(found - outputs(queries)) < 0.05 * outputs(queries).std(axis=0).mean()
