"""Kinked optima, normal and fixed inputs, and robust designs, against brute force."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm, qmc
from support import Counted

from emuopt import InputError, select_optimum
from emuopt.problems.robust import CANTILEVER_BOUNDS, CANTILEVER_TOLERANCE, bertsimas, cantilever


def holds(optimum, measure, truth, slack=1e-6):
    low, high = optimum.intervals[measure]
    return low - slack <= truth <= high + slack


def test_a_cone_is_not_taken_for_the_parabola_through_its_corners():
    cone = np.linalg.norm(2 * qmc.Sobol(4, rng=0).random(2**14) - 1, axis=1).mean()

    def fun(x):
        z = (np.abs(x) - 1) / 0.1
        return np.linalg.norm(z) / cone if x[0] > 0 else 0.9 * 0.75 * z @ z

    ranked = select_optimum(fun, [(-2, 2)] * 4, [[1] * 4, [-1] * 4], 0.1, 0, {"mean": 1}, base=9)
    assert [one.mean for one in ranked.optima] == pytest.approx([0.9, 1], abs=0.03)
    assert [one.worst for one in ranked.optima] == pytest.approx([2.7, 2 / cone], rel=0.04)
    assert [one.best for one in ranked.optima] == [0, 0]
    assert ranked.optima[0].probability_best > 0.95
    assert ranked.nfev < 2 * 12 * 4  # it stops once that is settled


def test_a_narrow_well_stays_within_what_is_possible():
    def well(x):
        return 1.3 - np.exp(-np.sum(x**2, axis=-1) / 0.03**2)

    (optimum,) = select_optimum(well, [(-1, 1)] * 2, [[0, 0]], 0.1, 0, base=2).optima
    assert optimum.best == pytest.approx(0.3)
    assert optimum.worst == pytest.approx(1.3, abs=0.1)
    assert holds(optimum, "worst", 1.3, slack=1e-4)
    assert optimum.mean == pytest.approx(1.3 - np.pi * 0.03**2 / 0.04, abs=0.05)


def test_two_equal_optima_are_a_tie():
    def fun(x):
        return np.abs(np.abs(x) - 1).sum()

    ranked = select_optimum(fun, [(-2, 2)] * 2, [[1, 1], [-1, -1]], 0.1, 0, base=2)
    assert [one.rank for one in ranked.ties] == [2]


def test_best_comes_from_feasible_points_only():
    limit = {"output": "x", "min": 0}
    ranked = select_optimum(
        lambda x: {"cost": x[0], "x": x[0]}, [(-1, 1)], [[0]], 0.1, 0, base=1, constraints=limit
    )
    (optimum,) = ranked.optima
    assert (optimum.best, optimum.risk) == (0, pytest.approx(0.5, abs=0.01))
    assert (optimum.binding, list(optimum.risk_causes)) == (["x >= 0"], ["x >= 0"])
    assert optimum.outputs == {"cost": 0, "x": 0}
    assert "turn `robust` on" in ranked.warnings[1]


def test_a_fixed_normal_input_has_its_mean_three_deviations_and_a_small_risk():
    def fun(p):
        return {"cost": p["a"] ** 2 + p["load"] / 100, "load": p["load"]}

    (optimum,) = select_optimum(
        fun,
        {"a": (0, 1), "load": {"value": 500}},
        [{"a": 0, "load": 500}],
        {"a": {"half_width": 0.01, "min": 0}, "load": {"sd": "20%"}},
        seed=0,
        base=20,
        constraints={"output": "load", "max": 810},
    ).optima
    assert [optimum.best, optimum.mean, optimum.sd] == pytest.approx([2, 5, 1], abs=0.05)
    assert optimum.worst == pytest.approx(8, abs=0.05)
    assert optimum.risk == pytest.approx(norm.sf(3.1), rel=0.05)
    assert (optimum.costliest_tolerance, optimum.on_bounds) == ("load", ["a"])


def test_each_level_of_an_integer_is_equally_likely():
    bounds = [{"low": 0, "high": 9, "type": "integer"}]
    (optimum,) = select_optimum(lambda x: (x[0] - 5) ** 2, bounds, [[5]], 1, 0, base=9).optima
    assert (optimum.mean, optimum.worst) == pytest.approx((2 / 3, 1), abs=0.01)


def test_the_polynomials_robust_design_is_found_and_new_weights_stay_free(tmp_path):
    fun, given = Counted(bertsimas), {"base": 60, "robust": True, "ledger": tmp_path}
    arguments = fun, bertsimas.bounds, [[-0.390, 0.089]], 0.4, 0
    ranked = select_optimum(*arguments, {"worst": 1}, **given)
    chosen, box = (
        ranked.optima[0],
        np.array(list(itertools.product(np.linspace(-0.4, 0.4, 41), repeat=2))),
    )
    truth = bertsimas.function((chosen.x + box).T).max()
    assert truth < 4.16 + 0.1 * (18.0 - 4.16)
    assert chosen.worst == pytest.approx(truth, rel=0.02)
    assert (chosen.kind, ranked.optima[chosen.parent].kind) == ("best worst case", "optimum")
    select_optimum(*arguments, {"mean": 1}, **given)
    assert len(fun.calls) == ranked.nfev <= 2 * (12 + 40)


def test_a_design_backs_away_from_a_sheer_cliff():
    def fun(x):
        return x @ x + (x @ [0.5, -0.3, 0.2] > 0.005)

    chosen = select_optimum(fun, [(-1, 1)] * 3, [[0] * 3], 0.1, 0, base=2, robust=True).optima[0]
    assert max(fun(chosen.x + corner) for corner in itertools.product([-0.1, 0.1], repeat=3)) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_sheer_step_in_five_parameters_is_just_cleared(seed):
    normal = np.random.default_rng(seed).standard_normal(5)
    normal /= np.abs(normal).sum()

    def fun(x):
        return 6 * x @ x + 10 * (x @ normal > 0.005)

    chosen = select_optimum(fun, [(-1, 1)] * 5, [[0] * 5], 0.1, seed, base=12, robust=True).optima[
        0
    ]
    worst = max(fun(chosen.x + corner) for corner in itertools.product([-0.1, 0.1], repeat=5))
    assert worst < 1.5
    assert holds(chosen, "worst", worst, slack=0.02)


def test_a_symmetric_optimum_costs_no_search_and_gains_no_design():
    given = lambda x: x @ x, [(-1, 1)] * 2, [[0, 0]], 0.1, 0
    plain, robust = (select_optimum(*given, base=1, robust=on) for on in (False, True))
    assert (len(robust.optima), robust.nfev, plain.warnings) == (1, plain.nfev, [])


@pytest.mark.parametrize("kind", ["input", "failure"])
def test_a_robust_design_keeps_off_other_kinds_of_limit(kind):
    def fun(x):
        return None if kind == "failure" and x[0] + x[1] < 1 else x[0] + x[1] + (x[0] - x[1]) ** 2

    limit = {"linear": {"x1": 1, "x2": 1}, "min": 1} if kind == "input" else None
    given = {"base": 4, "robust": True, "risk": 0.02, "constraints": limit}
    chosen = select_optimum(fun, [(-2, 2)] * 2, [[0.5, 0.5]], 0.1, 0, **given).optima[0]
    # The sum of two uniform inputs has a triangular distribution.
    assert max(1.2 - chosen.x.sum(), 0) ** 2 / 0.08 < 0.03
    assert chosen.x.sum() < 1.35


@pytest.mark.slow
def test_the_cantilever_meets_a_small_risk():
    limits = [{"output": name, "max": 0} for name in ("overstress", "overdeflection")]
    start = {
        name: bounds.get("value") if isinstance(bounds, dict) else 0
        for name, bounds in CANTILEVER_BOUNDS.items()
    }
    given = {"base": 16, "budget": 160, "constraints": limits, "robust": True, "risk": 0.00275}
    start |= {"w": 2.36, "t": 3.33}
    best = select_optimum(
        cantilever, CANTILEVER_BOUNDS, [start], CANTILEVER_TOLERANCE, 0, **given
    ).optima[0]
    normals = zip("REXY", norm.ppf(qmc.Sobol(4, rng=0).random(2**19)).T, strict=True)
    outputs = cantilever(
        best.inputs | {n: start[n] + CANTILEVER_TOLERANCE[n]["sd"] * z for n, z in normals}
    )
    risk = np.mean((outputs["overstress"] > 0) | (outputs["overdeflection"] > 0))
    assert best.fun < 9.6
    assert risk < 0.0033
    assert best.risk == pytest.approx(risk, rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"risk": 1.5}, "risk: got 1.5"), ({"tolerance": {"x1": {"sigma": 1}}}, "such as {sd: 0.2}")],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        select_optimum(sum, [(0, 1)], [[0.5]], **arguments)


def test_a_short_budget_goes_to_the_leaders_robust_design_before_its_rivals():
    def model(x):
        return {"mass": x[0] + x[1] + 3 * np.sin(np.pi * x[0]) ** 2, "strength": x[1]}

    optima, limit = [[k, 1] for k in range(5)], {"output": "strength", "min": 1}
    how = {"base": 9, "budget": 50, "robust": True, "constraints": [limit]}
    best = select_optimum(model, [(-0.4, 4.4), (0, 3)], optima, 0.05, 1, **how).optima[0]
    assert best.risk <= 0.01
    assert best.x == pytest.approx([0, 1.05], abs=0.06)
