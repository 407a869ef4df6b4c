"""What a calibration finds and warns of, on either side of the point at which it should."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from emuopt.jobs.calibrate import cautions, findings
from emuopt.jobs.calibrate.check import Verdict, error_size
from emuopt.jobs.calibrate.error_model import ErrorModel
from emuopt.jobs.calibrate.modes import Mode
from emuopt.jobs.calibrate.observations import Gauge
from emuopt.jobs.calibrate.priors import Prior
from emuopt.simulators.series import Series
from emuopt.space.space import Space

SQUARE = Space.from_bounds({"a": (0, 1), "b": (0, 1)})
EVEN = np.linspace(0, 1, 1001)


def normal(count):
    """In no order, and with a mean square of exactly one."""
    scores = stats.norm.ppf((np.arange(count) + 0.5) / count)
    return np.random.default_rng(5).permutation(scores / np.sqrt(np.mean(scores**2)))


def gauge(count, sigma=1, **settings):
    return Gauge.of("q", Series(np.ones(count)), sigma, **settings)


def said(residuals, used=0, simulated=None, **settings):
    simulated = np.ones(len(residuals)) if simulated is None else simulated
    measured = gauge(len(residuals), **settings)
    return " | ".join(findings.contradictions(measured, residuals, simulated, used))


def test_a_parameter_is_open_if_its_modes_keep_on_average_over_three_fifths_of_its_width():
    def draws(a, b, repeats=1):
        return np.tile(np.outer(EVEN, [a, b]), (repeats, 1))

    assert findings.undetermined(SQUARE, {}, [draws(0.61, 0.59)]) == ["a"]
    assert findings.undetermined(SQUARE, {}, [draws(0.8, 0.45, 3), draws(0.1, 1)]) == ["a"]
    assert findings.undetermined(SQUARE, {}, []) == []
    priors = dict.fromkeys("ab", Prior(mean=0.5, sd=0.05))
    scores = normal(1000)[:, None]
    assert findings.undetermined(SQUARE, priors, [0.5 + 0.05 * scores * [0.59, 0.61]]) == ["b"]
    assert findings.undetermined(SQUARE, priors, [[0.5, 0.8] + 0.05 * scores]) == ["a"]


@pytest.mark.parametrize("side", [1, -1])
def test_a_posterior_is_against_its_prior_beyond_one_chance_in_a_thousand(side):
    priors = dict.fromkeys("ab", Prior(mean=0.5, sd=0.05))
    draws = 0.5 + 0.05 * side * np.array([[3.05, 3.13]]) + 0.01 * normal(101)[:, None]
    assert findings.against_priors(SQUARE, priors, draws) == ["b"]
    posterior = SimpleNamespace(space=SQUARE, problem=SimpleNamespace(priors=priors))
    (warning,) = cautions.of_the_sample(posterior, np.array([draws, draws]), draws)
    assert warning.startswith("the data pull b far outside its prior")


def test_only_a_narrow_posterior_that_is_piled_up_presses_against_a_bound():
    assert findings.against_bounds(SQUARE, np.outer(EVEN, [0.205, 0.215])) == ["a"]
    lifted = 0.1 * EVEN[:, None] + [0.0009, 0.0012]
    assert findings.against_bounds(SQUARE, 1 - lifted) == ["a"]


def test_a_parameter_that_never_moves_trades_off_with_none():
    space = Space.from_bounds(dict.fromkeys("abc", (0, 1)))
    draws = np.column_stack([EVEN, np.zeros(1001), -(EVEN**3)])
    assert findings.trade_offs(space, draws) == [("a", "c", pytest.approx(-1))]


@pytest.mark.parametrize(("count", "used"), [(8, 2), (3, 2.5), (30, 4)])
def test_the_size_of_the_residuals_is_judged_by_chi_square(count, used):
    freedom = max(count - used, 1)
    for chance, past, words in ((0.999, 1.01, "times as large"), (0.001, 0.99, "are only")):
        ratio = np.sqrt(stats.chi2.ppf(chance, freedom) / freedom)
        residuals = ratio * np.sqrt(freedom / count) * normal(count)
        assert words in said(past * residuals, used)
        assert said(residuals / past, used) == ""


def test_a_long_record_is_doubted_only_for_a_size_that_matters():
    assert [said(size * normal(2000)) for size in (0.61, 1.19)] == ["", ""]
    assert said(0.59 * normal(2000)).startswith("are only 0.59 times its sigma,")
    assert said(1.21 * normal(2000), correlation=0.1).startswith(
        "are 1.21 times as large as its sigma and its correlation allow,"
    )


def wave(count, correlation):
    """Its lag-one correlation is the cosine of its step, but for its ends."""
    return np.sqrt(2) * np.sin(np.arccos(correlation) * (np.arange(count) + 0.5))


@pytest.mark.parametrize(("count", "clear"), [(100, 0.309), (2000, 0.2)])
def test_a_correlation_must_be_both_significant_and_large(count, clear):
    assert "follow one another (lag-one" in said(wave(count, clear + 0.015))
    assert "less than its correlation" in said(wave(count, -clear - 0.015), correlation=0.3)
    for correlation in (clear - 0.015, 0.015 - clear):
        assert said(wave(count, correlation), correlation=0.3) == ""
    assert said(wave(count, -0.9), correlation=True) == ""


def test_the_pattern_of_few_or_tiny_residuals_is_not_judged():
    assert "(lag-one correlation 1.00)" in said(np.full(10, 0.11), sigma=None)
    assert said(np.full(9, 0.11), sigma=None) == said(np.full(10, 0.09), sigma=None) == ""


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({}, "a sqrt or log scale, or set growth to true"),
        ({"scale": "sqrt"}, "a log scale, or set growth to true"),
        ({"scale": "log"}, "another scale or sigma"),
        ({"growth": 0.1}, "a sqrt or log scale"),
        ({"sigma": "5%"}, "a sqrt or log scale"),
    ],
)
def test_the_remedy_for_errors_that_grow_is_one_that_is_not_yet_in_use(settings, remedy):
    residuals = normal(200)
    sizes = np.abs(residuals)
    assert said(residuals, 0, sizes, **settings) == f"grow with its value; try {remedy}"
    assert said(residuals, 0, -sizes, **settings).endswith("value; try another scale or sigma")


@pytest.mark.parametrize(
    ("count", "link", "doubted"), [(3000, 0.2, False), (3000, 0.4, True), (30, 0.5, False)]
)
def test_growth_must_be_both_significant_and_large(count, link, doubted, rng):
    residuals = normal(count)
    simulated = link * np.abs(residuals) / 0.6 + rng.permutation(residuals)
    assert ("grow" in said(residuals, 0, simulated)) == doubted


@pytest.mark.parametrize(
    ("tails", "remedy"), [("normal", "; check it, or set tails to heavy"), (4, "")]
)
def test_an_outlier_is_far_beyond_the_largest_that_chance_would_give(tails, remedy):
    residuals = np.tile([1.0, 1, -1, -1], 6) * stats.norm.ppf(0.75) * 2
    furthest = 2 * 1.3 * stats.t(8).isf(0.001 / 24)
    measured = gauge(27, None, held_out=np.arange(27) < 3, tails=tails)
    found = []
    for factor in (0.99, 1.01):
        residuals[6] = -factor * furthest
        found += findings.contradictions(measured, residuals, np.ones(24), 0)
    assert found == [
        f"have outliers, which pull the fit toward them; the largest is at position 9{remedy}"
    ]


def test_the_verdict_changes_at_seven_tenths_and_at_five():
    names = [Verdict(error, True).name for error in (0.7, 0.71, 5, 5.01)]
    assert names == ["confirmed", "widened", "widened", "no intervals"]
    assert Verdict.of([], 0, noisy=False) == Verdict(0, checked=False)
    assert Verdict.of([0, 0, 2], 0.1, noisy=False).error == error_size([0, 0, 2])
    assert error_size([]) == np.inf


def test_the_emulators_warnings_give_their_cause_and_size():
    modes = [Mode(3, 0.6, EVEN), Mode(None, 0.3, EVEN), Mode(None, 0.1, EVEN)]

    def warnings(error, checked):
        return [one[:62] for one in cautions.of_the_emulator(Verdict(error, checked), False, modes)]

    unseen = "40% of the posterior lies where no run has fitted well, so the"
    assert warnings(0.1, True) == [unseen]
    assert warnings(1.234, False) == [
        "the emulator is unsure (by 1.2 in log likelihood), so the post",
        unseen,
    ]
    assert warnings(np.inf, False) == [
        "the emulator is unsure, so no intervals are given; raise the b"
    ]


@pytest.mark.parametrize(("shift", "differ"), [(0.29, False), (0.31, True)])
def test_two_samples_differ_if_any_mean_moves_by_three_tenths_of_its_spread(shift, differ):
    chain = 0.5 + normal(200)[:, None] * [0.01, 0.05]
    chains = np.array([chain, chain + np.array([0.01 * shift, 0])])
    posterior = SimpleNamespace(space=SQUARE, problem=SimpleNamespace(priors={}))
    assert len(list(cautions.of_the_sample(posterior, chains, chain))) == differ


def of_residuals(errors, sigma=1, band=(0, 1), held=None, noisy=False, gauges=1):
    model = ErrorModel(gauge(len(errors), sigma), np.ones(len(errors)), errors, 0)
    posterior = SimpleNamespace(
        space=SQUARE,
        problem=SimpleNamespace(noisy=noisy),
        likelihood=SimpleNamespace(models=[model] * gauges, errors_of=lambda _: [errors] * gauges),
    )
    fit = SimpleNamespace(band=np.array(band), simulated=model.gauge.values)
    fit.fitted, fit.scores = model.gauge.fitted, {"held out": held}
    return list(cautions.of_the_residuals(posterior, [fit] * gauges, 0, np.random.default_rng(0)))


def test_residuals_are_judged_only_as_far_as_the_fit_is_final_and_exact():
    errors, none = normal(8), (np.nan, np.nan)
    assert "are 4.62 times as large" in of_residuals(4 * errors, band=(0, np.nan))[0]
    assert "are 4.28 times as large" in of_residuals(4 * errors, gauges=2)[1]
    assert of_residuals(4 * errors, noisy=True) == []
    (warning,) = of_residuals(3.1 * errors, band=none)
    assert "are 3.1 times as large as its sigma, so the best fit is yet to be found" in warning
    assert of_residuals(2.9 * errors, band=none) == of_residuals(9 * errors, None, none) == []
    assert "fits q exactly" in of_residuals(0 * errors, None)[0]


@pytest.mark.parametrize(
    ("inside", "count", "doubted"), [(4, 10, True), (5, 10, False), (790, 1000, True)]
)
def test_a_band_that_holds_too_few_held_out_values(inside, count, doubted):
    assert (stats.binom.cdf(inside, count, 0.9) < 0.001) == doubted
    found = of_residuals(normal(8), held={"inside": inside / count, "count": count})
    assert [f"only {inside} of the {count} held-out" in one for one in found] == [True] * doubted
    assert of_residuals(normal(8), held={"inside": 0.81, "count": 1000}) == []
