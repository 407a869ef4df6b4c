import functools
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.optimize import OptimizeResult
from support import Counted

from emuopt import InputError, Optimizer, SimulatorError, find_optima, minimize, scipy_method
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


def test_when_the_first_runs_all_fail_it_stops_and_later_tries_them_again(tmp_path, monkeypatch):
    monkeypatch.delenv("LICENCE", raising=False)
    fun = Counted(lambda x: int(os.environ["LICENCE"]) * branin(x))
    with pytest.raises(SimulatorError, match="KeyError"):
        minimize(fun, branin.bounds, 100, seed=0, ledger=tmp_path)
    assert len(fun.calls) == 12
    monkeypatch.setenv("LICENCE", "1")
    assert not minimize(fun, branin.bounds, 20, seed=0, ledger=tmp_path).history.failed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "dicors"}, "did you mean 'dycors'"),
        ({"budget": 0}, "budget: got 0"),
        ({"budget": 2.5}, "budget: got 2.5"),
        ({"x0": [99, 0]}, "x0: .* within the bounds"),
        ({"workers": 0}, "workers: got 0"),
        ({"wokers": 2}, "did you mean 'workers'"),
        ({"seed": -1}, "seed: got -1"),
        ({"method": "pattern", "options": {"final_stp": 1}}, "did you mean 'final_step'"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message):
    fun = Counted(branin)
    with pytest.raises(InputError, match=message):
        minimize(fun, branin.bounds, **arguments)
    assert not fun.calls


@pytest.mark.parametrize(
    ("stop", "reason"),
    [
        ({"target": 1}, "the target of 1"),
        ({"stall": 5}, "stalled"),
        ({"time": 1e-6}, "the time limit"),
    ],
)
def test_stops_early_and_says_why(stop, reason):
    result = minimize(branin, branin.bounds, 300, seed=0, stop=stop)
    assert result.message.startswith(reason)
    assert result.nfev < 100


def test_earlier_runs_are_built_on_and_cost_nothing():
    fun, earlier = Counted(branin), minimize(branin, branin.bounds, 15, seed=0)
    result = minimize(fun, branin.bounds, 10, seed=1, data=earlier.history)
    assert result.nfev == len(fun.calls) == 10
    assert not set(fun.calls) & set(map(tuple, earlier.history.x))
    assert result.fun < earlier.fun


def test_a_retried_run_counts_once():
    fun = Counted(lambda x: branin(x) if len(fun.calls) % 2 == 0 else None)
    result = minimize(fun, branin.bounds, 10, seed=0, retries=1)
    assert (result.nfev, len(fun.calls), result.history.failed) == (10, 20, [])


def test_a_hang_and_a_crash_each_cost_one_run_on_a_process_pool():
    def fun(x):
        time.sleep(60 * (x[0] == 1))
        return os.abort() if x[0] == 2 else branin(x)

    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        given = {"x0": [[1, 1], [2, 2]], "executor": pool, "workers": 2, "timeout": 2}
        hung, crashed = minimize(fun, branin.bounds, 8, seed=0, **given).history.failed
    assert "timed out" in hung.error
    assert "signal 6" in crashed.error


def test_asynchronous_workers_do_not_wait_for_a_slow_run_and_resume(tmp_path):
    others_done = threading.Event()

    def slow_first(x):
        if tuple(x) == fun.calls[0]:
            assert others_done.wait(60)
        elif len(fun.calls) >= 20:
            others_done.set()
        return branin(x)

    fun = Counted(slow_first)
    with ThreadPoolExecutor(3) as pool:
        given = {"executor": pool, "workers": 3, "mode": "async", "ledger": tmp_path}
        assert not minimize(fun, branin.bounds, 20, seed=0, **given).history.failed
        assert minimize(fun, branin.bounds, 30, seed=0, **given).nfev == len(set(fun.calls)) == 30


def test_constraints_that_leave_no_room_are_refused_before_any_run():
    with pytest.raises(InputError, match="no point was found"):
        minimize(pytest.fail, [(0, 1)], constraints=lambda x: 1 + x[0])


def test_ask_and_tell_makes_the_same_runs_as_minimize():
    optimizer = Optimizer(branin.bounds, 30, "dycors", seed=4, batch_size=2)
    while len(points := optimizer.ask()):
        optimizer.tell(points, [branin(x) for x in points])
    expected = minimize(branin, branin.bounds, 30, "dycors", seed=4, batch_size=2)
    assert optimizer.done
    assert np.array_equal(optimizer.result().history.x, expected.history.x)


def test_ask_and_tell_takes_names_failures_and_single_points():
    optimizer = Optimizer({"a": (0, 1), "k": {"choices": ["p", "q"]}}, 12, seed=0)
    while not optimizer.done:
        (point,) = optimizer.ask()
        optimizer.tell(point, point["a"] if point["k"] == "p" else None)
    assert optimizer.result().inputs["k"] == "p"


def test_scipy_takes_an_engine_as_its_method():
    seen = []
    result = optimize.minimize(
        lambda x, shift: np.sum((x - shift) ** 2),
        [0, 0],
        args=(2,),
        method=scipy_method("auto"),
        bounds=optimize.Bounds(-3, 3),
        constraints=[
            optimize.LinearConstraint([1, 1], ub=2),
            {"type": "ineq", "fun": lambda x: x[0] - 1.2},
        ],
        callback=seen.append,
        options={"maxfev": 50, "seed": 0, "restarts": False},
    )
    assert result.x == pytest.approx([1.2, 0.8], abs=1e-4)
    assert result.nfev == len(seen) == 50


@pytest.mark.parametrize("method", ["auto", "pattern"])
def test_ask_and_tell_takes_rounded_points_and_an_empty_batch(method):
    optimizer = Optimizer(branin.bounds, 12, method, seed=0, batch_size=3)
    optimizer.tell([], [])
    for _ in range(12):
        points = np.round(optimizer.ask(), 3)
        optimizer.tell(points, [branin(x) for x in points])
    assert optimizer.done


def test_pandas_rows_count_by_name():
    start = pd.Series({"b": 0.9, "a": 0.1})
    assert minimize(lambda p: 0, {"a": (0, 1), "b": (0, 1)}, 1, x0=start).inputs == {
        "a": 0.1,
        "b": 0.9,
    }


def test_earlier_runs_must_agree_and_those_outside_are_left_out():
    with pytest.raises(InputError, match="twice with different results"):
        minimize(sum, [(0, 1)], 1, data=([0.3, 0.3], [0, 9]))
    with pytest.warns(UserWarning, match="1 of the runs are outside"):
        assert minimize(sum, [(0, 1)], 1, data=([0.3, 7], [-5, -9])).fun == -5
