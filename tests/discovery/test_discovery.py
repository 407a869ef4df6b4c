import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import SCHUBERT, Counted, match

from emuopt import find_optima
from emuopt.jobs.robust.discovery.regional import Sample
from emuopt.jobs.robust.discovery.ridge import choose_start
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


def test_reports_a_bent_valley_once():
    def banana(x):
        return (x[1] - 0.2 - 2.5 * (x[0] - 0.5) ** 2) ** 2

    assert len(find_optima(banana, [(0, 1)] * 2, seed=0).optima) == 1


def test_tells_apart_minima_that_lie_close_together():
    def twin_wells(x):
        return np.log1p(1e5 * ((x[0] - 0.5) ** 2 - 0.04**2) ** 2 + 100 * (x[1] - 0.4) ** 2)

    match(places(find_optima(twin_wells, [(0, 1)] * 2, seed=0)), [[0.46, 0.4], [0.54, 0.4]], 0.003)


@pytest.mark.parametrize("cheap", [True, False])
def test_reports_only_feasible_optima_even_on_a_constraint(cheap):
    def simulate(x):
        return {"cost": himmelblau(x), "reach": x[0]}

    limit = {"linear": {"x1": 1}, "max": 3.3} if cheap else {"output": "reach", "max": 3.3}
    found = find_optima(simulate, himmelblau.bounds, seed=0, constraints=limit)
    edge = minimize_scalar(lambda y: himmelblau([3.3, y]), bounds=(-3, -1)).x
    match(places(found), [*HIMMELBLAU[:3], [3.3, edge]], within=0.05)
    assert max(optimum.x[0] for optimum in found.optima) <= 3.3


def test_finds_optima_among_integers_and_choices():
    def cost(p):
        return (
            min(abs(p["n"] - 3), abs(p["n"] - 16) + 0.5)
            + 20 * (p["x"] - 0.3) ** 2
            + (p["k"] == "b")
        )

    bounds = {
        "n": {"low": 0, "high": 20, "type": "integer"},
        "x": (0, 1),
        "k": {"choices": ["a", "b"]},
    }
    optima = find_optima(cost, bounds, seed=0).optima
    assert [(o.inputs["n"], o.inputs["k"]) for o in optima] == [(3, "a"), (16, "a")]
    assert [o.inputs["x"] for o in optima] == pytest.approx([0.3, 0.3], abs=0.01)


def test_says_so_when_nothing_is_feasible():
    never = {"output": "g", "max": 0}
    found = find_optima(
        lambda x: {"f": x[0], "g": 1 + x[0]}, [(0, 1)], 20, seed=0, constraints=never
    )
    assert found.optima == []
    assert found.message.startswith("no run was feasible")


def test_ridge_with_the_papers_settings_finds_all_of_schubert():
    found = find_optima(modified_schubert, modified_schubert.bounds, 400, method="ridge", seed=0)
    match(places(found), SCHUBERT[:, :2], within=0.003)


@pytest.mark.parametrize(
    ("heights", "expected"),
    [
        ([-9, -5, 0, 3, 3, 2, 0, -4, 0, 3], 7),  # case 2: a ridge lies before the lowest
        ([-9, -8, -7, -6, -5, -4, 1, -3, 0, 3], 7),  # case 3: out, past the known basin's side
        ([-9, -8, -7, -6, -5, -4, -3, -2, 0, 3], 7),  # cases 3 and 4: out, as far as the limit
        ([-9, -5, -2, 0, 1, 2, 3, 3, 3, 3], 2),  # cases 5 and 4: in, as far as the limit
    ],
)
def test_ridge_takes_each_case_of_the_appendix(heights, expected):
    distances = np.arange(10.0)
    sample = Sample(distances[:, None], np.array(heights, dtype=float), distances, distances)
    assert choose_start(sample, edge=4.5, limit=-1, width=1.5) == expected


@pytest.mark.parametrize("seed", range(2))
def test_irregular_starts_from_repaired_points_and_stops_at_a_count(seed):
    def simulate(x):
        return {"cost": np.sin(25 * x).sum() + 3 * x.sum(), "total": x.sum()}

    repair = Counted(lambda x: x + 0.3)
    found = find_optima(
        simulate,
        [(0, 1)] * 2,
        300,
        method="irregular",
        seed=seed,
        constraints={"output": "total", "min": 1},
        repair=repair,
        options={"count": 3, "design_size": 20, "emulator": "treed"},
    )
    assert (len(found.optima), found.message) == (3, "it has found 3 optima, as asked")
    assert repair.calls
    assert all(optimum.confirmed and optimum.x.sum() >= 1 for optimum in found.optima)


def test_follows_the_slanted_edge_of_a_region_that_fails():
    def fun(x):
        return None if x[0] + x[1] > 1.2 else -np.exp(-12 * np.sum((x - 0.66) ** 2))

    (optimum,) = find_optima(fun, [(0, 1)] * 3, 200, seed=0).optima
    assert optimum.x == pytest.approx([0.6, 0.6, 0.66], abs=0.01)


@pytest.mark.parametrize("seed", range(2))
def test_it_does_not_claim_to_have_every_minimum_of_a_rippled_bowl(seed):
    def rippled(x):  # over a hundred minima, of which a dozen count
        return np.sum((x - 0.45) ** 2 - 0.012 * np.cos(44 * (x - 0.45)))

    found = find_optima(rippled, [(0, 1)] * 3, 220, 0.4, seed=seed)
    assert "no further optimum" not in found.message
    assert "there may be more optima" in repr(found)
