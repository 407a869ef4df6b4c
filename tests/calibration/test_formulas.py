"""Each formula and sentence of a calibration, at a case where a wrong one gives another answer."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from emuopt import InputError
from emuopt.errors import EmuoptError
from emuopt.execution.runs import known_run
from emuopt.jobs.calibrate import findings
from emuopt.jobs.calibrate.misfit import Misfit, SumOfSquares
from emuopt.jobs.calibrate.observations import (
    SCALES,
    ErrorSettings,
    Gauge,
    LinearEquations,
    lag_one_correlation,
    whitened,
)
from emuopt.jobs.calibrate.priors import Prior, log_prior, prior_faults, prior_roots
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.jobs.calibrate.sequence import Inference, Refined
from emuopt.results.calibration import SeriesFit
from emuopt.settings import validate
from emuopt.simulators.outcomes import attempt
from emuopt.simulators.series import NUMBER, Index, Series
from emuopt.space.space import Space

SQUARE = Space.from_bounds({"a": (0, 1), "b": (0, 1)})
TIMES = np.linspace(1, 2, 40)
NORMAL = stats.norm.ppf((np.arange(200) + 0.5) / 200)


def gauge(values, name="q", at=None, **settings):
    index = None if at is None else Index(NUMBER, np.array(at, float))
    return Gauge.of(name, Series(np.array(values, float), index), **settings)


def run(outputs, **inputs):
    return known_run(inputs, attempt(lambda *_: outputs, {}, ""))


@pytest.mark.parametrize(
    ("scale", "sigma", "expected"),
    [
        ("linear", 2, (5 / 2) ** 2 + (7 / 2) ** 2),
        ("linear", "50%", (5 / 2) ** 2 + (7 / 4.5) ** 2),
        ("sqrt", 0.5, 4 + 4),
        ("sqrt", "50%", (1 / 0.5) ** 2 + (1 / 0.75) ** 2),
        ("log", "50%", 4 * np.log(9 / 4) ** 2 + 4 * np.log(16 / 9) ** 2),
        ("linear", [5, 1, 7], 2),
        ("linear", None, 25 + 49),
    ],
)
def test_the_misfit_on_each_scale(scale, sigma, expected):
    goal = Misfit(gauges=(gauge([4, np.nan, 9], sigma=sigma, scale=scale),))
    assert goal.value(run({"q": [9, 0, 16]})) == pytest.approx(expected)


def test_one_simulated_value_with_no_logarithm_fails_the_run():
    goal = Misfit(gauges=(gauge([4, 9], sigma=1, scale="log"),))
    assert goal.fault(run({"q": [4, -1]})) == "q is -1 at position 1, which has no log"


def test_a_band_comes_back_from_the_square_root_scale():
    assert SCALES["sqrt"][1](np.array([-1, 0.5, 3])).tolist() == [0, 0.25, 9]


def test_gauges_with_no_sigma_are_each_in_units_of_their_spread():
    gauges = gauge([1, 7]), gauge([-4, -4], "h"), gauge([0, 0], "z")
    made = run({"q": [7, 7], "h": [4, -4], "z": [3, 0]})
    assert Misfit(gauges=gauges).value(made) == pytest.approx(4 + 4 + 9)


def test_correlated_errors_are_generalised_least_squares_and_start_afresh_after_a_gap():
    measured = gauge(np.zeros(6), at=[9, 8, 4, 2, 1, 0], sigma=1, correlation=0.6)
    errors = np.array([1.0, -2, 3, 2, 0.5, 4])
    blocks = (linalg.toeplitz(0.6 ** np.arange(size)) for size in (3, 1, 2))
    expected = errors @ linalg.solve(linalg.block_diag(*blocks), errors)
    assert Misfit(gauges=(measured,)).value(run({"q": Series(errors, measured.index)})) == (
        pytest.approx(expected)
    )
    assert whitened(errors, measured.follows, 0) is errors


def test_the_lag_one_correlation_has_its_sign_and_size():
    follows = np.array([False, True, True])
    assert lag_one_correlation(np.array([1.0, 2, 4]), follows) == pytest.approx(20 / 25)
    assert lag_one_correlation(np.array([1.0, -1, 1]), follows) == -1
    assert lag_one_correlation(np.zeros(3), follows) == 0


def test_pests_prior_information_takes_logarithms_to_base_ten():
    equations = LinearEquations.of("prior", Series(np.array([1.0])), 1)
    equations = replace(equations, terms=({"log(k)": 2, "s": -3},))
    assert equations.simulated(run(0, k=1000, s=0.5)) == pytest.approx([4.5])


def test_a_sum_of_squares_takes_every_output_and_needs_as_many_each_time():
    goal = SumOfSquares()
    assert goal.value(run({"u": 3, "v": [1, 2]}, n=1)) == 14
    assert goal.value(run({"v": [2, 2], "u": 1}, n=2)) == 9
    assert goal.residuals(run({"v": [2, 2], "u": 1}, n=2)).tolist() == [1, 2, 2]
    assert "4 residuals, and the first run 3" in goal.fault(run({"u": 3, "v": [1, 2, 3]}, n=3))
    assert "not a finite" in goal.fault(run({"u": 1e200, "v": [1, 2]}, n=4))


def test_the_digest_follows_all_that_the_likelihood_does():
    plain = gauge([1, 2, 3], sigma=1)
    others = [gauge([1, 2, 4], sigma=1), gauge([1, 2, 3], sigma=2), replace(plain, output="r")]
    others += [replace(plain, correlation=0.5), replace(plain, scale="log")]
    digests = {Misfit(gauges=(one,)).digest() for one in (plain, plain.matched(), *others)}
    assert len(digests) == 6


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gauge([4, -1], scale="log"), "value -1 at position 1 has no log"),
        (lambda: gauge([4, 1], sigma=[1, 0]), "sigma is 0 at position 1"),
        (lambda: gauge([4, 1], sigma=[1, 1, 1]), "sigma has 3 values"),
        (lambda: gauge([np.nan]), "no measurement is left"),
        *((lambda x=x: validate(ErrorSettings, {"sigma": x}), "above 0") for x in (0, True, "x%")),
        *((lambda x=x: validate(ErrorSettings, {"growth": x}), "share") for x in (-0.1, "a")),
        *((lambda x=x: validate(ErrorSettings, {"tails": x}), "from 1 up") for x in (0.9, "fat")),
        (lambda: validate(ErrorSettings, {"growth": 1, "scale": "log"}), "already grow"),
        (lambda: validate(ErrorSettings, {"growth": 1, "sigma": "5%"}), "both grow"),
        *((lambda x=x: validate(ErrorSettings, {"correlation": x}), "between") for x in (1, -1)),
    ],
)
def test_errors_that_cannot_be_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize(
    ("prior", "distribution"),
    [
        ({"mean": 3, "sd": 2}, stats.norm(3, 2)),
        ({"median": 3, "sd": 0.5}, stats.lognorm(0.5, 0, 3)),
    ],
)
def test_a_prior_has_its_own_quantiles_whatever_the_scale_of_the_search(scale, prior, distribution):
    space = Space.from_bounds({"z": (0, 1), "k": {"low": 0.1, "high": 10, "scale": scale}})
    points = np.column_stack([np.zeros(4001), np.linspace(0, 1, 4001)])
    weights = np.exp(log_prior({"k": Prior(**prior)}, space, points))
    below = np.array([space.decode(point)["k"] for point in points]) < 2
    low, middle, high = distribution.cdf([0.1, 2, 10])
    assert weights[below].sum() / weights.sum() == pytest.approx(
        (middle - low) / (high - low), 0.01
    )


def test_a_log_normal_prior_has_its_density_far_below_its_median():
    values = np.array([1e-6, 1e-3, 0.2, 5])
    found = Prior(median=0.01, sd=2).log_density(values)
    assert np.ptp(found - stats.lognorm(2, 0, 0.01).logpdf(values)) < 1e-9


def test_a_prior_must_suit_its_parameter():
    kinds = Space.from_bounds({"a": (-0.5, 1), "b": (0, 1), "c": {"choices": [1, 2]}}).kinds
    faults = prior_faults(dict.fromkeys("abcd", Prior(median=1, sd=1)), kinds)
    assert [fault[0] for fault in faults] == ["a", "c", "d"]
    for given in ({}, {"mean": 1, "median": 1}, {"mean": 1, "distribution": "lognormal"}):
        with pytest.raises(InputError, match="give mean and sd"):
            validate(Prior, given | {"sd": 1})


def test_what_the_draws_leave_open(rng):
    even = rng.permutation(np.linspace(0, 1, 1001))
    draws = np.column_stack([0.65 * even, 0.55 * even])
    assert findings.undetermined(SQUARE, {}, [draws]) == ["a"]
    assert findings.undetermined(SQUARE, {"b": Prior(mean=0.5, sd=0.2)}, [draws]) == ["a", "b"]
    cube = Space.from_bounds(dict.fromkeys("abcd", (0, 1)))
    u, v, w = rng.normal(size=(3, 2000))
    pairs = findings.trade_offs(cube, np.column_stack([u, u + 0.6 * v, -u - 0.1 * w, w]))
    assert [pair[:2] for pair in pairs] == [("a", "c"), ("a", "b"), ("b", "c")]
    assert pairs[0][2] == pytest.approx(-0.99, abs=0.01)
    half = np.abs(0.05 * u)
    piled = np.column_stack([half, 1 - half, 0.1 + 0.01 * u, 10 * half])
    assert findings.against_bounds(cube, piled.clip(0, 1)) == ["a", "b"]


@pytest.mark.parametrize(
    ("change", "settings", "expected"),
    [
        (lambda e: e, {}, []),
        (lambda e: 1.1 * e, {}, []),
        (lambda e: 2 * e, {}, ["are 2.1 times as large as its sigma"]),
        (lambda e: 2 * e, {"sigma": None}, []),
        (lambda e: 0.4 * e, {}, ["are only 0.42 times its sigma"]),
        (lambda e: 0.65 * e, {}, []),
        (lambda e: (e + np.roll(e, 1)) / 1.45, {}, ["follow one another.*set correlation to true"]),
        (lambda e: (e + np.roll(e, 1)) / 1.45, {"correlation": 0.1}, ["misses a trend"]),
        (lambda e: (e - np.roll(e, 1)) / 1.45, {}, []),
        (lambda e: (e - np.roll(e, 1)) / 1.45, {"correlation": 0.5}, ["less than its correlation"]),
        (lambda e: e[np.argsort(abs(e))], {}, ["grow with its value; try a sqrt or log scale"]),
        (lambda e: e[np.argsort(abs(e))], {"scale": "sqrt"}, ["grow with its value; try a log"]),
        (lambda e: e[np.argsort(abs(e))], {"scale": "log"}, ["grow with its value; try another"]),
        (lambda e: e[np.argsort(-abs(e))], {}, ["shrink with its value; try another"]),
        (lambda e: np.where(np.arange(200) == 7, -7, e), {}, ["outliers.*at position 7"]),
        (lambda e: np.where(np.arange(200) == 7, 5, e), {}, []),
    ],
)
def test_residuals_against_their_error_model(change, settings, expected, rng):
    measured = gauge(np.ones(200), **{"sigma": 1} | settings)
    said = list(
        findings.contradictions(measured, change(rng.permutation(NORMAL)), np.arange(200), 20)
    )
    assert len(said) == len(expected), said
    assert all(map(re.search, expected, said)), said


def test_the_scores_of_a_fit():
    observed, simulated = np.array([1.0, 3, 8, 5, 5]), np.array([2.0, 6, 7, 9, 2])
    band = np.array([[0, 4, 0, 0, 0], [2, 9, 7, 9, 9]])
    fitted = np.arange(5) < 3
    fit = SeriesFit(
        "q", np.arange(5), observed, simulated, fitted, -observed, 0 * band, band, None, 0
    )
    r = 16 / np.sqrt(26 * 14)
    kge = 1 - np.sqrt((r - 1) ** 2 + (np.sqrt(14 / 26) - 1) ** 2 + (5 / 4 - 1) ** 2)
    scores = {"count": 3, "nse": 1 - 11 / 26, "kge": kge, "rmse": (11 / 3) ** 0.5, "inside": 1 / 3}
    assert fit.scores["fitted"] == pytest.approx(scores)
    assert fit.scores["held out"] == pytest.approx(
        {"count": 2, "nse": None, "kge": None, "rmse": 12.5**0.5, "inside": 1}
    )
    assert list(fit.rows()[3].values()) == ["q", 3, 5, 9, 0, 9, -5, True, ""]


def summary(observed, centre=0.5, check=(0.1, -0.1) * 2, shift=0, fails=(), **settings):
    """Of q = a t, with b unseen, from runs on a grid and from exact draws."""
    measured = gauge(observed, **settings)
    places = [(a, b) for a in np.linspace(0, 1, 9) for b in (0.0, 0.5, 1.0)]
    runs = [run(None if (a, b) in fails else {"q": a * TIMES}, a=a, b=b) for a, b in places]
    problem = InverseProblem(SQUARE, Misfit(gauges=(measured,)))
    inference, rng = (
        Inference(problem, Refined(runs, "done", list(check))),
        np.random.default_rng(1),
    )
    a = np.abs(centre + 0.02 * NORMAL)
    chains = [[rng.permutation(a) + offset, rng.permutation(200) / 199] for offset in (0, shift)]
    chains = np.transpose(chains, (0, 2, 1))
    if measured.sigma is None:  # at twice its estimate
        chains = np.insert(chains, 2, np.log(2 / 0.1) / np.log(30 / 0.1), axis=2)
    if measured.correlation is None:  # at 0.6
        chains = np.insert(chains, 3, (1 + np.arcsin(0.6) / np.arcsin(0.999)) / 2, axis=2)
    return inference.summarise(chains, rng)


ERRORS = 0.1 * np.random.default_rng(3).permutation(stats.norm.ppf((np.arange(40) + 0.5) / 40))


def test_intervals_and_bands_of_a_line():
    fit = summary(0.5 * TIMES + ERRORS, sigma=0.1)
    series, z = fit.series["q"], stats.norm.ppf(0.95)
    assert (fit.x[0], fit.fun) == pytest.approx((0.5, np.sum(ERRORS**2) / 0.01))
    assert fit.intervals["a"] == pytest.approx([0.5 - 0.02 * z, 0.5, 0.5 + 0.02 * z], abs=1e-3)
    assert series.residuals == pytest.approx(ERRORS / 0.1)
    assert series.band == pytest.approx(
        np.outer([0.5 - 0.02 * z, 0.5 + 0.02 * z], TIMES), abs=0.004
    )
    half = z * np.hypot(0.1, 0.02 * TIMES)
    assert np.mean((series.predictive_band - 0.5 * TIMES) / half, axis=1) == pytest.approx(
        [-1, 1], abs=0.04
    )
    assert (fit.warnings, fit.nfev, fit.sigma_draws, series.sigma) == ([], 0, {}, None)
    assert fit.findings == ["The data do not determine b (0.05 to 0.95)."]
    assert fit.rows() == [{"rank": 1, **fit.inputs, "value": fit.fun, "share": 1}]
    assert list(fit.interval_rows()[0].values()) == ["a", 0.5, *fit.intervals["a"]]
    assert fit.draw_rows()[3] == dict(zip("ab", fit.draws[3], strict=True))


def test_an_estimated_sigma_and_correlation():
    errors = (ERRORS + np.roll(ERRORS, 1)) / 2
    fit = summary(0.5 * TIMES + errors, correlation=True)
    r = 2 * errors[1:] @ errors[:-1] / (errors[1:] @ errors[1:] + errors[:-1] @ errors[:-1])
    squares = errors @ linalg.solve(linalg.toeplitz(r ** np.arange(40)), errors)
    sigma = 2 * np.sqrt(squares / 38 * (1 - r**2)) / 0.8  # the innovations' is what is sampled
    assert (fit.series["q"].sigma, fit.series["q"].correlation) == pytest.approx((sigma, 0.6))
    assert list(fit.draw_rows()[0].values())[2:] == pytest.approx([sigma, 0.6])
    assert list(fit.draw_rows()[0]) == ["a", "b", "sigma", "correlation"]
    width = np.ptp(fit.series["q"].predictive_band, axis=0).mean() / (2 * stats.norm.ppf(0.95))
    assert width == pytest.approx(np.hypot(fit.series["q"].sigma, 0.03), rel=0.05)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"check": ()}, "no run was left to check"),
        ({"check": (3, -3, 2, -2)}, "disagree with the emulator"),
        ({"shift": 0.01}, "two independent samples of the posterior differ"),
        ({"fails": [(0, 0), (1, 1)]}, "2 runs failed"),
        ({"sigma": 0.05}, "the residuals of q are 2.02 times as large"),
        ({"centre": 0}, "the posterior of a presses against a bound"),
        ({"held_out": TIMES > 1.5}, "only 0 of the 20 held-out values of q"),
    ],
)
def test_each_warning_comes_of_its_own_cause(settings, words):
    observed = settings.get("centre", 0.5) * TIMES + ERRORS + settings.get("held_out", 0)
    (warning,) = summary(observed, **{"sigma": 0.1} | settings).warnings
    assert words in warning


def test_too_few_runs_give_no_posterior():
    problem = InverseProblem(SQUARE, Misfit(gauges=(gauge([1], sigma=1),)))
    runs = [run({"q": a}, a=a, b=a) for a in (0.1, 0.5, 0.9)]
    Inference(problem, Refined(runs, "", []))
    with pytest.raises(EmuoptError, match="only 2 of the 2 runs"):
        Inference(problem, Refined(runs[:2], "", []))


def test_findings_in_words():
    fit = replace(summary(0.5 * TIMES + ERRORS, sigma=0.1), undetermined=[])
    assert fit.findings == ["The data narrow every parameter, and no pair trades off strongly."]
    modes = [replace(fit.optima[0], share=share) for share in (0.7, 0.3)]
    pairs = [("a", "b", -0.912), ("a", "c", 0.85)]
    narrow = {"undetermined": ["a"], "intervals": {"a": (1000.123, 1001, 1002.456)}}
    several = replace(fit, optima=modes, trade_offs=pairs, **narrow)
    assert several.findings == [
        "The measurements support 2 distinct fits, with 70%, 30% of the posterior, and each "
        "interval spans them all.",
        "The data do not determine a (1000.1 to 1002.5).",
        "a and b trade off: more of one is made up by less of the other (correlation -0.91).",
        "a and c trade off: more of one is made up by more of the other (correlation 0.85).",
    ]
    assert [row["rank"] for row in several.rows()] == [1, 2]


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("prior", [{"mean": 3, "sd": 2}, {"median": 3, "sd": 0.5}])
def test_the_roots_of_a_prior_give_its_density(scale, prior):
    space = Space.from_bounds({"z": (0, 1), "k": {"low": 0.1, "high": 10, "scale": scale}})
    priors, points = {"k": Prior(**prior)}, np.linspace([0, 0], [0, 1], 2001)
    (roots,), density = prior_roots(priors, space, points).T, log_prior(priors, space, points)
    assert roots**2 == pytest.approx(2 * (density.max() - density), abs=1e-4)
    assert np.all(np.diff(roots) > 0)


def test_a_value_beyond_its_bound_adds_nothing_to_the_misfit_or_to_the_error():
    measured = gauge([0, 0, 5, 9], sigma=1, detection_limit=2, censored=np.array([0, 0, 0, 1]))
    assert Misfit(gauges=(measured,)).value(run({"q": [1, 5, 3, 20]})) == 9 + 4
    simulated, band = np.array([1.0, 5, 3, 20]), np.array([[0, 3, 0, 12], [1.5, 9, 9, 30]])
    parts = measured.values, simulated, measured.fitted, simulated, band, band, None, 0
    scores = SeriesFit("q", np.arange(4), *parts, censored=measured.censored).scores["fitted"]
    assert (scores["rmse"], scores["inside"]) == pytest.approx(((13 / 4) ** 0.5, 0.75))


def test_the_digest_follows_the_error_model_and_is_as_it_was_without_one():
    kinds = [{}, {"growth": True}, {"growth": 0.1}, {"tails": "heavy"}, {"tails": 4}]
    kinds += [{"detection_limit": 1}]
    digests = [Misfit(gauges=(gauge([1, 2, 3], sigma=1, **kind),)).digest() for kind in kinds]
    assert len(set(digests)) == len(kinds)
    assert (
        Misfit(gauges=(gauge([1, 2, 3], sigma=1, growth=0, detection_limit=0),)).digest()
        == digests[0]
    )


def test_errors_that_grow_scale_the_residuals_and_the_band():
    fit = summary(0.5 * TIMES + ERRORS, sigma=0.05, growth=0.1, held_out=TIMES > 1.8)
    series, sds = fit.series["q"], 0.05 + 0.05 * TIMES
    assert series.residuals == pytest.approx(ERRORS / sds)
    widths = 2 * stats.norm.ppf(0.95) * np.hypot(sds, 0.02 * TIMES)
    assert np.mean(np.ptp(series.predictive_band, axis=0) / widths) == pytest.approx(1, abs=0.03)
    inside = series.scores["held out"]["inside"]
    assert fit.findings[-1] == f"The 90% band holds {inside:.0%} of the 8 held-out values of q."
    assert fit.summary()["series"]["q"]["growth"] == 0.1


def test_a_rough_posterior_says_by_how_much_and_blames_the_runs():
    fit = summary(0.5 * TIMES + ERRORS, check=(2, -2) * 2, sigma=0.1)
    assert (fit.verdict, fit.check_error, fit.widening) == ("widened", 2, pytest.approx(2**0.5))
    assert fit.summary()["check_error"] == 2
    assert replace(fit, check_error=np.inf).summary()["check_error"] is None
    assert "(by 2 in log likelihood)" in fit.warnings[0]
    assert "up to 1.4 times as wide" in fit.findings[0]
    assert fit.findings[1].startswith("The runs do not determine b")


def test_the_table_of_forecasts_of_a_line():
    fit = summary(0.5 * TIMES + ERRORS, sigma=0.1)
    last, z = fit.forecast_rows()[-1], stats.norm.ppf(0.95)
    wide = z * np.hypot(0.04, 0.1)
    assert (last.pop("output"), last.pop("index")) == ("q", 39)
    assert list(last.values())[:3] == pytest.approx([1, 1 - 0.04 * z, 1 + 0.04 * z], abs=0.004)
    assert list(last.values())[3:] == pytest.approx([1 - wide, 1 + wide], abs=0.035)
    assert fit.forecast(level=0.5).high[-1] == pytest.approx(1 + 0.04 * 0.674, abs=0.002)
