import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import OptimizeResult
from support import Counted

from emuopt import InputError, SimulatorError, find_optima, minimize
from emuopt.problems import branin


def test_finds_the_minimum_and_accounts_for_every_run():
    fun = Counted(branin)
    result = minimize(fun, branin.bounds, 80, seed=0)
    assert isinstance(result, OptimizeResult)
    assert result.fun == branin(result.x) == pytest.approx(0.397887, abs=0.01)
    assert result.nfev == len(fun.calls) == 80
    assert np.array_equal(result.history.x, fun.calls)


def test_x0_is_run_first_and_exactly():
    assert list(minimize(branin, branin.bounds, 9, x0=[np.pi, 2.275]).history[0].x) == [
        np.pi,
        2.275,
    ]


def test_where_the_runs_are_made_does_not_change_them():
    call = functools.partial(minimize, lambda x: branin(x), branin.bounds, 24, seed=0, batch_size=3)
    with ThreadPoolExecutor(2) as pool:
        histories = [call(**how).history.x for how in ({}, {"workers": 2}, {"executor": pool})]
    assert all(np.array_equal(histories[0], other) for other in histories[1:])


def test_a_callback_can_stop_the_search():
    result = minimize(branin, branin.bounds, 50, callback=lambda so_far: so_far.nfev == 11)
    assert (result.nfev, result.message) == (11, "stopped by the callback")


@pytest.mark.parametrize("search", [minimize, find_optima])
@pytest.mark.parametrize("stop_at", [3, 20, 41])
def test_an_interrupted_call_resumes_to_the_same_result(search, stop_at, tmp_path):
    def interrupted(x):
        if len(fun.calls) == stop_at:
            raise KeyboardInterrupt
        return branin(x)

    fun = Counted(interrupted)
    with pytest.raises(KeyboardInterrupt):
        search(fun, branin.bounds, 50, seed=0, ledger=tmp_path)
    resumed = search(fun, branin.bounds, 50, seed=0, ledger=tmp_path)
    assert np.array_equal(resumed.history.x, search(branin, branin.bounds, 50, seed=0).history.x)
    assert len(fun.calls) == 50 + 1


@pytest.mark.parametrize(("seed", "bounds"), [(0, branin.bounds), (None, [(-6, 11), (0, 16)])])
def test_a_raised_budget_or_a_wider_box_keeps_what_was_paid_for(seed, bounds, tmp_path):
    fun = Counted(branin)
    minimize(fun, branin.bounds, 30, seed=seed, ledger=tmp_path)
    assert minimize(fun, bounds, 45, seed=seed, ledger=tmp_path).nfev == len(fun.calls) == 45


def test_another_function_is_not_served_the_old_one_s_runs(tmp_path):
    def shifted(by):
        return lambda x: branin(x) + by

    first = minimize(shifted(0), branin.bounds, 8, seed=0, ledger=tmp_path)
    with pytest.warns(UserWarning, match="8 runs.*another function"):
        second = minimize(shifted(100), branin.bounds, 8, seed=0, ledger=tmp_path)
    assert second.fun == pytest.approx(first.fun + 100)


def test_when_the_first_runs_all_fail_it_stops_and_later_tries_them_again(tmp_path):
    licence = []
    fun = Counted(lambda x: licence[0] * branin(x))
    with pytest.raises(SimulatorError, match="IndexError"):
        minimize(fun, branin.bounds, 100, seed=0, ledger=tmp_path)
    assert len(fun.calls) == 12
    licence.append(1)
    assert not minimize(fun, branin.bounds, 20, seed=0, ledger=tmp_path).history.failed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "dicors"}, "did you mean 'dycors'"),
        ({"budget": 0}, "budget: got 0"),
        ({"budget": 2.5}, "budget: got 2.5"),
        ({"x0": [99, 0]}, "x0: .* within the bounds"),
        ({"workers": 0}, "workers: got 0"),
        ({"seed": -1}, "seed: got -1"),
        ({"method": "pattern", "options": {"final_stp": 1}}, "did you mean 'final_step'"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message):
    fun = Counted(branin)
    with pytest.raises(InputError, match=message):
        minimize(fun, branin.bounds, **arguments)
    assert not fun.calls
