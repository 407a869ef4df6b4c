"""What sets each of the papers' methods apart."""

import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.neighbors import KNeighborsRegressor
from support import run_engine

from emuopt import minimize
from emuopt.engines import ENGINES, LocalMsrbf, StochasticSearch
from emuopt.engines.hybrid import linkage
from emuopt.engines.improvement import log_expected_improvement
from emuopt.engines.local import quasi_newton
from emuopt.engines.stochastic.candidates import Perturbation, Situation, StepSize, WeightedScore
from emuopt.problems import ackley, branin, hartman3


@pytest.mark.parametrize(("iteration", "decay"), [(0, True), (9, True), (99, True), (99, False)])
def test_the_number_of_coordinates_moved_follows_phi(iteration, decay, rng):
    now = Situation(np.full(30, 0.5), np.full(30, 0.1), iteration, 100, rng)
    offsets = Perturbation(5000, 0.6, decay)(now)
    p = 0.6 * (1 - decay * np.log(iteration + 1) / np.log(100))
    assert np.count_nonzero(offsets) / 5000 == pytest.approx(30 * p + (1 - p) ** 30, rel=0.03)
    assert stats.kstest(offsets[offsets != 0][:3000] / 0.1, "norm").pvalue > 1e-3


def test_local_msrbf_clips_its_moves_and_so_reaches_a_bound():
    assert minimize(np.sum, [(1, 2)] * 3, 40, "local-msrbf", seed=0).fun == 3


def test_a_move_is_reflected_at_the_bounds(rng):
    offsets = Perturbation(4000)(Situation(np.array([1.0]), np.array([0.1]), 0, 9, rng))
    assert offsets.max() <= 0
    assert offsets.mean() == pytest.approx(-0.1 * np.sqrt(2 / np.pi), rel=0.05)


def test_the_step_doubles_and_halves_on_streaks():
    step, seen = StepSize(0.2, least=0.15, success_limit=2, failure_limit=3), []
    for gain in (1, 0, 1, 1, 0, 0, 0, 0, 0, 0):
        step.update(gain)
        seen.append(step.value)
    assert seen == [0.2, 0.2, 0.2, 0.4, 0.4, 0.4, 0.2, 0.2, 0.2, 0.15]


def test_the_score_cycles_through_its_weights():
    score, predicted, gaps = WeightedScore((0.2, 1)), np.array([1.0, 3, 2]), np.array([1.0, 5, 2])
    assert score(predicted, gaps, 2) == pytest.approx([0.8, 0.2, 0.7])
    assert score(predicted, gaps, 3) == pytest.approx([0, 1, 0.5])


def test_the_surrogate_generator_and_score_can_be_replaced(rng):
    def along_the_first_axis(now):
        return np.outer(now.rng.random(20) - now.centre[0], [1, 0])

    parts = {"generate": along_the_first_axis, "score": lambda predicted, gaps, _: predicted - gaps}
    engine = StochasticSearch(2, 30, rng, surrogate=KNeighborsRegressor(2), **parts)
    archive = run_engine(engine, lambda x: abs(x[0] - 0.4))
    assert len(set(archive.points[6:, 1])) == 1
    assert archive.costs.min() < 0.02


def test_local_msrbf_starts_afresh_once_its_step_has_shrunk(rng):
    engine = LocalMsrbf(1, 90, rng, options={"candidates": 50})
    points = run_engine(engine, lambda x: abs(x[0] - 0.1)).points[:, 0]
    assert points[15:35].max() < 0.3 < points[40:].max()


def test_dycors_is_near_the_papers_table_and_far_ahead_of_dds():
    problem = ackley(30)
    ends = [minimize(problem, problem.bounds, 500, m, seed=0).fun for m in ("dycors", "dds")]
    assert ends[0] < -19.4  # the paper's worst of 30
    assert -17.7 < ends[1] < -13.9  # its best and worst


@pytest.mark.parametrize("norm", ["inf", 2])
def test_orbit_converges_inside_the_box_and_on_a_bound(norm):
    def slanted(x):
        return np.cosh(x[0] - 1) + 2 * (x[0] - x[1]) ** 2

    given = {"method": "orbit", "x0": [-1.2, 1], "options": {"norm": norm}}
    for high in (2, 0.5):
        result = minimize(slanted, [(-2, high), (-2, 2)], 400, **given)
        assert result.x == pytest.approx([min(high, 1)] * 2, abs=1e-4)
        assert result.message.startswith("converged")


def test_orbit_reuses_earlier_runs_in_place_of_a_first_simplex(rng):
    points = 0.5 + 0.05 * rng.standard_normal((9, 4))
    data = points, points.sum(axis=1)
    assert minimize(sum, [(0, 1)] * 4, 1, "orbit", data=data).fun == pytest.approx(
        data[1].min() - 0.4
    )


def test_linkage_starts_once_in_each_basin(rng):
    points = rng.random((400, 1))
    starts = linkage.starts(
        points, np.cos(6 * np.pi * points[:, 0]), 0.2, (points[:0], points[:0, 0])
    )
    assert np.sort(points[starts, 0]) == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=0.01)


@pytest.mark.parametrize("method", ["gorbit", "somods-a", "somods-b"])
def test_the_multistart_methods_polish_the_global_minimum_and_go_on_searching(method):
    result = minimize(hartman3, hartman3.bounds, 300, method, seed=0)
    assert result.fun == pytest.approx(hartman3.minimum, rel=1e-3)
    assert result.nfev == 300


def slanted(x):
    return 10 * (x[0] - x[1] + 0.1) ** 2 + (x[0] + x[1] - 0.9) ** 2 + (x[2] - x[0]) ** 2


def nothing(*_):
    yield from ()


@pytest.mark.parametrize("method", ["somods-a", "somods-b"])
@pytest.mark.parametrize("kept", ["orbit", "polish"])
def test_each_later_phase_of_somods_gains_on_its_first(method, kept, monkeypatch):
    remove = {
        "orbit": lambda: monkeypatch.setattr(ENGINES[method], "_refine", nothing),
        "polish": lambda: monkeypatch.setattr(quasi_newton, "polish", nothing),
    }
    given = {"seed": 0, "options": {"halvings": 2}}
    remove["orbit" if kept == "polish" else "polish"]()
    with_it = minimize(slanted, [(0, 1)] * 3, 200, method, **given).fun
    remove[kept]()
    assert with_it < minimize(slanted, [(0, 1)] * 3, 200, method, **given).fun / 3


@pytest.mark.parametrize("mean", [-3, 0, 2, 12])
def test_expected_improvement_matches_quadrature(mean):
    expected = integrate.quad(lambda y: -y * stats.norm.pdf(y, mean, 2), -40, 0, epsabs=0)[0]
    found = log_expected_improvement(np.array([mean]), np.array([2.0]), 0)
    assert found == pytest.approx(np.log(expected))


def test_ego_solves_branin_in_few_runs():
    assert minimize(branin, branin.bounds, 45, "ego", seed=0).fun < 1.01 * branin.minimum
