"""Each form of a tolerance, and each limit on risk, against what the manual says of it."""

import numpy as np
import pytest
from scipy import stats
from support import write_study

from emuopt import InputError
from emuopt.api.tolerances import tolerances_of
from emuopt.execution.runs import Goal
from emuopt.jobs.robust.selection.allowed_risks import Parts, RiskLimit, risk_limits, strictest
from emuopt.space.constraints import Limit, Linear
from emuopt.space.space import Space
from emuopt.space.tolerance_forms import parse_tolerance
from emuopt.study.workspace import Workspace

SHARES = np.array([0.001, 0.2, 0.5, 0.9])
WHOLE = {"low": 0, "high": 40, "type": "integer"}


def quantiles(given, bounds=(1, 40), value=10):
    tolerances = tolerances_of(Space.from_bounds({"a": bounds}), [given])
    points = tolerances.region({"a": value}).scatter.points(stats.norm.ppf(SHARES)[:, None])
    return [tolerances.space.inputs_at(one)["a"] for one in tolerances.space.rounded(points)]


@pytest.mark.parametrize(
    ("given", "truth", "words"),
    [
        ({"half_width": "20%"}, stats.uniform(8, 4), "±20%"),
        ({"below": 0, "above": 3}, stats.uniform(10, 3), "uniform (below 0, above 3)"),
        ({"half_width": 3, "max": 11}, stats.uniform(7, 4), "±3 (max 11)"),
        (
            {"distribution": "triangular", "below": 1, "above": 3},
            stats.triang(0.25, 9, 4),
            "triangular (below 1, above 3)",
        ),
        ({"sd": 2, "within": "10%"}, stats.truncnorm(-0.5, 0.5, 10, 2), "sd 2 (within 10%)"),
        (
            {"distribution": "lognormal", "sd": 5},
            stats.lognorm(np.log(1.25) ** 0.5, scale=10 / 1.25**0.5),
            "lognormal sd 5",
        ),
        ({"distribution": "weibull", "sd": "100%"}, stats.expon(scale=10), "weibull sd 100%"),
        (stats.gamma(4, scale=3), stats.gamma(4, scale=3), "gamma (a 4, scale 3)"),
    ],
)
def test_each_form_is_its_distribution(given, truth, words):
    assert quantiles(given, {"value": 10}) == pytest.approx(truth.ppf(SHARES), rel=2e-3)
    described = tolerances_of(Space.from_bounds({"a": {"value": 10}}), [given]).describe()
    assert str(described["a"]) == words


def test_a_log_scale_keeps_the_shape_but_not_the_values_below_zero():
    decades = {"low": 1, "high": 100, "scale": "log"}
    assert quantiles(5, decades) == pytest.approx(5 + 10 * SHARES, rel=1e-3)
    cut = stats.truncnorm(-2, np.inf, 10, 5).ppf(SHARES)
    assert quantiles({"sd": 5}, decades) == pytest.approx(cut, rel=2e-3)


def test_an_integer_strays_by_whole_numbers_past_its_bounds_too():
    assert quantiles(2.9, WHOLE, 0) == [-2, -1, 0, 2]
    assert quantiles({"sd": 2}, WHOLE, 1) == [-5, -1, 1, 4]
    assert quantiles({"sd": 2, "min": 0}, WHOLE, 0) == [0, 0, 1, 3]


def test_the_forms_of_earlier_releases_are_kept_as_they_were():
    same = [0.5, "1%", {"sd": 0.2}, {"sd": "4%"}]
    assert list(map(parse_tolerance, same)) == same
    assert parse_tolerance({"distribution": "normal", "sd": 1}) == {"sd": 1}
    assert parse_tolerance({"sd": 0}) == parse_tolerance({"below": 0, "above": "0%"}) == 0


def test_runs_go_outside_as_far_as_the_scatter_but_a_design_does_not():
    space = Space.from_bounds({"a": (2, 4), "n": WHOLE, "b": (2, 4)})
    given = [{"sd": 0.1, "max": 4.5}, 1.5, {"sd": 0.1}]
    tolerances = tolerances_of(space, given, run_outside=["a", "n"])
    ends = [(kind.low, kind.high) for kind in tolerances.space.kinds.values()]
    assert np.ravel(ends) == pytest.approx([1.2, 4.5, -1, 41, 2, 4])
    assert tolerances.design_at(np.zeros(3)) == {"a": 2, "n": 0, "b": 2}
    low, high = map(tolerances.space.decode, tolerances.design_bounds)
    assert (low, high) == ({"a": 2, "n": 0, "b": 2}, {"a": 4, "n": 40, "b": 4})
    outside = tolerances.outside({"a": 2, "n": 5, "b": 3.8})
    assert outside == {"b": pytest.approx(stats.norm.sf(2), rel=1e-3)}


def test_a_stock_size_has_its_neighbours_and_a_choice_all_the_others():
    bounds = {"t": {"low": 2, "high": 8, "step": 2}, "m": {"choices": ["x", "y", "z"]}}
    tolerances = tolerances_of(Space.from_bounds(bounds), {"t": 0.5})
    (here,) = tolerances.space.encode([{"t": 4, "m": "y"}])
    beside = [tuple(tolerances.design_at(one).values()) for one in tolerances.neighbours(here)]
    assert beside == [(2, "y"), (6, "y"), (4, "x"), (4, "z")]
    assert tolerances.step_sizes(here) == pytest.approx([2 / 7, 0, 0, 0])
    here[0] += 0.1
    assert tolerances.levels_beside(here, 0) == pytest.approx((2.5 / 7, 4.5 / 7))


def test_correlated_inputs_have_their_worst_on_an_ellipse():
    space = Space.from_bounds([(0, 10)] * 2)
    tolerances = tolerances_of(space, {"sd": 1}, {("x1", "x2"): -0.8})
    region = tolerances.region({"x1": 5, "x2": 5})
    top = region.outermost(np.ones((1, 2)))
    assert top.sum() == pytest.approx(stats.chi(2).isf(0.0027) * 0.4**0.5, rel=1e-3)
    assert region.contains(region.from_local(np.vstack([top, 1.1 * top]))).tolist() == [True, False]


def test_a_constraint_on_the_inputs_holds_beyond_the_bounds_as_it_is_written():
    plain = Space.from_bounds({"a": (0, 10)})
    space = Space(plain.kinds, [Linear({"a": 2}, Limit("", -1))])
    values = tolerances_of(space, 1).space.constraint_values(np.array([[-0.1], [0.1]]))
    assert values.ravel() == pytest.approx([1, -3])


def test_the_default_limit_is_for_what_has_none_of_its_own():
    assert risk_limits(None, [None], robust=False) == []
    assert risk_limits(None, [None], robust=True) == [RiskLimit(None, 0.01)]
    own = RiskLimit((1,), 0.05)
    assert risk_limits(None, [None, 0.05], robust=True) == [own, RiskLimit((0, 2), 0.01)]
    assert risk_limits(0.2, [None, 0.05], robust=True) == [RiskLimit(None, 0.2), own]
    assert [strictest([own, RiskLimit(None, x)]) for x in (0.2, 0)] == [0.05, 1e-9]


def test_both_sides_of_a_limit_are_one_constraint():
    goal = Goal(limits=(Limit("y", 0, 1), Limit("z", 2)))
    parts = Parts.of(goal, Space.from_bounds([(0, 1)]), {"x1": 0})
    assert parts.names == ["y >= 0 and <= 1", "z >= 2", "failed runs"]
    assert RiskLimit((0, 2), 0.1).causes(parts).tolist() == [True, True, False, True]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tolerance": {"run_outside": ["c"]}}, "tolerance.run_outside: 'c' is not a parameter"),
        ({"tolerance": {"run_outside": 3}}, "tolerance.run_outside: got 3; give true"),
        (
            {"tolerance": {"correlations": [{"between": ["a", "c"], "value": 0.1}]}},
            "tolerance.correlations.0.between: 'c' is no parameter",
        ),
        (
            {
                "parameters": {
                    "a": {"low": 0, "high": 1, "tolerance": {"distribution": "lognormal", "sd": 1}}
                }
            },
            "parameters.a: got a lognormal tolerance, but the value can be 0",
        ),
    ],
)
def test_a_study_names_the_key_at_fault(settings, words, tmp_path):
    with pytest.raises(InputError, match=words):
        Workspace.read(write_study(tmp_path, **settings))
