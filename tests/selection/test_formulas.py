"""Each formula of selection, at a case where a wrong one gives another answer."""

import numpy as np
import pytest
from scipy import stats
from support import measures, ranking_of

from emuopt import InputError
from emuopt.execution.evaluator import Evaluator
from emuopt.execution.ledger import Ledger
from emuopt.execution.runners import running
from emuopt.execution.runs import Goal
from emuopt.jobs.robust.selection.noisy import NoisySelection
from emuopt.jobs.robust.selection.ranking import require_base
from emuopt.jobs.robust.selection.regions import normal_radius
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.jobs.robust.selection.utility import probability_best
from emuopt.results import Optimum
from emuopt.simulators.seeds import Seeds
from emuopt.space.constraints import Constraint
from emuopt.space.space import Space
from emuopt.space.tolerance_forms import parse_tolerance

NORMAL = stats.norm.ppf((np.arange(200) + 0.5) / 200)
NARROW, BROAD = (0, measures(0, 2, 6)), (1, measures(1, 1.5, 2))


@pytest.mark.parametrize("sign", [1, -1])
def test_scores_utilities_and_switches(sign):
    weights = {"best": 2, "mean": 1, "worst": 1}
    ranking, *_ = ranking_of([NARROW, BROAD], sign, weights)
    first, second = ranking.optima
    assert first.scores[:, 0] == pytest.approx([90, 85, 80, 90])
    assert second.scores[:, 0] == pytest.approx([100, 80, 40, 40])
    assert (first.utility, second.utility) == pytest.approx((86.25, 80))
    assert (first.best, first.mean, first.worst, first.sd) == (sign, sign * 1.5, sign * 2, 0.25)
    assert (first.rank, first.probability_best, first.tied, first.acceptable) == (1, 1, False, True)
    assert (first.region, first.sample[0], first.paths[0, 0]) == ({"a": (1.5, 2.5)}, sign, sign)
    found = {(one.measure, one.winner): one.weight for one in ranking.switches}
    assert found == pytest.approx({("best", 1): 9 / 13, ("worst", 1): 1 / 9})
    assert (ranking.warnings, ranking.nfev, first.risk_causes, first.binding) == ([], 2, {}, [])


def test_risk_costs_utility_and_too_much_of_it_ranks_last():
    risky = 1, measures(1, 1.5, 2, risk=0.03, causes=np.array([0.01, 0.02]))
    loose, *_ = ranking_of([NARROW, risky], risk=0.03, robust=True)
    assert (loose.optima[0].utility, loose.warnings) == (pytest.approx(86.25 - 3), [])
    assert list(loose.optima[0].risk_causes.items()) == [("failed runs", 0.02), ("load <= 5", 0.01)]
    strict, *_ = ranking_of([NARROW, (1, measures(1, 1.5, 2, risk=0.03))], risk=0.02)
    assert [(o.fun, o.acceptable, o.probability_best) for o in strict.optima] == [
        (0, True, 1),
        (1, False, 0),
    ]
    assert strict.warnings == [
        "optimum 2: 3% of the runs within tolerance would fail or be infeasible, mostly by "
        "breaking load <= 5; 2% is allowed"
    ]
    assert (strict.switches, strict.optima[1].binding) == ([], ["load <= 5"])


@pytest.mark.parametrize(("lead", "tied"), [(1, True), (2, False)])
def test_intervals_chances_and_ties(lead, tied):
    noisy = measures(0, 3 + NORMAL, 6, value=1 + NORMAL / 2, spread=2.0, runs=50)
    ranking, *_ = ranking_of([(0.1, measures(0, 3 + lead, 6)), (0, noisy)], weights={"mean": 1})
    first = ranking.optima[0]
    assert first.intervals["mean"] == pytest.approx([3 - 1.96, 3 + 1.96], abs=0.05)
    assert first.utility_error == pytest.approx(10, rel=0.01)
    assert first.probability_best == pytest.approx(chance := stats.norm.cdf(lead), abs=0.003)
    assert first.probability_error == pytest.approx((chance * (1 - chance) / 200) ** 0.5, rel=0.06)
    assert (first.fun, first.fun_error, first.spread) == pytest.approx((1, 0.5, 2), rel=0.01)
    assert [one.tied for one in ranking.optima] == [tied, tied]
    settle = (
        "optimum 1: its lead in utility, 10 \N{PLUS-MINUS SIGN} 10, is within the noise; about 94 "
        "more tolerance runs would settle a true gap of 10"
    )
    assert ranking.warnings == ([settle] if tied else [])


@pytest.mark.parametrize(
    ("more", "settings", "words"),
    [
        ({"doubts": ["it is bent"]}, {}, "its model is poor: it is bent"),
        ({"runs": 2}, {}, "too few runs lie within tolerance (2)"),
        ({"runs": 3}, {}, None),
        ({"asymmetry": 0.5}, {}, "may cut its loss within tolerance by 50%"),
        ({"asymmetry": 0.5}, {"robust": True}, None),
        ({"asymmetry": 0.5}, {"simulated": False}, None),
        ({}, {"unsearched": [0]}, "no runs were left to seek a robust design"),
        ({"risk": 0.004}, {}, None),
        ({"risk": 0.006, "failed": 1}, {"simulated": False}, "(1 of 9 failed)"),
        ({"risk": 0.006}, {"robust": True}, None),
        ({"risk": 0.011}, {"robust": True}, "1.1% of the runs within tolerance"),
    ],
)
def test_each_warning_comes_of_its_own_cause(more, settings, words):
    ranking, *_ = ranking_of([(1, measures(1, 1.5, 2, **more))], **settings)
    assert [words in warning for warning in ranking.warnings] == ([True] if words else [])


def test_ties_are_split_and_the_base_must_be_worse_than_the_best():
    assert probability_best(np.array([[1, 2], [1, 0], [0, 0]])).tolist() == [0.75, 0.25, 0]
    require_base("base", 2, [1, 3], sign=1)
    require_base("base", 2, [1, 3], sign=-1)
    for base, sign in ((1, 1), (4, -1)):
        with pytest.raises(InputError, match="worse than the best"):
            require_base("base", base, [1, 3], sign)


def region_of(bounds, given, inputs, length=0.0):
    tolerances = Tolerances(Space.from_bounds(bounds), given, length)
    region = tolerances.region(inputs)

    def values(local):
        points = tolerances.space.rounded(region.from_local(local))
        return np.array([list(tolerances.space.inputs_at(point).values()) for point in points])

    return tolerances, region, values


def test_inputs_stray_as_their_tolerances_say(rng):
    bounds = {"u": (0, 10), "n": (0, 20), "k": {"low": 0, "high": 9, "type": "integer"}}
    bounds |= {"f": {"value": 50}, "d": (0, 8)}
    given = ["10%", {"sd": 0.5}, 1, 3.0, None]
    centre = {"u": 5, "n": 8, "k": 4, "f": 50, "d": 4}
    tolerances, region, values = region_of(bounds, given, centre, length=0.5)
    sample = values(region.sample(4096, rng))
    sds = [0.5 / 3**0.5, 0.5, (2 / 3) ** 0.5, 3 / 3**0.5, 1 / 3**0.5]
    assert sample.mean(axis=0) == pytest.approx(list(centre.values()), abs=0.005)
    assert sample.std(axis=0) == pytest.approx(sds, rel=0.01)
    corners = values(region.extremes(32, rng))
    assert len(np.unique(corners, axis=0)) == 32
    assert np.abs(corners - list(centre.values())) == pytest.approx(
        np.tile([0.5, 1.5, 1, 3, 1], (32, 1))
    )
    assert [(str(one), one.defaulted) for one in tolerances.describe().values()] == [
        *((text, False) for text in ("±10%", "sd 0.5", "±1", "±3")),
        ("±1", True),
    ]
    assert tolerances.movable.tolist() == [True, True, True, False, True]
    assert values(region.paths(3)[1])[:, 1] == pytest.approx([6.5, 8, 9.5])
    design = region.design(8, rng)
    assert (len(design), np.isin(values(region.to_local(design))[:, 0], [4.5, 5.5]).sum()) == (8, 2)


def test_normal_inputs_lie_in_a_ball(rng):
    _, region, _ = region_of([(0, 10)] * 2, [{"sd": 0.2}, {"sd": 0.4}], {"x1": 5, "x2": 5})
    radius = normal_radius(2)
    assert (normal_radius(1), radius) == pytest.approx((3, (-2 * np.log(0.0027)) ** 0.5), 1e-4)
    assert np.linalg.norm(region.extremes(16, rng), axis=1) == pytest.approx(radius)
    diagonal = region.from_local(np.outer([0.99, 1.01, 1.99, 2.01], [0.6, 0.8]) * radius)
    assert region.contains(diagonal).tolist() == [True, False, False, False]
    assert region.contains(diagonal, 2).tolist() == [True, True, True, False]


def test_a_box_is_stretched_about_its_middle_and_a_log_scale_keeps_its_shares():
    _, region, _ = region_of([(0, 10)], [1.0], {"x1": 5})
    points = np.array([[0.29], [0.31], [0.41], [0.69], [0.71]])
    assert region.contains(points, 2).tolist() == [False, True, True, True, False]
    decades = {"k": {"low": 1, "high": 10_000, "scale": "log"}}
    tolerances, *_ = region_of(decades, [None], {"k": 10}, length=0.5)
    assert tolerances.describe()["k"].size == "216%"
    _, region, values = region_of(decades, [{"sd": "1%"}], {"k": 100})
    assert values(np.array([[1.0]]))[0] == pytest.approx([101], abs=0.01)


def test_a_stock_size_strays_off_its_steps():
    sizes = {"t": {"low": 2, "high": 6, "step": 2}}
    tolerances, region, values = region_of(sizes, [0.5], {"t": 6})
    assert values(region.extremes(2, None)).ravel() == pytest.approx([5.5, 6.5])
    assert tolerances.design_at(tolerances.space.encode([{"t": 4.4}])[0]) == {"t": 4}
    _, region, values = region_of(sizes, [{"sd": 0.1}], {"t": 2})
    assert values(region.extremes(2, None)).ravel() == pytest.approx([1.7, 2.3])


@pytest.mark.parametrize("given", [-1, "x", "-1%", True, {"sd": -1}, {"sigma": 1}, float("inf")])
def test_a_tolerance_that_cannot_be_is_refused(given):
    with pytest.raises(ValueError, match="got"):
        parse_tolerance(given)


def noisy_measures(simulator, places, room=160, limits=(), **settings):
    """Of designs with a tolerance of 1, from runs on a grid and fresh ones with common seeds."""
    space, goal = Space.from_bounds({"a": (0, 10)}), Goal("cost", limits=limits)
    selection = NoisySelection(
        Tolerances(space, [1.0]), goal, 50, draws=400, seeds=Seeds([1]), **settings
    )
    optima = [Optimum(np.array([a]), 0, False, {"a": a}) for a in places]
    rng = np.random.default_rng(0)
    with running(
        lambda x, _: simulator(x["a"], np.random.default_rng(x.seed)), 1, None, None, 0
    ) as runner:
        evaluator = Evaluator(space, goal, Ledger(None, ""), runner, "tolerance", seeds=Seeds([1]))
        known = evaluator.evaluate([{"a": a} for a in np.linspace(0, 10, 21).tolist()])
        sampled = selection.sample(
            selection.plan(optima, known, room, evaluator, rng), evaluator, [1], 1
        )
    assert len(sampled.runs) <= 21 + room
    return selection.measure(sampled.optima, sampled.runs, rng), sampled


def test_under_noise_the_measures_are_those_of_the_expected_outcome():
    def bowl(a, rng):
        return {"cost": (a - 4) ** 2 + rng.normal(0, 0.1)}

    (centred, aside), sampled = noisy_measures(bowl, [4.0, 7.0], room=60)
    for found, expected in ((centred, [0, 1 / 3, 1, 0]), (aside, [4, 9 + 1 / 3, 16, 9])):
        means = [one.mean() for one in (found.best, found.mean, found.worst, found.value)]
        assert means == pytest.approx(expected, abs=0.08)
        assert (found.runs, found.failed, found.doubts, found.risk.max()) == (30, 0, [], 0)
        assert found.spread == pytest.approx(0.1, rel=0.3)
        assert found.mean.std() == pytest.approx(found.spread / 30**0.5, rel=0.25)
    assert aside.sd.mean() == pytest.approx((12 + 4 / 45) ** 0.5, rel=0.03)
    assert aside.costs == pytest.approx([7], abs=0.15)
    assert aside.paths[0, [0, -1]] == pytest.approx([4, 16], abs=0.15)
    # Common seeds take most of the luck out of the comparison.
    assert np.corrcoef(centred.mean, aside.mean)[0, 1] == pytest.approx(0.7, abs=0.12)
    offsets = np.array([run.inputs["a"] - 4 for run in sampled.runs[21:51]])
    assert (offsets[0], 1 < np.abs(offsets).max() <= 2.5) == (0, True)
    assert 0.6 < np.mean(np.abs(offsets) <= 1) < 1
    assert sampled.optima[1].outputs["cost"] == pytest.approx(9, abs=0.3)


def test_under_noise_the_risk_counts_broken_limits_and_failed_runs():
    def line(a, rng):
        failed = rng.random() < 0.2
        return (
            None if failed else {"cost": -a + rng.normal(0, 0.01), "load": a + rng.normal(0, 0.01)}
        )

    limit = Constraint(output="load", max=5.5).limit()
    (found,), _ = noisy_measures(line, [5.0], room=100, limits=(limit,), use_budget=True)
    assert found.causes == pytest.approx([0.25, 0.2], abs=0.07)
    assert found.causes[0] == pytest.approx(0.25, abs=0.015)
    assert found.risk.mean() == pytest.approx(1 - np.prod(1 - found.causes), abs=0.005)
    assert found.parts[1].std() == pytest.approx((0.2 * 0.8 / 121) ** 0.5, rel=0.3)
    assert (found.binding.tolist(), found.risk_drivers.tolist()) == ([True], [1])
    assert found.best.mean() == pytest.approx(-5.5, abs=0.03)


def test_under_noise_a_robust_design_leaves_a_limit_or_a_steep_side():
    def wall(a, rng):
        return {
            "cost": np.exp(a - 5) - (a - 5) + rng.normal(0, 0.002),
            "load": a + rng.normal(0, 0.002),
        }

    _, sampled = noisy_measures(wall, [5.0], room=60, robust=True)
    assert sampled.optima[1].inputs["a"] == pytest.approx(5 - np.log(np.sinh(1)), abs=0.03)
    limit = Constraint(output="load", max=5).limit()
    _, sampled = noisy_measures(wall, [5.0], room=60, limits=(limit,), robust=True)
    assert (sampled.optima[1].parent, sampled.optima[1].inputs["a"]) == (
        0,
        pytest.approx(4, abs=0.05),
    )


def test_under_noise_too_few_fresh_runs_are_owned_up_to():
    (found,), _ = noisy_measures(lambda a, rng: {"cost": a + rng.normal(0, 0.1)}, [5.0], room=3)
    assert "too few fresh runs" in found.doubts[0]
    assert found.mean.mean() == pytest.approx(5, abs=0.1)


def test_a_cause_of_under_a_hundredth_of_the_risk_is_not_listed():
    design = 1, measures(1, 1.5, 2, risk=0.5, causes=np.array([0.496, 0.004]))
    assert ranking_of([design])[0].optima[0].risk_causes == {"load <= 5": 0.496}


def test_a_region_reaches_past_a_bound_but_its_runs_do_not(rng):
    _, region, values = region_of([(0, 10)] * 5, [{"sd": 1}] * 5, {f"x{i}": 1 for i in range(1, 6)})
    sample = values(region.sample(4096, rng))
    assert np.mean(sample < 0) == pytest.approx(stats.norm.cdf(-1), abs=0.002)
    assert region.extremes(8, rng).mean(axis=0) == pytest.approx(0, abs=1e-6)  # in opposite pairs
    design = region.design(40, rng)
    assert design.min() == 0
    assert np.mean(design == 0) < 0.12  # only extremes are put on the bound; the rest are mirrored


def test_under_noise_a_region_that_is_level_gets_no_robust_design():
    def level(a, rng):
        return {"cost": 0.003 * a + rng.normal(0, 1)}

    assert len(noisy_measures(level, [5.0], room=60, robust=True)[1].optima) == 1


def test_under_noise_a_maximised_value_keeps_its_sign():
    noisy = measures(0, 3, 6, value=2 + NORMAL / 2, spread=2.0, runs=50)
    (found,) = ranking_of([(0, noisy)], sign=-1)[0].optima
    assert (found.fun, next(iter(found.outputs.values()))) == pytest.approx((-2, -2))


def test_an_interval_is_widened_to_hold_a_mean_that_rare_draws_have_moved():
    for rare in (-1000, 1000):
        mean = np.append(np.full(199, 3.0), rare)
        (found,) = ranking_of([(0, measures(0, mean, 6))])[0].optima
        assert found.intervals["mean"] == pytest.approx(sorted([3, mean.mean()]))


def test_a_share_is_read_whole_and_a_default_is_a_quarter_of_the_correlation_length():
    assert [parse_tolerance(x) for x in ("12.5% ", "125%", {"sd": "25%"})] == [
        *("12.5%", "125%"),
        {"sd": "25%"},
    ]
    tolerances, *_ = region_of({"x": (2, 10)}, [None], {"x": 5}, length=0.6)
    assert tolerances.describe()["x"].size == pytest.approx(1.2)


@pytest.mark.parametrize(("low", "reached"), [(2, 0.02), (8, 5), (-2, -5), (0, -3)])
def test_a_stock_size_that_is_positive_stays_so(low, reached):
    sizes = {"t": {"low": low, "high": low + 4, "step": 2}}
    tolerances, *_ = region_of(sizes, [3.0], {"t": low})
    assert tolerances.space.kinds["t"].low == pytest.approx(reached)


def test_a_robust_design_moves_an_integer_but_not_a_choice():
    bounds = {"n": {"low": 0, "high": 4, "type": "integer"}, "c": {"choices": ["a", "b", "c"]}}
    tolerances, *_ = region_of(bounds, [None, None], {"n": 1, "c": "a"})
    assert tolerances.movable.tolist() == [True, False, False, False]


def test_the_extremes_are_every_corner_only_if_they_are_few_and_no_ball_lies_between(rng):
    def count(given, most):
        names = [f"x{i + 1}" for i in range(len(given))]
        _, region, _ = region_of([(0, 10)] * len(given), given, dict.fromkeys(names, 5))
        return len(region.extremes(most, rng))

    assert count([1.0] * 3, 8) == count([1.0, 1.0, {"sd": 0.1}], 8) == 8
    assert count([1.0] * 3, 6) <= 6
    assert count([{"sd": 0.1}] * 2, 16) == 16


def test_under_noise_the_risk_is_shared_among_the_inputs_that_drive_it():
    space = Space.from_bounds({"a": (0, 10), "b": (0, 10)})
    goal = Goal("cost", limits=(Constraint(output="load", max=16).limit(),))
    selection = NoisySelection(Tolerances(space, [1.0, 1.0]), goal, 50, draws=200, seeds=Seeds([1]))
    optima, rng = (
        [Optimum(np.array([5.0, 5]), 0, False, {"a": 5.0, "b": 5.0})],
        np.random.default_rng(0),
    )

    def simulator(x, _):
        luck = np.random.default_rng(x.seed).normal(0, 0.01)
        return {"cost": x["a"] + luck, "load": 2 * x["a"] + x["b"] + luck}

    with running(simulator, 1, None, None, 0) as runner:
        evaluator = Evaluator(space, goal, Ledger(None, ""), runner, "tolerance", seeds=Seeds([1]))
        known = evaluator.evaluate([space.decode(point) for point in rng.random((20, 2))])
        sampled = selection.sample(
            selection.plan(optima, known, 30, evaluator, rng), evaluator, [1], 1
        )
    (found,) = selection.measure(sampled.optima, sampled.runs, rng)
    # The limit is broken in a triangle, whose centroid is at (2/3, 1/3) of the tolerances.
    assert found.risk.mean() == pytest.approx(0.25, abs=0.03)
    assert found.risk_drivers == pytest.approx([0.8, 0.2], abs=0.06)
    assert found.value.mean() == pytest.approx(5, abs=0.02)
