"""Plain runs of a design, from the library and in a study."""

import json

import numpy as np
import pytest
from scipy import stats
from support import Counted, calls, cli, write_study

import emuopt
from emuopt.results import Verification

LIMIT = {"output": "use", "max": 1}


def bar(x):
    return None if x[0] > 125 else {"cost": x[0], "use": 100 / x[0]}


def verified(runs, design=(110,), fun=bar, **how):
    how = {"constraints": LIMIT} | how
    return emuopt.verify(fun, [(50, 300)], design, {"sd": 10}, runs, 1, **how)


def test_it_counts_what_plain_runs_give():
    limits = [LIMIT, {"linear": {"x1": 1}, "min": 90}]
    found, normal = verified(4000, constraints=limits), stats.norm(110, 10)
    expected = {"use <= 1": normal.cdf(100) - normal.cdf(90), "failed runs": normal.sf(125)}
    expected |= {"x1 >= 90": normal.cdf(90)}
    assert {name: n / 4000 for name, n in found.causes.items()} == pytest.approx(
        expected, abs=0.015
    )
    assert (found.broken, found.nfev) == (
        sum(found.causes.values()),
        4000 - found.causes["x1 >= 90"],
    )
    exact = stats.binomtest(found.broken, 4000).proportion_ci()
    assert (found.risk, found.risk_interval) == (found.broken / 4000, pytest.approx(exact))
    kept = stats.truncnorm(-2, 1.5, 110, 10)
    assert (found.mean, found.sd, found.worst) == pytest.approx(
        (kept.mean(), kept.std(), 125), abs=0.4
    )
    assert found.mean_error == pytest.approx(kept.std() / 3640**0.5, rel=0.04)


def test_more_runs_add_to_the_earlier_ones(tmp_path):
    fun = Counted(bar)
    for runs in (20, 30, 25):
        assert verified(runs, fun=fun, ledger=tmp_path).nfev == runs
    assert len(fun.calls) == 30


def test_it_runs_beyond_a_bound_only_if_allowed():
    fun = Counted(bar)
    with pytest.raises(emuopt.InputError, match=r"beyond its bounds in \d+ of the 40.*run_outside"):
        verified(40, [50], fun)
    assert not fun.calls
    assert np.mean(verified(400, [50], run_outside=True).history.x < 50) == pytest.approx(
        0.5, abs=0.08
    )


@pytest.mark.parametrize(
    ("broken", "stated", "words"),
    [
        (0, (1e-6, 2e-6), "So few trials cannot confirm"),
        (0, (0.01, 0.02), "agrees"),
        (3, (0.01, 0.02), "agrees"),
        (3, (1e-4, 2e-4), "contradicts"),
        (0, (0.2, 0.3), "contradicts"),
    ],
)
def test_it_says_whether_the_stated_risk_stands(broken, stated, words):
    found = Verification({}, 100, broken, {"a": broken}, None, None, None, None, stated)
    assert words in found.sentences()[1]
    assert found.risk == pytest.approx(0.03 if broken else 1 - 0.025**0.01)


def test_a_ranked_design_brings_its_stated_risk():
    how = {"base": 200, "constraints": LIMIT}
    first = emuopt.select_optimum(bar, [(50, 300)], [[105]], {"sd": 2}, 1, **how).optima[0]
    assert not emuopt.verify(
        bar, [(50, 300)], first, {"sd": 2}, 200, constraints=LIMIT, seed=0
    ).contradicts
    assert verified(200, first).contradicts  # with five times the scatter
    with pytest.raises(emuopt.InputError, match="ranked under use <= 1"):
        verified(200, first, constraints=None)
    with pytest.raises(emuopt.SimulatorError, match="did you mean 'use'"):
        verified(5, [60], constraints={"output": "usee", "max": 1}, run_outside=True)


MODEL = """
def cost(p):
    with open("calls.txt", "a") as calls:
        calls.write(f"{p}\\n")
    return {"cost": 3 * p["a"] + p["b"], "stress": p["load"] / (p["a"] ** 2 * p["b"])}
"""
PARAMETERS = {
    "a": {"low": 2.5, "high": 5, "tolerance": {"sd": 0.1}},
    "b": {"low": 0.5, "high": 6, "tolerance": 0},
    "load": {"value": 1000, "tolerance": {"distribution": "gumbel", "sd": "5%"}},
}


@pytest.mark.pipeline
@pytest.mark.slow
def test_a_study_on_a_bound_is_signed_and_verified(tmp_path):
    limits = [{"output": "stress", "max": 100, "risk": 0.05}]
    settings = {"budget": 130, "parameters": PARAMETERS, "constraints": limits}
    study = write_study(tmp_path, MODEL, **settings, tolerance={"run_outside": ["a"]})
    assert "use `emuopt run` first" in cli("verify", study, "--runs", "5", status=2)
    result = emuopt.run(study)
    made = len(calls(study))
    said = cli("verify", study, "--runs", "600")
    assert "of 600 plain trials" in said
    assert "That agrees with the stated risk." in said
    found = emuopt.load(study).verify(650)
    assert found.risk == pytest.approx(result.optima[0].risk, abs=0.025)
    assert result.optima[0].risk == pytest.approx(0.045, abs=0.005)
    assert len(calls(study)) == made + 650
    summary = json.loads((result.folder / "summary.json").read_text())
    assert (summary["runs"], summary["verifications"][0]["trials"]) == (made, 650)
    page = (result.folder / "report.html").read_text()
    assert f"{found.broken} of 650 plain trials" in page
    assert {"limits.svg", "drivers.svg", "trade-off.svg"} <= {
        path.name for path in (result.folder / "figures").iterdir()
    }
    assert "650 that verify a design" in cli("status", study)
    cli("run", study)
    assert len(calls(study)) == made + 650
    assert "seed has changed" in cli("verify", study, "--runs", "5", "--set", "seed=9", status=2)
    assert "rank from 1 to" in cli("verify", study, "--runs", "5", "--optimum", "9", status=2)
