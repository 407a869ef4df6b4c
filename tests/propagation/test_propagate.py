"""`propagate` against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Counted

import emuopt
from emuopt import InputError
from emuopt.jobs.propagate import figures
from emuopt.jobs.propagate.distribution import levels_for, of_plain_runs
from emuopt.report import gallery
from emuopt.results.verification import binomial_interval

NORMAL = stats.norm()


def holds(interval, truth):
    return bool(np.all((interval[0] <= truth) & (truth <= interval[1])))


def test_ishigamis_indices_moments_and_interaction():
    def ishigami(x):
        return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])

    found = emuopt.propagate(ishigami, [(-np.pi, np.pi)] * 3, 60, 0)
    parts = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, np.pi**8 * 0.01 * 8 / 225])
    first, second, both = parts / parts.sum()
    assert found.first == pytest.approx([first, second, 0], abs=0.02)
    assert found.total == pytest.approx([first + both, second, both], abs=0.02)
    assert holds(found.total_interval, [first + both, second, both])
    assert (found.mean, found.sd) == pytest.approx((3.5, parts.sum() ** 0.5), abs=0.06)
    assert found.interactions[0].between == ("x1", "x3")
    assert found.interactions[0].share.value == pytest.approx(both, abs=0.02)
    assert (found.nfev, found.warnings, found.fixable) == (60, [], [])
    assert "x1 with 56%" in found.findings[0]


def test_each_kind_of_input_has_its_own_distribution():
    inputs = {
        "gamma": stats.gamma(3, scale=0.5),
        "count": stats.poisson(2),
        "whole": {"low": 1, "high": 4, "type": "integer"},
        "word": {"choices": ["a", "b", "c"]},
        "log": {"low": 0.1, "high": 3, "scale": "log"},
        "cut": {"mean": 0, "sd": 2, "low": 0, "high": 9},
        "strays": {"value": 10, "tolerance": "10%"},
        "fixed": {"value": 7},
    }
    words = {"a": 0, "b": 3, "c": 1}
    found = emuopt.propagate(lambda p: sum(words.get(x, x) for x in p.values()), inputs, 70, 0)
    each = [stats.gamma(3, scale=0.5), stats.poisson(2), stats.randint(1, 5)]
    each += [stats.rv_discrete(values=([0, 1, 3], [1 / 3] * 3)), stats.loguniform(0.1, 3)]
    each += [stats.truncnorm(0, 4.5, scale=2), stats.uniform(9, 2)]
    variances = np.array([*(one.var() for one in each), 0])
    assert found.total == pytest.approx(variances / variances.sum(), abs=0.004)
    assert found.mean == pytest.approx(7 + sum(one.mean() for one in each), abs=0.02)
    effect = found.main_effects["word"]
    assert effect.values == ["a", "b", "c"]
    assert effect.means.value - found.mean == pytest.approx([-4 / 3, 5 / 3, -1 / 3], abs=0.02)


def test_quantiles_groups_and_a_second_output():
    def fun(x):
        return {"product": x[0] * x[1], "other": x[2]}

    inputs = [stats.lognorm(0.3), stats.lognorm(0.4), stats.uniform()]
    found = emuopt.propagate(fun, inputs, 50, 0, groups={"both": ["x1", "x2"], "last": ["x3"]})
    shares = [0.01, 0.5, 0.95]
    assert found.quantile(shares) == pytest.approx(stats.lognorm(0.5).ppf(shares), rel=0.01)
    assert holds(found.quantile_interval(0.95), stats.lognorm(0.5).ppf(0.95))
    assert found.groups["both"].value == pytest.approx([1, 1], abs=1e-3)
    assert found.first.sum() == pytest.approx(
        np.sum(np.expm1([0.09, 0.16])) / np.expm1(0.25), abs=0.005
    )
    assert found.outputs["other"].total == pytest.approx([0, 0, 1], abs=1e-3)
    assert (found.fixable, found.outputs["other"].fixable) == (["x3"], ["x1", "x2"])
    with pytest.raises(InputError, match="put a limit on the output"):
        found.quantile(1e-6)


def test_a_series_has_indices_over_time():
    times = np.linspace(0, 3, 7)
    found = emuopt.propagate(lambda x: x[0] + 2 * x[1] * times, [NORMAL, stats.norm(1)], 30, 0)
    variances = 1 + 4 * times**2
    assert found.total_over_time.value[:, 0] == pytest.approx(1 / variances, abs=0.005)
    assert found.first[0] == pytest.approx(7 / variances.sum(), abs=0.005)
    assert found.quantile(0.9) == pytest.approx(2 * times + 1.2816 * variances**0.5, rel=0.02)
    assert found.index == list(range(7))


@pytest.mark.parametrize("index", [pd.date_range("2020-01-01", periods=3), ["$a", "b", "c"]])
def test_a_series_keeps_its_labels_in_its_figure(index):
    found = emuopt.propagate(lambda x: pd.Series(x[0] * np.arange(3), index), [NORMAL], 10, 0)
    pictures = gallery.draw(figures.of_uncertainty([found.outputs["value"]], [], {"x1": ""}, ""))
    assert found.index == [str(label)[:10] for label in index]
    assert ("$a" if "b" in found.index else "01-02") in pictures["series"]


def test_noise_is_a_share_of_its_own():
    def fun(x, seed):
        return 2 * x[0] + x[1] + np.random.default_rng(seed).normal(0, 3**0.5)

    found = emuopt.propagate(fun, [NORMAL] * 2, 160, 0, noise=True)
    assert found.noise_share.value == pytest.approx(3 / 8, abs=0.09)
    assert found.total == pytest.approx([4 / 8, 1 / 8], abs=0.1)
    assert found.sd == pytest.approx(8**0.5, rel=0.12)
    assert np.ptp(found.total_interval[:, 0]) > 0.08


def test_a_risk_in_two_tails_with_most_runs_spent_on_it():
    limits = [{"output": "value", "min": -7, "max": 8}]
    found = emuopt.propagate(lambda x: 2 * x[0] + x[1], [NORMAL] * 2, 30, 0, constraints=limits)
    below, above = NORMAL.sf(np.array([7, 8]) / 5**0.5)
    assert found.risk == pytest.approx(below + above, rel=0.05)
    assert found.risks["value <= 8"].value == pytest.approx(above, rel=0.1)
    assert "The chance of breaking value >= -7 or breaking value <= 8 is 0.1" in found.findings[2]


def limited(**sides):
    return {"constraints": [{"output": "value", **sides}]}


def test_with_noise_the_risk_is_that_of_a_single_run():
    def fun(x, seed):
        return 0.1 * x[0] + np.random.default_rng(seed).normal()

    found = emuopt.propagate(fun, [NORMAL], 80, 0, noise=True, **limited(max=1.5))
    assert 0.02 < found.risk < 0.15
    assert found.risk_interval[1] > 1.5 * found.risk
    assert not [text for text in found.warnings if "disagree" in text or "contradict" in text]


def test_an_output_that_equals_its_limit_keeps_to_it():
    capped = emuopt.propagate(lambda x: min(x.sum(), 1), [NORMAL] * 2, 30, 1, **limited(max=1))
    assert capped.risk < 1e-6 < capped.risk_interval[1]
    count = emuopt.propagate(lambda x: x[0], [stats.poisson(3), NORMAL], 24, 1, **limited(max=5))
    assert count.risk == pytest.approx(stats.poisson(3).sf(5), rel=0.05)


def test_runs_that_are_all_far_from_a_limit_do_not_rule_it_out(rng):
    points = 0.3 * rng.standard_normal((40, 2))
    found = emuopt.propagate(sum, [NORMAL] * 2, 0, 0, data=(points, points[:, 0]), **limited(max=2))
    assert holds(found.risk_interval, NORMAL.sf(2))


def test_a_rare_level_gets_a_run():
    found = emuopt.propagate(lambda x: 1e4 * x[0] + x[1], [stats.bernoulli(1e-4), NORMAL], 30, 1)
    assert (found.mean, found.sd) == pytest.approx((1, 100), rel=0.02)


def test_variance_beyond_the_runs_is_owned_up_to():
    found = emuopt.propagate(np.prod, [stats.lognorm(1.5), stats.lognorm(1)], 50, 1)
    assert holds(found.sd_interval, stats.lognorm(3.25**0.5).std())
    assert "farther out in the inputs' tails" in found.warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_yes_or_no_has_no_impossible_spread(seed):
    found = emuopt.propagate(lambda x: float(x[0] > 0), [NORMAL] * 2, 30, seed)
    assert 0 <= found.sd_interval[0] < found.sd < 0.65


def test_two_dice_are_counted_exactly():
    die = stats.randint(1, 7)
    found = emuopt.propagate(np.prod, [die, die], 60, 0, **limited(max=24))
    variance = (91 / 6) ** 2 - 3.5**4
    assert (found.nfev, found.mean, found.sd**2) == pytest.approx((36, 12.25, variance))
    assert found.first == pytest.approx([3.5**2 * 35 / 12 / variance] * 2)
    assert found.total + found.first[::-1] == pytest.approx(1)
    assert (found.risk, *found.risk_interval) == pytest.approx([4 / 36] * 3)


def test_failed_runs_are_a_risk_and_are_left_out_of_the_distribution():
    found = emuopt.propagate(lambda x: None if x[0] > 0.7 else x[0] + x[1], [(0, 1)] * 2, 60, 0)
    assert found.risk == pytest.approx(0.3, abs=0.04)
    assert found.mean == pytest.approx(0.85, abs=0.03)
    assert "runs failed" in found.warnings[0]


@pytest.mark.parametrize(
    ("how", "sd", "cause"),
    [
        ({"correlations": {("x1", "x2"): 0.6}}, 3.2**0.5, "correlations"),
        ({"constraints": [{"linear": {"x1": 1, "x2": 1}, "max": 0}]}, 0.8525, "constraints"),
    ],
)
def test_dependent_inputs_get_a_distribution_and_no_indices(how, sd, cause):
    found = emuopt.propagate(sum, [NORMAL] * 2, 24, 0, **how)
    assert found.sd == pytest.approx(sd, rel=0.02)
    assert np.isnan([found.first, found.total]).all()
    assert f"independent inputs, which the {cause}" in found.warnings[0]


def test_an_output_that_no_emulator_can_follow_says_so():
    found = emuopt.propagate(lambda x: np.sin(1e4 * x[0] * x[1]), [(0.5, 1)] * 3, 60, 0)
    assert found.by_plain_runs
    assert holds(found.total_interval, [0.95, 0.95, 0])
    assert holds(found.sd_interval, 0.5**0.5)
    assert found.findings[0] == "The runs cannot tell which inputs drive the output."
    assert found.fixable == []


def test_of_many_inputs_those_that_can_be_fixed_are_named():
    sizes = np.append([3, 2, 2], np.full(27, 0.07))
    found = emuopt.propagate(lambda x: sizes @ x + x[0] * x[1], [(-1, 1)] * 30, 90, 0)
    assert found.fixable == [f"x{number}" for number in range(4, 31)]
    cost = 27 * 0.07**2 / (np.sum(sizes**2) + 1 / 3)
    assert found.fixing_cost.value == pytest.approx(cost, abs=0.002)


def test_a_changed_distribution_reuses_every_run_and_only_tops_up(tmp_path):
    fun, how = Counted(lambda x: x[0] ** 2 + x[1]), {"ledger": tmp_path, "fingerprint": "f"}
    emuopt.minimize(fun, [(0, 1)] * 2, 8, seed=0, **how)
    first = emuopt.propagate(fun, [(0, 1)] * 2, 24, 0, **how)
    again = emuopt.propagate(fun, [(0, 1)] * 2, 24, 0, **how)
    assert len(fun.calls) == first.nfev == 24
    assert again.total == pytest.approx(first.total, abs=1e-12)
    changed = emuopt.propagate(fun, [stats.norm(0.5, 0.1), (0.1, 0.9)], 30, 0, **how)
    assert len(fun.calls) == changed.nfev == 30
    assert changed.mean == pytest.approx(0.76, abs=1e-3)
    unchecked = emuopt.propagate(fun, [(0.1, 0.9)] * 2, 24, 0, **how)
    assert len(fun.calls) == 30
    assert "no room for fresh runs" in unchecked.warnings[0]


def test_an_interrupted_call_resumes_to_the_same_runs(tmp_path):
    def fun(x):
        if len(made) == 15 and not made.count(None):
            made.append(None)
            raise KeyboardInterrupt
        made.append(tuple(x))
        return x[0] * np.exp(x[1])

    made, how = [], {"ledger": tmp_path, "fingerprint": "f", "batch_size": 3}
    with pytest.raises(KeyboardInterrupt):
        emuopt.propagate(fun, [(0, 1)] * 2, 24, 0, **how)
    resumed = emuopt.propagate(fun, [(0, 1)] * 2, 24, 0, **how)
    assert len(made) == 25
    whole = emuopt.propagate(fun, [(0, 1)] * 2, 24, 0, batch_size=3)
    assert resumed.history.x == pytest.approx(whole.history.x)


def test_the_intervals_of_plain_runs_are_the_textbooks():
    sample = stats.norm.ppf((np.arange(100) + 0.5) / 100)[:, None]
    figures, levels = of_plain_runs(sample, np.array([-3.0, 0])), levels_for(1)
    assert figures.mean.high == pytest.approx(1.6604 * sample.std(ddof=1) / 10, rel=1e-3)
    assert figures.quantiles.interval[:, 1, 0] == pytest.approx(sample[[41, 58], 0])
    assert np.isnan(figures.quantiles.low[0])
    assert NORMAL.cdf(levels[0]) < 0.001
    assert binomial_interval(3, 20, 0.9) == pytest.approx(stats.binomtest(3, 20).proportion_ci(0.9))


@pytest.mark.parametrize(
    ("inputs", "how", "message"),
    [
        ([stats.cauchy()], {}, "tails are too long"),
        ([stats.norm(0, -1)], {}, "give valid parameters"),
        ([stats.multivariate_normal([0, 0])], {}, r"inputs\[0\]: got"),
        ([{"value": 3}], {}, "0 inputs are uncertain"),
        ([{"low": 0, "high": 1, "tolerance": 0.1}], {}, "give it a value"),
        ([{"mean": 99, "sd": 1, "low": 0, "high": 1}], {}, "nothing within its bounds"),
        ([(0, 1)], {"groups": {"g": ["x2"]}}, "groups.g: 'x2' is not a parameter"),
        ([(0, 1)], {"stop": {"target": 1}}, "has no best run"),
        ([(0, 1)], {"budget": 3}, "budget: got 3"),
    ],
)
def test_bad_input_is_refused_before_any_run(inputs, how, message):
    with pytest.raises(InputError, match=message):
        emuopt.propagate(fun := Counted(sum), inputs, **how)
    assert not fun.calls
