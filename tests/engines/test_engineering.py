"""Constraints that never bind, stock sizes, and constraints of wildly varying size."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group
from support import Counted

import emuopt
from emuopt.space import Space
from emuopt.surrogates.local import LocalModel

ROOT = np.geomspace(1, 300, 5)[:, None] * ortho_group.rvs(5, random_state=1)
SIZES = [16, 4, 250, 6, 10, 25, 40, 100]


def valley(x):
    return {"cost": np.sum((ROOT @ (x - 0.4)) ** 2) ** 0.7, "load": x.sum()}


@pytest.mark.parametrize("idle", [{"output": "load", "max": 100}, lambda x: x.sum() - 100])
def test_an_idle_constraint_costs_nothing(idle):
    free, held = (
        emuopt.minimize(valley, [(0, 1)] * 5, 130, seed=0, constraints=c) for c in (None, [idle])
    )
    assert held.history.x[:30] == pytest.approx(free.history.x[:30], abs=1e-6)
    assert held.fun < max(30 * free.fun, 1e-6)


def test_a_constraint_that_spans_many_orders_is_modelled_near_its_limit(rng):
    points = rng.random((14, 2))
    limits = np.sinh(14 * (points @ [1, 0.5] - 0.8))[:, None]
    model = LocalModel(points, points[:, 0], int(np.abs(limits).argmin()), limits)
    assert abs(model.constraints_at(np.array([0.55, 0.5]))[0]) < 1


@given(
    st.integers(-50, 50),
    st.sampled_from([0.1, 0.25, 0.3, 2, 7.5]),
    st.integers(1, 40),
    st.floats(0, 1),
)
def test_every_point_of_the_cube_is_a_step(tenths, step, count, place):
    low = tenths / 10
    space = Space.from_bounds([{"low": low, "high": low + (count + 0.4) * step, "step": step}])
    value = space.decode(np.array([place]))["x1"]
    assert value in [round(low + index * step, 6) for index in range(count + 1)]
    assert space.encode([{"x1": value}]) == pytest.approx(space.snap(np.array([[place]])))


def test_stock_sizes_and_ordered_words_reach_the_best_of_brute_force():
    grades = ["soft", "medium", "hard", "extra"]

    def cost(pipe, gauge, grade):
        return (
            np.log(pipe / 30) ** 2
            + (gauge - 2.3 - pipe / 50) ** 2
            + (grades.index(grade) - 1.8) ** 2
        )

    bounds = {
        "pipe": {"choices": SIZES, "ordered": True},
        "gauge": {"low": 1, "high": 6, "step": 0.5},
        "grade": {"choices": grades, "ordered": True},
    }
    result = emuopt.minimize(lambda x: cost(**x), bounds, 35, seed=1)
    every = itertools.product(SIZES, np.arange(1, 6.1, 0.5), grades)
    assert result.fun == min(itertools.starmap(cost, every))


def test_a_stock_size_with_a_tolerance_strays_off_its_steps_but_is_not_moved():
    fun, bounds = Counted(lambda x: (x[0] - 2.4) ** 2), [{"low": 1, "high": 6, "step": 0.5}]
    (one,) = emuopt.select_optimum(fun, bounds, [[2.5]], 0.05, 1, base=5, robust=True).optima
    assert (one.x[0], one.worst) == (2.5, pytest.approx(0.15**2, rel=0.01))


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"low": 0, "high": 1, "step": 3}, "give a step from"),
        ({"choices": [1, 2], "step": 1}, "needs low and high"),
        ({"low": 0, "high": 1, "ordered": True}, "only choices"),
    ],
)
def test_a_step_or_an_order_that_cannot_be_is_refused(entry, words):
    with pytest.raises(emuopt.InputError, match=words):
        emuopt.minimize(sum, [entry])
