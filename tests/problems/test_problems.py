import numpy as np
import pytest
from scipy import optimize

from emuopt import problems
from emuopt.problems import CONSTRAINED, PROBLEMS
from emuopt.problems.cec2014 import FORMS

# Near each published minimiser.
STARTS = {
    "branin": [3, 2],
    "goldstein_price": [0.01, -1],
    "hartman3": [0.11, 0.56, 0.85],
    "hartman6": [0.2, 0.15, 0.48, 0.28, 0.31, 0.66],
    "shekel5": [4] * 4,
    "shekel7": [4] * 4,
    "shekel10": [4] * 4,
    "modified_schubert": [1.2, 0.68],
    "ackley30": [0] * 30,
    "rastrigin30": [0] * 30,
    "griewank30": [0] * 30,
    "discrete_boundary_value": [0] * 8,
    "broyden_tridiagonal": [-1] * 11,
}
# At the standard starts of Moré, Garbow and Hillstrom (1981), worked out from their formulas.
VALUES = {
    "powell_singular": ([3, -1, 0, 1], 215),
    "extended_powell_singular": ([3, -1, 0, 1] * 4, 860),
    "wood": ([-3, -1, -3, -1], 19192),
    "extended_rosenbrock": ([-1.2, 1] * 5, 121),
    "variably_dimensioned": (1 - np.arange(1, 11) / 10, 2198551.1625),
    "broyden_tridiagonal": ([-1] * 11, 22),
    "trigonometric": ([0] * 5, 0),
}


@pytest.mark.parametrize("name", STARTS)
def test_has_its_published_minimum(name):
    found = optimize.minimize(PROBLEMS[name], STARTS[name], tol=1e-10)
    assert found.fun == pytest.approx(PROBLEMS[name].minimum, abs=1e-4)


@pytest.mark.parametrize("name", VALUES)
def test_has_its_published_first_value(name):
    assert PROBLEMS[name](VALUES[name][0]) == pytest.approx(VALUES[name][1])


def test_two_dimensional_michalewicz_and_schoen_have_their_minima(rng):
    assert problems.michalewicz(2)([2.2029, 1.5708]) == pytest.approx(-1.8013, abs=1e-4)
    schoen = problems.schoen(2, centres=4)
    lowest = min(schoen(x) for x in rng.random((20_000, 2)))
    assert schoen.minimum <= lowest < schoen.minimum + 1


@pytest.mark.parametrize("form", FORMS)
def test_a_cec_form_is_zero_at_its_shift_and_nowhere_lower(form, rng):
    problem = problems.cec2014(form, shift := rng.uniform(-9, 9, 5), rng.standard_normal((5, 5)))
    assert problem(shift) == pytest.approx(0, abs=1e-12)
    assert min(problem(x) for x in rng.uniform(-20, 20, (200, 5))) > 0


def test_the_pressure_vessel_has_its_published_design():
    cost, *constraint_values = CONSTRAINED[3]([13, 7, 42.098445, 176.636605]).values()
    assert cost == pytest.approx(6059.714, abs=0.01)
    assert max(constraint_values) <= 1e-3
