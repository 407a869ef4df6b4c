"""The geometry of tolerance regions, and of the space that holds them."""

import numpy as np
import pytest
from scipy import stats

from emuopt import InputError
from emuopt.jobs.robust.selection.regions import Region, normal_radius
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.space.correlations import parse_correlations
from emuopt.space.distributions import Distribution
from emuopt.space.scatter import SCORES, Scatter
from emuopt.space.space import Space
from emuopt.space.tolerance_forms import parse_tolerance

WHOLE = {"low": 0, "high": 40, "type": "integer"}
DECADES = {"low": 1, "high": 10_000, "scale": "log"}
# A uniform axis that reaches further up than down, an exact one and a normal one.
CENTRE = np.array([0.4, 0.7, 0.5])
MIXED = Region(
    CENTRE, np.array([0.3, 0.7, 0.44]), np.array([0.7, 0.7, 0.56]), np.array([0, 0, 0.02])
)


def tolerances_of(bounds, given, **settings):
    parsed = [None if one is None else parse_tolerance(one) for one in given]
    return Tolerances(Space.from_bounds(bounds), parsed, **settings)


def extent(bounds, given, value, **settings):
    tolerances = tolerances_of({"a": bounds}, [given], **settings)
    region = tolerances.region({"a": value})
    return [tolerances.space.inputs_at(end)["a"] for end in (region.low, region.high)]


def test_a_region_is_by_default_uniform_or_normal_on_each_axis():
    shares = np.array([1e-6, 0.1, 0.5, 0.8, 1 - 1e-6])
    points = MIXED.from_local(MIXED.quantiles(np.column_stack([shares, shares])))
    expected = [0.3 + 0.4 * shares, np.full(5, 0.7), stats.norm.ppf(shares, 0.5, 0.02)]
    assert points == pytest.approx(np.transpose(expected), abs=1e-4)
    assert MIXED.scale.tolist() == pytest.approx([0.3 / 3**0.5, 0.02])
    assert np.ravel(MIXED.local_bounds) == pytest.approx([-(3**-0.5), -3, 3**0.5, 3])
    box = Region(np.array([0.5]), np.array([0.2]), np.array([0.6]))
    assert (box.scale, box.normal.any(), box.steps) == (pytest.approx([0.3 / 3**0.5]), False, 0)
    assert normal_radius(0) == 0


def test_the_outermost_point_is_a_corner_of_the_box_and_on_the_ball():
    directions = np.array([[0.3, -0.2], [-0.3, 5], [0, 1], [1, 0]])
    expected = [[0.7, 0.7, 0.44], [0.3, 0.7, 0.56], [0.4, 0.7, 0.56], [0.7, 0.7, 0.5]]
    assert MIXED.from_local(MIXED.outermost(directions)) == pytest.approx(np.array(expected))
    ball = tolerances_of([(0, 10)] * 2, [{"sd": 0.1}] * 2).region({"x1": 5, "x2": 5})
    (top,) = ball.outermost(np.array([[0.03, -0.04]]))
    assert top == pytest.approx(normal_radius(2) * np.array([0.6, -0.8]))


def test_a_region_holds_its_extremes_and_nothing_just_beyond():
    corners = MIXED.extremes(4, None)
    assert MIXED.contains(MIXED.from_local(corners)).all()
    for factors in ([1.001, 1], [1, 1.001]):
        assert not MIXED.contains(MIXED.from_local(corners * factors)).any()
    assert not MIXED.contains(CENTRE + np.array([[0, 1e-6, 0]])).any()


def test_the_ball_is_of_the_normal_inputs_alone_and_reaches_a_cut():
    given = [{"sd": 1, "min": 4}, {"sd": 1}, 1]
    region = tolerances_of([(0, 10)] * 3, given).region({"x1": 5, "x2": 5, "x3": 5})
    points = np.array([[4.01, 7.2, 5], [5, 8.3, 5.99], [7.9, 7.9, 5]]) / 10
    assert region.contains(points).tolist() == [True, True, False]


def test_a_point_beyond_a_bound_is_not_run_but_mirrored():
    points = np.array([[0, 0.5, 1], [-0.1, 0.5, 0.5], [0.5, 0.5, 1.001], [-1.5, 2.5, 0.5]])
    assert MIXED.is_runnable(points).tolist() == [True, False, False, False]
    mirrored = [[0, 0.5, 1], [0.1, 0.5, 0.5], [0.5, 0.5, 0.999], [1, 0, 0.5]]
    assert MIXED.mirrored(points) == pytest.approx(np.array(mirrored))


def test_every_fourth_run_is_another_corner_and_none_is_the_centre(rng):
    region = tolerances_of([(0, 10)] * 2, [1, 2]).region({"x1": 5, "x2": 5})
    offsets = (region.design(17, rng) - 0.5) / [0.1, 0.2]
    assert np.flatnonzero(np.abs(offsets).min(axis=1) > 0.9999).tolist() == [3, 7, 11, 15]
    assert (len(offsets), len(np.unique(offsets[3::4], axis=0))) == (17, 4)
    assert region.design(0, rng).shape == (0, 2)
    assert Region(CENTRE, CENTRE, CENTRE).design(5, rng).shape == (0, 3)
    on_bounds = tolerances_of([(0, 10)] * 2, [1, 1]).region({"x1": 0, "x2": 0})
    extremes = on_bounds.design(16, rng)[3:12:4]
    assert sorted(extremes.round(9).tolist()) == [[0, 0.1], [0.1, 0], [0.1, 0.1]]


def test_the_extremes_of_a_ball_go_all_round_it(rng):
    ball = tolerances_of([(0, 10)] * 2, [{"sd": 0.1}] * 2).region({"x1": 5, "x2": 5})
    extremes = ball.extremes(64, rng)
    angles = np.arctan2(*extremes.T)
    assert np.histogram(angles, 8, (-np.pi, np.pi))[0] == pytest.approx(8, abs=3)
    assert len(ball.extremes(1, rng)) == 2


@pytest.mark.parametrize(
    ("bounds", "given", "value", "expected"),
    [
        ((0, 10), {"sd": 0.5, "within": 1.6}, 5, [3.4, 6.6]),
        (
            (0, 10),
            {"sd": 0.5, "within": 1.9},
            5,
            stats.truncnorm(-3.8, 3.8, 5, 0.5).interval(0.9973),
        ),
        ((0, 10), {"below": 0, "above": 2}, 5, [5, 7]),
        ((-10, 10), "10%", 1e-9, [1e-9, 1e-9]),
        ((-10, 10), "10%", 0, [0, 0]),
        (WHOLE, 2.9, 5, [3, 7]),
        (WHOLE, 1, 5, [4, 6]),
        (WHOLE, 0.9, 5, [5, 5]),
        (WHOLE, {"below": 0, "above": 1}, 5, [5, 6]),
        (WHOLE, {"sd": 1.1}, 5, [2, 8]),
        (WHOLE, {"sd": 5, "within": 2.7}, 5, [3, 7]),
        (WHOLE, None, 5, [5, 5]),
        ((0, 10), None, 1, [0, 3]),
        ((0, 10), None, 9.5, [7.5, 10]),
        (DECADES, 8, 10, [2, 18]),
    ],
)
def test_the_extent_of_each_kind_of_input(bounds, given, value, expected):
    found = extent(bounds, given, value, correlation_length=0.8)
    assert found == pytest.approx(expected, rel=1e-3)


def test_the_extent_of_an_integer_ends_on_a_level_and_not_half_a_step_beyond():
    tolerances = tolerances_of({"a": WHOLE}, [2])
    region = tolerances.region({"a": 5})
    levels = tolerances.space.encode([{"a": 3}, {"a": 7}])
    assert np.array([region.low, region.high]) == pytest.approx(levels)


def test_a_default_tolerance_is_at_most_a_quarter_of_the_range_and_needs_an_emulator():
    assert extent((0, 10), None, 5, correlation_length=3) == pytest.approx([2.5, 7.5])
    assert extent((0, 10), None, 5) == [5, 5]
    assert tolerances_of([(0, 10)], [None]).describe() == {}
    bounds = {"k": {"low": 2, "high": 32, "scale": "log"}, "n": WHOLE, "x": (0, 1)}
    used = tolerances_of(bounds, [None, None, 0], correlation_length=1).describe()
    assert {name: one.size for name, one in used.items()} == {"k": "100%"}


def test_each_whole_number_has_the_chance_of_the_half_steps_beside_it():
    def chances(given):
        tolerances = tolerances_of({"a": WHOLE}, [given])
        scores = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)[:, None]
        points = tolerances.region({"a": 2}).scatter.points(scores)
        return np.unique(tolerances.space.rounded(points), return_counts=True)[1] / 10_000

    assert chances(2.4) == pytest.approx([0.2] * 5, abs=0.002)
    masses = np.diff(stats.norm.cdf(np.arange(-2.5, 3), 0, 3))
    assert chances({"sd": 3, "within": 2}) == pytest.approx(masses / masses.sum(), abs=0.002)


@pytest.mark.parametrize(
    ("bounds", "given", "expected"),
    [
        ({"value": 50}, 3, [44, 56]),
        ({"value": 50}, {"sd": "4%"}, [30, 70]),
        ({"value": 50}, {"below": 1, "above": 3}, [49, 53]),
        ({"value": 50}, stats.uniform(50, 4), [50, 54]),
        ((-20, 10), "10%", [-22, 12]),
        ((10, 20), "10%", [8, 22]),
        ((0.5, 20), 3, [0.005, 23]),
        ((10, 20), {"sd": 0.5, "min": 7}, [7, 24]),
        ((0, 20), {"below": "10%", "above": "20%"}, [0, 24]),
    ],
)
def test_an_axis_reaches_as_far_as_a_run_could_be_needed(bounds, given, expected):
    kind = tolerances_of({"a": bounds}, [given], run_outside=["a"]).space.kinds["a"]
    assert [kind.low, kind.high] == pytest.approx(expected)


def test_a_stock_size_is_run_beyond_its_bounds_only_if_that_is_allowed():
    sizes = {"t": {"low": 2, "high": 6, "step": 2}}
    kept, free = (tolerances_of(sizes, [1], run_outside=names) for names in ([], ["t"]))
    assert (kept.outside({"t": 2}), free.outside({"t": 2})) == ({"t": pytest.approx(0.5)}, {})
    assert np.ravel(kept.region({"t": 2}).runnable) == pytest.approx([1 / 6, 5 / 6])


def test_the_chance_of_straying_outside_is_that_of_both_tails():
    tolerances = tolerances_of([(0, 10)] * 3, [0, {"sd": 4}, 2])
    found = tolerances.outside({"x1": 0, "x2": 4, "x3": 2})
    assert found == {"x2": pytest.approx(stats.norm.sf(1) + stats.norm.sf(1.5))}
    assert "x3" not in tolerances.outside({"x1": 0, "x2": 4, "x3": 8})


def test_which_axes_have_levels_and_which_are_in_order():
    bounds = {"x": (0, 1), "n": WHOLE, "f": {"value": 3}, "c": {"choices": ["p", "q"]}}
    tolerances = tolerances_of(bounds, [0.1, 0, 1, 0])
    assert tolerances.discrete.tolist()[:4] == [False, True, False, True]
    assert tolerances.stepped.tolist()[:4] == [False, True, False, False]
    assert tolerances.uncertain == {"f": 3}
    assert tolerances_of({"x": (0, 1), "f": {"value": 0}}, [0, "5%"]).uncertain == {}
    assert tolerances_of([(0, 1)], [0.1]).step_sizes(np.array([0.5])).tolist() == [0]


def test_only_correlated_uniform_inputs_join_the_ball():
    pairs = parse_correlations({("x1", "x3"): 0.5}, ["x1", "x2", "x3"])
    tolerances = tolerances_of([(0, 10)] * 3, [1, 1, 1], correlations=pairs)
    region = tolerances.region({"x1": 5, "x2": 5, "x3": 5})
    assert region.sd == pytest.approx(np.array([0.1, 0, 0.1]) / 3**0.5)
    assert region.scatter.correlation[0].tolist() == [1, 0, 0.5]


@pytest.mark.parametrize(
    ("bounds", "given", "words"),
    [
        ((0, 1000), {"sd": 4e-6}, "too fine beside the range"),
        ((0, 1000), {"sd": 6e-6}, None),
        ((-1000, 0), "1e-7%", "too fine beside the range"),
        ((0, 1000), "1%", None),
        ({"value": 0}, stats.cauchy(), "its tails are too long"),
        ({"value": 0}, "1%", None),
        (WHOLE, 1e-12, None),
    ],
)
def test_a_scatter_that_rounding_would_lose_is_refused(bounds, given, words):
    tolerances = tolerances_of({"x": (0, 1), "a": bounds}, [0, given])
    if words is None:
        tolerances.require_resolvable()
        return
    with pytest.raises(InputError, match=f"the tolerance of a: .*{words}"):
        tolerances.require_resolvable()


def test_a_tolerance_with_no_single_size_is_described_by_its_sides():
    (used,) = tolerances_of([(0, 9)], [{"below": 1, "above": 2}]).describe().values()
    assert (used.size, used.defaulted) == (0, False)


@pytest.mark.parametrize("variation", [1e-7, 5e-5, 2e-4, 0.3, 5])
def test_a_weibull_input_has_its_moments_however_wide_it_is(variation):
    found = dict(Distribution.by_moments("weibull", 3, 3 * variation).parameters)
    if variation < 1e-3:  # its logarithm is Gumbel's
        assert stats.gumbel_l.std() / found["c"] == pytest.approx(variation, rel=1e-3)
    else:
        assert stats.weibull_min.stats(**found) == pytest.approx((3, 9 * variation**2))


def test_a_table_of_scores_is_symmetric_and_its_ends_hold_the_centre():
    assert np.allclose(SCORES, -SCORES[::-1])
    tables = np.array([5 + SCORES, SCORES - 5])
    scatter = Scatter(np.zeros(2), np.ones(2, dtype=bool), tables)
    assert np.ravel(scatter.ends(2)) == pytest.approx([0, -7, 7, 0])
