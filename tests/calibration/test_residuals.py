"""From measurements and a run to residuals, and the corners of their error model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from emuopt import InputError
from emuopt.execution.runs import known_run
from emuopt.jobs.calibrate.components import Components
from emuopt.jobs.calibrate.error_model import ErrorModel, ErrorParameters, drawn_errors
from emuopt.jobs.calibrate.matching import Matching
from emuopt.jobs.calibrate.misfit import Misfit, SumOfSquares
from emuopt.jobs.calibrate.observations import ErrorSettings, Gauge, lag_one_correlation
from emuopt.jobs.calibrate.priors import Prior, log_prior, prior_roots
from emuopt.settings import validate
from emuopt.simulators.outcomes import attempt
from emuopt.simulators.series import DATE, NUMBER, TEXT, Index, Series
from emuopt.space.constraints import Limit
from emuopt.space.space import Space

ERRORS = np.array([0.4, -1.1, 0.3, 2.0, -0.7, 0.9])
MEASURED = np.array([3.0, 5, 4, 8, 2, 6])


def series(values, at=None):
    kind = TEXT if at and isinstance(at[0], str) else NUMBER
    index = at and Index(kind, np.array(at, None if kind == TEXT else float))
    return Series(np.array(values, float), index)


def gauge(values, at=None, sigma=1, name="q", **settings):
    return Gauge.of(name, series(values, at), sigma, **settings)


def run(outputs, number=0):
    return known_run({"n": number}, attempt(lambda *_: outputs, {}, ""))


def model_of(observed=MEASURED, best=ERRORS, used=0, **settings):
    return ErrorModel(gauge(observed, **settings), np.ones(len(best)), np.array(best, float), used)


@pytest.mark.parametrize(
    "given",
    [{"sigma": 0.01}, {"sigma": "0.5%"}, {"growth": 0}, {"growth": 0.01}, {"growth": True}]
    + [{"tails": x} for x in (1, "heavy")]
    + [{"correlation": x} for x in (-0.99, 0.99, True)]
    + [{"growth": 0.1, "sigma": 2}, {"scale": "log", "sigma": "5%"}],
)
def test_settings_at_the_edge_of_what_can_be_are_kept(given):
    assert validate(ErrorSettings, given).model_dump(include=set(given)) == given


@pytest.mark.parametrize("given", [1.5, -1.5])
def test_a_correlation_beyond_one_is_refused_in_plain_words(given):
    with pytest.raises(InputError, match="give true, false or a number between -1 and 1"):
        validate(ErrorSettings, {"correlation": given})


def test_the_first_sigma_that_cannot_be_is_named():
    for bad in (np.inf, -0.5):
        with pytest.raises(InputError, match=f"sigma is {bad} at position 1"):
            gauge([1, 2, 3], sigma=[0.5, bad, 2])


def test_errors_start_afresh_after_a_step_of_over_one_and_a_half_times_the_usual():
    at = np.cumsum([0, 0.2, 0.2, 0.29, 0.2, 0.31, 0, 0.2]).tolist()
    assert np.flatnonzero(~gauge(np.ones(8), at).follows).tolist() == [0, 5, 6]
    assert gauge([1, 2, np.nan, 3, 4], list("edcba")).follows.tolist() == [False, True, False, True]
    assert lag_one_correlation(np.array([0.1, 0.3]), np.array([False, True])) == pytest.approx(0.6)


def test_a_code_for_no_value_fails_a_run_only_where_it_is_compared():
    goal = Misfit(gauges=(gauge([1, 2, 3], [10, 20, 30]),))
    at = [5, 10, 20, 30]
    assert goal.value(run({"q": series([-9999, 1, 2, 5], at)})) == 4
    fault = goal.fault(run({"q": series([0, 1, -9999, -999], at)}, 1))
    assert fault == "q is -9999 at 20, a code for no value"
    assert Misfit(gauges=(gauge([1, -999]),)).value(run({"q": [4, -999]})) == 9


def test_a_gauge_finds_its_output_by_name_unless_there_is_only_one():
    sole = Misfit(gauges=(gauge([1, 2], name="value"),))
    assert sole.value(run({"flow": [2, 4]})) == 5
    for number, other in enumerate([3, [1, 2]], 1):
        assert "no output named 'value'" in sole.fault(run({"flow": [2, 4], "h": other}, number))
    renamed = Misfit(gauges=(replace(gauge([1]), output="peak"),))
    assert renamed.value(run({"q": 9, "peak": 4})) == 9


def test_each_run_is_matched_by_its_own_index():
    goal = Misfit(gauges=(gauge([1, 2], [10, 20]),))
    for number, at in enumerate([[10, 20, 30], [0, 10, 20], [0, 5, 10, 20], [0, 5, 10, 20]]):
        assert goal.residuals(run({"q": series(at, at)}, number)).tolist() == [9, 18]


def test_a_sum_of_squares_lines_labels_up_with_the_first_run_and_leaves_limits_out():
    goal = SumOfSquares(limits=(Limit("load", None, 9),))

    def residuals(number, values, at):
        return goal.residuals(run({"r": series(values, at), "load": 5}, number)).tolist()

    assert residuals(0, [1, 2, 3], ["b", "c", "a"]) == [1, 2, 3]
    assert residuals(1, [4, 5, 6], ["a", "b", "c"]) == [5, 6, 4]
    assert residuals(2, [4, 5, 6], ["c", "b", "d"]) == [4, 5, 6]
    assert residuals(3, [4, 5, 6], [3, 1, 2]) == residuals(4, [4, 5, 6], None) == [4, 5, 6]
    assert np.isnan(goal.value(run({"r": [1, 2, 3]}, 5)))


def test_gauges_of_different_lengths_keep_their_own_residuals():
    gauges = gauge([0, 0, 0], held_out=np.array([True, False, False])), gauge([0], name="h")
    goal = Misfit(gauges=(*gauges, gauge([-3], sigma=None, name="z")))
    residuals = goal.residuals(run({"q": [9, 1, 2], "h": 3, "z": 9}))
    assert [part.tolist() for part in goal.by_gauge(residuals)] == [[1, 2], [3], [4]]
    pair = Misfit(gauges=(gauge([1, 7], sigma=None), gauges[1]))
    assert pair.units(pair.gauges[0]).tolist() == [3, 3]
    bounded = Misfit(gauges=(gauge([0, 0], detection_limit=2),))
    assert bounded.value(run({"q": [1.5, 2.25]})) == 0.25**2


def test_the_digest_follows_the_matching_but_not_a_plain_one():
    plain = gauge([1, 2, 3], [1, 2, 3])

    def digest(**how):
        return Misfit(gauges=(plain.matched(matching=Matching(**how)),)).digest()

    assert digest() == digest(match="exact") == Misfit(gauges=(plain,)).digest()
    others = digest(match="interpolate"), digest(match="position"), digest(simulated_zone="UTC")
    moved = Misfit(gauges=(gauge([1, 2, 3], [1, 2, 4]),)).digest()
    assert len({digest(), moved, *others}) == 5


def test_the_digest_of_a_plain_gauge_is_the_one_that_ledgers_hold():
    assert Misfit(gauges=(gauge([1, 2, 3], [1, 2, 3]),)).digest() == "54a9f1e167a028eb"


@pytest.mark.parametrize(("correlation", "same"), [(False, True), (0.5, False)])
def test_a_date_of_digits_has_a_numbers_digest_unless_errors_are_correlated(correlation, same):
    dated = Index(DATE, np.array([0.0, 86_400]), written=np.array(["19700101", "19700102"]))
    digests = {
        Misfit(
            gauges=(Gauge.of("q", Series(np.ones(2), index), 1, "linear", correlation),)
        ).digest()
        for index in (dated, Index(NUMBER, np.array([19700101.0, 19700102])))
    }
    assert (len(digests) == 1) == same


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_prior_about_zero_has_its_roots_there_and_two_priors_multiply(scale):
    space = Space.from_bounds({"z": (1, 2), "k": {"low": 0.1, "high": 10, "scale": scale}})
    priors = {"z": Prior(mean=0, sd=2), "k": Prior(mean=0, sd=3)}
    points = np.linspace([0, 0], [1, 1], 9)
    z, k = np.array([list(space.decode(point).values()) for point in points]).T
    exact = stats.norm.logpdf(z, 0, 2) + stats.norm.logpdf(k, 0, 3) + np.log(k) * (scale == "log")
    assert log_prior(priors, space, points) == pytest.approx(exact)
    assert np.ptp(np.sum(prior_roots(priors, space, points) ** 2, axis=1) + 2 * exact) < 1e-6


@pytest.mark.parametrize("observed", [MEASURED, np.full(6, -4.0), np.zeros(6)])
def test_an_exact_fit_keeps_a_ten_thousandth_of_the_measurements_size_as_its_sigma(observed):
    least = 1e-4 * (observed.std() or abs(observed[0]) or 1)
    for tails in ("normal", 5):
        model = model_of(observed, 0 * ERRORS, sigma=None, tails=tails)
        assert model.estimate.sigma == pytest.approx(least)
    sizes = 0.095 * least, 0.105 * least
    exact = [model_of(observed, np.full(6, size), sigma=None).is_exact for size in sizes]
    assert exact == [True, False]


def test_a_correlation_is_estimated_short_of_one_and_a_sigma_from_one_degree_of_freedom():
    for sign in (1, -1):
        estimate = model_of(best=sign ** np.arange(6), correlation=True).estimate
        assert estimate.correlation == pytest.approx(0.999 * sign)
    spent = model_of(sigma=None, used=5.5).estimate
    assert spent.sigma == pytest.approx(np.linalg.norm(ERRORS))


def test_the_estimates_of_growth_and_of_the_tails_are_the_likeliest(rng):
    simulated = rng.uniform(1, 9, 400)
    errors = (1 + 0.5 * simulated) * rng.standard_t(3, 400)

    def deviance(growth, freedom):
        return -stats.t.logpdf(errors, freedom, 0, 1 + growth * simulated).sum()

    best = optimize.minimize(lambda x: deviance(*x), [0.5, 3], bounds=[(0, 9), (2, 100)]).x
    estimate = model_of(simulated - errors, errors, growth=True, tails="heavy").estimate
    assert (estimate.growth, estimate.freedom) == pytest.approx(best, rel=0.01)


def test_growth_stays_within_its_prior_if_the_errors_shrink(rng):
    simulated = np.linspace(1, 9, 50)
    errors = rng.normal(size=50) / simulated
    assert model_of(simulated - errors, errors, growth=True).estimate.growth == 0


@pytest.mark.parametrize("side", [1, -1])
def test_an_error_after_two_at_a_limit_follows_the_moments_of_truncated_normals(side):
    errors, r = np.array([0.8, 0.3, -0.4, 1.1, 0.2]), 0.7
    model = model_of(np.ones(5), errors, correlation=r, censored=side * np.array([0, 1, 1, 0, 0]))
    expected, law = [stats.norm.logpdf(0.8)], stats.norm(r * 0.8, np.sqrt(1 - r**2))
    for bound in errors[1:3]:
        # If the truth lies above the recorded value, the true error lies below the recorded one.
        score = (bound - law.mean()) / law.std()
        expected.append(stats.norm.logcdf(side * score))
        ends = (-np.inf, score) if side > 0 else (score, np.inf)
        mean, variance = stats.truncnorm.stats(*ends, law.mean(), law.std())
        law = stats.norm(r * mean, np.sqrt(1 - r**2 + r**2 * variance))
    expected += [law.logpdf(1.1), stats.norm.logpdf(0.2, r * 1.1, np.sqrt(1 - r**2))]
    assert -model.deviances(errors[None], model.estimate)[0] / 2 == pytest.approx(expected)


def test_roots_have_the_signs_of_the_errors_and_vanish_with_them():
    model = model_of(tails=4, censored=np.array([0, 1, 0, 0, 0, 0]))
    (roots,) = model.roots(ERRORS[None])
    expected = np.sign(ERRORS) * np.sqrt(5 * np.log1p(ERRORS**2 / 4))
    expected[1] = np.sqrt(-2 * stats.t.logcdf(-1.1, 4))
    assert roots == pytest.approx([*expected, 0])
    growing = model_of(growth=0.2, correlation=0.6)
    widths = (1 + 0.2 * MEASURED) / [0.8, 1, 1, 1, 1, 1]
    assert growing.roots(np.zeros((1, 6)))[0, -1] ** 2 == pytest.approx(2 * np.log(widths).sum())


def test_errors_that_grow_are_whitened_by_their_own_size_and_back():
    model = model_of(growth=0.2, detection_limit=2)
    sds = 1 + 0.2 * (MEASURED + ERRORS)
    weights = np.where(MEASURED > 2, 1, np.sqrt(stats.norm.cdf(ERRORS / sds)))
    assert model.whitened(ERRORS) == pytest.approx(weights * ERRORS / sds)
    assert model.unwhitened(model.whitened(ERRORS[None]))[0] == pytest.approx(ERRORS)


def test_each_row_of_new_errors_has_its_own_parameters(rng):
    at = ErrorParameters(np.array([[1.0], [3]]), np.array([[0.8], [-0.5]]), 0.5, None)
    errors = drawn_errors(np.full((2, 20_000), -2.0), np.arange(20_000) > 0, at, rng)
    assert errors.std(axis=1) == pytest.approx([2, 4], rel=0.04)
    lagged = [np.corrcoef(row[1:], row[:-1])[0, 1] for row in errors]
    assert lagged == pytest.approx([0.8, -0.5], abs=0.02)


def test_components_start_along_the_best_run_and_leave_out_what_hardly_varies(rng):
    rows = rng.normal(size=(9, 6)) * [0, 1, 0.01, 1e-4, 0, 0]
    rows[:, 0], rows[4] = 3, [3, 0, 0, 0, 0, 0]
    components = Components(model_of(), rows, 4)
    assert components.values.shape == (9, 3)
    assert components.values[:, 0] == pytest.approx(3)
    assert components.errors(components.values) == pytest.approx(rows, abs=1e-3)
    assert components.misfit(components.values[:0]).shape == (0,)
    for best in ([0], [-2], [0, 0], [3, 4]):
        rows = np.outer([1, 1, 1], best) + np.outer([0, 1, 2], np.ones(len(best)))
        components = Components(model_of(np.ones(len(best)), best), rows, 0)
        assert components.misfit(components.values) == pytest.approx(np.sum(rows**2, axis=1))


def test_a_long_record_is_worked_through_in_parts(rng):
    errors = rng.normal(size=(5, 40_000))
    model = model_of(np.zeros(40_000), errors[0], sigma=None, tails=4)
    components = Components(model, model.whitened(errors), 0)
    at = model.parameters(np.linspace(0.3, 0.5, 5)[:, None])
    exact = -2 * stats.t.logpdf(errors, 4, 0, at.sigma).sum(axis=1)
    assert components.deviance(components.values, at) == pytest.approx(exact)
