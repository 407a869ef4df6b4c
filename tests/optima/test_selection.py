import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from support import Counted

from emuopt import InputError, select_optimum
from emuopt.emulators import BayesianGP
from emuopt.optima.regions import Region
from emuopt.optima.tolerances import region_around
from emuopt.optima.utility import probability_best
from emuopt.space import Space

QUICK = BayesianGP(draws=40, tune=40)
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


def test_tolerances_are_absolute_relative_or_default_and_cut_at_the_bounds():
    space = Space.from_bounds([(0, 10)] * 3)
    region = region_around({"x1": 9.5, "x2": 4, "x3": 5}, space, [1, "10%", None], length=0.4)
    assert (region.low, region.high) == (
        pytest.approx([0.85, 0.36, 0.4]),
        pytest.approx([1, 0.44, 0.6]),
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
