import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from emuopt.design import farthest, latin_hypercube, sobol, symmetric_latin_hypercube


@pytest.mark.parametrize("design", [latin_hypercube, symmetric_latin_hypercube])
@given(size=st.integers(1, 30), dimension=st.integers(1, 6), seed=st.integers(0, 99))
def test_each_slice_of_each_axis_has_one_point(design, size, dimension, seed):
    cells = np.floor(size * design(size, dimension, np.random.default_rng(seed)))
    assert np.array_equal(np.sort(cells, axis=0).T, np.tile(np.arange(size), (dimension, 1)))


@given(extra=st.integers(0, 5), dimension=st.integers(1, 8), seed=st.integers(0, 99))
def test_symmetric_design_is_its_own_mirror_image_and_has_full_rank(extra, dimension, seed):
    points = symmetric_latin_hypercube(
        2 * dimension + extra, dimension, np.random.default_rng(seed)
    )
    assert set(map(tuple, points.round(9))) == set(map(tuple, (1 - points).round(9)))
    assert np.linalg.matrix_rank(np.column_stack([np.ones(len(points)), points])) == dimension + 1


@pytest.mark.parametrize("design", [latin_hypercube, symmetric_latin_hypercube])
def test_maximin_spreads_better_than_chance(design, rng):
    by_chance = [pdist(qmc.LatinHypercube(3, rng=rng).random(20)).min() for _ in range(50)]
    assert pdist(design(20, 3, rng)).min() > np.quantile(by_chance, 0.9)


def test_sobol_has_lower_discrepancy_than_chance(rng):
    assert qmc.discrepancy(sobol(50, 3, rng)) < qmc.discrepancy(rng.random((50, 3))) / 2


def test_farthest_fills_the_largest_gaps():
    candidates = np.linspace(0, 1, 9)[:, None]
    assert list(farthest(candidates, np.zeros((1, 1)), 3)) == [8, 4, 2]
