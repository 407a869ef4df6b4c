"""The result of a calibration, from runs of a line and from draws that are given."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from emuopt.errors import EmuoptError
from emuopt.execution.runs import known_run
from emuopt.jobs.calibrate import sequence
from emuopt.jobs.calibrate.check import Verdict
from emuopt.jobs.calibrate.conclusion import CalibrationConclusion
from emuopt.jobs.calibrate.misfit import Misfit
from emuopt.jobs.calibrate.observations import Gauge
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.jobs.calibrate.sequence import Inference, Refined
from emuopt.simulators.outcomes import attempt
from emuopt.simulators.series import Series
from emuopt.space.constraints import Limit
from emuopt.space.space import Space
from emuopt.stages.conclusion import Conclusion

SPACE = Space.from_bounds({"fixed": {"value": 7}, "a": (0, 2)})
TIMES = np.linspace(1.01, 2.01, 20)
ERRORS = 0.1 * np.tile([1, 1, -1, -1], 5)
DRAWS = 0.5 + 0.01 * stats.norm.ppf((np.arange(100) + 0.5) / 100)
PASSED = [0.1, -0.1] * 2


def inference(gauges, places=(0, 0.5, 1, 1.5, 2), check=PASSED, space=SPACE, limits=(), **more):
    runs = [
        known_run(
            {name: a if name == "a" else 7 for name in space.names},
            attempt(
                lambda *_, a=a: {"q": a * TIMES, "h": 10 * a * TIMES, "peak": 2 * a + 0.1}, {}, ""
            ),
        )
        for a in places
    ]
    problem = InverseProblem(space, Misfit(limits=limits, gauges=tuple(gauges)))
    return Inference(problem, Refined(runs, "done", list(check)), **more)


def flow(sigma=0.1, **settings):
    return Gauge.of("q", Series(TIMES + ERRORS), sigma, **settings)


def summarised(found, *errors, draws=DRAWS):
    chain = np.column_stack([draws, *(np.full(len(draws), one) for one in errors)])
    return found.summarise(np.array([chain, chain[::-1]]), np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit():
    """Two gauges whose sigmas are drawn at their estimates, and one with 2 degrees of freedom."""
    heads = Gauge.of("h", Series(10 * (TIMES + 2 * ERRORS)), None, tails="heavy")
    at_estimate = np.log(10) / np.log(300)
    return summarised(inference([flow(None), heads]), at_estimate, at_estimate, 0)


def test_each_gauge_has_its_error_parameters_in_its_own_units(fit):
    sigmas = np.array([0.1, 2]) * np.sqrt(20 / 19.5)
    assert [one.sigma for one in fit.series.values()] == pytest.approx(sigmas, rel=0.01)
    assert fit.draw_rows()[0] == pytest.approx(
        {"a": 2 * DRAWS[0], "sigma_q": sigmas[0], "sigma_h": sigmas[1], "degrees_of_freedom_h": 2},
        rel=0.01,
    )
    assert fit.series["q"].residuals == pytest.approx(ERRORS / sigmas[0])
    assert (fit.x.tolist(), fit.inputs["a"], fit.chains, fit.free) == ([7, 1], 1, 2, ["a"])


def test_the_draws_go_to_arviz_by_chain(fit):
    data = fit.inference_data
    assert data["posterior"]["a"].values == pytest.approx(2 * np.array([DRAWS, DRAWS[::-1]]))
    sigma = fit.series["q"].sigma
    exact = stats.norm.logpdf(TIMES + ERRORS, 2 * DRAWS[-1] * TIMES, sigma)
    assert data["log_likelihood"]["q"].values[1, 0] == pytest.approx(exact, abs=0.02)


def test_a_choice_goes_to_arviz_by_its_position_unless_it_is_a_number(fit):
    best = replace(fit.optima[0], inputs={"soil": "clay", "n": 5})
    draws = np.array([["clay", 5], [2, 9]] * 4, dtype=object)
    choices = {"soil": (2, "clay"), "n": (9, 5)}
    plain = replace(fit, sigma_draws={}, error_draws={}, predictor=None)
    chosen = replace(plain, optima=[best], draws=draws, free=["soil", "n"], choices=choices)
    posterior = chosen.inference_data["posterior"]
    assert posterior["soil"].values.tolist() == [[1, 0, 1, 0]] * 2
    assert posterior["n"].values.tolist() == [[5, 9, 5, 9]] * 2
    assert json.loads(posterior["soil"].attrs["choices"]) == [2, "clay"]


def test_a_parameter_keeps_a_name_that_a_column_would_take(fit):
    best = replace(fit.optima[0], inputs={"share": 7, "sigma": 1}, outputs={})
    one = {"series": {"q": fit.series["q"]}, "sigma_draws": {"q": fit.sigma_draws["q"]}}
    named = replace(fit, optima=[best], free=["sigma"], error_draws={}, **one)
    assert list(named.draw_rows()[0]) == ["sigma", "sigma_q"]
    assert (named.rows()[0]["share"], named.rows()[0]["result.share"]) == (7, 1)


def test_forecasts_are_tabulated_for_each_output_that_is_not_too_long(fit):
    rows = fit.forecast_rows()
    assert [row["output"] for row in rows].count("h") == 20
    (peak,) = (row for row in rows if row["output"] == "peak")
    assert (peak["median"], peak["high"]) == pytest.approx((2.1, 2.1 + 0.04 * 1.645), abs=0.004)
    assert peak["high_with_errors"] is None
    sizes = {"none": 0, "one": 1, "most": 100_000, "more": 100_001}
    predictor = SimpleNamespace(outputs=sizes, has_errors=bool, forecast=lambda *how: how)
    assert replace(fit, predictor=predictor).forecasts == {
        name: ((name, 0.9, False), (name, 0.9, True)) for name in ("one", "most")
    }


def test_the_first_fit_is_the_best_and_open_ranges_show_three_digits(fit):
    other = replace(fit.optima[0], x=np.zeros(2), fun=99, inputs={})
    both = replace(fit, optima=[fit.optima[0], other])
    assert (both.x[1], both.inputs["a"], both.fun) == (1, 1, fit.optima[0].fun)
    intervals = {"a": (-1.23456, 0, 9.87654), "b": (0.0123456, 0.02, 0.0456789)}
    found = replace(fit, undetermined=["a", "b"], intervals=intervals).findings
    assert found == ["The data do not determine a (-1.23 to 9.88), b (0.0123 to 0.0457)."]
    many = replace(fit, trade_offs=[("a", "b", 0.9)] * 9)
    assert len(many.findings) == 6


def test_a_fit_on_a_log_scale_is_shown_in_the_users_units():
    found = inference([flow(scale="log", detection_limit=1.25)], places=(0.2, 0.5, 1, 1.5, 2))
    series = summarised(found).series["q"]
    assert series.simulated == pytest.approx(TIMES)
    observed = np.maximum(TIMES + ERRORS, 1.25)
    expected = np.log(observed / TIMES) / 0.1
    expected[(observed == 1.25) & (TIMES < 1.25)] = 0  # both are below the limit
    assert series.residuals == pytest.approx(expected)


def test_the_emulator_is_not_believed_on_so_few_runs_that_any_could_be_a_plane():
    few = (0, 0.7, 1.1, 2)
    assert inference([flow()], few, PASSED[:3]).verdict == Verdict(np.inf, checked=False)
    assert inference([flow()], few).verdict.name == "confirmed"
    assert inference([flow()], check=[]).verdict.name == "unchecked"


def test_if_every_draw_has_been_run_there_is_nothing_to_check():
    space = Space.from_bounds({"a": {"low": 0, "high": 2, "type": "integer"}})
    every = inference([flow()], (0, 1, 2), [], space, verdict=Verdict(0, False))
    assert summarised(every).warnings == []
    assert inference([flow()], (0, 1, 2), [], space).verdict.error < np.inf
    some = inference([flow()], check=PASSED[:3], verdict=Verdict(0, False))
    (warning,) = summarised(some, draws=np.append(0.5, DRAWS)).warnings
    assert warning.startswith("no run was left to check")


@pytest.mark.parametrize(("made_at", "kept"), [(None, []), (2, []), (3, PASSED)])
def test_a_check_counts_only_if_no_run_has_followed_it(made_at, kept, monkeypatch):
    check = made_at and SimpleNamespace(errors=PASSED, hyperparameters=None, runs=made_at)
    engine = SimpleNamespace(check=check, archive=range(3))
    finished = SimpleNamespace(engine=engine, runs=["b", "c"], reason="done")
    monkeypatch.setattr(sequence, "drive", lambda *_: finished)
    assert sequence.refine(None, None, None, ["a"]) == Refined(["a", "b", "c"], "done", kept)


def test_a_posterior_needs_one_feasible_run():
    inference([flow()], limits=(Limit("peak", None, 0.5),), verdict=Verdict(0, True))
    with pytest.raises(EmuoptError, match="only 0 of the 5 runs are feasible"):
        inference([flow()], limits=(Limit("peak", None, -1),))


def test_halves_of_a_record_that_disagree_are_named():
    step = Gauge.of("q", Series(TIMES * np.repeat([0.8, 1.1], 10)), 0.1)
    warnings = summarised(inference([step])).warnings
    assert "halves of the record disagree on a (their 99% intervals" in warnings[-1]


def test_the_files_and_sentences_of_a_calibrated_study(fit):
    plain = Conclusion("s", SPACE, Misfit(), fit.history, [], {"a": "m"}, "", {}, [], {}, {}, "")
    study = CalibrationConclusion.extending(plain, calibration=fit)
    lengths = {name: len(rows) for name, rows in study.tables().items()}
    assert lengths == {
        "optima.csv": 1,
        "evaluations.csv": 5,
        "posterior.csv": 200,
        "intervals.csv": 1,
        "fitted.csv": 40,
        "forecasts.csv": 41,
    }
    ((band, before),) = study.page_values()["forecasts"]
    assert (band.median, before) == (pytest.approx(2.1, abs=0.01), None)
    nse = 1 - np.sum(ERRORS**2) / (20 * np.var(TIMES + ERRORS))
    assert study.recommendation()[:2] == [
        "The best fit is at a = 1 m.",
        f"For q, the Nash-Sutcliffe efficiency is {nse:.3f}.",
    ]
    several = replace(fit, optima=fit.optima * 2, series=dict.fromkeys("vwxyz", fit.series["q"]))
    said = replace(study, calibration=several).recommendation()
    assert (said[0], len(said)) == ("Several fits are about as good. One is at a = 1 m.", 1 + 4)
