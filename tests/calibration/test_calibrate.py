import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Counted

import emuopt
from emuopt.emulators.convergence import az
from emuopt.jobs.calibrate.annealing import Bridge, Mixture

T = np.linspace(0, 1, 40)
DESIGN = np.column_stack([np.ones_like(T), T])
NOISE = np.random.default_rng(4).standard_normal(len(T))
BOX = [(-5, 5), (-5, 5)]


def line(x):
    return DESIGN @ x


def assert_normal(draws, precision, pull):
    covariance = np.linalg.inv(precision)
    sd = np.sqrt(covariance.diagonal())
    assert np.abs((draws.mean(axis=0) - covariance @ pull) / sd).max() < 0.12
    assert draws.std(axis=0) == pytest.approx(sd, rel=0.07)


def test_a_line_with_a_normal_prior_has_its_closed_form_posterior():
    observed, prior = line([1, 2]) + 0.2 * NOISE, {"mean": 1.8, "sd": 0.1}
    fit = emuopt.calibrate(line, BOX, observed, 0.2, 40, 1, priors=[None, prior])
    precision = DESIGN.T @ DESIGN / 0.04 + np.diag([0, 100])
    assert_normal(fit.draws, precision, DESIGN.T @ observed / 0.04 + [0, 180])
    assert fit.fun == pytest.approx(np.sum((line(fit.x) - observed) ** 2) / 0.04)
    assert not fit.warnings
    assert fit.nfev < 40
    assert az.extract(fit.inference_data)["x2"].values == pytest.approx(fit.draws[:, 1])


def test_an_unknown_sigma_gives_students_t():
    rows = slice(None, None, 5)
    observed = (line([1, 2]) + 0.2 * NOISE)[rows]
    fit = emuopt.calibrate(lambda x: line(x)[rows], BOX, observed, None, 40, 2)
    exact = stats.linregress(T[rows], observed)
    ends = stats.t.interval(0.9, len(observed) - 2, exact.slope, exact.stderr)
    assert fit.intervals["x2"][::2] == pytest.approx(ends, abs=0.2 * exact.stderr)


def test_correlated_errors_widen_the_posterior_as_generalised_least_squares_has_it():
    covariance = 0.04 * 0.8 ** np.abs(np.subtract.outer(range(40), range(40)))
    observed = line([1, 2]) + np.linalg.cholesky(covariance) @ NOISE
    observed[[7, 8, 30]] = np.nan
    known = np.isfinite(observed)
    pieces = np.cumsum(~known)[known]  # errors are taken to start afresh after a gap
    weights = np.linalg.inv(covariance[known][:, known] * np.equal.outer(pieces, pieces))
    fit = emuopt.calibrate(line, BOX, observed, 0.2, 40, 3, correlation=0.8)
    weighted = DESIGN[known].T @ weights
    assert_normal(fit.draws, weighted @ DESIGN[known], weighted @ observed[known])


def test_two_modes_get_their_true_shares_and_an_unseen_parameter_is_named():
    def model(x):
        return np.full(4, x["a"] if x["a"] > 0 else -3 * x["a"])

    fit = emuopt.calibrate(model, {"a": (-1, 3), "idle": (0, 1)}, [1.5] * 4, 0.1, 70, 4)
    found = sorted((one.inputs["a"], one.share) for one in fit.optima)
    assert np.array(found) == pytest.approx(np.array([(-0.5, 0.25), (1.5, 0.75)]), abs=0.05)
    assert np.mean(fit.draws[:, 0] > 0) == pytest.approx(0.75, abs=0.05)
    assert fit.undetermined == ["idle"]


def test_a_curved_ridge_is_one_fit_whose_parameters_trade_off():
    fit = emuopt.calibrate(lambda x: x[0] * x[1] * T, [(0.3, 4)] * 2, 2 * T, 0.05, 60, 5)
    assert len(fit.optima) == 1
    assert fit.trade_offs == [("x1", "x2", pytest.approx(-1, abs=0.02))]
    # Along the ridge the density of x1 is 1 / x1, from 0.5 to 4.
    assert fit.intervals["x1"] == pytest.approx(0.5 * 8 ** np.array([0.05, 0.5, 0.95]), rel=0.08)


def test_integers_limits_failures_and_a_log_normal_prior_agree_with_a_grid():
    def model(x):
        if x["rate"] > 2.6:
            raise OverflowError
        return {"level": x["count"] + x["rate"] * T[:10], "cost": x["rate"]}

    observed = model({"count": 3, "rate": 1})["level"] + 0.5
    bounds = {"count": {"low": 1, "high": 6, "type": "integer"}, "rate": (0.1, 3)}
    fit = emuopt.calibrate(
        model,
        bounds,
        {"level": observed},
        0.8,
        70,
        6,
        constraints=[{"output": "cost", "max": 1.5}],
        priors={"rate": {"median": 1, "sd": 0.5}},
    )
    count, rate = np.meshgrid(range(1, 7), np.linspace(0.1, 1.5, 300))
    misfit = np.sum((count[..., None] + rate[..., None] * T[:10] - observed) ** 2, axis=2) / 0.64
    weights = np.exp(-misfit / 2) * stats.lognorm.pdf(rate, 0.5)
    means = [np.average(x, weights=weights) for x in (count, rate)]
    assert fit.draws.mean(axis=0) == pytest.approx(means, abs=0.04)


@pytest.mark.parametrize(
    ("errors", "sigma", "words"),
    [
        (NOISE, 0.2, "times as large as its sigma"),
        (0.3 * np.sin(12 * T), None, "set correlation to true"),
        (0.1 * NOISE + 2 * (np.arange(40) == 11), None, "largest is at position 11"),
        (NOISE * T**3, None, "grow with its value"),
    ],
)
def test_residuals_that_contradict_the_error_model_are_pointed_out(errors, sigma, words):
    fit = emuopt.calibrate(line, BOX, line([1, 2]) + errors, sigma, 25, 7, draws=400)
    assert words in " ".join(fit.warnings)


def test_a_model_too_rough_to_emulate_fails_the_check():
    fit = emuopt.calibrate(
        lambda x: line(x) + 0.3 * np.sin(900 * x[0] + 700 * x[1]), BOX, line([1, 2]), 0.05, 40, 8
    )
    assert "disagree with the emulator" in " ".join(fit.warnings)


def test_dated_series_are_matched_by_date_and_new_measurements_reuse_the_runs(tmp_path):
    days = pd.date_range("2024-01-01", periods=40)
    model = Counted(lambda x: pd.Series(np.exp(line(x)), days))
    how = {"scale": "log", "ledger": tmp_path, "fingerprint": "line", "draws": 400}
    first = pd.Series(np.exp(line([1, 2])), days)[::-3]
    fit = emuopt.calibrate(model, BOX, first, "5%", 60, 9, holdout=first.index.day > 25, **how)
    assert fit.x == pytest.approx([1, 2], abs=0.02)
    assert fit.series["value"].scores["held out"]["nse"] == pytest.approx(1, abs=0.01)
    made = len(model.calls)
    again = emuopt.calibrate(model, BOX, 2 * first, "5%", 60, 9, **how)
    assert again.x == pytest.approx([1 + np.log(2), 2], abs=0.02)
    assert len(set(model.calls)) == len(model.calls) == again.nfev < made + 12
    with pytest.raises(emuopt.SimulatorError, match="measured at 2024-02-11, but not simulated"):
        emuopt.calibrate(model, BOX, first.shift(5, "D"), "5%", 60, 9, **how)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sigma": -1}, "sigma: got -1"),
        ({"sigma": [1, 2]}, "sigma has 2 values"),
        ({"scale": "log", "observed": T}, "0 at position 0 has no log"),
        ({"correlation": 1.5}, "correlation: got 1.5"),
        ({"priors": {"x3": {"mean": 0, "sd": 1}}}, "priors.x3"),
        ({"observed": [1, 2], "sigma": None}, "too few to estimate"),
        ({"observed": "flow.csv"}, "observed: got 'flow.csv'"),
    ],
)
def test_bad_input_is_refused_before_any_run(given, words):
    model = Counted(line)
    with pytest.raises(emuopt.InputError, match=words):
        emuopt.calibrate(model, BOX, **{"observed": T + 1, "sigma": 1} | given)
    assert not model.calls


def test_a_needle_beside_a_wide_mode_keeps_its_share(rng):
    centres, sds = np.array([[0.3] * 6, [0.9] * 6]), [0.05, 1e-4]
    covariances = np.array([sd**2 * np.eye(6) for sd in sds])
    target = Mixture(np.array([0.7, 0.3]), centres, covariances)
    start = Mixture(np.array([0.1, 0.6]), centres, 3 * covariances)
    draws = Bridge(start, target.log_density).cross(2000, 10, rng)
    assert np.mean(draws[:, 0] > 0.8) == pytest.approx(0.3, abs=0.06)


def test_two_rates_that_can_change_places_are_found_both_ways_round():
    t = np.linspace(0.1, 5, 30)

    def model(x):
        return x[2] * (np.exp(-x[0] * t) + np.exp(-x[1] * t))

    observed = model([0.5, 2, 4]) + 0.03 * NOISE[:30]
    fit = emuopt.calibrate(model, [(0.2, 3), (0.2, 3), (1, 10)], observed, 0.03, 90, 1, draws=800)
    assert [one.share for one in fit.optima] == pytest.approx([0.5, 0.5], abs=0.1)
