"""What a calibration of many parameters rests on and says: slopes, shares and sentences."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from emuopt.jobs.calibrate import findings
from emuopt.jobs.calibrate.error_model import ErrorModel
from emuopt.jobs.calibrate.observations import Gauge
from emuopt.jobs.calibrate.priors import Correlated, Prior
from emuopt.results.calibration_findings import findings_of
from emuopt.simulators.series import Series
from emuopt.space.space import Space

CUBE = Space.from_bounds(dict.fromkeys("abc", (0, 1)))
EVEN = np.linspace(0, 1, 1001)
SIDES = np.array([0, 1, 0, 0, -1, 0])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"correlation": 0.6},
        {"correlation": 0.6, "growth": 0.2, "tails": 3},
        {"censored": SIDES},
        {"censored": SIDES, "growth": 0.2},
    ],
)
def test_the_slopes_of_a_deviance_are_its_differences(settings):
    errors = np.array([0.4, -1.1, 0.3, 2.0, -0.7, 0.9])
    gauge = Gauge.of("q", Series(np.array([3.0, 5, -4, 8, 0.5, 6])), 1, **settings)
    model = ErrorModel(gauge, np.ones(6), errors, 0)
    at, steps = model.estimate._replace(sigma=0.7), 1e-6 * np.eye(6)
    rises = model.deviances(errors + steps, at) - model.deviances(errors - steps, at)
    assert model.slopes(errors[None], at)[0] == pytest.approx(rises.sum(axis=1) / 2e-6, rel=1e-5)


def test_the_uncertainty_removed_is_the_fall_in_the_standard_deviation():
    scores = stats.norm.ppf((np.arange(1001) + 0.5) / 1001)
    draws = np.column_stack([EVEN / 4, 0.5 + 0.03 * scores, EVEN > 0.5])
    removed = findings.uncertainty_removed(CUBE, {"b": Prior(mean=0.5, sd=0.05)}, draws)
    assert removed == pytest.approx({"a": 0.75, "b": 0.4, "c": 0}, abs=0.005)


@pytest.mark.parametrize(("before", "listed"), [(-0.45, False), (-0.35, True), (0.9, True)])
def test_a_pair_that_the_prior_ties_in_the_same_way_is_no_trade_off(before, listed, rng):
    draws = np.column_stack([rng.random(1001), EVEN, 1 - EVEN])
    priors = dict.fromkeys("cb", Prior(mean=0.5, sd=1))
    joint = Correlated(priors, np.array([[1, before], [before, 1]]))
    assert findings.trade_offs(CUBE, draws, joint) == [("b", "c", pytest.approx(-1))] * listed


def fit_of_many(**changes):
    names = [f"k{number}" for number in range(100)]
    usual = {
        "verdict": "confirmed",
        "method": "ensemble",
        "optima": [None],
        "intervals": dict.fromkeys(names),
        "uncertainty_removed": dict.fromkeys(names, 0.2) | {"k7": 0.9},
        "undetermined": [],
        "trade_offs": [],
        "draws_misfit": None,
        "conflicts": [],
        "series": {},
    }
    return SimpleNamespace(**usual | changes)


def test_many_parameters_are_summed_up_and_not_listed():
    assert list(findings_of(fit_of_many(draws_misfit=1.234))) == [
        "The data remove 21% of the uncertainty of the 100 parameters on average, and 90% at most "
        "(k7). They leave none of them undetermined.",
        "When they are really run, the draws have a mean squared residual of 1.2 in units of the "
        "errors. About 1 is a full fit.",
    ]
    rough = fit_of_many(verdict="widened", undetermined=["k1"], trade_offs=[("a", "b", 0.9)] * 5)
    widened, removed, *pairs = findings_of(rough)
    assert "Its intervals allow for that" in widened
    assert (removed[:15], "leave 1 of them" in removed, len(pairs)) == ("The runs remove", True, 2)


@pytest.mark.parametrize(("count", "words"), [(1, "that measurement,"), (2, "those measurements,")])
def test_measurements_that_the_prior_cannot_reach_are_named(count, words):
    conflicts = [SimpleNamespace(output="q", place="noon")] * count
    last = list(findings_of(fit_of_many(conflicts=conflicts)))[-1]
    assert last.startswith("No run from the prior comes near q at noon")
    assert words in last
