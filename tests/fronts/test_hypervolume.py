"""Dominance and hypervolume, against counting and sampling."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuopt.engines.hypervolume import ExpectedGain, hypervolume, non_dominated
from emuopt.jobs.pareto.analysis import knee_of

TABLES = st.integers(2, 4).flatmap(
    lambda k: st.lists(st.tuples(*[st.integers(0, 5)] * k), min_size=1, max_size=12)
)


@given(TABLES)
def test_the_front_is_every_distinct_row_that_none_dominates(rows):
    beaten = {a for a in rows for b in rows if a != b and all(np.less_equal(b, a))}
    kept = non_dominated(np.array(rows, dtype=float))
    assert [rows[index] for index in kept] == sorted(set(rows) - beaten)


@given(TABLES)
def test_the_hypervolume_is_the_count_of_dominated_cells(rows):
    costs = np.array(rows, dtype=float)
    cells = np.array(list(itertools.product(range(4), repeat=costs.shape[1])))
    count = (cells[:, None] >= costs).all(axis=2).any(axis=1).sum()
    assert hypervolume(costs, np.full(costs.shape[1], 4.0)) == pytest.approx(count)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_expected_gain_is_the_mean_gain_of_draws(count, rng):
    costs, reference = rng.random((6, count)), np.full(count, 1.1)
    mean, sd = np.full(count, 0.4), rng.uniform(0.1, 0.3, count)
    draws = rng.normal(mean, sd, (600, count))
    gains = np.array([hypervolume(np.vstack([costs, x]), reference) for x in draws])
    gains -= hypervolume(costs, reference)
    found = ExpectedGain(costs, reference)(mean[None], sd[None])
    assert found == pytest.approx(gains.mean(), abs=3 * gains.std() / 600**0.5)


def test_only_a_front_that_bends_has_a_knee():
    x = np.linspace(0, 1, 21)
    bent = np.column_stack([x, 1000 * np.maximum(1 - 4 * x, (1 - x) / 4)])
    assert knee_of(bent) == (4, True)
    assert knee_of(np.column_stack([x, 1000 * (1 - x)])) == (10, False)
