"""Distributions and their joint scatter, against SciPy's own moments and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from emuopt.space.distributions import BY_MOMENTS, Distribution, describe_frozen
from emuopt.space.scatter import SCORES, Scatter, standard_deviation


@given(st.sampled_from(BY_MOMENTS), st.floats(0.1, 1e6), st.floats(1e-5, 0.8))
def test_each_family_has_the_mean_and_deviation_that_it_is_given(name, mean, variation):
    table = Distribution.by_moments(name, mean, variation * mean).values(SCORES)
    weights = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()
    assert weights @ table == pytest.approx(mean, rel=1e-6)
    assert standard_deviation(table) == pytest.approx(variation * mean, rel=1e-3)


def test_the_skewed_families_lean_the_right_way():
    def tails(name):
        return Distribution.by_moments(name, 100, 10).values(np.array([-4.0, 4.0])) - 100

    # The Gumbel quantile is the mode less the scale times log(-log p).
    scale = 10 * 6**0.5 / np.pi
    gumbel = -scale * (np.euler_gamma + np.log(-stats.norm.logcdf([-4, 4])))
    assert tails("gumbel") == pytest.approx(gumbel)
    assert tails("weibull").sum() < -25
    assert tails("lognormal").sum() == pytest.approx(15, abs=1)


def test_a_cut_scales_the_rest_up_and_keeps_far_tails_precise():
    cut = Distribution.by_moments("normal", 1, 2).cut(low=0).cut(-5, 4)
    scores, exact = np.array([-7, -1, 0, 0.5, 3]), stats.truncnorm(-0.5, 1.5, 1, 2)
    assert cut.values(scores) == pytest.approx(exact.ppf(stats.norm.cdf(scores)), abs=1e-9)
    assert cut.support == (0, 4)
    assert np.exp(cut.log_density(np.array([-1, 3]))) == pytest.approx([0, stats.norm.pdf(1) / 2])
    whole = Distribution.by_moments("normal", 0, 1)
    assert whole.values(np.array([-8.0, 8.0])) == pytest.approx([-8, 8])


def test_a_triangle_has_its_peak_at_the_mode():
    table = Distribution.triangular(1, 2, 5).values(stats.norm.ppf([1 / 16, 1 / 4, 11 / 12]))
    assert table == pytest.approx([1.5, 2, 4])


def test_a_frozen_distribution_is_read_by_place_and_by_name():
    assert describe_frozen(stats.beta(2, 3, 1, scale=4)) == (
        "beta",
        {"a": 2, "b": 3, "loc": 1, "scale": 4},
    )


def test_scatter_has_its_correlation_and_is_undone_by_scores(rng):
    tables = np.array([0.5 + 0.1 * SCORES, np.exp(0.2 * SCORES)])
    axes, correlation = np.array([True, False, True]), np.array([[1, -0.6], [-0.6, 1]])
    scatter = Scatter(np.array([0.5, 0.3, 1]), axes, tables, correlation)
    points = scatter.points(scores := rng.standard_normal((20_000, 2)))
    assert np.corrcoef(points[:, 0], np.log(points[:, 2]))[0, 1] == pytest.approx(-0.6, abs=0.02)
    assert np.all(points[:, 1] == 0.3)
    assert scatter.scores(points) == pytest.approx(scores)
    assert np.ravel(scatter.ends(2)) == pytest.approx([0.3, 0.3, 0.6703, 0.7, 0.3, 1.4918], 1e-4)
