"""A study's conclusion: the figures of its summary and tables, and the corners of its sentences."""

import base64
from dataclasses import replace

import numpy as np
import pytest
from support import measures, ranking_of

from emuopt.execution.runs import Goal
from emuopt.jobs.robust.conclusion import RobustConclusion
from emuopt.results import History, Optimum, Verification
from emuopt.results.optima import RIPPLED
from emuopt.results.ranking import ConstraintRisk
from emuopt.space.space import Space
from emuopt.stages.conclusion import Conclusion

NARROW, BROAD = (0.5, measures(0.5, 2, 6)), (1, measures(1, 1.5, 2))


def plain_and_robust(designs=(NARROW, BROAD), **settings):
    ranking, space, goal = ranking_of(designs, **settings)
    plain = Conclusion("s", space, goal, ranking.history, [], {"a": "mm"}, "kg", {}, [], {}, {}, "")
    return plain, RobustConclusion.extending(plain, ranking=ranking)


def with_first(study, **changes):
    first, *others = study.ranking.optima
    ranking = replace(study.ranking, optima=[replace(first, **changes), *others])
    return replace(study, ranking=ranking)


def test_the_objective_is_named_with_its_unit():
    plain, _ = plain_and_robust()
    assert (plain.axis_label, replace(plain, unit="").axis_label) == ("cost (kg)", "cost")
    assert replace(plain, goal=Goal("value")).objective == "the objective"
    assert plain.rows()[0].items() >= {"rank": 1, "a": 1, "value": 0.5, "worst": None}.items()


@pytest.mark.parametrize(("count", "ending"), [(6, "x6 = 2"), (7, "the inputs listed below")])
def test_a_sentence_names_at_most_six_inputs(count, ending):
    space = Space.from_bounds([(0, 9)] * count)
    estimate = Optimum(np.full(count, 2), 1, False, dict.fromkeys(space.names, 2))
    units = dict.fromkeys(space.names, "")
    study = replace(plain_and_robust()[0], space=space, estimate=estimate, units=units)
    assert study.place().endswith(ending)


@pytest.mark.parametrize(
    ("best", "start", "words"),
    [
        (-8.87654, 1, "That gains 9.877 kg (988%) on the starting design's 1 kg."),
        (-18.1, 2, "That gains 20.1 kg on the starting design's 2 kg."),
        (-1, 0, "That gains 1 kg on the starting design's 0 kg."),
        (-5, -4, "That gains 1 kg (25%) on the starting design's -4 kg."),
    ],
)
def test_a_gain_is_given_as_a_share_unless_the_start_is_near_zero(best, start, words):
    plain, _ = plain_and_robust([(best, BROAD[1]), (start, BROAD[1])])
    assert replace(plain, config={"start": [{"a": 2.0}]}).gain() == [words]


def test_a_start_that_failed_or_broke_a_limit_says_so():
    plain, _ = plain_and_robust()

    def gain(**changes):
        history = History([plain.history[0], replace(plain.history[1], **changes)])
        return replace(plain, history=history, config={"start": [{"a": 2.0}]}).gain()[0]

    assert gain(status="failed", error="it crashed") == "The starting design failed: it crashed."
    assert gain(status="infeasible", error="it sags").endswith("1 kg, though it sags.")


def test_the_summary_numbers_the_designs_from_one():
    _, study = plain_and_robust(weights={"best": 2, "mean": 1, "worst": 1})
    study.verifications[2] = Verification({}, 50, 5, {}, 1, 0.1, 1, 3, (0, 1e-4))
    summary = study.summary()
    assert [(one["measure"], one["winner"]) for one in summary["switches"]] == [
        ("best", 2),
        ("worst", 2),
    ]
    (verified,) = summary["verifications"]
    assert (verified["rank"], verified["broken"], verified["contradicts"]) == (2, 5, True)
    assert (summary["recommended"], summary["emulator"], summary["base"]) == (True, None, 10)
    assert not any("trials" in fact for fact in study.particulars())


def test_a_verification_of_no_stated_risk_takes_one_sentence():
    _, study = plain_and_robust()
    study.verifications[1] = Verification({}, 50, 0, {}, 1, 0.1, 1, 3)
    assert study.particulars()[-1].startswith("None of 50 plain trials failed")


def test_the_sliders_get_each_designs_scores_and_risk():
    _, study = plain_and_robust([(0, measures(0, 2, 6, 0.3)), BROAD], risk=0.1)
    given = study.page_values()["draws"]
    means = np.array([[90, 85, 80, 90, 0], [100, 80, 40, 40, 0.3]])
    assert given["means"] == pytest.approx(means)
    assert (given["count"], given["eligible"]) == (200, [True, False])
    draws = np.frombuffer(base64.b64decode(given["draws"]), "<f8").reshape(2, 5, 200)
    assert draws[..., 7] == pytest.approx(means)


def test_an_unconfirmed_optimum_and_a_rippled_surface_are_warned_of():
    study = with_first(plain_and_robust()[1], confirmed=False)
    first, second = replace(study, reasons={"discovery": RIPPLED}).warnings
    assert (first[:26], second) == ("optimum 1 is not confirmed", RIPPLED)


def test_the_costliest_tolerance_is_named_only_among_several():
    _, study = plain_and_robust()
    two = with_first(study, region={"a": (1, 2), "b": (1, 2)}, tolerance_costs={"a": 1, "b": 2})
    assert two.particulars()[-1] == "The tolerance that costs most is that of b."
    assert not any("costs most" in fact for fact in study.particulars())


def test_two_constraints_get_a_row_for_either_and_one_gets_none():
    _, study = plain_and_robust([(1, measures(1, 1.5, 2, 0.03)), (9, measures(9, 9, 9))], risk=0.04)
    one, other = ConstraintRisk("x", 0.01, (0, 1), 0.05), ConstraintRisk("y", 0.02, (0, 1), None)
    rows = with_first(study, constraint_risks=[one, other]).risk_rows()
    assert [(row.name, row.allowed) for row in rows] == [
        *(("x", 0.05), ("y", None)),
        ("any of these", 0.04),
    ]
    (row,) = with_first(study, constraint_risks=[one]).risk_rows()
    assert (row.name, row.risk, row.allowed) == ("x", pytest.approx(0.03), 0.04)


def test_risks_at_the_ends_of_the_scale():
    indices = [RobustConclusion.index_of(risk) for risk in (1e-9, 2e-9, 0.501, 0.6, 1)]
    assert indices == ["over 6", "5.88", "0.00", "-0.25", ""]
    ranges = [RobustConclusion.risk_range(ends) for ends in [(0, 1e-9), (0, 2e-9), (0.2, 0.201)]]
    assert ranges == ["", "at most 1 in 500,000,000", ""]
    said = plain_and_robust([(1, measures(1, 1.5, 2, 0.6))])[1].recommendation()
    assert said[3] == "The chance that a run fails or is infeasible is 60%."


@pytest.mark.parametrize(("risk", "named"), [(0.014, False), (0.016, True)])
def test_the_global_optimums_risk_is_named_if_it_is_half_as_high_again(risk, named):
    designs = [(0.12345, measures(0.1, 2, 6, risk)), (1, measures(1, 1.5, 2, 0.01))]
    said = plain_and_robust(designs)[1].recommendation()[-2]
    assert said.startswith("At exact inputs it gives up 0.877 kg to the global optimum")
    assert said.endswith(" and whose risk is 1.6%.") if named else said.endswith("is 6 kg.")


def test_a_long_tie_is_cut_short():
    designs = [(1 + i / 10, measures(1, 1.5 + i / 1e6, 2)) for i in range(8)]
    said = plain_and_robust(designs)[1].recommendation()
    assert said[0].startswith("Optimum 1 is tied with 2 and 3 and 4 and 5 and 6: ")
