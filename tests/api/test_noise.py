import numpy as np
import pytest
from support import match

import emuopt
from emuopt.emulators.noisy import NoisyGP
from emuopt.emulators.roughness import roughness

BOX = [(0, 1)] * 2


def bowl(x):
    return 4 * (x[0] - 0.3) ** 2 + 3 * (x[1] - 0.6) ** 2


def noisy(true, size=0.05):
    def simulate(x, seed):
        return true(x) + size * np.random.default_rng(seed).standard_normal()

    return simulate


def twins(x):
    return 16 * (abs(x[0] - 0.5) - 0.25) ** 2 + 4 * (x[1] - 0.4) ** 2


def test_the_estimate_is_near_the_minimum_and_its_error_is_honest():
    results = [emuopt.minimize(noisy(bowl), BOX, 60, seed=seed, noise=True) for seed in range(16)]
    errors = np.array([(r.fun - bowl(r.x)) / r.fun_error for r in results])
    assert abs(errors.mean()) < 0.7
    assert 0.5 < errors.std() < 1.5
    assert np.median([bowl(r.x) for r in results]) < 0.003


def test_seeds_are_in_the_ledger_and_a_resumed_search_is_the_same(tmp_path):
    calls = []

    def model(x, seed):
        calls.append((*x, seed))
        if len(calls) == 38:
            raise KeyboardInterrupt
        return noisy(bowl)(x, seed)

    how = {"seed": 2, "noise": True, "batch_size": 3}
    with pytest.raises(KeyboardInterrupt):
        emuopt.minimize(model, BOX, 40, ledger=tmp_path, fingerprint="m", **how)
    resumed = emuopt.minimize(model, BOX, 40, ledger=tmp_path, fingerprint="m", **how)
    clean = emuopt.minimize(noisy(bowl), BOX, 40, **how)
    assert (len(calls), len(set(calls))) == (41, 40)
    assert [(*run.x, run.seed) for run in resumed.history] == [
        (*r.x, r.seed) for r in clean.history
    ]
    assert (resumed.fun, resumed.fun_error) == (clean.fun, clean.fun_error)


@pytest.mark.parametrize("how", [{}, {"workers": 2, "mode": "async"}])
def test_a_noisy_limit_integers_failures_and_heavy_tails_together(how):
    def model(x, seed):
        rng = np.random.default_rng(seed)
        if x[0] > 0.9:
            raise ArithmeticError
        cost = (x[0] - 0.3) ** 2 + (x[1] - 3) ** 2 / 8 + 0.01 * rng.standard_t(3)
        return {"cost": cost, "load": x[0] + 0.02 * rng.normal()}

    bounds, limit = (
        [(0, 1), {"low": 0, "high": 7, "type": "integer"}],
        {"output": "load", "min": 0.5},
    )
    result = emuopt.minimize(model, bounds, 80, seed=3, noise=True, constraints=[limit], **how)
    assert result.success
    assert result.x == pytest.approx([0.52, 3], abs=0.03)
    assert result.nfev == 80


def test_ask_and_tell_takes_replicates_and_looking_changes_nothing(rng):
    optimizers = [emuopt.Optimizer(BOX, 40, seed=4, noise=True) for _ in "ab"]
    while not optimizers[0].done:
        x, other = (optimizer.ask() for optimizer in optimizers)
        assert x == pytest.approx(other)
        value = bowl(x[0]) + 0.02 * rng.normal()
        for optimizer in optimizers:
            optimizer.tell(x, [value])
        result = optimizers[0].result()
    assert result.fun == pytest.approx(bowl(result.x), abs=3 * result.fun_error)
    assert np.sum((result.history.x == result.x).all(axis=1)) >= 4


@pytest.mark.parametrize(
    "true",
    [bowl, lambda x: 9 * (x[1] - 0.9 + 3 * (x[0] - 0.5) ** 2) ** 2 + 0.2 * (x[0] - 0.5) ** 2],
)
def test_one_basin_is_one_optimum_even_if_it_bends(true):
    assert len(emuopt.find_optima(noisy(true, 0.1), BOX, 100, seed=5, noise=True).optima) == 1


def test_two_like_basins_are_both_found_and_tied_on_common_seeds():
    found = emuopt.find_optima(noisy(twins), BOX, 120, seed=6, noise=True)
    match([one.x for one in found.optima], [(0.25, 0.4), (0.75, 0.4)], within=0.03)
    ranked = emuopt.select_optimum(noisy(twins), BOX, found, 0.05, 6, noise=True)
    assert ranked.ties
    assert "more tolerance runs would settle" in ranked.warnings[0]
    seeds = [[r.seed for r in ranked.history if (r.x[0] < 0.5) == left] for left in (True, False)]
    assert seeds[0] == seeds[1]
    offsets = np.random.default_rng(0).uniform(-0.05, 0.05, (2, 4000))
    for one in ranked.optima:
        region = twins(one.x[:, None] + offsets)
        assert one.mean == pytest.approx(region.mean(), abs=np.ptp(one.intervals["mean"]))
        assert one.worst == pytest.approx(region.max(), abs=0.04)
        assert one.spread == pytest.approx(0.05, rel=0.3)


def test_a_robust_design_backs_away_from_a_noisy_limit():
    def model(x, seed):
        errors = np.random.default_rng(seed).normal(0, 0.01, 2)
        return {"cost": bowl(x) + errors[0], "load": x[0] + errors[1]}

    how = {"noise": True, "robust": True, "constraints": [{"output": "load", "min": 0.5}]}
    first, second = emuopt.select_optimum(model, BOX, [[0.5, 0.6]], 0.05, 7, base=1, **how).optima
    assert first.x[0] == pytest.approx(0.56, abs=0.012)
    assert (first.risk, second.risk) == (pytest.approx(0, abs=0.01), pytest.approx(0.5, abs=0.1))


def test_a_calibration_is_of_the_expected_series():
    t = np.linspace(0, 1, 20)

    def model(x, seed):
        return x[0] + x[1] * t + np.random.default_rng(seed).normal(0, 0.1, len(t))

    fit = emuopt.calibrate(model, [(-2, 2)] * 2, 0.5 + t, 0.1, 80, 8, noise=True, draws=1000)
    design = np.column_stack([t**0, t])
    exact = 0.1 * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    assert fit.draws.mean(axis=0) == pytest.approx([0.5, 1], abs=0.04)
    assert fit.draws.std(axis=0) == pytest.approx(exact, rel=0.3)


@pytest.mark.parametrize("given", [{"method": "dycors"}, {"stop": {"target": 0}}])
def test_what_a_lucky_run_would_decide_is_refused(given):
    with pytest.raises(emuopt.InputError, match="lucky run"):
        emuopt.minimize(bowl, BOX, noise=True, **given)


def test_the_model_follows_noise_that_varies_and_ignores_an_outlier(rng):
    x = rng.random((300, 1))
    values = np.sin(5 * x[:, 0]) + np.where(x[:, 0] < 0.5, 0.02, 0.3) * rng.standard_normal(300)
    values[np.abs(x - 0.2).argmin()] += 3
    model, places = NoisyGP(x, values, walls=False), np.array([[0.35], [0.8], [0.2]])
    assert model.spread(places[:2]) == pytest.approx([0.02, 0.3], rel=1.3)
    assert model.spread(places[1:2]) > 4 * model.spread(places[:1])
    assert model.model.mean(places[2:]) == pytest.approx(np.sin(1), abs=0.03)


def test_roughness_is_the_size_of_noise_and_nothing_for_a_kink():
    histories = [
        emuopt.minimize(fun, BOX, 70, seed=9).history
        for fun in (lambda x: np.abs(x - 0.3).sum(), lambda x: noisy(bowl)(x, abs(hash(tuple(x)))))
    ]
    assert [roughness(h.x, h.fun) for h in histories] == [0, pytest.approx(0.05, rel=0.6)]


def test_a_solvers_jitter_makes_no_second_optimum():
    def jittery(x):
        return 0.3 * bowl(x) + 0.01 * np.sin(1e7 * x[0] + 3e6 * x[1] ** 2)

    assert [len(emuopt.find_optima(jittery, BOX, 120, seed=s).optima) for s in range(3)] == [1] * 3


def test_replicates_that_agree_exactly_are_not_taken_for_independent():
    def fixed_luck(x):
        return (x[0] - 0.5) ** 2 + np.random.default_rng(int(1e6 * x[0])).normal(0, 0.3)

    with pytest.warns(UserWarning, match="identical results under different seeds.*`seed`"):
        emuopt.minimize(fixed_luck, [(0, 1)], 20, seed=1, noise=True)


def test_workers_do_not_share_a_random_stream():
    generator = np.random.default_rng(1)
    found = emuopt.minimize(
        lambda x: generator.normal(), [(0, 1)], 12, seed=1, noise=True, workers=2
    )
    assert len(set(found.history.fun)) == 12
