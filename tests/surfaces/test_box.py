"""The surfaces that a search keeps over the whole box."""

import numpy as np
import pytest

from emuopt.design import sobol
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.box import BoxSurface, Feasibility

POINTS = sobol(64, 2, np.random.default_rng(0))
FRESH = np.random.default_rng(1).random((400, 2))
SQUARES = np.sum((POINTS - 0.4) ** 2, axis=1)


def chances(values, constraint_values=None):
    archive = Archive(2)
    archive.add(POINTS, values, constraint_values)
    feasibility = Feasibility(archive)
    feasibility.fit(np.flatnonzero(archive.succeeded))
    return np.exp(feasibility.log_chance(FRESH))


def test_the_chance_of_keeping_a_limit_turns_where_the_limit_lies():
    found = chances(SQUARES, (POINTS.sum(axis=1) - 1.3)[:, None])
    margins = FRESH.sum(axis=1) - 1.3
    assert found[margins < -0.02].min() > 0.99
    assert found[margins > 0.02].max() < 0.01


@pytest.mark.parametrize("is_vast", [False, True])
def test_only_a_constraint_with_vast_breaches_is_compressed(is_vast):
    margins = POINTS.sum(axis=1) - 1
    values = np.expm1(14 * margins) if is_vast else margins
    archive = Archive(2)
    archive.add(POINTS, SQUARES, values[:, None])
    feasibility = Feasibility(archive, knees=(1, 30))
    feasibility.fit(np.arange(64))
    compressed = np.arcsinh(values / archive.constraint_scales / (1 if is_vast else 30))
    assert feasibility.limits[0].model.values == pytest.approx(compressed - compressed.min())


def test_a_region_that_fails_is_told_from_failure_by_luck():
    in_a_region = chances(np.where(POINTS[:, 0] > 0.7, np.nan, SQUARES))
    assert in_a_region[FRESH[:, 0] < 0.6].min() > 0.9
    assert in_a_region[FRESH[:, 0] > 0.8].max() < 0.1
    unlucky = np.random.default_rng(2).permutation(64) < 16
    assert chances(np.where(unlucky, np.nan, SQUARES)) == pytest.approx(0.75, abs=0.05)


@pytest.mark.parametrize(
    ("values", "bend"),
    [
        (np.sin(5 * POINTS).sum(axis=1), 0),
        (np.exp(12 * SQUARES), 0.3),
        (-np.exp(-20 * SQUARES), -0.1),
    ],
)
def test_walls_and_wells_get_the_scale_that_suits_them(values, bend):
    surface = BoxSurface((0, 0.3, -0.1))
    surface.fit(POINTS, values, 64)
    assert surface.bend == bend


def test_a_run_under_way_removes_the_doubt_at_its_point_and_no_more():
    surface = BoxSurface()
    surface.fit(POINTS[:8], np.sin(9 * POINTS[:8]).sum(axis=1), 8)
    before, after = surface.model.predict(FRESH), surface.believing(FRESH[:1]).predict(FRESH)
    assert after[0] == pytest.approx(before[0], abs=1e-3)
    assert after[1][0] < 0.01 * before[1][0]
    assert np.max(after[1] / before[1]) == pytest.approx(1, abs=0.01)
