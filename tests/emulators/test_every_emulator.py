"""What both emulators promise, and the diagnostics that judge them."""

import numpy as np
import pytest
from scipy import stats
from sklearn.utils.estimator_checks import check_estimator

from emuopt import InputError
from emuopt.emulators import BayesianGP, TreedGP, held_out, leave_one_out, load, sobol_indices


@pytest.fixture(params=[BayesianGP, TreedGP])
def make(request):
    return lambda **given: request.param(**{"draws": 40, "tune": 40, "random_state": 0} | given)


def wave(X):
    return np.sin(6 * X[:, 0])


def test_is_a_scikit_learn_estimator(make):
    results = check_estimator(
        make(draws=4, tune=2, chains=1, max_points=60), on_fail=None, on_skip=None
    )
    assert [one["check_name"] for one in results if one["status"] == "failed"] == []


def test_a_saved_emulator_loads_to_the_same_predictions_and_draws(make, rng, tmp_path):
    X, queries = rng.random((30, 2)), rng.random((5, 2))
    model = make(kernel="matern52").fit(X, wave(X) + (X[:, 1] > 0.5))
    model.save(tmp_path / "model.json")
    again = load(tmp_path / "model.json")
    assert np.allclose(again.predict(queries, True), model.predict(queries, True))
    assert np.allclose(again.sample_y(queries, 3), model.sample_y(queries, 3))
    assert again.rhat_ == pytest.approx(model.rhat_)
    (tmp_path / "model.json").write_text('{"format": 1, "class": "os.system"}')
    with pytest.raises(InputError, match="cannot load"):
        load(tmp_path / "model.json")


def test_with_noise_it_smooths_and_its_intervals_hold_new_runs(make, rng):
    X, new = rng.random((80, 1)), rng.random((300, 1))
    model = make(noise=True).fit(X, wave(X) + 0.2 * rng.standard_normal(80))
    assert np.abs(model.predict(new) - wave(new)).mean() < 0.08
    assert held_out(model, new, wave(new) + 0.2 * rng.standard_normal(300)).coverage > 0.88
    assert (
        model.sample_y([[0.5]], 500, latent=True).std() < 0.1 < model.sample_y([[0.5]], 500).std()
    )


def test_a_warm_refit_takes_in_new_runs(make):
    X = np.linspace(0, 1, 21)[:, None]
    model = make(warm_start=True).fit(X[:8], wave(X[:8])).fit(X, wave(X))
    assert model.predict([[0.87]]) == pytest.approx(np.sin(6 * 0.87), abs=1e-3)


def test_runs_that_the_sampler_does_not_see_still_shape_the_predictions(make, rng):
    X = rng.random((400, 2))
    values = wave(X) * np.cos(9 * X[:, 1])
    assert make(max_points=50).fit(X, values).predict(X) == pytest.approx(values, abs=0.01)


def test_diagnostics_pass_a_sound_emulator_and_say_when_one_is_poor(make, rng):
    X, noise = rng.random((30, 2)), rng.standard_normal(30)
    assert leave_one_out(make().fit(X, wave(X)), wave(X)).doubts() == []
    assert "it predicts only" in leave_one_out(make().fit(X, noise), noise).doubts()[0]


def test_the_mahalanobis_distance_of_its_own_draws_is_chi_squared(rng):
    X, new = rng.random((30, 3)), rng.random((8, 3))
    model = TreedGP(draws=20, tune=20, alpha=0, random_state=0).fit(X, np.sin(9 * X).sum(axis=1))
    distances = [held_out(model, new, draw).mahalanobis for draw in model.sample_y(new, 150).T]
    assert np.mean(distances) == pytest.approx(stats.chi2(8).mean(), rel=0.15)


def test_sobol_intervals_hold_the_ishigami_functions_indices(rng):
    X = stats.qmc.Sobol(3, rng=rng).random(128) * 2 * np.pi - np.pi
    y = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
    model = TreedGP(draws=20, tune=30, random_state=0).fit(X, y)
    indices = sobol_indices(model, [(-np.pi, np.pi)] * 3, draws=20, random_state=0)
    for which, truth in (("first", [0.314, 0.442, 0]), ("total", [0.558, 0.442, 0.244])):
        low, middle, high = indices.intervals(which, 0.95)
        assert middle == pytest.approx(truth, abs=0.05)
        assert np.all((low - 0.02 <= truth) & (truth <= high + 0.02))
