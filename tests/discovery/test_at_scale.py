"""Many workers, many parameters, and many minima."""

import numpy as np
import pytest
from scipy.stats import ortho_group
from support import SCHUBERT, match

import emuopt
from emuopt.jobs.robust.discovery import DISCOVERIES
from emuopt.problems import modified_schubert


def test_sixteen_workers_find_schuberts_minima_in_few_rounds(rng):
    engine, rounds = DISCOVERIES["auto"](2, 300, rng, 16), 0
    while len(points := engine.ask()):
        engine.tell(points, [modified_schubert(2 * point) for point in points])
        rounds += 1
    match([2 * minimum.point for minimum in engine.minima], SCHUBERT[:, :2], within=0.004)
    assert rounds <= 25


def test_runs_that_end_in_any_order_keep_the_workers_busy(rng):
    engine, under_way, loads = DISCOVERIES["auto"](2, 300, rng, 8), [], []
    while True:
        while len(under_way) < 8 and len(points := engine.ask(1)):
            under_way.append(points[0])
        if not under_way:
            break
        loads.append(len(under_way))
        point = under_way.pop(rng.integers(len(under_way)))
        engine.tell([point], [modified_schubert(2 * point)])
    match([2 * minimum.point for minimum in engine.minima], SCHUBERT[:, :2], within=0.004)
    assert np.mean(loads) > 0.7 * 8


def test_rotated_basins_in_ten_dimensions(rng):
    centres = rng.uniform(0.15, 0.85, (3, 10))
    turns = ortho_group.rvs(10, 3, rng) * rng.uniform(0.7, 1.5, (3, 1, 10))

    def fun(x):
        squares = np.sum(np.einsum("ki,kij->kj", x - centres, turns) ** 2, axis=1)
        return np.min(squares + 0.02 * np.arange(3))

    found = emuopt.find_optima(fun, [(0, 1)] * 10, 600, seed=0)
    match([optimum.x for optimum in found.optima], centres, within=0.02)


def test_ripples_that_the_emulator_smooths_away_are_not_declared_exhausted():
    def rippled(x):
        return np.sum(x**2 - np.cos(2 * np.pi * x))

    found = emuopt.find_optima(rippled, [(-2.2, 2.6)] * 4, 700, ratio=0.1, seed=0)
    assert len(found.optima) >= 6
    assert found.optima[0].base == pytest.approx(7.8, abs=1.2)  # the mean over the box
    assert "no further" not in found.message or len(found.optima) == 9
    assert np.abs([one.x - 0.952 * one.x.round() for one in found.optima]).max() < 0.02


def test_the_estimate_of_what_remains_tells_many_from_none():
    few = emuopt.find_optima(lambda x: np.sum(x**2), [(-1, 2)] * 2, 150, seed=0)
    many = emuopt.find_optima(lambda x: np.sum(np.cos(9 * x)), [(0, 6)] * 2, 200, seed=0)
    assert (few.message, few.remaining) == (
        "no further optimum is likely",
        pytest.approx(0, abs=0.5),
    )
    assert many.remaining > 5
    assert "roughly" in repr(many)
