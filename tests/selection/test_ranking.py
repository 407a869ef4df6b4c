"""From measures to a ranking: its order, its intervals, and the numbers in its warnings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import measures, ranking_of

from emuopt import InputError
from emuopt.execution.runs import Goal, known_run
from emuopt.jobs.robust.selection.allowed_risks import Parts, RiskLimit, strictest
from emuopt.jobs.robust.selection.ranking import Ranker, require_base
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.jobs.robust.selection.utility import MEASURES, Weights, score, switches, utilities
from emuopt.results import History, Optimum
from emuopt.settings import validate
from emuopt.simulators.outcomes import Outcome
from emuopt.space.constraints import Limit, Linear
from emuopt.space.space import Space

NORMAL = stats.norm.ppf((np.arange(200) + 0.5) / 200)
PLAIN = Space.from_bounds({"a": (0, 10), "b": (0, 10)})
LOAD = Limit("load", None, 5)


def design(cost=1, risk=0.0, **more):
    return cost, measures(cost, cost + 0.5, cost + 1, risk, **more)


def ranked(designs, **settings):
    return ranking_of(designs, **settings)[0]


def sole(found, given=(0.5, 0), a=5.0, limits=(LOAD,), space=PLAIN, sign=1, **settings):
    """The ranking of one design of cost 1, with inputs a and b."""
    goal, inputs = Goal("cost", sign < 0, limits), {"a": a, "b": 5.0}
    history = History.of([known_run(inputs, Outcome({"cost": sign, "load": 4}))], space, goal)
    optimum = Optimum(history[0].x, sign, True, inputs, outputs=history[0].outputs)
    ranker = Ranker(Tolerances(space, given), goal, sign * 10, **settings)
    return ranker([optimum], [found], Weights(mean=1), history)


def test_weights_are_shares_and_those_left_out_are_zero():
    for name, alone in zip(MEASURES, np.eye(4), strict=True):
        assert validate(Weights, {name: 0.3}).shares == pytest.approx(alone)
    for given in ({"best": 0}, {"best": 2, "mean": -0.1}):
        with pytest.raises(InputError):
            validate(Weights, given)
    assert ranked([design()]).weights == dict.fromkeys(MEASURES, 0.25)


@pytest.mark.parametrize(
    ("lowest", "depth", "scores"),
    [(1e6, 1, [100, 75, 50, 50]), (1e6, 1e-4, 100), (0, 1e-10, [100, 75, 50, 50]), (0, 1e-12, 100)],
)
def test_a_depth_that_is_only_rounding_scores_every_design_in_full(lowest, depth, scores):
    found = measures(lowest, lowest + depth / 4, lowest + depth / 2)
    assert score([found], lowest, lowest + depth)[0, :, 0] == pytest.approx(scores)


@pytest.mark.parametrize("weights", [[1, 2, 3, 4], [0, 1, 0, 0], [5, 0, 1, 0]])
def test_each_switch_is_where_a_scan_of_that_weight_finds_another_winner(weights, rng):
    shares = np.array(weights) / sum(weights)
    for _ in range(8):
        scores, risks = rng.uniform(50, 51, (4, 4, 3)), rng.uniform(0, 0.002, (4, 3))
        leader, expected = utilities(scores, risks, shares).mean(axis=1).argmax(), []
        for index, name in enumerate(MEASURES):
            rest = np.delete(shares, index) if shares[index] < 1 else np.ones(3)
            for end in (0, 1):
                way = np.linspace(shares[index], end, 2001)
                mixes = np.insert(np.outer(1 - way, rest / rest.sum()), index, way, axis=1)
                winners = (mixes @ scores.mean(axis=2).T - 100 * risks.mean(axis=1)).argmax(axis=1)
                for step in np.flatnonzero(winners != leader)[:1]:
                    expected.append((name, pytest.approx(way[step], abs=1e-3), winners[step]))
        found = switches(scores, risks, shares)
        assert [(one.measure, one.weight, one.winner) for one in found] == expected


def test_a_risk_keeps_to_its_limit_if_its_interval_is_at_most_a_quarter_over():
    limit = RiskLimit(None, 0.02)
    assert limit.excess(np.full(200, 0.01)) == pytest.approx(0.5)
    assert limit.excess(np.repeat([0, 0.05], [180, 20])) == pytest.approx(2)
    assert limit.excess(np.full(200, 0.02)) <= 1 < limit.excess(np.full(200, 0.020001))
    assert RiskLimit(None, 0).excess(np.full(200, 3e-9)) == pytest.approx(3)
    assert strictest([]) == 0.01


def test_a_constraint_on_the_inputs_comes_after_those_on_the_outputs():
    space = Space(PLAIN.kinds, [Linear({"a": 1}, Limit("", 1, 9))])
    parts = Parts.of(Goal(limits=(LOAD,)), space, {"a": 5, "b": 5})
    assert parts.causes.astype(int).tolist() == [[1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]]
    assert RiskLimit(None, 0.1).causes(parts).all()


def test_a_base_that_is_too_good_is_shown_beside_the_best():
    with pytest.raises(InputError, match=r"got 4; .* optimum's, 3"):
        require_base("base", 4, [1, 3], sign=-1)


def test_designs_over_the_limit_come_last_and_the_nearest_to_passing_first():
    designs = [design(0, 0.03), design(4, 0.015), design(5, 0.001), design(2, 0.009)]
    ranking = ranked(designs, risk=0.01)
    assert [(one.fun, one.acceptable) for one in ranking.optima] == [
        *((2, True), (5, True)),
        *((4, False), (0, False)),
    ]
    assert ranking.allowed_risk == 0.01
    none = ranked(designs[:2], risk=0.01)
    assert [(one.probability_best, one.tied) for one in none.optima] == [(0, False)] * 2
    assert ranked(designs, constraint_risks=[0.01]).allowed_risk is None


def test_a_design_over_the_limit_cannot_take_over_at_other_weights():
    narrow, broad = (0, measures(0, 2, 6, 0.02)), (1, measures(1, 1.5, 2))
    assert ranked([narrow, broad], risk=0.03).switches
    assert not ranked([narrow, broad], risk=0.01).switches


def test_scores_run_from_the_best_value_within_any_tolerance_to_the_base():
    (found,) = ranked([(3, measures(2 + NORMAL, 4, 8))]).optima
    assert found.scores.mean(axis=1) == pytest.approx([100, 75, 25, 25])
    assert found.best == pytest.approx(2)
    (beyond,) = ranked([(12, measures(11, 12, 12.5))]).optima
    assert beyond.scores[:3, 0] == pytest.approx([100, 0, -50])


def test_runs_that_all_agree_are_remarked_on():
    ranking = ranked([design(), design()])
    assert ranking.warnings == ["every run has the same value"]
    assert [(one.utility, one.tied) for one in ranking.optima] == [(100, True)] * 2


@pytest.mark.parametrize(
    ("mean", "tied"),
    [
        (3.0004, True),
        (3.0006, False),
        (np.repeat([2.99, 4], [10, 190]), True),
        (np.repeat([2.99, 4], [9, 191]), False),
    ],
)
def test_a_tie_is_with_a_rival_that_wins_one_draw_in_twenty_or_is_all_but_level(mean, tied):
    designs = [(0, measures(0, 3, 6)), (0.1, measures(0, mean, 6)), design(7)]
    ranking = ranked(designs, weights={"mean": 1})
    assert [one.tied for one in ranking.optima] == [tied, tied, False]
    assert ranking.warnings == []


@pytest.mark.parametrize(
    ("lead", "error", "runs", "more", "gap"),
    [(0.1, 1, 10, 720, "5"), (1, 1, 1, 21, "10"), (1e-4, 1e-5, 20, 30, "0.001"), (0, 0, 20, 30, 0)],
)
def test_the_runs_that_would_settle_a_tie_grow_as_the_square_of_the_error(
    lead, error, runs, more, gap
):
    leader = measures(0, 3 + error * NORMAL / NORMAL.std(), 6, spread=2.0, doubts=["bent"])
    rival = measures(0, 3 + lead, 6, runs=runs, value=np.zeros(200))
    ranking = ranked([design(7), (0, leader), (0, rival)], weights={"mean": 1})
    assert ranking.warnings[0].endswith(
        f"about {more} more tolerance runs would settle a true gap of {gap}"
    )


def test_a_risk_that_no_run_has_met_is_bounded_by_the_count_of_runs():
    def interval(given, **more):
        found = measures(1, 1.5, 2, runs=30, costs=np.ones(np.count_nonzero(given)), **more)
        return sole(found, given).optima[0].intervals["risk"]

    low, high = interval((0.5, 0))
    assert (low, stats.binom.cdf(0, 30, high)) == (0, pytest.approx(0.05))
    assert interval((0, 0)) == (0, 0)
    assert interval((0, 0), spread=1.0) == (0, high)
    assert interval((0.5, 0), risk=np.repeat([1e-9, 0.2], 100)) == (0, 0.2)
    assert interval((0.5, 0), risk=np.repeat([2e-9, 0.2], 100)) == (2e-9, 0.2)
    assert interval((0.5, 0), risk=np.linspace(0, 0.4, 200)) == pytest.approx((0.01, 0.39))


def test_each_input_has_its_share_of_the_risk_and_its_cost():
    more = {"costs": np.array([3.0, 2]), "risk_drivers": np.array([0.0, 1])}
    (risky,) = sole(measures(1, 1.5, 2, 0.001, **more), (0.5, 1)).optima
    assert (risky.risk_drivers, risky.tolerance_costs) == ({"a": 0, "b": 1}, {"a": 3, "b": 2})
    assert risky.region == {"a": (4.5, 5.5), "b": (4, 6)}
    assert risky.trade_off.shape == (0, 4)
    assert sole(measures(1, 1.5, 2, **more), (0.5, 1)).optima[0].risk_drivers == {}


def test_only_the_cost_on_the_way_to_a_robust_design_changes_its_sign():
    way = np.array([[0.7, 0.1, 0.05, 0.2]])
    (found,) = sole(measures(1, 1.5, 2, trade_off=way), sign=-1).optima
    assert found.trade_off.tolist() == [[-0.7, 0.1, 0.05, 0.2]]


def test_each_constraint_has_its_own_risk_and_its_outputs_values():
    limits = Limit("load", 2, 6), Limit("cost", None, 0)
    space = Space(PLAIN.kinds, [Linear({"a": 1}, Limit("", None, 9))])
    found = measures(
        *(1, 1.5, 2, 0.004),
        causes=np.array([0.001, 0.002, 0, 0.001, 0]),
        binding=np.array([True, True, False, False]),
        parts=np.outer([0.003, 0, 0.001, 0], np.ones(200)),
        margins=np.array([[-1.0, -3], [-3, -1], [-7, -8]]),
    )
    risks = sole(found, limits=limits, space=space).optima[0].constraint_risks
    assert [(one.output, one.risk) for one in risks] == [
        ("load", pytest.approx(0.003)),
        ("cost", 0),
        (None, pytest.approx(0.001)),
    ]
    assert [(one.sample.tolist(), one.limits) for one in risks[:2]] == [
        ([3, 5], (2, 6)),
        ([-7, -8], (None, 0)),
    ]
    assert risks[1].interval == (0, 0)
    partial = replace(found, margins=None)
    assert sole(partial, limits=limits, space=space).optima[0].constraint_risks == []


WOULD = "of the runs within tolerance would fail or be infeasible"


@pytest.mark.parametrize(
    ("risk", "more", "settings", "words"),
    [
        (0.005, {}, {}, f"0.5% {WOULD}, mostly by breaking load <= 5"),
        (0.3, {"failed": 3}, {}, f"30% {WOULD} (3 of 9 failed)"),
        (0.3, {"causes": np.array([0.1, 0.2])}, {}, f"30% {WOULD}"),
        (0.0101, {"failed": 1}, {"risk": 0.01}, f"just over 1% {WOULD} (1 of 9 failed); 1% is"),
        (np.repeat([0.005, 0.995], 100), {}, {}, "the runs near it are too few to tell its risk"),
        (np.repeat([0.02, 1], 100), {}, {}, f"51% {WOULD}, mostly"),
        (np.repeat([0, 0.98], 100), {}, {}, f"49% {WOULD}, mostly"),
        (
            np.repeat([0.001, 0.04], [180, 20]),
            {},
            {"risk": 0.01},
            "the runs cannot tell whether it is within the 1% that is allowed: as many as 4% of "
            "the runs within tolerance may fail or be infeasible; more runs would narrow that",
        ),
        (
            0.06,
            {"limited": np.outer([0.02, 0.04], np.ones(200))},
            {"robust": True, "constraint_risks": [0.03]},
            f"4% {WOULD}; 1% is allowed",
        ),
    ],
)
def test_a_risk_that_is_too_high_in_words(risk, more, settings, words):
    risk = risk * (1 + 1e-12)  # clear of the rounding in a mean
    (warning,) = ranked([design(1, risk, **more)], simulated=False, **settings).warnings
    assert warning.startswith(f"optimum 1: {words}")
    assert ("mostly" in warning) == ("mostly" in words)


def test_the_risk_of_an_optimum_is_no_warning_once_its_robust_design_leads():
    designs, parents = [design(0, 0.3), design(1, 0.02)], {1: {"parent": 0}}
    (warning,) = ranked(designs, parents=parents, robust=True).warnings
    assert warning.startswith("optimum 1: 2% ")
    both = ranked(designs[::-1], parents=parents, robust=True).warnings
    assert [warning[:13] for warning in both] == ["optimum 1: 2%", "optimum 2: 30"]


@pytest.mark.parametrize("sign", [1, -1])
def test_only_the_leader_is_told_of_a_better_design_nearby(sign):
    designs = [design(3, asymmetry=0.9), design(2, asymmetry=0.25)]
    assert ranked(designs, sign=sign).warnings == [
        "optimum 1: a design nearby may cut its loss within tolerance by 25%; turn `robust` on to "
        "seek it"
    ]
    assert ranked([design(asymmetry=0.15)], sign=sign).warnings == []
    assert "nearby may have less risk" in ranked([design(risk=0.1)], sign=sign).warnings[1]


def test_the_runs_that_a_design_lacks_are_counted_by_its_inputs():
    two = {"costs": np.ones(2), "risk_drivers": np.ones(2)}
    counts = [len(sole(measures(1, 1.5, 2, runs=n, **two), (1, 1)).warnings) for n in (4, 5)]
    assert counts == [1, 0]
    (warning,) = ranked([design(), design(2)], unsearched=[1]).warnings
    assert warning.startswith("optimum 2: no runs were left")
    assert warning.endswith("raise the budget by about 32")


@pytest.mark.parametrize(
    ("a", "settings", "share", "outside"),
    [
        (2.0, {}, "2.3%", True),
        (3.0, {"simulated": False}, "0.13%", False),
        (3.2, {}, None, False),
        (3.2, {"risk": 1e-4}, "0.069%", True),
    ],
)
def test_scatter_beyond_a_bound_is_noted_if_it_could_matter(a, settings, share, outside):
    said = " ".join(sole(measures(1, 1.5, 2), ({"sd": 1}, 0), a, **settings).warnings)
    assert f"scatter of a ({share}) lies beyond the bounds" in said if share else not said
    assert ("run_outside" in said) == outside
