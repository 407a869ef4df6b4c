"""A function's runs are served to it alone, however its data are bound to it."""

import functools
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, optimize, sparse

import emuopt
from emuopt.simulators.identity import of_callable


def misfit(x, data):
    return float(x[0])


@dataclass
class Model:
    data: object

    def cost(self, x):
        return misfit(x, self.data)

    def add(self, more):
        self.data.append(more)

    __call__ = cost


def by_global(data):
    scope = {"data": data}
    exec("def helper(): return data\ndef cost(x): return helper()", scope)
    return scope["cost"]


BINDINGS = [
    lambda data: functools.partial(misfit, data=data),
    lambda data: lambda x: misfit(x, data),
    lambda data: lambda x, data=data: 0,
    lambda data: lambda x, *, data=data: 0,
    lambda data: functools.cache(lambda x: misfit(x, data)),
    lambda data: np.vectorize(lambda x: misfit(x, data)),
    lambda data: Model(data).cost,
    Model,
    by_global,
]
DATA = [
    lambda v: [1, [v]],
    lambda v: {"site": {v}},
    lambda v: np.array([v, "a"], dtype=object),
    lambda v: np.ma.masked_greater([0.0, 1.5, 3.0], v),
    lambda v: np.zeros(6).reshape(v, -1),
    lambda v: pd.DataFrame({"q": [v, 2]}),
    lambda v: pd.Series([1, 2], index=pd.date_range("2020-01-01", periods=2, freq=f"{v}D")),
    lambda v: Path(f"site-{v}") / "flows.csv",
    lambda v: sparse.csr_array([[v, 0]]),
    lambda v: interpolate.CubicSpline([0, 1, 2], [0, v, 0]),
    lambda v: Model(Model(v)),
]


@pytest.mark.parametrize("bind", BINDINGS)
def test_other_data_make_another_function_and_equal_data_do_not(bind):
    for make in DATA:
        assert of_callable(bind(make(1))) == of_callable(bind(make(1))), make(1)
        assert of_callable(bind(make(1))) != of_callable(bind(make(2))), make(1)


def test_a_file_that_is_read_counts_by_its_contents(tmp_path):
    (path := tmp_path / "flows.csv").write_text("1")
    before = of_callable(function := lambda p: np.loadtxt(path) * p["w"])
    path.write_text("2")
    assert of_callable(function) != before


def test_a_function_that_keeps_a_record_of_its_calls_resumes(tmp_path):
    calls, cache, count, log = [], {}, [0], tmp_path / "log.txt"

    def cost(x):
        calls.append(x)
        cache[x[0]], count[0] = 1, count[0] + 1
        with log.open("a") as file:
            file.write("run\n")
        return x[0]

    for _ in range(2):
        emuopt.minimize(cost, [(0, 1)], 6, seed=1, ledger=tmp_path / "ledger")
        calls.append("between the searches")
    assert count == [6]


def test_the_digest_is_the_same_in_another_process():
    code = (
        "import threading, pandas as pd; from emuopt.simulators.identity import of_callable\n"
        "data = {'a', 'b', 'c'}, pd.DataFrame({'q': ['x']}), threading.Lock(), object()\n"
        "print(of_callable(lambda x: x in {'p', 'q', 'r'} or [data for _ in x]))"
    )
    assert len({subprocess.check_output([sys.executable, "-c", code]) for _ in range(2)}) == 1


def test_scipys_args_count_through_its_own_wrapper(tmp_path):
    def solve(target):
        return optimize.minimize(
            lambda x, data: ((x[0] - data[0]) ** 2, None),
            [0.5],
            args=([target],),
            jac=True,
            bounds=[(0, 1)],
            method=emuopt.scipy_method(),
            options={"maxfev": 12, "maxiter": 99, "seed": 1, "ledger": tmp_path},
        )

    assert solve(0.2).nfev == 12
    with pytest.warns(UserWarning, match="other code or data"):
        assert solve(0.8).x == pytest.approx([0.8], abs=0.01)


def test_the_arrays_of_an_npz_file_count(tmp_path):
    def digest(value):
        np.savez(tmp_path / "z.npz", a=[value])
        with np.load(tmp_path / "z.npz") as arrays:
            return of_callable(lambda x: arrays["a"][0])

    assert digest(1) == digest(1) != digest(2)
