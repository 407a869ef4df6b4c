"""The ensemble method from end to end, against closed forms."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import Counted

import emuopt
from emuopt import InputError
from emuopt.jobs.calibrate.choice import method_for
from emuopt.jobs.calibrate.field_figures import fields_of, of_many_parameters
from emuopt.jobs.calibrate.figures import of_calibration
from emuopt.report import plot_field
from emuopt.results import SeriesFit
from emuopt.space import Space


class Linear:
    """Averages of a correlated field, and one forecast that is not measured."""

    def __init__(self, d=32, m=12, sigma=0.1, seed=0):
        rng, places = np.random.default_rng(seed), np.linspace(0, 1, d)
        self.covariance = np.exp(-np.abs(places[:, None] - places) / 0.2)
        self.slopes = np.exp(-(((np.linspace(0, 0.7, m)[:, None] - places) / 0.05) ** 2))
        self.prior = stats.multivariate_normal(np.zeros(d), self.covariance)
        self.truth, self.sigma = self.prior.rvs(random_state=rng), sigma
        self.observed = self.slopes @ self.truth + sigma * rng.standard_normal(m)

    def __call__(self, x):
        return {"gauge": self.slopes @ x, "end": x[-3:].sum(), "growth": np.exp(x[-1])}

    def posterior(self, observed=None):
        spread = self.slopes @ self.covariance @ self.slopes.T + self.sigma**2 * np.eye(
            len(self.slopes)
        )
        gain = np.linalg.solve(spread, self.slopes @ self.covariance).T
        mean = gain @ (self.observed if observed is None else observed)
        return mean, self.covariance - gain @ self.slopes @ self.covariance

    def fit(self, budget=80, model=None, observed=None, seed=1, **keys):
        keys = {"sigma": self.sigma, "priors": self.prior, "draws": 1000} | keys
        observed = {"gauge": self.observed if observed is None else observed}
        bounds = [(-7, 7)] * len(self.truth)
        return emuopt.calibrate(model or self, bounds, observed, budget=budget, seed=seed, **keys)


def errors(fit, mean, covariance):
    sds = np.sqrt(covariance.diagonal())
    parts = (fit.draws.mean(axis=0) - mean) / sds, fit.draws.std(axis=0) / sds - 1
    return [np.sqrt(np.mean(part**2)) for part in parts]


def warns(fit, words):
    return any(re.search(words, warning) for warning in fit.warnings)


@pytest.fixture(scope="module")
def field():
    return Linear()


@pytest.fixture(scope="module")
def fit(field):
    groups, places = ["seen"] * 23 + ["unseen"] * 9, np.arange(32)
    return field.fit(groups=groups, coordinates=places)


def test_a_linear_posterior_is_the_closed_form(field, fit):
    assert (fit.method, fit.verdict, fit.nfev, fit.warnings) == ("ensemble", "confirmed", 80, [])
    assert max(errors(fit, *field.posterior())) < 0.08
    assert fit.draws.shape == (1000, 32)
    assert sum(fit.batches) == 80
    assert len(fit.batches) == 7
    squares = np.mean(((fit.draws @ field.slopes.T - field.observed) / field.sigma) ** 2, axis=1)
    assert fit.draws_misfit == pytest.approx(np.median(squares), abs=0.45)
    assert np.abs(fit.x - field.posterior()[0]).max() < 0.3


def test_forecasts_are_the_closed_form_and_were_wider_before(field, fit):
    mean, covariance = field.posterior()
    ends = stats.norm.ppf([0.05, 0.5, 0.95])
    band, sd = fit.forecast("end"), np.sqrt(covariance[-3:, -3:].sum())
    assert [band.low, band.median, band.high] == pytest.approx(
        mean[-3:].sum() + sd * ends, abs=0.2 * sd
    )
    band, sd = fit.forecast("growth"), np.sqrt(covariance[-1, -1])
    assert np.log([band.low, band.median, band.high]) == pytest.approx(
        mean[-1] + sd * ends, abs=0.2
    )
    band = fit.forecast("gauge", errors=True)
    variances = (field.slopes @ covariance @ field.slopes.T).diagonal() + field.sigma**2
    assert band.high - band.low == pytest.approx(np.ptp(ends) * np.sqrt(variances), rel=0.12)
    before, drawn = fit.prior_forecast("end", 0.5), [run.outputs["end"] for run in fit.history[:12]]
    assert (before.median, before.level) == (pytest.approx(np.median(drawn)), 0.5)
    assert sum(before.low < value < before.high for value in drawn) == 6


def test_uncertainty_removed_is_summed_up_by_group(field, fit):
    removed = 1 - np.sqrt(field.posterior()[1].diagonal())
    seen, unseen = fit.group_rows()
    assert (seen["group"], seen["parameters"], unseen["parameters"]) == ("seen", 23, 9)
    assert seen["mean removed"] == pytest.approx(removed[:23].mean(), abs=0.02)
    assert unseen["most removed"] == pytest.approx(removed[23:].max(), abs=0.05)
    assert unseen["best known"] == "x24"
    assert f"remove {removed.mean():.0%}"[:-2] in repr(fit)
    assert len(repr(fit).splitlines()) < 10
    assert fit.conflicts == []
    assert fit.inference_data["posterior"]["x32"].shape == (4, 250)


def test_with_fewer_runs_than_parameters_it_is_wide_and_says_that_draws_do_not_fit():
    field = Linear(d=120, m=40, sigma=0.02)
    fit = field.fit(50)
    squares = np.mean(((fit.draws @ field.slopes.T - field.observed) / field.sigma) ** 2, axis=1)
    assert np.median(squares) > 5
    assert fit.draws_misfit == pytest.approx(np.median(squares), rel=0.5)
    assert fit.verdict == "widened"
    assert warns(fit, "draws do not fit the measurements when they are really run.*budget")
    low, high = np.quantile(fit.draws, [0.05, 0.95], axis=0)
    assert np.mean((low < field.truth) & (field.truth < high)) > 0.8
    band = fit.forecast("gauge")
    true = field.slopes @ field.truth
    assert np.mean((band.low < true) & (true < band.high)) > 0.8


def test_a_simulator_that_changes_for_the_last_batch_fails_the_check(field):
    def drifting(size):
        model = Counted(lambda x: {"gauge": field.slopes @ x + size * (len(model.calls) > 72)})
        return field.fit(model=model)

    widened, hopeless = drifting(0.15), drifting(2)
    assert (widened.verdict, hopeless.verdict) == ("widened", "no intervals")
    assert widened.check_error == pytest.approx(1.5, abs=0.4)
    assert widened.widening > 1.5
    assert (len(hopeless.draws), hopeless.uncertainty_removed) == (0, {})
    assert np.isnan([*hopeless.intervals["x1"], hopeless.forecast().low[0]]).all()
    assert warns(hopeless, "disagree with the emulator.*no intervals")
    assert "cannot tell" in repr(hopeless)


@pytest.mark.parametrize("budget", [3, 12, 25])
def test_too_few_runs_give_no_intervals(field, budget):
    fit = field.fit(budget)
    assert (fit.verdict, fit.nfev) == ("no intervals", budget)
    assert warns(fit, "too few runs")


def test_a_ledger_repeats_no_run_and_serves_new_measurements(field, fit, tmp_path):
    model, keys = Counted(field), {"ledger": tmp_path, "fingerprint": "field"}

    def stopping(x):
        if len(model.calls) == 30:
            raise KeyboardInterrupt
        return model(x)

    with pytest.raises(KeyboardInterrupt):
        field.fit(model=stopping, **keys)
    resumed = field.fit(model=model, **keys)
    assert len(model.calls) == 80
    assert np.array_equal(resumed.draws, fit.draws)
    other = Linear(seed=5).observed
    unchecked = field.fit(model=model, observed=other, **keys)
    assert (len(model.calls), unchecked.verdict, unchecked.draws_misfit) == (80, "unchecked", None)
    assert warns(unchecked, "no runs have checked")
    assert max(errors(unchecked, *field.posterior(other))) < 0.08
    topped_up = field.fit(90, model, other, **keys)
    assert (len(model.calls), topped_up.verdict, topped_up.batches) == (90, "confirmed", [10])
    assert topped_up.prior_forecast("end").median == fit.prior_forecast("end").median


@pytest.mark.slow
def test_a_raised_budget_goes_on_from_the_posterior(field, tmp_path):
    keys = {"ledger": tmp_path, "fingerprint": "field"}
    field.fit(70, **keys)
    raised = field.fit(170, **keys)
    assert (raised.nfev, sum(raised.batches)) == (170, 100)
    assert raised.history.fun[70:].max() < np.median(raised.history.fun[:10]) / 10


def test_a_measurement_that_the_prior_cannot_reach_is_named(field):
    observed = field.observed.copy()
    observed[3] = 40
    fit = field.fit(observed=observed)
    ((output, place, value, low, high),) = (vars(one).values() for one in fit.conflicts)
    drawn = [run.outputs["gauge"][3] for run in fit.history[:12]]
    assert (output, place, value, low, high) == ("gauge", "position 3", 40, min(drawn), max(drawn))
    assert "No run from the prior comes near gauge at position 3." in repr(fit)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["failure", "limit", "input"])
def test_the_posterior_leaves_out_what_fails_or_is_not_allowed(field, how, rng):
    mean, covariance = field.posterior()
    draws, edge = rng.multivariate_normal(mean, covariance, 40_000), mean[-3:].sum()

    def model(x):
        if how == "failure" and x[-3:].sum() > edge:
            raise RuntimeError("it did not converge")
        return field(x)

    constraints = {
        "limit": [{"output": "end", "max": edge}],
        "input": [lambda x: x[-3:].sum() - edge],
    }
    fit = field.fit(200, model, constraints=constraints.get(how))
    kept = draws[draws[:, -3:].sum(axis=1) <= edge]
    assert max(errors(fit, kept.mean(axis=0), np.cov(kept.T))) < 0.12
    assert np.mean(fit.draws[:, -3:].sum(axis=1) > edge) <= {"failure": 0.12, "limit": 0.02}.get(
        how, 0
    )
    assert warns(fit, "leaves out the region") == (how == "failure")


@pytest.mark.slow
def test_random_failures_and_runs_that_blow_up_change_nothing(field, rng):
    def model(x):
        if (luck := rng.random()) < 0.15:
            raise RuntimeError("the node went down")
        return {"gauge": field.slopes @ x * (1e9 if luck > 0.96 else 1)}

    fit = field.fit(150, model)
    assert max(errors(fit, *field.posterior())) < 0.1
    assert warns(fit, "failed with no pattern")
    assert warns(fit, "far beyond all the others")


@pytest.mark.slow
def test_an_estimated_sigma_has_the_posterior_that_quadrature_gives():
    field = Linear(m=60)
    fit, sigmas = field.fit(sigma=None), np.geomspace(0.05, 0.2, 300)
    signal = field.slopes @ field.covariance @ field.slopes.T
    logs = [
        stats.multivariate_normal.logpdf(field.observed, None, signal + s**2 * np.eye(60))
        for s in sigmas
    ]
    shares = np.cumsum(np.exp(logs - np.max(logs)))
    expected = np.interp([0.05, 0.5, 0.95], shares / shares[-1], sigmas)
    found = np.quantile(fit.sigma_draws["gauge"], [0.05, 0.5, 0.95])
    assert found == pytest.approx(expected, rel=0.04)


@pytest.mark.slow
def test_heavy_tails_ignore_outliers_that_would_pull_a_normal_fit():
    field = Linear(m=60)
    spoilt = field.observed + 3 * (np.arange(60) % 15 == 7)
    heavy, normal = (field.fit(observed=spoilt, tails=tails) for tails in ("heavy", "normal"))
    assert errors(heavy, *field.posterior())[0] < 0.6
    assert errors(normal, *field.posterior())[0] > 2
    assert warns(normal, "draws do not fit.*sigma is wrong")


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.05, 1e-5])
def test_uniform_priors_on_log_scales_with_a_thin_ridge(sigma, rng):
    """Each pair's product is measured, so each logarithm is uniform where its partner has room."""
    bounds, sums = [{"low": 0.1, "high": 10, "scale": "log"}] * 32, np.linspace(-3, 3, 16)
    fit = emuopt.calibrate(lambda x: np.log(x[::2] * x[1::2]), bounds, sums, sigma, 120, 2)
    widths = np.repeat(2 * np.log(10) - np.abs(sums), 2)
    logs = np.log(fit.draws)
    assert np.abs((logs.mean(axis=0) - np.repeat(sums, 2) / 2) / widths).max() < 0.05
    assert logs.std(axis=0) == pytest.approx(widths / np.sqrt(12), rel=0.12)
    assert np.abs(logs).max() <= np.log(10)
    fits = np.median((logs[:, ::2] + logs[:, 1::2] - sums) ** 2) < 2 * sigma**2
    assert (fit.verdict, fits) == (("confirmed", True) if sigma > 0.01 else ("widened", False))
    assert warns(fit, "too precise for the sampler") != fits


@pytest.mark.slow
def test_outputs_that_range_over_orders_of_magnitude_are_fitted(rng):
    slopes, truth = rng.standard_normal((60, 32)) / 3, rng.standard_normal(32)
    observed = np.exp(slopes @ truth) * (1 + 0.05 * rng.standard_normal(60))
    prior = stats.multivariate_normal(np.zeros(32))
    fit = emuopt.calibrate(
        lambda x: np.exp(slopes @ x), [(-6, 6)] * 32, observed, "5%", 300, 1, priors=prior
    )
    covariance = np.linalg.inv(slopes.T @ slopes / 0.05**2 + np.eye(32))
    assert max(errors(fit, covariance @ slopes.T @ np.log(observed) / 0.05**2, covariance)) < 0.3


def test_runs_of_the_other_method_are_finished_by_it(tmp_path):
    model = Counted(lambda x: x)
    arguments = model, [(0, 1)] * 21, np.full(21, 0.3), 0.1, 6, 1
    keys = {"ledger": tmp_path, "fingerprint": "x", "draws": 400}
    first = emuopt.calibrate(*arguments, method="gp", **keys)
    assert emuopt.calibrate(*arguments, **keys).method == first.method == "gp"
    assert len(model.calls) == 6
    assert emuopt.calibrate(*arguments, x0=np.full(21, 0.5)).method == "ensemble"


def test_outputs_that_ignore_the_parameters_leave_the_prior(field):
    fit = field.fit(40, lambda x: {"gauge": np.zeros(12)}, np.zeros(12))
    assert max(errors(fit, field.prior.mean, field.covariance)) < 0.08
    assert fit.forecast().high.tolist() == [0] * 12


@pytest.mark.parametrize(
    ("d", "budget", "method"),
    [(3, 10, "gp"), (10, 50, "gp"), (12, 400, "gp"), (12, 100, "ensemble"), (25, 2000, "ensemble")],
)
def test_the_method_follows_from_the_parameters_and_the_budget(d, budget, method):
    assert method_for("auto", Space.from_bounds([(0, 1)] * d), budget) == method


def test_each_method_refuses_what_it_cannot_do():
    whole = {"low": 1, "high": 5, "type": "integer"}
    assert method_for("auto", Space.from_bounds([whole] + [(0, 1)] * 25), 100) == "gp"
    for asked, bounds, fault in [
        ("auto", [whole] + [(0, 1)] * 30, "needs continuous ones; fix x1"),
        ("gp", [(0, 1)] * 31, "at most 30 free parameters"),
        ("ies", [(0, 1)], "'ies' is not known"),
        ("auto", [(0, 1)] * 2001, "2001 free parameters"),
    ]:
        with pytest.raises(InputError, match=fault):
            emuopt.calibrate(print, bounds, [1], 1, method=asked)
    assert Space.from_bounds([(0, 1)] * 2000 + [(1, 1)]).dimension == 2000


def test_a_map_gives_each_place_the_value_of_its_nearest_parameter(rng):
    places, ax = 5e6 + 100 * rng.random((30, 2)), Figure().subplots()
    places[0] -= 300
    (image,) = plot_field(ax, places, np.arange(30.0)).images
    left, right, bottom, top = image.get_extent()
    shares = (places - [left, bottom]) / [right - left, top - bottom]
    columns, rows = (shares * image.get_array().shape).astype(int).T
    assert image.get_array()[rows, columns].tolist() == list(range(30))
    assert image.get_array().mask[0, -1]


def test_a_group_is_drawn_along_its_line_or_layer_by_layer(fit):
    ((name, groups), (_, maps)) = of_many_parameters(fit)
    bars = [bar.get_width() for bar in groups.axes[0].patches]
    assert (name, bars) == ("groups", [row["mean removed"] for row in fit.group_rows()])
    medians = [median for _, median, _ in fit.intervals.values()]
    assert [ax.lines[0].get_ydata().tolist() for ax in maps.axes] == [medians[:23], medians[23:]]
    cube = {name: [n % 4, n // 4 % 4, n // 16] for n, name in enumerate(fit.free)}
    layers = fields_of(replace(fit, groups={}, coordinates=cube))
    assert [(one.label, one.names) for one in layers] == [
        ("at z = 0", fit.free[:16]),
        ("at z = 1", fit.free[16:]),
    ]


def test_a_forecast_that_jumps_keeps_to_its_values_and_their_chances(field):
    mean, covariance = field.posterior()
    edge = mean[-1] + np.sqrt(covariance[-1, -1])  # which 16% of the posterior passes

    def model(x):
        return {"gauge": field.slopes @ x, "fine": 0.5 + 999 * (x[-1] > edge)}

    fit = field.fit(150, model)
    wide, narrow = fit.forecast("fine", 0.9), fit.forecast("fine", 0.4)
    assert (wide.low, wide.median, wide.high, narrow.high) == (0.5, 0.5, 999.5, 0.5)


@pytest.mark.slow
def test_a_limit_that_the_emulator_cannot_follow_is_not_confirmed(field):
    def model(x):
        return {"gauge": field.slopes @ x, "ripple": np.sin(40 * x.sum())}

    fit = field.fit(300, model, constraints=[{"output": "ripple", "max": -0.3}])
    assert np.mean(np.sin(40 * fit.draws.sum(axis=1)) > -0.3) > 0.5
    assert fit.verdict == "widened"
    assert warns(fit, "% of the draws break a limit on an output")


def test_a_prior_that_rounding_would_swallow_is_refused_before_any_run(field):
    with pytest.raises(InputError, match="priors: that of x1 is under 1e-08 of the range"):
        emuopt.calibrate(pytest.fail, [(-1e20, 1e20)] * 32, [1], 1, priors=field.prior)


def test_one_measurement_that_every_draw_misses_is_named():
    field = Linear(m=60)

    def model(x):
        return {"gauge": np.append(field.slopes @ x, max(x[-1] - 5, 0))}

    fit = field.fit(model=model, observed=np.append(field.observed, 0.45))
    assert warns(fit, "the draws miss gauge at position 60 by up to 4.5 times its error")


def test_many_measurements_in_no_order_are_drawn_against_their_measured_values(fit, rng):
    def first_line(observed):
        band = np.array([observed - 1, observed + 1])
        arrays = np.arange(200), observed, observed + 0.5, np.ones(200, bool), observed, band, band
        shown = replace(fit, series={"q": SeriesFit("q", *arrays, None, 0)})
        return next(of_calibration(shown, None))[1].axes[0].lines[0]

    jumbled = rng.standard_normal(200)
    assert first_line(jumbled).get_xydata().tolist() == [[x, x + 0.5] for x in jumbled]
    assert first_line(np.sort(jumbled)).get_xdata().tolist() == list(range(200))
