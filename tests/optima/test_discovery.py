import numpy as np
import pytest
from support import SCHUBERT, match

from emuopt import find_optima
from emuopt.problems import branin, himmelblau, modified_schubert

HIMMELBLAU = [[3, 2], [-2.805118, 3.131312], [-3.779310, -3.283186], [3.584428, -1.848126]]


def places(found):
    return [optimum.x for optimum in found.optima]


@pytest.mark.parametrize("seed", range(3))
def test_finds_all_of_schubert_and_nothing_else(seed):
    found = find_optima(modified_schubert, modified_schubert.bounds, 200, seed=seed)
    match(places(found), SCHUBERT[:, :2], within=0.003)
    assert [o.fun for o in found.optima] == sorted(o.fun for o in found.optima)
    assert all(optimum.confirmed for optimum in found.optima)
    assert found.message == "no further optimum is likely"


def test_the_ratio_sets_how_good_an_optimum_must_be():
    found = find_optima(modified_schubert, modified_schubert.bounds, 200, ratio=0.45, seed=0)
    match(places(found), SCHUBERT[[0, 1, 2, 5], :2], within=0.003)


def test_finds_the_three_minima_of_branin():
    truth = [[-np.pi, 12.275], [np.pi, 2.275], [3 * np.pi, 2.475]]
    match(places(find_optima(branin, branin.bounds, seed=0)), truth, within=0.03)


def test_works_around_a_region_that_fails():
    found = find_optima(lambda x: himmelblau(x) if x.sum() < 6 else None, himmelblau.bounds, seed=0)
    match(places(found), HIMMELBLAU, within=0.03)


def test_keeps_minima_on_the_bounds():
    match(places(find_optima(lambda x: -((x[0] - 0.49) ** 2), [(0, 1)], seed=0)), [[0], [1]], 1e-9)


@pytest.mark.parametrize("flat", [lambda x: 2.0, lambda x: (x[0] - x[1]) ** 2])
def test_reports_flat_ground_once(flat):
    assert len(find_optima(flat, [(0, 1)] * 2, seed=0).optima) == 1


@pytest.mark.parametrize("budget", [1, 3, 10])
def test_a_short_budget_gives_the_best_run_unconfirmed(budget):
    found = find_optima(branin, branin.bounds, budget, seed=0)
    assert (found.nfev, found.message) == (budget, "the budget is spent")
    assert (found.optima[0].fun, found.optima[0].confirmed) == (found.history.fun.min(), False)
