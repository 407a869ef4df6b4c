import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from sklearn.utils.estimator_checks import check_estimator

from emuopt.surrogates import RBF
from emuopt.surrogates.kernels import KERNELS
from emuopt.surrogates.scoring import values_and_gaps
from emuopt.surrogates.system import RBFSystem

SCIPY_NAMES = {
    "cubic": "cubic",
    "thin-plate": "thin_plate_spline",
    "multiquadric": "multiquadric",
    "inverse-multiquadric": "inverse_multiquadric",
    "gaussian": "gaussian",
}


@pytest.fixture
def data(rng):
    points = rng.random((30, 3))
    return points, np.sin(3 * points).sum(axis=1)


@pytest.mark.parametrize("kernel", SCIPY_NAMES)
def test_agrees_with_scipy(kernel, data, rng):
    queries = rng.random((20, 3))
    expected = RBFInterpolator(*data, kernel=SCIPY_NAMES[kernel], degree=1, epsilon=2)(queries)
    assert RBF(kernel, width=0.5).fit(*data).predict(queries) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("kernel", SCIPY_NAMES)
def test_derivatives_match_finite_differences(kernel, data):
    model, x = RBF(kernel).fit(*data), np.array([0.3, 0.6, 0.2])
    expected = approx_fprime(x, lambda z: model.predict([z])[0], 1e-7)
    assert model.gradient([x])[0] == pytest.approx(expected, abs=1e-4)
    expected = approx_fprime(x, lambda z: model.gradient([z])[0], 1e-7)
    assert model.hessian([x])[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("kernel", SCIPY_NAMES)
def test_leave_one_out_errors_match_refitting(kernel, data):
    points, values = data
    others = [np.delete(np.arange(30), i) for i in range(30)]
    refits = [
        RBF(kernel, 0.4).fit(points[o], values[o]).predict(points)[i] for i, o in enumerate(others)
    ]
    errors = RBF(kernel, 0.4).fit(*data).leave_one_out_errors_
    assert errors == pytest.approx(values - refits, abs=1e-7)


@given(st.integers(1, 5), st.integers(1, 10), st.integers(0, 99))
def test_growing_gives_the_same_interpolant_as_starting_afresh(dimension, start, seed):
    rng = np.random.default_rng(seed)
    points = rng.random((15, dimension))
    values = rng.random(15)
    queries = rng.random((5, dimension))
    system = RBFSystem(points[:start])
    for point in points[start:]:
        system.add(point)
    expected = RBFSystem(points).solve(values)(queries)
    assert system.solve(values)(queries) == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("wobble", [0, 1e-13, 1e-9, 1e-6])
@pytest.mark.parametrize("kernel", SCIPY_NAMES)
def test_duplicate_and_collinear_points_are_no_trouble(kernel, wobble, rng):
    t = np.tile(np.linspace(0, 1, 8), 2)
    points = np.column_stack([t, 2 * t]) + wobble * rng.standard_normal((16, 2))
    assert RBF(kernel).fit(points, t**2).predict(points) == pytest.approx(t**2, abs=1e-4)


def test_adding_points_is_the_same_as_fitting_them_all(data, rng):
    (points, values), queries = data, rng.random((5, 3))
    grown = RBF().fit(points[:10], values[:10]).partial_fit(points[8:], values[8:])
    assert grown.predict(queries) == pytest.approx(RBF().fit(*data).predict(queries))


def test_is_a_scikit_learn_estimator():
    results = check_estimator(RBF(), on_fail=None, on_skip=None)
    assert [one["check_name"] for one in results if one["status"] == "failed"] == []


@pytest.mark.parametrize("kernel", SCIPY_NAMES)
@pytest.mark.parametrize(
    ("dimension", "moved", "step"), [(3, 1, 0.2), (3, 1, 1e-6), (150, 0.01, 0.1)]
)
def test_fast_scoring_agrees_with_the_plain_sums(kernel, dimension, moved, step, rng):
    points = rng.random((dimension + 30, dimension))
    model = RBFSystem(points, KERNELS[kernel](0.5)).solve(1e20 * np.sin(3 * points).sum(axis=1))
    offsets = step * rng.standard_normal((900, dimension)) * (rng.random((900, dimension)) < moved)
    (values,), gaps = values_and_gaps([model], points[0], offsets)
    expected = model(points[0] + offsets) - model(points[:1])
    assert values == pytest.approx(expected, abs=0.01 * np.ptp(expected))
    assert gaps == pytest.approx(cdist(points[0] + offsets, points).min(axis=1), rel=1e-3)
