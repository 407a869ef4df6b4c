import numpy as np
import pytest
from scipy.stats import ortho_group

from emuopt import minimize
from emuopt.problems import CONSTRAINED, ackley, levy, rastrigin


def ellipsoid(dimension, condition):
    root = np.geomspace(1, condition**0.5, dimension)[:, None] * ortho_group.rvs(
        dimension, random_state=0
    )
    return lambda x: np.sum((root @ (x - 0.93)) ** 2)


def test_solves_an_ill_conditioned_bowl_near_a_corner():
    assert minimize(ellipsoid(6, 1e6), [(0, 1)] * 6, 200, seed=0).fun < 1e-8


@pytest.mark.slow
def test_solves_a_rotated_bowl_whose_curvature_ripples_in_ten_dimensions():
    turn, scales = ortho_group.rvs(10, random_state=1), np.geomspace(1, 1e6, 10)

    def fun(x):
        z = turn @ (x - 0.4)
        return scales @ (z * np.exp(0.1 * np.sin(6 * np.log(np.abs(z) + 1e-300)))) ** 2

    assert np.median([minimize(fun, [(0, 1)] * 10, 500, seed=s).fun for s in range(7)]) < 1e-6


@pytest.mark.slow
def test_is_as_good_as_the_published_dycors_on_levys_function():
    """Regis and Shoemaker (2013), Table 3, give -9.96. Thirty seeds have an error of about 0.3."""
    problem = levy(30)
    ends = [minimize(problem, problem.bounds, 500, seed=seed).fun for seed in range(30)]
    assert np.mean(ends) < -9.96 + 0.8


def test_sees_through_ripples_in_many_dimensions_soon_after_its_design():
    """With the prior that suits few dimensions, it gets only to about -13."""
    problem = ackley(60)
    ends = [minimize(problem, problem.bounds, 110, seed=seed).fun for seed in range(5)]
    assert np.mean(ends) < -14.3


@pytest.mark.slow
def test_beats_its_own_trust_region_on_a_rugged_function():
    problem = rastrigin(15)
    both, alone = (
        np.mean([minimize(problem, problem.bounds, 400, seed=s, options=o).fun for s in range(5)])
        for o in ({}, {"global_share": 0})
    )
    assert both < min(-11, alone)


def test_it_looks_elsewhere_soon_after_its_runs_differ_only_by_rounding():
    def well(x):
        return 2 - np.exp(-9 * (x - 0.3) ** 2 @ [1, 2, 5])

    for seed in range(3):
        values = minimize(well, [(0, 1)] * 3, 120, seed=seed).history.fun
        assert 0 < np.sum(values < 1 + 1e-11) <= 10


def test_no_factor_or_offset_changes_its_runs():
    problem = rastrigin(3)
    plain = minimize(problem, problem.bounds, 25, seed=0).history.x
    moved = minimize(lambda x: 1e-9 * (problem(x) + 500), problem.bounds, 25, seed=0).history.x
    assert moved == pytest.approx(plain, abs=1e-4)


def test_batches_of_eight_need_under_a_third_of_the_rounds():
    given = {"seed": 0, "stop": {"target": 1e-6}}
    serial, batched = (
        minimize(ellipsoid(5, 100), [(0, 1)] * 5, 400, batch_size=b, **given) for b in (1, 8)
    )
    assert max(serial.fun, batched.fun) <= 1e-6
    assert batched.nfev / 8 <= serial.nfev / 3


def test_learns_to_keep_out_of_a_region_that_fails():
    def fun(x):
        return None if x[0] + x[1] > 1 else np.sum((x - 0.55) ** 2)

    results = [minimize(fun, [(0, 1)] * 3, 150, seed=seed) for seed in range(3)]
    assert [result.fun for result in results] == pytest.approx([0.005] * 3, abs=1e-4)  # the edge
    assert np.mean([len(result.history.failed) for result in results]) < 60  # at random, 75


def test_failures_that_come_by_chance_are_not_taken_for_an_edge():
    rng, bowl = np.random.default_rng(0), ellipsoid(4, 100)
    result = minimize(lambda x: None if rng.random() < 0.25 else bowl(x), [(0, 1)] * 4, 120, seed=0)
    assert result.fun < 1e-8


@pytest.mark.parametrize("problem", CONSTRAINED[:3], ids=lambda problem: problem.name)
def test_reaches_the_published_optimum_under_constraints(problem):
    result = minimize(problem, problem.bounds, 150, seed=0, constraints=problem.constraints)
    assert result.fun == pytest.approx(problem.minimum, rel=1e-3)
    assert max(list(problem(result.x).values())[1:]) <= 0


@pytest.mark.slow
def test_a_wide_margin_from_early_errors_does_not_stall_it():
    beam = CONSTRAINED[2]
    ends = [
        minimize(beam, beam.bounds, 100, seed=seed, constraints=beam.constraints).fun
        for seed in range(5)
    ]
    assert np.median(ends) == pytest.approx(beam.minimum, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_rounds_an_integer_to_the_side_that_is_feasible(seed):
    def beam(x):
        return {"cost": x[0] + 4 * x[1], "shortfall": 20.3 + 8 * (x[1] - 0.6) ** 2 - x[0]}

    bounds = {"plates": {"low": 1, "high": 200, "type": "integer"}, "width": (0, 1)}
    limit = [{"output": "shortfall", "max": 0}]
    result = minimize(lambda p: beam(list(p.values())), bounds, 40, seed=seed, constraints=limit)
    assert result.fun == pytest.approx(21 + 4 * (0.6 - (0.7 / 8) ** 0.5), abs=1e-3)
