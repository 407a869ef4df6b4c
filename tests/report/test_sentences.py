"""The report's sentences and tables, with the numbers in them."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import measures, ranking_of

from emuopt.emulators.diagnostics import Errors
from emuopt.jobs.calibrate.conclusion import CalibrationConclusion
from emuopt.jobs.robust.assessment import Assessment
from emuopt.jobs.robust.conclusion import RobustConclusion
from emuopt.report import page
from emuopt.results import History, Optimum
from emuopt.stages.conclusion import Conclusion

NORMAL = stats.norm.ppf((np.arange(200) + 0.5) / 200)
NARROW, BROAD = (0.5, measures(0.5, 2, 6)), (1, measures(1, 1.5, 2))


def concluded(designs=(NARROW, BROAD), sign=1, ranked=None, **changes):
    ranking, space, goal = ranking_of(designs, sign, **ranked or {})
    engines, units = [""] * len(designs), {"a": "mm"}
    plain = Conclusion("s", space, goal, ranking.history, engines, units, "kg", {}, [], {}, {}, "")
    if changes.pop("ranking", ranking) is None:
        return replace(plain, **changes)
    return RobustConclusion.extending(plain, ranking=ranking, **changes)


@pytest.mark.parametrize(("sign", "minus"), [(1, ""), (-1, "-")])
def test_the_recommendation(sign, minus):
    assert concluded(sign=sign).recommendation() == [
        "Use optimum 1: a = 2 mm.",
        f"There, cost is {minus}1 kg.",
        f"Within tolerance, expect {minus}1.5 kg on average and {minus}2 kg at worst.",
        "At exact inputs it gives up 0.5 kg to the global optimum (number 2), whose worst case is "
        f"{minus}6 kg.",
        "The chance that it is the best choice for these weights is over 99%.",
    ]
    assert concluded(sign=sign, ranking=None).recommendation() == [
        "Use a = 1 mm.",
        f"There, cost is {minus}0.5 kg: the best of 2 runs.",
    ]


def test_a_sole_optimum_with_intervals_and_a_risk():
    design = 1, measures(1, 1.5, np.repeat([2, 3], 100), risk=np.repeat([0.01, 0.03], 100))
    study = concluded([design], ranked={"risk": 0.01})
    assert study.recommendation() == [
        "No design is recommended, since none is shown to be within the allowed risk. The nearest "
        "to passing is at: a = 1 mm.",
        "There, cost is 1 kg.",
        "Within tolerance, expect 1.5 kg on average and 2.5 kg (2 to 3) at worst.",
        "The chance that a run fails or is infeasible is 2% (1% to 3%), a reliability index of "
        "2.05.",
        "It is the only good optimum found.",
    ]
    assert study.particulars() == [
        "Outputs there: cost = 1, load = 4.",
        "Binding constraints: load <= 5.",
        "The risk comes from load <= 5 (2%).",
    ]
    assert study.tolerances() == ["a ±0.5 mm"]


def test_a_robust_design_ties_and_odds():
    parents = {1: {"parent": 0, "kind": "best worst case"}}
    risky = 0.5, measures(0.5, 2, 6, risk=0.2)
    said = concluded([risky, BROAD], ranked={"parents": parents}).recommendation()
    assert said[3] == "It is a robust design: the one with the best worst case near optimum 2."
    assert said[4].endswith("whose worst case is 6 kg and whose risk is 20%.")
    close = [(0.5, measures(0.5, 3 + NORMAL, 6)), (1, measures(1, 4, 6))]
    said = concluded(close, ranked={"weights": {"mean": 1}}).recommendation()
    assert said[0].startswith("Optimum 1 is tied with 2: the runs cannot tell")
    assert said[3:] == [
        "It is also the best of the 2 at exact inputs.",
        "The chance that it is the best choice for these weights is 84%.",
    ]
    level = [BROAD, (1.1, measures(1, 1.5001, 2))]
    assert concluded(level).recommendation()[-1] == "Its lead in utility is too small to matter."
    said = concluded(alarms=["noise"]).recommendation()
    assert (said[0][:35], len(said)) == ("These results are not to be trusted", 4)


@pytest.mark.parametrize(
    ("sign", "start", "ranked", "expected"),
    [
        (1, 2.0, False, "That gains 0.5 kg (50%) on the starting design's 1 kg."),
        (-1, 2.0, False, "That gains 0.5 kg (50%) on the starting design's -1 kg."),
        (1, 1.0, True, "That gives up 0.5 kg (100%) to the starting design's 0.5 kg."),
        (1, 2.0, True, "The runs show no gain on the starting design's 1 kg."),
    ],
)
def test_the_gain_on_the_start(sign, start, ranked, expected):
    config = {"start": [{"a": start}, {"a": 1.0}]}
    study = concluded(sign=sign, config=config, **{} if ranked else {"ranking": None})
    assert study.particulars()[0] == expected


@pytest.mark.parametrize(
    ("spread", "gain"),
    [(0.2, "That gains 0.57 kg (57%) on"), (0.3, "The runs show no gain on")],
)
def test_an_estimate_under_noise(spread, gain):
    estimate = Optimum(
        np.array([10.0]), 0.4321, False, {"a": 10.0}, fun_error=0.0123, spread=spread
    )
    study = concluded(ranking=None, estimate=estimate, config={"start": [{"a": 2.0}]})
    assert study.recommendation()[1] == (
        "There, cost is 0.4321 kg on average (standard error 0.012 kg); single runs scatter by "
        f"{spread} kg."
    )
    assert study.particulars() == [
        f"{gain} the starting design's 1 kg (one noisy run).",
        "On a bound, which may be worth widening: a.",
    ]
    assert (study.rows()[0]["rank"], study.rows()[0]["value_error"]) == (1, 0.0123)


def test_warnings_about_the_recommended_design_come_first():
    designs = [(0.5, measures(0.5, 2, 6, doubts=["x"])), (1, measures(1, 1.5, 2, doubts=["y"]))]
    errors = SimpleNamespace(doubts=list)
    assessment = Assessment("gp", errors, None, None, ["a"], 1.2, 9, None, None)
    reasons = {"discovery": "the budget is spent"}
    study = concluded(designs, assessment=assessment, reasons=reasons, notes=["n"], alarms=["!"])
    starts = ["!", "optimum 1: its model is poor: y", "the emulator's chains have not converged"]
    starts += ["discovery stopped because", "n", "optimum 2: its model is poor: x"]
    assert [w[: len(s)] for w, s in zip(study.warnings, starts, strict=True)] == starts
    assert concluded(assessment=replace(assessment, rhat=1.01)).warnings == []


@pytest.mark.parametrize(
    ("open_", "opening"),
    [([], "The best fit is"), (["a"], "Several fits"), ([], "The best fit so far")],
)
def test_a_calibrations_recommendation(open_, opening):
    scores = {"fitted": {"nse": 0.9123}, "held out": {"nse": 0.5}}
    series = {
        "q": SimpleNamespace(scores=scores),
        "h": SimpleNamespace(scores={"fitted": {"nse": None}}),
    }
    best = concluded().ranking.optima[:1]
    fit = SimpleNamespace(optima=best, undetermined=open_, series=series, warnings=["w"])
    fit.verdict = "no intervals" if "so far" in opening else "confirmed"
    study = CalibrationConclusion.extending(concluded(notes=["n"]), calibration=fit)
    first, second = study.recommendation()
    assert re.fullmatch(f"{opening}.* at a = 2 mm.", first)
    assert (
        second == "For q, the Nash-Sutcliffe efficiency is 0.912, and 0.500 on the held-out values."
    )
    assert study.warnings == ["w", "n"]


def test_the_ranking_on_the_page_has_each_number_under_its_own_heading():
    designs = [NARROW, (1, measures(1, 1.5, 2, 0.01))]
    study = concluded(designs, config={"seed": 1, "budget": 9})
    html = page.render(study, {"scores": "", "progress": ""})
    table = re.search(r'<table id="ranking">.*?</table>', html, re.S)[0]
    head, first, _ = (
        [re.sub("<.*?>", "", cell) for cell in re.findall("<t[hd](?: [^>]*)?>(.*?)</t[hd]>", row)]
        for row in table.split("<tr>")[1:]
    )
    utility = np.mean([9, 8.5, 8, 8.5]) / 9.5 * 100 - 1
    assert dict(zip(head, first, strict=True)) == {
        "optimum": "1",
        "utility": f"{utility:.2f}",
        "chance it is best": "over 99%",
        "cost (kg)": "1",
        "best": "1",
        "mean": "1.5",
        "worst": "2",
        "risk": "1%",
        "confirmed": "yes",
    }


@pytest.mark.parametrize(
    ("distance", "words"),
    [(2.5, "cautious"), (2.6, "should be"), (23.1, "should be"), (23.3, "sure")],
)
def test_the_mahalanobis_distance_is_judged_by_the_one_percent_points_of_chi_square(
    distance, words
):
    assert words in Errors(*np.ones((3, 10)), distance).verdict


def test_failed_runs_are_counted():
    study = concluded(ranking=None)
    history = History([*study.history, replace(study.history[0], status="failed")])
    assert replace(study, history=history).warnings == ["1 of the 3 runs failed"]
