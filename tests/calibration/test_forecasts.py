"""Forecasts, against the closed forms of linear regression and against running every draw."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import Counted

import emuopt
from emuopt import report
from emuopt.emulators.convergence import az, quiet
from emuopt.jobs.calibrate import figures
from emuopt.jobs.calibrate.output_draws import NearRuns, output_draws
from emuopt.space.space import Space

DAYS = pd.date_range("2024-03-01", periods=30)
T = np.arange(30.0) / 10
DESIGN = np.column_stack([np.ones(30), T])
OBSERVED = pd.Series(1 + 2 * T + np.random.default_rng(5).normal(0, 0.2, 30), DAYS)[:12]
BOX = {"a": (-5, 5), "b": (-5, 5), "idle": (0, 1)}


def outputs(p):
    level = pd.Series(p["a"] + p["b"] * T, DAYS)
    steps = np.linspace(0, 3, 7 + int(20 * p["idle"]))  # as from a solver that chooses its own
    return {
        "level": level,
        "peak": level.max(),
        "growth": np.exp(3 * p["b"] + 2 * p["idle"]),
        "spill": np.maximum(level.to_numpy() - 6, 0),
        "adaptive": pd.Series(p["a"] + p["b"] * steps, steps),
        "gappy": np.array([p["a"], np.nan]),
    }


@pytest.fixture(scope="module")
def fit():
    return emuopt.calibrate(outputs, BOX, {"level": OBSERVED}, budget=90, seed=1)


@pytest.mark.parametrize(("errors", "level"), [(False, 0.9), (True, 0.9), (False, 0.5)])
def test_days_not_yet_measured_have_students_intervals(fit, errors, level):
    fitted = DESIGN[:12]
    best, squares = np.linalg.lstsq(fitted, OBSERVED)[:2]
    leverages = np.sum(DESIGN @ np.linalg.inv(fitted.T @ fitted) * DESIGN, axis=1)
    scales = np.sqrt(squares / 10 * (leverages + errors))
    exact = stats.t.ppf([[0.5 - level / 2], [0.5], [0.5 + level / 2]], 10)
    band = fit.forecast("level", level, errors)
    found = (np.array([band.low, band.median, band.high]) - DESIGN @ best) / scales
    assert np.abs(found - exact).max() < 0.22
    assert np.array_equal(band.index, DAYS)


@pytest.mark.parametrize(("name", "tolerance"), [("peak", 0.2), ("growth", 0.2), ("spill", 0.6)])
def test_an_output_that_no_gauge_measures_is_as_if_every_draw_were_run(fit, name, tolerance):
    """The spill has a kink, which the few runs of so easy a fit show only roughly."""
    true = np.array([outputs(dict(zip(BOX, x, strict=True)))[name] for x in fit.draws])
    band, exact = fit.forecast(name), np.quantile(true, [0.05, 0.5, 0.95], axis=0)
    found = np.array([band.low, band.median, band.high])
    assert np.abs(found - exact).max() < tolerance * true.std(axis=0).max()
    assert found.min() >= 0
    assert isinstance(band.median, float) == (name != "spill")


def test_runs_with_their_own_steps_or_with_gaps(fit):
    band = fit.forecast("adaptive")
    a, b = np.median(fit.draws[:, :2], axis=0)
    assert band.median == pytest.approx(a + b * band.index, abs=0.03)
    assert np.isnan(fit.forecast("gappy").high).tolist() == [False, True]
    assert "the runs cannot tell" in repr(fit.forecast("gappy"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "several outputs; give one of"),
        ({"name": "peek"}, "peak"),
        ({"name": "peak", "level": 90}, "level: got 90"),
        ({"name": "peak", "level": 0}, "level: got 0"),
        ({"name": "peak", "errors": True}, "no gauge measures the values of peak"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused(fit, arguments, words):
    with pytest.raises(emuopt.InputError, match=words):
        fit.forecast(**arguments)


def test_the_table_has_every_value_and_a_copy_gives_the_same(fit):
    table = pd.DataFrame(fit.forecast_rows()).set_index("output")
    last, band = table.loc["level"].iloc[-1], fit.forecast("level", errors=True)
    assert (last["index"], last["high_with_errors"]) == ("2024-03-30", band.high[-1])
    assert last["high"] == fit.forecast("level").high[-1]
    assert np.isnan(table.loc["peak", "low_with_errors"])
    assert table.loc["peak", "low"] == pickle.loads(pickle.dumps(fit)).forecast("peak").low


def test_the_figure_shows_what_lies_ahead(fit):
    drawn = dict(figures.of_calibration(fit, Space.from_bounds(BOX)))["forecast"]
    median, measured = drawn.axes[0].lines
    assert median.get_ydata() == pytest.approx(fit.forecast("level").median[7:])
    assert measured.get_ydata() == pytest.approx(OBSERVED[7:])
    ax = report.plot_forecast(Figure().subplots(), fit.forecast("peak"))
    assert ax.collections[0].get_segments()[0][1, 1] == fit.forecast("peak").high


@pytest.mark.parametrize(
    ("settings", "ends"),
    [
        ({"sigma": "10%"}, lambda y, z: y * (1 + 0.1 * z)),
        ({"sigma": "10%", "scale": "sqrt"}, lambda y, z: y * (1 + 0.05 * z) ** 2),
        ({"sigma": 0.2, "scale": "log"}, lambda y, z: y * np.exp(0.2 * z)),
        ({"sigma": 0.5, "growth": 0.1}, lambda y, z: y + (0.5 + 0.1 * y) * z),
        ({"sigma": 0.5, "tails": 2}, lambda y, z: y + 0.5 * stats.t.ppf(stats.norm.cdf(z), 2)),
        ({"sigma": np.resize([0.1, 0.7], 401)}, lambda y, z: y + 0.5 * z),
    ],
)
def test_a_measurement_is_forecast_with_its_own_errors(settings, ends):
    shape = np.append(np.full(400, 10.0), 12)
    observed = np.append(shape[:-1], np.nan)
    fit = emuopt.calibrate(
        lambda x: x[0] * shape, [(0.5, 2)], observed, budget=20, seed=1, **settings
    )
    band, exact = fit.forecast(errors=True), ends(12, stats.norm.ppf([0.05, 0.95]))
    assert [band.low[-1], band.high[-1]] == pytest.approx(exact, abs=0.08 * np.ptp(exact))


def test_the_errors_of_monthly_means_are_not_those_of_days():
    days = pd.date_range("2024-01-01", "2024-04-30")
    means = pd.Series(3.0, pd.period_range("2024-01", periods=3, freq="M"))
    fit = emuopt.calibrate(
        lambda x: pd.Series(x[0], days), [(0, 9)], means, 0.1, 15, 1, match="mean", draws=400
    )
    assert fit.forecast().median == pytest.approx(np.full(121, 3), abs=0.02)
    with pytest.raises(emuopt.InputError, match="one by one"):
        fit.forecast(errors=True)


def test_a_long_series_is_right_to_its_end_and_is_never_held_whole(rng):
    count, places, points = 95_000, rng.random((12, 1)), rng.random((400, 1))
    slope = np.linspace(-1, 1, count)
    near = NearRuns(np.arange(12), places, np.ones(12, bool))
    tracemalloc.start()
    ends = []
    for part, drawn in output_draws(near, lambda row: places[row] * slope, points, rng):
        assert np.abs(drawn - points * slope[part]).max() < 0.02
        ends.append(part.stop)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ends[-1] == count
    assert peak < 8 * count * len(points) / 2


def test_a_record_too_long_for_memory_is_refused_before_any_run():
    model = Counted(lambda x: np.zeros(200_000))
    with pytest.raises(emuopt.InputError, match="at most 100 runs, or fit at most 100,000"):
        emuopt.calibrate(model, [(0, 1)], np.zeros(200_000), 1, budget=200)
    assert not model.calls


def test_arviz_has_the_density_of_each_measurement_and_its_predictions():
    shape = np.linspace(1, 3, 25)
    observed = 2 * shape * np.exp(np.random.default_rng(2).normal(0, 0.1, 25))
    fit = emuopt.calibrate(
        lambda p: {"q/s": p["draw"] * shape},
        {"draw": (1, 3)},
        {"q/s": observed},
        budget=25,
        seed=1,
        scale="log",
        draws=1000,
    )
    data, name = fit.inference_data, "q\N{DIVISION SLASH}s"
    laws = stats.lognorm(fit.sigma_draws["q/s"][:, None], 0, fit.draws * shape)
    found = data["log_likelihood"][name].values.reshape(1000, 25)
    assert found == pytest.approx(laws.logpdf(observed), abs=0.02)
    predicted = data["posterior_predictive"][name].values.reshape(1000, 25)
    assert stats.kstest(laws.cdf(predicted).ravel(), "uniform").statistic < 0.02
    assert data["observed_data"][name].values == pytest.approx(observed)
    with quiet():
        loo = az.loo(data)
    assert (loo.p if hasattr(loo, "p") else loo.p_loo) == pytest.approx(2, abs=1)


def test_the_draws_of_a_long_record_are_thinned_for_arviz():
    observed = np.random.default_rng(1).normal(1, 0.1, 3000)
    fit = emuopt.calibrate(lambda x: np.full(3000, x[0]), [(0, 2)], observed, 0.1, 12, 1)
    data = fit.inference_data
    thinned = data["log_likelihood"]["value"]
    assert thinned.shape == (2, 334, 3000)
    means = data["posterior"]["x1"].sel(draw=thinned["draw"]).values
    assert thinned.values[..., 7] == pytest.approx(
        stats.norm.logpdf(observed[7], means, 0.1), abs=0.01
    )


def test_counts_and_flags_stay_whole_and_a_threshold_that_no_run_crossed_is_owned_up_to():
    def model(p):
        level = p["a"] + p["b"] * T
        extra = {"days": np.sum(level > 5), "high": level[-1] > 6.9, "flood": level[-1] > 12}
        return {"level": level, "wet": np.where(level > -3, level, np.nan)} | extra

    box = {"a": (-5, 5), "b": (-5, 5)}
    observed = {"level": np.append(OBSERVED, np.full(18, np.nan))}
    fit = emuopt.calibrate(model, box, observed, 0.2, 40, 1, draws=1000)
    true = np.quantile([model({"a": a, "b": b})["days"] for a, b in fit.draws], [0.05, 0.95])
    days, high, flood = map(fit.forecast, ("days", "high", "flood"))
    assert [days.low, days.high] == pytest.approx(true, abs=1.01)
    assert (days.low % 1, days.high % 1, days.warnings) == (0, 0, [])
    assert (high.low, high.high, flood.high) == (0, 1, 0)
    assert "could miss a threshold" in flood.warnings[0]
    assert fit.forecast("wet").median == pytest.approx(fit.forecast("level").median, abs=0.02)


def test_predictions_for_arviz_stop_at_the_detection_limit():
    fit = emuopt.calibrate(
        lambda x: x[0] * T, [(0, 3)], T, 0.3, 15, 1, detection_limit=0.5, draws=400
    )
    assert fit.inference_data["posterior_predictive"]["value"].min() == 0.5
    assert [row["bound"] for row in fit.series["value"].rows()][5:7] == ["<", ""]
