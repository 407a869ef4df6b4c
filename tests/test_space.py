import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

from emuopt import InputError
from emuopt.space import Space


@given(st.floats(-1e3, 1e3), st.floats(1e-1, 1e9), st.floats(0, 1))
def test_inputs_survive_a_trip_through_the_unit_cube(low, span, unit):
    space = Space.from_bounds([(low, low + span)])
    inputs = space.decode(np.array([unit]))
    assert space.contains(inputs)
    assert space.encode([inputs])[0, 0] == pytest.approx(unit, abs=1e-11)
    assert space.decode(space.encode([inputs])[0]) == inputs


def test_scipy_bounds_are_accepted():
    assert Space.from_bounds(Bounds([0, 2], [1, 6])).decode(np.array([1, 0.25])) == {
        "x1": 1,
        "x2": 3,
    }


@pytest.mark.parametrize("bounds", [[], [0, 1], [(1, 0)], [(0, np.inf)], [(0, None)], "ab", None])
def test_bad_bounds_are_named(bounds):
    with pytest.raises(InputError, match="bounds"):
        Space.from_bounds(bounds)
