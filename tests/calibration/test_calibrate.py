import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from support import Counted

import emuopt
from emuopt.emulators.convergence import az
from emuopt.jobs.calibrate.annealing import Bridge
from emuopt.jobs.calibrate.mixtures import Mixture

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
        ({"growth": -1}, "growth: got -1"),
        ({"growth": True, "scale": "log"}, "already grow"),
        ({"growth": True, "sigma": "5%"}, "both grow"),
        ({"tails": "fat"}, "tails: got 'fat'"),
        ({"tails": 0.5}, "tails: got 0.5"),
        ({"detection_limit": "low"}, "detection_limit"),
        ({"detection_limit": 5, "sigma": None}, "0 measurements of value are too few"),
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


def test_mirror_fits_along_a_curved_ridge_get_half_each():
    t = np.linspace(0, 3, 12)

    def model(x):
        return x[0] ** 2 + x[1] * x[2] * t + x[3] * np.sin(2 * t)

    observed = model([1, 1, 1, 1]) + 0.02 * NOISE[:12]
    fit = emuopt.calibrate(model, [(-2, 2), (0.2, 3), (0.2, 3), (0, 2)], observed, 0.02, 120, 1)
    assert np.mean(fit.draws[:, 0] < 0) == pytest.approx(0.5, abs=0.1)
    assert np.median(fit.draws[:, 1:3], axis=0) == pytest.approx([1, 1], abs=0.2)


@pytest.mark.slow
def test_a_wave_of_many_periods_is_fitted_by_way_of_its_early_part():
    t = np.linspace(0, 1, 200)

    def model(x):
        return x[0] * np.sin(x[1] * t + x[2] * t**2) + x[3]

    truth, box = [1, 31, 23, 0.2], [(0.2, 2), (5, 60), (0, 60), (-1, 1)]
    fits = [
        emuopt.calibrate(model, box, model(truth), 0.1, 160, seed, draws=400) for seed in range(3)
    ]
    assert sum(fit.fun < 10 for fit in fits) >= 2


def test_a_steep_valley_is_fitted_as_well_as_by_least_squares_and_is_followed_to_its_ends():
    t = np.linspace(50, 125, 16)

    def model(x):
        return x[0] * np.exp(x[1] / (t + x[2]))

    truth, box = np.array([0.006, 6200, 345]), [(0.002, 0.02), (4000, 7000), (250, 400)]
    observed = model(truth) + 2.6 * NOISE[:16]
    fit = emuopt.calibrate(model, box, observed, 2.6, 120, 1, draws=1000)
    peer = emuopt.least_squares(lambda x: (model(x) - observed) / 2.6, box, 60, 1)
    assert fit.fun < peer.fun + 1
    slopes = model(truth) * [np.full(16, 1 / 0.006), 1 / (t + 345), -6200 / (t + 345) ** 2] / 2.6
    sds = np.linalg.norm(np.linalg.pinv(slopes), axis=0)
    assert fit.draws.std(axis=0) == pytest.approx(sds, rel=0.2)


def test_a_sample_follows_a_thin_curved_ridge_to_its_ends(rng):
    def log_density(x):
        along = x[:, 0] - 0.5
        return -((along / 0.1) ** 2 + ((x[:, 1] - 0.3 - 2 * along**2) / 1e-5) ** 2) / 2

    start = Mixture(np.array([0.7]), np.array([[0.5, 0.3]]), np.diag([1e-2, 1e-9])[None])
    assert Bridge(start, log_density).cross(1000, 8, rng)[:, 0].std() == pytest.approx(0.1, rel=0.2)


def test_a_sampled_correlation_agrees_with_a_grid_on_a_short_record():
    observed = 2 + np.linalg.cholesky(linalg.toeplitz(0.9 ** np.arange(40))) @ NOISE * 0.2
    fit = emuopt.calibrate(
        lambda x: np.full(40, x[0]), [(0, 4)], observed, budget=30, seed=1, correlation=True
    )
    levels, angles = np.linspace(0, 4, 801), np.linspace(-1, 1, 401) * np.arcsin(0.999)
    errors, rho = observed - levels[:, None, None], np.sin(angles)[:, None]
    squares = np.sum((errors[..., 1:] - rho * errors[..., :-1]) ** 2, axis=2)
    squares += errors[..., 0] ** 2 * np.cos(angles) ** 2
    weights = np.cos(angles) * (squares / squares.min()) ** -20  # with sigma integrated out
    for draws, grid, marginal in (
        (fit.draws[:, 0], levels, weights.sum(axis=1)),
        (fit.error_draws["correlation"]["value"], rho[:, 0], weights.sum(axis=0)),
    ):
        shares = np.interp(
            np.quantile(draws, [0.05, 0.5, 0.95]), grid, marginal.cumsum() - marginal / 2
        )
        assert shares / marginal.sum() == pytest.approx([0.05, 0.5, 0.95], abs=0.035)


@pytest.mark.parametrize(
    ("settings", "spoil", "log_likelihood"),
    [
        ({"tails": 3}, lambda y: y + 6 * (T > 0.9), lambda y, f: stats.t.logpdf(y, 3, f, 0.3)),
        ({"growth": 0.4}, lambda y: y, lambda y, f: stats.norm.logpdf(y, f, 0.3 + 0.4 * f)),
        (
            {"detection_limit": 1.2},
            lambda y: np.where(y > 1.2, y, 0),
            lambda y, f: np.where(y, stats.norm.logpdf(y, f, 0.3), stats.norm.logcdf(1.2, f, 0.3)),
        ),
    ],
)
def test_each_error_model_agrees_with_a_grid(settings, spoil, log_likelihood):
    observed, grid = spoil(2 * T + 0.3 * NOISE), np.linspace(0.5, 5, 2000)
    fit = emuopt.calibrate(lambda x: x[0] * T, [(0.5, 5)], observed, 0.3, 30, 1, **settings)
    weights = special.softmax(log_likelihood(observed, grid[:, None] * T).sum(axis=1))
    shares = np.interp(fit.intervals["x1"], grid, weights.cumsum())
    assert shares == pytest.approx([0.05, 0.5, 0.95], abs=0.035)


@pytest.mark.parametrize(("later", "names"), [(0, None), (0.25, None), (0.8, "x2")])
def test_halves_of_a_record_that_call_for_other_parameters_are_pointed_out(later, names):
    wave = np.sin(40 * T)
    observed = 1 + (2 + later * (T > 0.5)) * wave + 0.2 * NOISE
    fit = emuopt.calibrate(lambda x: x[0] + x[1] * wave, BOX, observed, None, 30, 1, draws=400)
    said = re.search(r"two halves of the record disagree on (.*?) \(", " ".join(fit.warnings))
    assert (said and said[1]) == names


@pytest.mark.parametrize(("slope", "flagged"), [(0.05, False), (0.4, True), (5, False)])
def test_on_a_long_record_a_basin_that_fits_nearly_as_well_is_pointed_out(slope, flagged, rng):
    """The mirror image's deviance is higher by 333 times the slope's square: a mode, a lesser
    basin, or a poor fit.
    """
    t = np.linspace(-0.5, 0.5, 1000)

    def model(x):
        return x[0] ** 2 + slope * x[0] * t

    errors = rng.standard_normal(1000)
    observed = model([1]) + errors - np.polyval(np.polyfit(t, errors, 1), t)
    fit = emuopt.calibrate(model, [(-2, 2)], observed, 1, 60, 1, draws=400)
    assert ("other basins" in " ".join(fit.warnings)) == flagged


def test_exact_measurements_with_no_sigma_give_the_fit_and_ask_for_one():
    def model(x):
        return x[0] * np.exp(-x[1] * T)

    fit = emuopt.calibrate(model, [(1, 9), (0, 3)], model([5, 0.7]), None, 60, 1, draws=400)
    assert fit.draws.mean(axis=0) == pytest.approx([5, 0.7], abs=1e-3)
    assert "fits value exactly, so its sigma cannot be estimated" in fit.warnings[-1]


def test_a_prior_that_the_data_contradict_is_named_and_is_not_called_open():
    priors = {"x2": {"mean": 1, "sd": 0.05}}
    fit = emuopt.calibrate(line, BOX, line([1, 3]), 0.2, 30, 1, priors=priors, draws=400)
    assert "the data pull x2 far outside its prior" in " ".join(fit.warnings)
    assert fit.undetermined == []


@pytest.mark.parametrize("budget", [3, 4, 7, 12])
def test_a_tiny_budget_is_spent_and_is_said_to_be(budget):
    fit = emuopt.calibrate(lambda x: np.sin(line(x)), BOX, np.sin(T), 0.01, budget, 1, draws=400)
    assert (fit.nfev, fit.message) == (budget, "the budget is spent")
    assert fit.verdict == "no intervals"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_simulators_noise_is_not_taken_for_a_good_fit_with_correlated_errors(seed):
    def exact(x):
        return x[0] * np.exp(-x[1] * T)

    def noisy(x, seed):
        return np.random.default_rng(seed).normal(exact(x), 0.05)

    observed, box = exact([2, 1]) + 0.05 * NOISE, [(0, 5), (0, 5)]
    fit = emuopt.calibrate(
        noisy, box, observed, None, 60, seed, noise=True, correlation=True, draws=400
    )
    assert np.median(fit.draws, axis=0) == pytest.approx([2, 1], abs=0.08)
