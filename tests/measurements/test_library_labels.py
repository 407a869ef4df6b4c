"""Whatever has labels is matched by them, in every function that takes it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuopt
from emuopt.api.formulation import Formulation
from emuopt.api.gauges import gauges_of
from emuopt.jobs.calibrate.matching import Undecided
from emuopt.surrogates import RBF

DAYS = pd.date_range("2024-01-01", periods=3)
BOUNDS = {"a": (0, 1), "b": (0, 10)}


def gauge(observed, **settings):
    return gauges_of({"q": observed}, settings)[0]


def test_sigma_and_holdout_follow_their_labels():
    observed = pd.Series([1.0, 2, 3], DAYS)
    found = gauge(observed, sigma=(observed / 10)[::-1], holdout=(observed > 2)[::-1])
    assert (found.sigma.tolist(), found.fitted.tolist()) == ([0.1, 0.2, 0.3], [True, True, False])
    with pytest.raises(emuopt.InputError, match="sigma: its index lacks"):
        gauge(observed, sigma=observed.shift(freq="D"))
    table = pd.DataFrame({"q": [1.0, 2], "h": [3.0, 4]})
    for sigma in (pd.Series({"h": 5, "q": 7}), pd.DataFrame({"h": [5, 5], "q": [7, 7]})):
        assert [one.sigma[0] for one in gauges_of(table, {"sigma": sigma})] == [7, 5]


def test_a_table_is_matched_by_its_labels_or_else_by_its_shape(partners):
    field = xr.DataArray(np.arange(6.0).reshape(3, 2), {"time": DAYS, "well": ["A", "B"]})
    found = gauge(field, sigma=(field + 1).T)
    assert partners(found, field.T[::-1]) == list(range(6))
    assert found.sigma.tolist() == list(range(1, 7))
    with pytest.raises(Undecided, match="shape 2 x 3, but measured in the shape 3 x 2"):
        partners(gauge(field.values), field.values.T)


def test_a_code_among_the_measurements_or_the_data_is_warned_of():
    with pytest.warns(UserWarning, match="-9999 at position 1 looks like a code"):
        gauge([1, -9999, 3])
    with pytest.warns(UserWarning, match="the result -999 looks like a code"):
        Formulation.of([(0, 1)]).data(([[0.1], [0.2]], [1, -999]))


def test_points_and_results_follow_their_labels():
    problem = Formulation.of(BOUNDS)
    table = pd.DataFrame({"b": [5, 6], "a": [0.1, 0.2]}, ["first", "second"])
    runs = problem.data((table, pd.Series({"second": 2, "first": 1})))
    assert [(run.inputs["a"], run.outputs["value"]) for run in runs] == [(0.1, 1), (0.2, 2)]
    point = xr.DataArray([0.5, 0.25], {"name": ["b", "a"]})
    assert problem.points(point, "x0") == [{"a": 0.25, "b": 0.5}]
    with pytest.raises(emuopt.InputError, match="with no 'b'"):
        problem.points(pd.Series({"B": 0.5, "a": 0.25}), "x0")


def test_a_surrogates_values_follow_their_labels(rng):
    points = pd.DataFrame(rng.random((8, 2)), columns=["a", "b"])
    values = points["a"] ** 2
    assert RBF().fit(points, values[::-1]).predict(points) == pytest.approx(values.to_numpy())


def test_tolerances_follow_their_labels():
    ranking = emuopt.select_optimum(
        lambda p: (p["a"] - 0.5) ** 2 + (p["b"] - 5) ** 2,
        BOUNDS,
        pd.DataFrame({"b": [5], "a": [0.5]}),
        pd.Series({"b": 0.3, "a": 0.01}),
        seed=1,
        base=1,
        draws=20,
    )
    assert ranking.optima[0].worst == pytest.approx(0.3**2 + 0.01**2, rel=0.05)


def test_residuals_may_come_in_any_order(rng):
    def residuals(x):
        return pd.Series({"u": x[0] - 0.3, "v": 5 * (x[1] - 0.8)}).sample(frac=1, random_state=rng)

    assert emuopt.least_squares(residuals, [(0, 1)] * 2, 10, 1, x0=[0.5, 0.5]).fun < 1e-10


def test_a_history_keeps_the_labels_of_its_series():
    history = emuopt.least_squares(lambda x: pd.Series(x[0], DAYS), [(0, 1)], 3, 1).history
    (run, *_) = Formulation.of([(0, 1)]).data(history)
    assert run.series["value"].index.text(2) == "2024-01-03"


@pytest.mark.parametrize("frequency", ["Y-SEP", "Q", "W"])
def test_a_period_index_keeps_its_spans(partners, frequency):
    daily = pd.Series(np.arange(1461.0), pd.date_range("2019-01-01", periods=1461))
    means = daily.groupby(daily.index.to_period(frequency)).mean().iloc[1:-1]
    assert partners(gauge(means, match="mean"), daily) == pytest.approx(means.tolist())
    with pytest.raises(Undecided, match="finer steps"):
        partners(gauge(means), daily)
