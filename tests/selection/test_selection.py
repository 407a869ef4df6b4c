import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from support import Counted

from emuopt import InputError, select_from_runs, select_optimum
from emuopt.emulators import TreedGP
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.jobs.robust.selection.utility import probability_best
from emuopt.space.space import Space

QUICK = TreedGP(draws=30, tune=30)
BOX = [(-2, 2), (-2, 2)]


def two_bowls(x):
    return min(50 * np.sum((x - 1) ** 2) - 10, 2 * np.sum((x + 1) ** 2) - 9.8)


def test_measures_and_utilities_match_the_closed_form():
    ranked = select_optimum(two_bowls, BOX, [[1, 1], [-1, -1]], 0.1, seed=0, base=0, emulator=QUICK)
    for optimum, (curvature, bottom) in zip(ranked.optima, [(2, -9.8), (50, -10)], strict=True):
        rise = 2 * curvature * 0.1**2
        best, mean, worst = -10 * np.array([bottom, bottom + rise / 3, bottom + rise])
        assert optimum.best == pytest.approx(bottom, abs=0.02 * rise)
        assert optimum.mean == pytest.approx(bottom + rise / 3, abs=0.02 * rise)
        assert optimum.worst == pytest.approx(bottom + rise, abs=0.02 * rise)
        assert optimum.sd == pytest.approx(rise * np.sqrt(2 / 45), rel=0.05)
        assert optimum.utility == pytest.approx((mean + 2 * worst + 100) / 4, abs=0.1), best
    assert [optimum.probability_best for optimum in ranked.optima] == [1, 0]


def test_new_weights_cost_no_runs(tmp_path):
    fun = Counted(two_bowls)
    given = {"seed": 0, "emulator": QUICK, "ledger": tmp_path, "budget": 30}
    first = select_optimum(fun, BOX, [[1, 1], [-1, -1]], 0.1, weights={"worst": 1}, **given)
    second = select_optimum(fun, BOX, [[1, 1], [-1, -1]], 0.1, weights={"best": 5}, **given)
    assert len(fun.calls) == first.nfev <= 30
    assert (first.optima[0].fun, second.optima[0].fun) == (-9.8, -10)


def test_a_worst_case_beyond_the_base_scores_below_zero():
    ranked = select_optimum(
        two_bowls, BOX, [[1, 1]], 0.1, 0, {"worst": 1}, base=-9.5, emulator=QUICK
    )
    assert ranked.optima[0].utility == pytest.approx(-100, abs=3)


def test_with_no_tolerance_the_lowest_wins():
    ranked = select_optimum(two_bowls, BOX, [[-1, -1], [1, 1]], 0, base=0)
    assert [(o.worst, o.utility) for o in ranked.optima] == [
        (-10, 100),
        (-9.8, pytest.approx(98.5)),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": {"wurst": 1}}, "did you mean 'worst'"),
        ({"weights": {"best": 0}}, "all are zero"),
        ({"tolerance": -1}, "tolerance: got -1"),
        ({"tolerance": [1, 2, 3]}, "2 in a list"),
        ({"optima": []}, "at least one"),
        ({"optima": [[3, 0]]}, r"optima\[0\].*within the bounds"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message):
    fun = Counted(two_bowls)
    with pytest.raises(InputError, match=message):
        select_optimum(fun, BOX, **{"optima": [[1, 1]], **arguments})
    assert not fun.calls


def test_tolerances_are_absolute_relative_or_default_and_not_cut_at_the_bounds():
    space = Space.from_bounds([(0, 10)] * 3)
    region = Tolerances(space, [1, "10%", None], 0.4).region({"x1": 9.5, "x2": 4, "x3": 5})
    assert (region.low, region.high) == (
        pytest.approx([0.85, 0.36, 0.4]),
        pytest.approx([1.05, 0.44, 0.6]),
    )


@given(st.lists(st.sampled_from([0, 0.05, 0.5, 1]), min_size=1, max_size=6), st.integers(1, 40))
def test_a_design_has_distinct_points_inside_its_region(centre, count):
    centre = np.array(centre, dtype=float)
    region = Region(centre, np.maximum(centre - 0.1, 0), np.minimum(centre + 0.1, 1))
    design = region.design(count, np.random.default_rng(0))
    assert len(design) == count
    assert region.contains(design).all()
    assert pdist(np.vstack([centre, design])).min() > 0


def test_probability_best_counts_wins_and_splits_ties():
    assert list(probability_best(np.array([[3, 1, 2, 5], [1, 2, 2, 0]]))) == [0.625, 0.375]


def test_the_worst_case_is_found_among_the_corners_of_twelve_dimensions(rng):
    root = rng.standard_normal((3, 12))
    hessian = root.T @ root + np.eye(12)
    corners = 0.1 * np.array(list(itertools.product([-1, 1], repeat=12)))
    worst = np.einsum("ci,ij,cj->c", corners, hessian, corners).max()
    (optimum,) = select_optimum(
        lambda x: x @ hessian @ x, [(-1, 1)] * 12, [np.zeros(12)], 0.1, 0, base=9, emulator=QUICK
    ).optima
    assert optimum.worst == pytest.approx(worst, rel=0.1)
    assert optimum.mean == pytest.approx(np.trace(hessian) * 0.01 / 3, rel=0.15)


def test_an_optimum_that_cannot_win_gets_fewer_runs_whatever_the_weights():
    def three_creases(x):
        creases = [((1, 1), -10, 1), ((-1, -1), -10, 1), ((1, -1), -5, 1)]
        return min(
            low + slope * np.abs((x - at) @ [[3, 1], [1, -4]]).sum() for at, low, slope in creases
        )

    given = three_creases, BOX, [[1, 1], [-1, -1], [1, -1]], 0.1, 0
    first, second = (
        select_optimum(*given, {w: 1}, base=0, emulator=QUICK) for w in ("best", "worst")
    )
    assert np.array_equal(first.history.x, second.history.x)
    assert first.optima[2].runs + 4 < min(first.optima[0].runs, first.optima[1].runs)


def test_the_winner_changes_at_the_weights_that_are_reported(tmp_path):
    given = {"base": 0, "emulator": QUICK, "ledger": tmp_path}
    arguments = two_bowls, BOX, [[1, 1], [-1, -1]], 0.1, 0
    ranked = select_optimum(*arguments, **given)
    (switch,) = [one for one in ranked.switches if one.measure == "best"]
    for nudge, winner in ((-0.01, 0), (0.01, switch.winner)):
        best = switch.weight + nudge
        weights = {"best": best} | dict.fromkeys(("mean", "worst", "range"), (1 - best) / 3)
        first = select_optimum(*arguments, weights, **given).optima[0]
        assert first.fun == ranked.optima[winner].fun


@pytest.mark.parametrize("kind", ["failure", "output", "cheap"])
def test_the_share_of_a_region_that_is_no_good_counts_against_it(kind):
    def simulate(x):
        return None if kind == "failure" and x[0] < -1.05 else {"cost": two_bowls(x), "x": x[0]}

    limits = {"output": {"output": "x", "min": -1.05}, "cheap": {"linear": {"x1": 1}, "min": -1.05}}
    given = {"base": 0, "emulator": QUICK, "constraints": limits.get(kind)}
    ranked = select_optimum(simulate, BOX, [[1, 1], [-1, -1]], 0.1, 0, **given)
    assert [(o.fun, o.risk) for o in ranked.optima] == [
        (-10, 0 if kind == "failure" else pytest.approx(1e-9)),
        (-9.8, pytest.approx(0.25, abs=0.08)),
    ]
    assert "would fail or be infeasible" in ranked.warnings[0]


@pytest.mark.parametrize("cheap", [True, False])
def test_centring_moves_an_optimum_until_its_region_is_feasible(cheap):
    def simulate(x):
        return {"cost": x @ [1, 3], "total": x.sum()}

    limit = {"linear": {"x1": 1, "x2": 1}, "min": 1} if cheap else {"output": "total", "min": 1}
    given = {"base": 9, "emulator": QUICK, "constraints": limit, "centre": True, "budget": 16}
    (optimum,) = select_optimum(simulate, BOX, [[0.5, 0.5]], 0.1, 0, **given).optima
    assert optimum.x == pytest.approx([0.7, 0.5], abs=0.02)
    assert optimum.intervals["risk"] == (0, pytest.approx(1e-9))


def test_a_table_alone_gives_the_optima_and_their_ranking():
    x = np.linspace(0, 1, 60)[:, None]
    y = -1.05 * np.exp(-((x[:, 0] - 0.75) ** 2) / 0.005) - np.exp(-((x[:, 0] - 0.25) ** 2) / 0.03)
    ranked = select_from_runs(x, y, tolerance=0.03, seed=0, emulator=QUICK)
    assert [o.x[0] for o in ranked.optima] == pytest.approx([0.25, 0.75], abs=0.003)
    assert [o.worst for o in ranked.optima] == pytest.approx([-0.970, -0.877], abs=0.01)
    assert (ranked.nfev, ranked.optima[0].confirmed) == (0, False)
    assert list(ranked.to_frame()["rank"]) == [1, 2]


def test_a_table_does_not_lead_into_where_its_runs_failed():
    x = np.linspace(0, 1, 21)
    ranked = select_from_runs(
        x, np.where(x < 0.28, np.nan, x), tolerance=0.03, seed=0, emulator=QUICK
    )
    assert ranked.optima[0].x == pytest.approx([0.3])
