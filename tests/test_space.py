import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

from emuopt import InputError
from emuopt.space.space import Space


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


@given(
    st.integers(1, 50), st.integers(1, 10**6), st.sampled_from(["linear", "log"]), st.floats(0, 1)
)
def test_every_kind_of_parameter_survives_the_trip(low, span, scale, unit):
    ends = {"low": low, "high": low + span, "scale": scale}
    space = Space.from_bounds(
        [ends, ends | {"type": "integer"}, {"choices": ["a", 2, "c"]}, (7, 7)]
    )
    point = np.array([unit, unit, unit, 0.5, 0.3])
    inputs = space.decode(point)
    assert space.contains(inputs)
    assert space.decode(space.encode([inputs])[0]) == inputs
    assert space.encode([inputs]) == pytest.approx(space.snap(point[None]), abs=1e-9)


def test_a_log_scale_puts_the_geometric_mean_in_the_middle():
    space = Space.from_bounds([{"low": 1e-6, "high": 1e2, "scale": "log"}])
    assert space.decode(np.array([0.5])) == {"x1": 0.01}


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        ({"low": 0, "high": 1, "scale": "log"}, "needs a low above 0"),
        ({"low": 0.5, "high": 3, "type": "integer"}, "whole numbers"),
        ({"choices": ["a", "a"]}, "different choices"),
        ({"low": 0, "value": 1}, "got low and value"),
    ],
)
def test_a_muddled_parameter_is_named(parameter, message):
    with pytest.raises(InputError, match=f"bounds.*{message}"):
        Space.from_bounds([parameter])
