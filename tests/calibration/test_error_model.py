"""Each error model, against SciPy's densities and against closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from emuopt.jobs.calibrate.components import Components
from emuopt.jobs.calibrate.error_model import (
    ErrorModel,
    ErrorParameters,
    correlated,
    drawn_errors,
)
from emuopt.jobs.calibrate.observations import Gauge, whitened
from emuopt.simulators.series import Series

OBSERVED = np.array([3.0, 5, np.nan, 4, 8, 2, 6])
MEASURED = OBSERVED[np.isfinite(OBSERVED)]
ERRORS = np.array([0.4, -1.1, 0.3, 2.0, -0.7, 0.9])
BLOCKS = linalg.block_diag(*(linalg.toeplitz(0.6 ** np.arange(size)) for size in (2, 4)))


def model_of(observed=OBSERVED, best=ERRORS, sigma=1, used=0, **settings):
    gauge = Gauge.of("q", Series(np.array(observed, float)), sigma, **settings)
    return ErrorModel(gauge, np.ones(len(gauge.values)), np.array(best, float), used)


def log_likelihood(model, errors=ERRORS):
    return -model.deviances(np.array([errors], float), model.estimate).sum() / 2


def test_correlated_errors_that_grow_with_the_simulated_value_are_multivariate_normal():
    sds = 1 + 0.2 * (MEASURED + ERRORS)
    exact = stats.multivariate_normal(cov=BLOCKS * np.outer(sds, sds)).logpdf(ERRORS)
    assert log_likelihood(model_of(correlation=0.6, growth=0.2)) == pytest.approx(exact)


def test_heavy_tails_are_students_t_of_the_innovations():
    means = 0.6 * np.array([0, 0.4, 0, 0.3, 2.0, -0.7])
    exact = stats.t.logpdf(ERRORS, 3, means, [1, 0.8, 1, 0.8, 0.8, 0.8]).sum()
    assert log_likelihood(model_of(correlation=0.6, tails=3)) == pytest.approx(exact)


@pytest.mark.parametrize(("tails", "law"), [("normal", stats.norm()), (4, stats.t(4))])
def test_a_bound_counts_by_the_probability_beyond_it(tails, law):
    model = model_of(
        [5, 0, 9], [0, 0, 0], detection_limit=2, censored=np.array([0, 0, 1]), tails=tails
    )
    assert model.gauge.values.tolist() == [5, 2, 9]
    simulated = np.array([5.5, 3.2, 8.6])
    exact = law.logpdf(0.5) + law.logcdf(2 - 3.2) + law.logsf(9 - 8.6)
    assert log_likelihood(model, simulated - [5, 2, 9]) == pytest.approx(exact)


def test_correlated_values_below_a_limit_are_not_counted_as_independent():
    observed, simulated = np.array([3.0, 2, 2, 2, 2, 2.5]), np.array([3.4, 2.6, 2.5, 2.9, 2.4, 3])
    covariance = linalg.toeplitz(0.8 ** np.arange(6))
    seen, hidden = [0, 5], [1, 2, 3, 4]
    gain = covariance[np.ix_(hidden, seen)] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    mean = simulated[hidden] + gain @ (observed - simulated)[seen]
    left = covariance[np.ix_(hidden, hidden)] - gain @ covariance[np.ix_(seen, hidden)]
    exact = stats.multivariate_normal(mean, left, seed=1).logcdf(observed[hidden])
    exact += stats.multivariate_normal(simulated[seen], covariance[np.ix_(seen, seen)]).logpdf(
        observed[seen]
    )
    model = model_of(observed, simulated - observed, correlation=0.8, detection_limit=2)
    assert log_likelihood(model, simulated - observed) == pytest.approx(exact, abs=0.06)


KINDS = [
    {"correlation": correlation, "growth": growth, "tails": tails, "detection_limit": limit}
    for correlation, growth, tails, limit in itertools.product(
        (False, True), (False, True), ("normal", "heavy"), (None, 3)
    )
]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(KINDS), st.sampled_from([None, 0.7]), st.integers(0, 999))
def test_the_roots_and_the_components_give_the_same_deviance(kind, sigma, seed):
    rng = np.random.default_rng(seed)
    model, errors = model_of(sigma=sigma, **kind), ERRORS + rng.normal(size=(9, 6))
    deviances = model.deviances(errors, model.estimate).sum(axis=1)
    assert np.ptp(np.sum(model.roots(errors) ** 2, axis=1) - deviances) < 1e-6
    components = Components(model, model.whitened(errors), 0)
    assert np.ptp(components.misfit(components.values) - deviances) < 1e-6
    at = model.parameters(rng.uniform(0.2, 0.8, (9, len(model.sampled))))
    exact = model.deviances(errors, at).sum(axis=1)
    assert components.deviance(components.values, at) == pytest.approx(exact)


def test_the_priors_of_the_error_parameters():
    model = model_of(sigma=None, correlation=True, growth=True, tails="heavy")
    at = model.parameters(np.array([[0, 0.5, 0, 0], [1, 0.5, 0, 1], [1, 0.75, 0.75, 0.5]]))
    assert at.sigma[1] / at.sigma[0] == pytest.approx(300)
    assert at.correlation.ravel() == pytest.approx([0, 0, np.sin(np.arcsin(0.999) / 2)])
    assert at.freedom.ravel() == pytest.approx([2, 100, 200**0.5])
    typical = at.sigma + at.growth * MEASURED.mean()
    assert at.sigma[2] / typical[2] == pytest.approx(0.25, abs=0.001)
    assert typical[2] * np.sqrt(1 - at.correlation[2] ** 2) == pytest.approx(typical[1])
    ratios = model.innovation_ratio(at).ravel()
    assert ratios == pytest.approx([0.1, 30, 30])


def test_a_long_record_gives_back_its_error_parameters_and_normal_scores(rng):
    simulated = rng.uniform(0, 20, 6000)
    true = ErrorParameters(sigma=0.3, correlation=0.7, growth=0.1, freedom=4)
    errors = drawn_errors(simulated[None], np.arange(6000) > 0, true, rng)[0]
    kind = {"correlation": True, "growth": True, "tails": "heavy"}
    model = model_of(simulated - errors, errors, None, **kind)
    assert model.estimate == pytest.approx(true, rel=0.12)
    assert stats.kstest(model.normal_scores(errors, rng), "norm").statistic < 0.015


def test_values_below_a_limit_have_normal_scores_too(rng):
    simulated = rng.uniform(0, 4, 4000)
    observed = np.maximum(rng.normal(simulated), 2)
    model = model_of(observed, simulated - observed, detection_limit=2)
    scores = model.normal_scores(simulated - observed, rng)
    assert stats.kstest(scores, "norm").statistic < 0.025


@pytest.mark.parametrize("tails", ["normal", 1000])
def test_an_estimated_sigma_allows_for_the_parameters_that_were_fitted(tails):
    estimate = model_of(sigma=None, used=2, tails=tails).estimate
    assert estimate.sigma == pytest.approx(np.sqrt(ERRORS @ ERRORS / 4), rel=0.003)


def test_one_gross_outlier_leaves_the_scale_of_heavy_tailed_errors_as_it_is(rng):
    errors = np.append(rng.normal(0, 0.1, 200), 300)
    estimate = model_of(np.zeros(201), errors, None, tails="heavy").estimate
    assert estimate.sigma == pytest.approx(0.08, rel=0.25)


def test_correlating_undoes_whitening():
    follows = model_of().gauge.follows
    factor = correlated(np.eye(6), follows, 0.6)
    assert factor.T @ factor == pytest.approx(BLOCKS)
    assert whitened(factor, follows, 0.6) == pytest.approx(np.eye(6))


def test_errors_grow_by_a_share_of_the_value_whatever_their_units():
    gauge = Gauge.of("q", Series(OBSERVED), 4, growth=0.2)
    model = ErrorModel(gauge, gauge.sigma, ERRORS / 4, 0)
    exact = stats.norm.logpdf(ERRORS, 0, 4 + 0.2 * (MEASURED + ERRORS)).sum()
    assert log_likelihood(model, ERRORS / 4) - 6 * np.log(4) == pytest.approx(exact)


def test_a_normal_score_has_the_same_probability_as_its_heavy_tailed_error(rng):
    scores = model_of(tails=3).normal_scores(ERRORS, rng)
    assert stats.norm.cdf(scores) == pytest.approx(stats.t.cdf(ERRORS, 3))


def test_only_a_fit_to_many_digits_is_exact():
    sizes = 1e-7, 1e-3
    assert [model_of(best=size * ERRORS, sigma=None).is_exact for size in sizes] == [True, False]
    assert not model_of(best=0 * ERRORS).is_exact


def test_a_value_far_below_a_detection_limit_hardly_needs_emulating():
    model = model_of([5, 0, 0, 0], [1, -9, 0.5, 9], detection_limit=2)
    weights = [1, 0.01, stats.norm.cdf(0.5) ** 0.5, 1]
    assert model.whitened(np.ones(4)) == pytest.approx(weights)
