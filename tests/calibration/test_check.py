"""The check by fresh runs, and what is claimed after it."""

import json

import numpy as np
import pytest
from scipy import stats

import emuopt
from emuopt.jobs.calibrate.check import Verdict, error_size
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.jobs.calibrate.sequence import Refined

NORMAL = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
T = np.linspace(0, 1, 40)
BOX = [(-5, 5), (-5, 5)]


@pytest.mark.parametrize(
    ("errors", "size"),
    [
        (0.3 * NORMAL, 0.3),
        (40 * NORMAL, 40),
        (np.full(9, 2.0), 0.5),
        ([0] * 9 + [500], np.sqrt(np.log(10 / 9))),
        ([0] * 6 + [np.inf] * 4, np.sqrt(np.log(10 / 6))),
        ([0] * 9 + [-500], 500 * np.sqrt(0.2)),
        ([0] * 4 + [np.inf] * 6, np.inf),
    ],
)
def test_a_draw_that_fits_better_than_expected_counts_in_full(errors, size):
    assert error_size(errors) == pytest.approx(size, rel=0.01)


@pytest.mark.parametrize(
    ("errors", "doubt", "noisy", "name", "temperature"),
    [
        (0.6 * NORMAL, 1.3, False, "confirmed", 1),
        (0.6 * NORMAL, 4, False, "widened", 2),
        (3 * NORMAL, 0, False, "widened", 3.25),
        (3 * NORMAL, 4, False, "widened", 3.25),
        (6 * NORMAL, 0, False, "no intervals", 7.25),
        (6 * NORMAL, 0.5, True, "unchecked", 1),
        (0.6 * NORMAL, 1.3, True, "confirmed", 1),
        ([], 0.5, False, "unchecked", 1),
        ([0, 0, 0], 2, False, "widened", 2),
        ([0, 0, 0, 0], 0, False, "confirmed", 1),
    ],
)
def test_the_verdict(errors, doubt, noisy, name, temperature):
    verdict = Verdict.of(errors, doubt, noisy)
    assert (verdict.name, verdict.temperature) == (name, pytest.approx(temperature, rel=0.02))


def test_a_check_with_a_failed_run_is_stored_as_json_and_one_of_release_0_2_is_dropped():
    refined = Refined([], "done", [0.5, np.inf], ("matern52", np.array([1.0, 2])))
    stored = json.loads(json.dumps(refined.stored(), allow_nan=False)) | {"runs": []}
    again = Refined.of_stored(stored)
    assert (again.reason, again.check) == ("done", [0.5, np.inf])
    assert (again.hyperparameters[0], again.hyperparameters[1].tolist()) == ("matern52", [1, 2])
    assert Refined.of_stored({"runs": [], "reason": "done", "check": [0.1]}).check == []


def rough_line(size):
    return lambda x: x[0] + x[1] * T + size * np.sin(9000 * x[0] + 7000 * x[1])


def test_a_posterior_that_narrowly_fails_is_widened_and_says_so():
    fit = emuopt.calibrate(rough_line(0.02), BOX, 1 + 2 * T, 0.05, 150, 1, draws=1000)
    assert fit.verdict == "widened"
    assert f"up to {fit.widening:.2g} times as wide" in fit.findings[0]
    exact = 0.05 / np.linalg.norm(T - T.mean())
    assert fit.draws[:, 1].std() == pytest.approx(fit.widening * exact, rel=0.1)


def test_where_the_runs_cannot_tell_no_number_stands():
    fit = emuopt.calibrate(rough_line(0.5), BOX, 1 + 2 * T, 0.02, 60, 1, holdout=T > 0.8)
    assert fit.verdict == "no intervals"
    assert fit.draws.shape == (0, 2)
    assert np.isnan([*fit.intervals["x1"], fit.optima[0].share]).all()
    assert repr(fit).count("the runs cannot tell") == 2
    assert "no intervals are given" in " ".join(fit.warnings)
    band = fit.forecast(errors=True)
    assert np.isnan([band.low, band.high, *fit.series["value"].band]).all()
    assert band.median == pytest.approx(rough_line(0.5)(fit.x))
    summary = json.loads(json.dumps(fit.summary(), allow_nan=False))
    assert fit.rows()[0]["share"] is None
    assert summary["intervals"]["x2"] == [None] * 3
    assert summary["series"]["value"]["scores"]["held out"]["inside"] is None


def test_the_last_runs_are_draws_of_the_very_posterior_that_is_printed(rng, monkeypatch):
    observed, built = rng.normal(2 * np.exp(-3 * T), 0.1), []
    build = EmulatedPosterior.__init__

    def recording(self, *arguments):
        build(self, *arguments)
        built.append(self)

    def model(x):
        return x[0] * np.exp(-x[1] * T)

    monkeypatch.setattr(EmulatedPosterior, "__init__", recording)
    fit = emuopt.calibrate(model, [(0, 9), (0, 9)], observed, None, 200, 2, draws=1000)
    last = np.array([run.x for run in fit.history][-12:])
    assert fit.verdict == "confirmed"
    assert stats.ks_2samp(last[:, 1], fit.draws[:, 1]).pvalue > 0.001
    checked, printed = built[-2:]
    sample = np.column_stack([fit.draws / 9, rng.random(1000)])
    assert printed.rows.max() < fit.nfev - 12
    assert printed.log_density(sample) == pytest.approx(
        checked.log_density(sample), rel=1e-3, abs=0.01
    )
