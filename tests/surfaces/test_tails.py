"""Small chances against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2, norm

from emuopt.surfaces.tails import tail_sample


def chance(margins, dimension, of=None, allowed=1e-3):
    tail = tail_sample(margins, dimension, allowed, 8192, np.random.default_rng(0))
    return tail.weights @ ((of or margins[0])(tail.scores) > 0)


@given(st.integers(1, 30), st.floats(-1, 5.8))
def test_a_plane_at_any_distance_in_any_number_of_inputs(k, index):
    def margin(scores):
        return scores.sum(axis=1) / np.sqrt(k) - index

    assert chance([margin], k) == pytest.approx(norm.sf(index), rel=0.17)


@pytest.mark.parametrize(
    ("margin", "k", "truth"),
    [
        (lambda u: np.abs(u[:, 0]) - 4.75, 6, 2 * norm.sf(4.75)),
        (lambda u: u.max(axis=1) - 5, 18, 18 * norm.sf(5)),
        (lambda u: np.sum(u**2, axis=1) - chi2.isf(1e-5, 3), 3, 1e-5),
        (lambda u: norm.cdf(u).sum(axis=1) - 2.98, 3, 0.02**3 / 6),
        (lambda u: np.floor(u[:, 0] + u[:, 1]) - 5.5, 2, norm.sf(6 / 2**0.5)),
    ],
    ids=["two sides", "any of many", "all around", "a corner of uniform inputs", "steps"],
)
def test_limits_that_are_no_plane(margin, k, truth):
    assert chance([margin], k) == pytest.approx(truth, rel=0.15)


def test_a_rare_cause_is_resolved_beside_a_common_one():
    margins = [lambda u: u[:, 0] - 5.2, lambda u: u[:, 1] - 2]
    assert chance(margins, 8) == pytest.approx(norm.sf(5.2), rel=0.4)


def test_the_allowed_risk_is_resolved_while_the_design_is_far_from_it():
    found = chance([lambda u: u[:, 0]], 12, of=lambda u: u[:, 0] - norm.isf(1e-6), allowed=1e-6)
    assert found == pytest.approx(1e-6, rel=0.1)
