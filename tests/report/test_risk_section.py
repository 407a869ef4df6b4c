"""The report's figures for risk, each in its own place."""

import re

import numpy as np
import pytest
from support import measures, ranking_of

from emuopt.jobs.robust import risk_figures
from emuopt.jobs.robust.conclusion import RobustConclusion
from emuopt.report import page
from emuopt.results import Verification
from emuopt.results.display import risk_in_words
from emuopt.stages.conclusion import Conclusion

BROKEN, FAILED = np.repeat([1e-6, 3e-6], 100), np.repeat([1e-9, 2e-3], 100)


def concluded(failed=FAILED, sign=1, **settings):
    safe = measures(
        1,
        1.5,
        2,
        BROKEN + failed,
        causes=np.array([BROKEN.mean(), np.mean(failed)]),
        parts=np.array([BROKEN, failed + 0 * BROKEN]),
        limited=np.array([BROKEN + failed, BROKEN]),
        margins=np.array([[-3.0, -1.0]]),
        trade_off=np.array([[0.7, 0.1, 0.05, 0.2]]),
    )
    designs = [(1, safe), (0.5, measures(0.5, 1, 1.5, 0.5, limited=np.full((2, 200), 0.5)))]
    how = {"risk": 0.01, "constraint_risks": [1e-5], "parents": {0: {"parent": 1}}} | settings
    ranking, space, goal = ranking_of(designs, sign, **how)
    config = {"seed": 1, "budget": 9}
    plain = Conclusion(
        "s", space, goal, ranking.history, ["", ""], {"a": ""}, "", {}, [], config, {}, ""
    )
    return RobustConclusion.extending(plain, ranking=ranking)


def rows_of(study):
    html = page.render(study, {"scores": "", "progress": ""})
    table = re.search(r'<table id="risks">.*?</table>', html, re.S)[0]
    return [re.findall("<t[hd](?: [^>]*)?>(.*?)</t[hd]>", row) for row in table.split("<tr>")[2:]]


def test_each_constraint_has_its_risk_interval_index_and_limit():
    assert rows_of(concluded()) == [
        ["load &lt;= 5", "1 in 500,000", "1 in 1,000,000 to 1 in 330,000", "4.61", "1 in 100,000"],
        ["failed runs", "0.1%", "at most 0.2%", "3.09", ""],
        ["any of these", "0.1%", "1 in 1,000,000 to 0.2%", "3.09", "1%"],
    ]


def test_a_sole_constraint_has_the_stricter_of_its_limits():
    assert rows_of(concluded(failed=0))[0][::4] == ["load &lt;= 5", "1 in 100,000"]


def test_a_constraint_over_its_own_limit_is_named():
    study = concluded(constraint_risks=[1e-6])
    assert study.warnings[0] == (
        "optimum 1: 1 in 500,000 of the runs within tolerance would break load <= 5; "
        "1 in 1,000,000 is allowed"
    )
    summary = study.summary()
    assert (summary["recommended"], summary["risks"][0]["allowed"]) == (False, 1e-6)
    assert "chance that it is the best" not in " ".join(study.recommendation())


@pytest.mark.parametrize("sign", [1, -1])
def test_the_figures_show_the_output_in_its_own_units_and_the_way_in_its_own_sign(sign):
    ranking = concluded(sign=sign).ranking
    assert ranking.optima[0].constraint_risks[0].sample.tolist() == [2, 4]
    figures = dict(risk_figures.of_risk(ranking, "cost"))
    assert figures["limits"].axes[0].lines[0].get_xdata()[0] == 5
    way = figures["trade-off"].axes[0].lines[0]
    assert way.get_xydata().tolist() == [[0.5, sign * 0.5], [0.1, sign * 0.7]]


def test_a_verification_is_among_the_particulars():
    study = concluded()
    study.verifications[1] = Verification({}, 200, 2, {"failed runs": 2}, 1, 0.1, 1, 3, (0, 0.002))
    assert study.particulars()[-2:] == [
        "2 of 200 plain trials failed or broke a constraint (failed runs: 2): a risk of 1% "
        "(0.12% to 3.6%).",
        "That agrees with the stated risk.",
    ]


def test_small_risks_are_put_so_that_no_zeros_need_counting():
    risks = [0, 1e-9, 2e-9, 9.9e-5, 1e-4, 0.25]
    assert list(map(risk_in_words, risks)) == [
        *("0%", "under 1 in a billion", "1 in 500,000,000", "1 in 10,000", "0.01%", "25%")
    ]
