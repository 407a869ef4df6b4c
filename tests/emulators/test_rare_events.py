"""A rare loss counts in full, and a steep wall or a narrow well is not taken for one."""

import numpy as np
import pytest

import emuopt
from emuopt.emulators.rare_events import NoisyOutput

PLACES = np.array([[0.1], [0.5], [0.9]])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_model_is_of_the_mean_with_its_rare_events(sign, rng):
    x = rng.random((400, 1))
    is_rare = rng.random(400) < 0.25 * np.exp(-3 * x[:, 0])
    values = 10 * x[:, 0] + rng.normal(0, 0.5, 400) + sign * 100 * is_rare
    output, chances = NoisyOutput(x, values, walls=True), 0.25 * np.exp(-3 * PLACES[:, 0])
    mean, sd = output.model.predict(PLACES)
    assert output.rare_runs == is_rare.sum()
    assert np.all(np.abs(mean - 10 * PLACES[:, 0] - sign * 100 * chances) < 2.5 * sd)
    # It is less sure than a count over all the runs, and surer than one over a quarter of them.
    assert 1 < sd[1] / (100 * (chances[1] / 400) ** 0.5) < 2
    assert output.spread(PLACES)[0] == pytest.approx(100 * (0.185 * 0.815) ** 0.5, rel=0.15)
    assert output.model.draw(PLACES, 4000, rng).std(axis=1) == pytest.approx(sd, rel=0.05)
    rises = output.model.mean(PLACES + 1e-3) - output.model.mean(PLACES - 1e-3)
    assert output.model.gradient(PLACES)[:, 0] == pytest.approx(rises / 2e-3, abs=0.1)


@pytest.mark.parametrize(
    "true", [lambda x: np.exp(12 * x[0] * x[1] - 6), lambda x: -5 * np.exp(-(x @ x) / 0.03)]
)
def test_the_lie_of_the_land_is_no_rare_event(true, rng):
    x = rng.random((60, 2))
    assert not NoisyOutput(x, np.array(list(map(true, x))) + rng.normal(0, 0.05, 60), True).events


def test_a_search_between_steep_walls_meets_no_rare_event():
    def walls(x, seed):
        z = 3 * (np.array([[1, 0.6], [-0.9, 1.3]]) @ (x - [0.3, 0.7]))
        return np.sum(np.exp(z) - z) + np.random.default_rng(seed).normal(0, 0.2)

    results = [emuopt.minimize(walls, [(0, 1)] * 2, 70, seed=seed, noise=True) for seed in range(3)]
    assert not any("by luck" in one.message for one in results)


def protected(x, seed):
    rng = np.random.default_rng(seed)
    return 10 * x[0] + rng.normal(0, 0.5) + 100 * (rng.random() < 0.2 * np.exp(-4 * x[0]))


def expected(x):
    return 10 * x + 20 * np.exp(-4 * x)


@pytest.mark.slow
def test_the_search_buys_protection_and_states_its_cost():
    results = [emuopt.minimize(protected, [(0, 1)], 120, seed=s, noise=True) for s in range(10, 15)]
    truths = np.array([expected(one.x[0]) for one in results])
    assert np.median(truths) < 9  # the least is 7.7, and with no protection it is 20
    assert (
        sum(abs(one.fun - x) < 2 * one.fun_error for one, x in zip(results, truths, strict=True))
        >= 4
    )
    assert any("far off by luck" in one.message for one in results)


def test_a_ranking_counts_rare_losses():
    how = {"seed": 1, "base": 30, "noise": True, "budget": 400, "weights": {"mean": 1}}
    first, second = emuopt.select_optimum(protected, [(0, 1)], [[0.05], [0.6]], 0.02, **how).optima
    assert first.x[0] == 0.6
    for one in (first, second):
        low, high = one.intervals["mean"]
        assert low < expected(one.x[0]) < high
    assert second.spread == pytest.approx(37, rel=0.2)
