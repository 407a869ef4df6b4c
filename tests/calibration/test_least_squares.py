import numpy as np
import pytest
from scipy import optimize
from support import Counted

import emuopt

T = np.linspace(0, 4, 25)
MEASURED = 2.5 * np.exp(-1.3 * T) + 0.4 + np.random.default_rng(0).normal(0, 0.05, len(T))
BOX = [(0.5, 6), (0.1, 4), (-1, 2)]
START = [1, 3, 1.5]


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2] - MEASURED


@pytest.mark.parametrize("how", [{"x0": START}, {}, {"batch_size": 4, "budget": 80}])
def test_it_reaches_the_least_that_derivatives_do(how):
    least = 2 * optimize.least_squares(decay, START).cost
    result = emuopt.least_squares(decay, BOX, seed=1, **{"budget": 35} | how)
    assert result.fun == pytest.approx(least, rel=1e-5)
    assert result.fun == pytest.approx(np.sum(decay(result.x) ** 2))


def test_linear_residuals_take_few_runs_beyond_the_first_steps(rng):
    matrix, solution = rng.normal(size=(30, 8)), rng.uniform(-0.8, 0.8, 8)
    result = emuopt.least_squares(lambda x: matrix @ (x - solution), [(-1, 1)] * 8, 15, 1, [0] * 8)
    assert result.x == pytest.approx(solution, abs=1e-6)


def test_failures_and_both_kinds_of_constraint_are_kept_to():
    def model(x):
        if x[2] > 1.6 or x[0] > 4:
            raise ArithmeticError
        return {"residuals": decay(x), "rate": x[1]}

    counted, rules = Counted(model), [lambda x: x[0] + x[2] - 2.7, {"output": "rate", "max": 1.1}]
    result = emuopt.least_squares(counted, BOX, 70, 2, constraints=rules)
    exact = optimize.minimize(
        lambda x: np.sum(decay(x) ** 2),
        START,
        bounds=[BOX[0], (0.1, 1.1), BOX[2]],
        constraints={"type": "ineq", "fun": lambda x: 2.7 - x[0] - x[2]},
    )
    assert result.fun == pytest.approx(exact.fun, rel=1e-3)
    assert result.x[1] <= 1.1
    assert max(x[0] + x[2] for x in counted.calls) <= 2.7


def test_it_leaves_a_false_minimum_that_it_starts_in():
    def wave(x):
        return x[1] * np.sin(x[0] * T) - np.sin(5 * T)

    box = [(0.5, 7), (0.5, 2)]
    assert emuopt.least_squares(wave, box, 120, 1, [1.2, 1]).fun < 1e-8
    assert emuopt.least_squares(wave, box, 120, 1, [1.2, 1], options={"restarts": False}).fun > 1
