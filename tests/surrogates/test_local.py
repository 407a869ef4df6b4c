import numpy as np
import pytest
from scipy.optimize import approx_fprime

from emuopt.engines.local.ball import ball_minimum
from emuopt.engines.local.subproblem import Subproblem
from emuopt.space.domain import Domain
from emuopt.surrogates.bowl import bowl_bottom
from emuopt.surrogates.local import LocalModel
from emuopt.surrogates.local_kernel import prior_weights


def test_finds_the_bottom_of_a_slanted_bowl(rng):
    points = 0.5 + 0.1 * rng.standard_normal((12, 2))
    u, v = (points - [0.55, 0.47]).T
    model = LocalModel(points, 30 * (u - v) ** 2 + (u + v) ** 2, 0)
    assert Subproblem(model, Domain(2), 1).solve() == pytest.approx([0.55, 0.47], abs=2e-3)


def test_a_round_bowl_needs_far_fewer_runs_than_a_quadratic_has_coefficients(rng):
    points = rng.random((22, 10))
    values = np.sum((points - 0.3) ** 2, axis=1)
    bottom = Subproblem(LocalModel(points, values, 0), Domain(10), 9).solve()
    assert np.sum((bottom - 0.3) ** 2) < values.min() / 10
    assert bottom == pytest.approx(np.full(10, 0.3), abs=0.05)


def test_derivatives_match_finite_differences_in_any_metric(rng):
    points = rng.random((25, 3))
    model = LocalModel(
        points, np.sin(3 * points).sum(axis=1), 0, points**3, rng.random((3, 3)) + np.eye(3)
    )
    z = np.array([0.2, -0.1, 0.3])
    assert model.at(z)[1] == pytest.approx(
        approx_fprime(z, lambda z: model.at(z)[0], 1e-6), abs=1e-3
    )
    expected = approx_fprime(0 * z, lambda z: model.at(z)[1][0], 1e-6)
    assert model.hessian() == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("output", [0, 1])
def test_the_hessian_matches_finite_differences_away_from_the_centre(output, rng):
    points, z = rng.random((25, 3)), np.array([0.4, -0.5, 0.3])
    weights = prior_weights(3) * [1, 1, 1, 1e3, 1]  # with a strong bend
    model = LocalModel(points, np.sin(3 * points).sum(axis=1), 0, points**3, weights=weights)
    expected = approx_fprime(z, lambda z: model.at(z)[1][output], 1e-6)
    assert model.hessian(output, z) == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


def fitted(points, values, updates=12):
    weights = prior_weights(points.shape[1])
    for _ in range(updates + 1):
        model = LocalModel(points, values, int(values.argmin()), warp=False, weights=weights)
        weights = model.likelier_weights()
    return model


def error(model, function, points):
    predicted = model.warp.inverse(np.array([model.at(z)[0][0] for z in model.local(points)]))
    return np.std(predicted - function(points))


def test_fitted_weights_learn_a_separable_bowl_from_too_few_runs_for_a_quadratic(rng):
    def bowl(x):
        return (x - 0.5) ** 2 @ np.geomspace(1, 1e3, 10)

    points, fresh = rng.random((2, 40, 10))
    before, after = (error(fitted(points, bowl(points), n), bowl, fresh) for n in (0, 12))
    assert after < min(before / 10, 0.03 * bowl(fresh).std())


def test_a_step_follows_a_valley_round_its_bend():
    def valley(x):
        along = x[..., 0] - 0.5
        return 300 * np.sum((x[..., 1:] - 0.5 - 2 * along[..., None] ** 2) ** 2, axis=-1) - along

    def gain(rng):
        along = rng.uniform(-0.1, 0.02, (50, 1))
        points = 0.5 + np.hstack([along, 2 * along**2 + 0.003 * rng.standard_normal((50, 5))])
        model = fitted(points, valley(points))
        return valley(model.centre) - valley(Subproblem(model, Domain(6), 0.06).solve())

    # Along the floor's tangent, a step of that length would lose 0.018.
    assert np.median([gain(np.random.default_rng(seed)) for seed in range(15)]) > 0.01


@pytest.mark.parametrize("shift", [-3, 0, 3])
def test_the_step_beats_a_dense_sample_of_the_ball(shift, rng):
    gradient, root = rng.standard_normal(3), rng.standard_normal((3, 3))
    hessian = root + root.T + shift * np.eye(3)
    sample = rng.uniform(-1, 1, (50_000, 3))
    sample = np.vstack([ball_minimum(gradient, hessian), sample[np.sum(sample**2, axis=1) <= 1]])
    values = sample @ gradient + np.einsum("ni,ij,nj->n", sample, hessian, sample) / 2
    assert values.argmin() == 0
    assert np.linalg.norm(sample[0]) <= 1.01


def test_the_bowl_shows_through_ripples(rng):
    points = rng.random((200, 4))
    values = np.sum((points - 0.7) ** 2 + 0.03 * np.sin(90 * points), axis=1)
    assert bowl_bottom(points, values, 1) == pytest.approx(np.full(4, 0.7), abs=0.03)
