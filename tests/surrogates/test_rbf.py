import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime

from emuopt.surrogates import RBF
from emuopt.surrogates.local import LocalModel
from emuopt.surrogates.system import RBFSystem

SCIPY_NAMES = {"cubic": "cubic", "thin-plate": "thin_plate_spline"}


@pytest.fixture
def data(rng):
    points = rng.random((30, 3))
    return points, np.sin(3 * points).sum(axis=1)


@pytest.mark.parametrize("kernel", SCIPY_NAMES)
def test_agrees_with_scipy(kernel, data, rng):
    queries = rng.random((20, 3))
    expected = RBFInterpolator(*data, kernel=SCIPY_NAMES[kernel], degree=1)(queries)
    assert RBF(kernel).fit(*data).predict(queries) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("kernel", SCIPY_NAMES)
def test_gradient_matches_finite_differences(kernel, data):
    model, x = RBF(kernel).fit(*data), np.array([0.3, 0.6, 0.2])
    expected = approx_fprime(x, lambda z: model.predict([z])[0], 1e-7)
    assert model.gradient([x])[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("kernel", SCIPY_NAMES)
def test_leave_one_out_errors_match_refitting(kernel, data):
    points, values = data
    others = [np.delete(np.arange(30), i) for i in range(30)]
    refits = [
        RBF(kernel).fit(points[o], values[o]).predict(points)[i] for i, o in enumerate(others)
    ]
    errors = RBF(kernel).fit(*data).leave_one_out_errors_
    assert errors == pytest.approx(values - refits, abs=1e-7)


@given(st.integers(1, 5), st.integers(1, 10), st.integers(0, 99))
def test_growing_gives_the_same_interpolant_as_starting_afresh(dimension, start, seed):
    rng = np.random.default_rng(seed)
    points, values, queries = (
        rng.random((15, dimension)),
        rng.random(15),
        rng.random((5, dimension)),
    )
    system = RBFSystem(points[:start])
    for point in points[start:]:
        system.add(point)
    expected = RBFSystem(points).solve(values)(queries)
    assert system.solve(values)(queries) == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("wobble", [0, 1e-13, 1e-9, 1e-6])
def test_duplicate_and_collinear_points_are_no_trouble(wobble, rng):
    t = np.tile(np.linspace(0, 1, 8), 2)
    points = np.column_stack([t, 2 * t]) + wobble * rng.standard_normal((16, 2))
    assert RBF().fit(points, t**2).predict(points) == pytest.approx(t**2, abs=1e-4)


def test_local_model_finds_the_bottom_of_a_slanted_bowl(rng):
    points = 0.5 + 0.1 * rng.standard_normal((12, 2))
    u, v = (points - [0.55, 0.47]).T
    model = LocalModel(points, 30 * (u - v) ** 2 + (u + v) ** 2, points[0])
    assert model.minimum(1) == pytest.approx([0.55, 0.47], abs=5e-3)
