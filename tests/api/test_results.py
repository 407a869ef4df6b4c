"""What counts as a result, what counts against the budget, and how numbers are shown."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from support import Counted

from emuopt import InputError, minimize
from emuopt.results.display import show
from emuopt.simulators.outcomes import as_finite


class Tensor:
    def __float__(self):
        return 2.0

    def __array__(self, *_, **__):
        raise RuntimeError("it requires grad")


def test_a_result_is_whatever_float_takes_unless_it_is_masked():
    results = [Tensor(), Decimal(2), np.array([[2]]), [2], pd.Series([2], ["a"]), np.ma.array([2])]
    assert {as_finite(result) for result in results} == {2}
    masked = np.ma.masked_all(1)
    others = [np.ma.masked, masked, [np.ma.masked], "2", 2 + 0j, np.complex64(2), [2, 2], pd.NA]
    assert {as_finite(other) for other in others} == {None}


def test_a_masked_constraint_does_not_hold():
    result = minimize(
        sum, [(0, 1)], 12, seed=0, constraints=lambda x: np.ma.masked_less(x, 0.5) - 1
    )
    assert result.history.x.min() >= 0.5


@pytest.mark.parametrize("mode", ["batch", "async"])
def test_only_calls_count_against_the_budget(mode):
    low, high = 2459000.5, 2459000.6
    fun = Counted(lambda x: np.sum(((x - low) / (high - low) - 0.3) ** 2))
    result = minimize(fun, [(low, high)] * 2, 40, seed=1, mode=mode)
    assert len(set(fun.calls)) == len(fun.calls) == result.nfev == 40


def test_a_range_with_few_floats_in_it_says_so():
    result = minimize(sum, [(1e15, 1e15 + 1)], 40, "dds", seed=1)
    assert result.nfev <= 9
    assert "floating-point" in result.message


def test_a_refusal_names_the_real_fault():
    with pytest.raises(InputError, match=r"x0: x30 is 1\.01"):
        minimize(sum, [(0, 1)] * 30, x0=[0.5] * 29 + [1.01])
    with pytest.raises(InputError, match="overflows"):
        minimize(sum, [(-1e308, 1e308)])
    assert minimize(sum, [(0, 0.1)], 1, x0=np.float32([0.1])).x == [0.1]


def test_numbers_are_shown_as_people_write_them():
    shown = [show(629000.0), show(-1234567.8), show(0.00012345678), show(2459000.53, span=0.1)]
    assert shown == ["629,000", "-1,234,568", "0.00012346", "2,459,000.53000"]
