"""Risks that can be signed: at bounds, far out, under noise, and for each constraint."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import ROOT, measures, ranking_of

from emuopt import InputError, select_from_runs, select_optimum
from emuopt.emulators import TreedGP

USE = {"output": "use", "max": 1}
BAR = {"a": (50, 300), "load": {"value": 100.0}}
LOAD = {"a": 0, "load": {"sd": 10}}


def bar(p, seed=None):
    luck = np.random.default_rng(seed).normal(0, [1, 0.01]) if seed else [0, 0]
    return {"cost": p["a"] + luck[0], "use": p["load"] / p["a"] + luck[1]}


def ranked(sizes, tolerance=LOAD, fun=bar, bounds=BAR, **how):
    how = {"seed": 1, "base": 400, "constraints": [USE]} | how
    optima = [{"a": a, "load": 100.0} for a in sizes]
    return select_optimum(fun, bounds, optima, tolerance, **how)


def holds(optimum, truth):
    low, high = optimum.intervals["risk"]
    return low <= truth <= high


def recording(fun):
    def recorded(p):
        recorded.calls.append(dict(p))
        return fun(p)

    recorded.calls = []
    return recorded


@pytest.mark.parametrize("size", [{}, {"step": 10}], ids=["continuous", "stock size"])
@pytest.mark.parametrize("run_outside", [False, ["a"]])
def test_scatter_beyond_a_bound_counts_and_is_run_only_if_allowed(size, run_outside):
    bounds, fun = BAR | {"a": {"low": 110, "high": 300} | size}, recording(bar)
    ranking = ranked([110], {"a": {"sd": 5}}, fun, bounds, run_outside=run_outside)
    (first,) = ranking.optima
    assert first.risk == pytest.approx(stats.norm.cdf(-2), rel=0.1)
    assert holds(first, stats.norm.cdf(-2))
    assert (first.best, first.mean, first.worst) == pytest.approx((100, 110, 125), abs=1.5)
    assert first.region["a"] == pytest.approx((95, 125))
    assert (min(call["a"] for call in fun.calls) < 110) == bool(run_outside)
    assert first.extrapolated == ({} if run_outside else {"a": pytest.approx(0.5)})
    assert any("extrapolate" in warning for warning in ranking.warnings) != bool(run_outside)


def test_extrapolation_widens_the_interval():
    def widths(**how):
        def wavy(p):
            return {"cost": p["a"], "use": 100 / p["a"] + 0.01 * np.sin(p["a"] / 4)}

        ranking = ranked([112], {"a": {"sd": 4}}, wavy, BAR | {"a": (112, 300)}, **how)
        low, high = ranking.optima[0].intervals["risk"]
        return (high - low) / ranking.optima[0].risk

    assert widths() > 2 * widths(run_outside=True)


@pytest.mark.parametrize(
    ("cut", "low", "high"),
    [({"min": 99}, -2.2, np.inf), ({"within": 12.5}, -2.5, 2.5), ({"within": "10%"}, -2.2, 2.2)],
)
def test_a_declared_cut_is_real(cut, low, high):
    fun = recording(bar)
    (first,) = ranked([110], {"a": {"sd": 5} | cut}, fun, BAR | {"a": (99, 300)}).optima
    truth = stats.truncnorm(low, high, 110, 5)
    assert first.risk == pytest.approx(truth.cdf(100), rel=0.05)
    assert first.mean == pytest.approx(truth.mean(), abs=0.03)


@pytest.mark.parametrize("allowed", [1e-2, 1e-6])
@pytest.mark.parametrize("noise", [False, True])
def test_a_design_goes_as_far_as_its_allowed_risk_needs(allowed, noise):
    ranking = ranked([100.001], robust=True, risk=allowed, noise=noise)
    first = ranking.recommended
    truth = stats.norm(100, 10).sf(first.inputs["a"])
    assert allowed / 3 < truth < 1.1 * allowed
    assert first.risk == pytest.approx(truth, rel=0.5 if noise else 0.06)
    assert first.reliability_index == pytest.approx(stats.norm.isf(first.risk))
    values, risks = first.trade_off[:, :2].T
    assert np.log(risks) == pytest.approx(stats.norm(100, 10).logsf(values), rel=0.15)
    assert len(values) >= 5
    assert first.trade_off[:, 2].min() > 1e-9


def test_the_search_crosses_most_of_the_range_if_it_must():
    tolerance = {"a": 0.1, "load": {"distribution": "lognormal", "sd": "35%"}}
    first = ranked([100.001], tolerance, robust=True, risk=1e-3).recommended
    log_sd = np.log(1 + 0.35**2) ** 0.5
    truth = stats.lognorm(log_sd, scale=100 / (1 + 0.35**2) ** 0.5)
    assert first.inputs["a"] == pytest.approx(truth.isf(0.9e-3), rel=0.01)


def test_a_design_whose_parameters_are_all_fixed_is_assessed():
    bounds, tolerance = BAR | {"a": {"value": 125}}, {"a": {"sd": 7.5}, "load": {"sd": 10}}
    (first,) = ranked([125], tolerance, bounds=bounds, robust=True).optima
    assert first.risk == pytest.approx(stats.norm.sf(2), rel=0.05)


def test_a_frozen_distribution_and_a_correlation():
    def both(p):
        return {"cost": p["a"], "use": (p["load"] + p["wind"]) / p["a"]}

    bounds, start = BAR | {"wind": {"value": 20}}, {"a": 160, "load": 100, "wind": 20}
    tolerance = LOAD | {"wind": stats.norm(25, 5)}
    how = {"base": 400, "constraints": USE, "correlations": {("load", "wind"): 0.6}}
    (first,) = select_optimum(both, bounds, start, tolerance, 1, **how).optima
    assert first.risk == pytest.approx(stats.norm.sf(35 / (100 + 25 + 60) ** 0.5), rel=0.05)


def test_each_constraint_keeps_to_its_own_risk():
    def bars(p):
        return {"cost": p["a"] + p["b"], "one": p["load"] / p["a"], "two": p["load"] / p["b"]}

    limits = [{"linear": {"a": 1, "b": 1}, "max": 900}]
    limits += [{"output": "one", "max": 1, "risk": 0.05}, {"output": "two", "max": 1, "risk": 1e-5}]
    start, tolerance = {"a": 100.1, "b": 100.1, "load": 100}, LOAD | {"b": 0}
    how = {"base": 400, "constraints": limits, "robust": True}
    ranking = select_optimum(bars, BAR | {"b": (50, 300)}, start, tolerance, 1, **how)
    first, load = ranking.recommended, stats.norm(100, 10)
    truths = load.sf([first.inputs["a"], first.inputs["b"]])
    assert truths == pytest.approx([0.045, 0.9e-5], rel=0.11)
    one, two, cheap = first.constraint_risks
    assert [one.risk, two.risk] == pytest.approx(truths, rel=0.1)
    assert (one.allowed, two.allowed, cheap.allowed, ranking.allowed_risk) == (
        0.05,
        1e-5,
        None,
        None,
    )
    assert np.std(two.sample) == pytest.approx(10 / first.inputs["b"], rel=0.02)
    assert (two.name, two.limits, two.sample.mean() < 1) == ("two <= 1", (None, 1), True)
    assert "would break two <= 1; 1 in 100,000 is allowed" not in " ".join(ranking.warnings)


@pytest.mark.parametrize(
    "kind",
    [{"low": 50, "high": 300, "step": 25}, {"choices": [100, 125, 150, 200], "ordered": True}],
)
@pytest.mark.parametrize("noise", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_least_safe_stock_size_is_found(kind, noise):
    how = {"bounds": BAR | {"a": kind}, "robust": True, "risk": 1e-3, "noise": noise}
    assert ranked([100], **how).recommended.inputs["a"] == 150


def test_another_choice_is_tried_with_its_own_size():
    price, strength = {"cheap": 1, "even": 1.25, "dear": 3}, {"cheap": 1, "even": 1, "dear": 1.2}

    def materials(p):
        load = 100 + (p["load"] - 100) * (0.1 if p["m"] == "even" else 1)
        return {"cost": price[p["m"]] * p["a"], "use": load / p["a"] / strength[p["m"]]}

    bounds, start = BAR | {"m": {"choices": list(price)}}, {"a": 100.1, "load": 100, "m": "cheap"}
    how = {"base": 400, "constraints": USE, "robust": True, "risk": 1e-5}
    first = select_optimum(materials, bounds, start, LOAD, 1, **how).recommended
    assert (first.inputs["m"], first.inputs["a"]) == ("even", pytest.approx(104.3, abs=0.2))


def test_a_crash_beyond_every_usual_run_is_found():
    def brittle(p):
        return None if p["load"] < 62 else bar(p)

    (first,) = ranked([170], fun=brittle, risk=1e-5, budget=60).optima
    assert not first.acceptable
    assert first.risk == pytest.approx(stats.norm.cdf(-3.8), rel=0.3)


def test_a_second_way_to_break_one_limit_is_found():
    def buckling(p):
        return {"cost": p["a"], "use": max(p["load"] / p["a"], 1 + (60 - p["load"]) / 10)}

    (first,) = ranked([170], fun=buckling, risk=1e-6).optima
    assert first.risk == pytest.approx(stats.norm.cdf(-4), rel=0.3)


@pytest.mark.parametrize(
    "output", [lambda x: max(x - 130, 0), lambda x: np.ceil((x - 130) / 8)], ids=["spill", "count"]
)
def test_an_output_that_rests_on_its_limit_is_safe_there(output):
    def resting(p):
        return {"cost": p["a"], "over": output(p["load"])}

    (first,) = ranked(
        [170], fun=resting, constraints={"output": "over", "max": 0}, risk=0.01
    ).optima
    assert holds(first, stats.norm.sf(3))
    assert first.intervals["risk"][1] < 0.005


def test_a_limit_that_no_scatter_moves_has_no_risk_even_at_its_edge():
    def weighed(p):
        return bar(p) | {"mass": p["a"] ** 2}

    limits = [USE, {"output": "mass", "max": 130**2}]
    first = ranked([130, 125, 120], fun=weighed, constraints=limits, risk=0.002).recommended
    assert (first.inputs["a"], first.risk) == (130, pytest.approx(stats.norm.sf(3), rel=0.05))


@pytest.mark.parametrize("budget", [1, 3])
def test_too_few_runs_cannot_tell_a_risk(budget):
    ranking = ranked([150], risk=1e-6, budget=budget)
    assert ranking.recommended is None
    assert any("too few to tell its risk" in warning for warning in ranking.warnings)


def test_an_output_that_soars_beyond_the_bound_is_within_its_interval():
    def soaring(x):
        return {"cost": x[0], "use": 0.4 / x[0] ** 3}

    how = {"base": 9, "constraints": USE, "risk": 1e-3}
    (first,) = select_optimum(soaring, [(1, 5)], [[1]], {"sd": 0.1}, 1, **how).optima
    assert holds(first, stats.norm(1, 0.1).cdf(0.4 ** (1 / 3)))
    assert not first.acceptable


def test_a_rule_that_says_only_yes_or_no_is_kept_to_a_small_risk():
    how = {"robust": True, "risk": 1e-4, "constraints": lambda p: p["load"] <= p["a"]}
    first = ranked([100.001], **how).recommended
    assert stats.norm(100, 10).sf(first.inputs["a"]) == pytest.approx(0.9e-4, rel=0.15)


def test_if_none_passes_the_nearest_is_first_and_none_is_recommended():
    ranking = ranked([100.001, 122.5], risk=0.01, base=125)
    assert [one.inputs["a"] for one in ranking.optima] == [122.5, 100.001]
    assert [one.probability_best for one in ranking.optima] == [0, 0]
    assert (ranking.recommended, ranking.ties) == (None, [])
    assert repr(ranking).startswith("No design is recommended")


@pytest.mark.parametrize(("top", "acceptable"), [(0.012, True), (0.013, False)])
def test_an_interval_that_reaches_well_over_the_limit_is_not_acceptable(top, acceptable):
    ranking, *_ = ranking_of([(1, measures(1, 2, 3, np.repeat([0.002, top], 100)))], risk=0.01)
    assert ranking.optima[0].acceptable == acceptable
    assert any("cannot tell" in one and "1.3%" in one for one in ranking.warnings) != acceptable


def test_no_risk_is_stated_as_zero_without_a_bound():
    far = ranked([290], risk=0).optima[0]
    assert (far.risk, far.acceptable) == (pytest.approx(1e-9), True)
    free = ranked([290], constraints=None).optima[0]
    assert free.intervals["risk"] == (0, pytest.approx(1 - 0.05 ** (1 / free.runs)))


def test_a_table_alone_extrapolates_past_its_edge():
    x = np.linspace(0, 1, 30)
    how = {"tolerance": 0.1, "seed": 0, "emulator": TreedGP(draws=30, tune=30)}
    ranking = select_from_runs(x, x, **how)
    assert ranking.optima[0].mean == pytest.approx(0, abs=0.005)
    assert any("extrapolate" in warning for warning in ranking.warnings)


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"tolerance": {"load": {"distribution": "gumbell", "sd": 1}}}, "did you mean 'gumbel'"),
        ({"tolerance": {"load": {"distribution": "weibull", "half_width": 1}}}, "give sd"),
        ({"tolerance": {"load": {"below": 1}}}, "give half_width, or below and above"),
        ({"tolerance": {"load": {"sd": 1, "min": 101}}}, "take in its value, 100"),
        ({"tolerance": {"a": {"sd": 1, "max": 200}}}, "take in its bounds, 50 to 300"),
        ({"tolerance": {"load": {"sd": 1, "min": 2, "max": 1}}}, "put min below max"),
        ({"tolerance": {"load": {"sd": 1, "within": 0}}}, "within 0"),
        ({"tolerance": {"a": stats.norm(100, 5)}}, "cannot follow a design"),
        ({"tolerance": {"load": stats.gamma(-1)}}, r"valid ones for gamma \(a, loc, scale\)"),
        ({"tolerance": {"load": stats.poisson(100)}}, "a continuous one"),
        ({"tolerance": {"load": stats.cauchy(100)}}, "tails are too long to model"),
        ({"tolerance": {"a": 1e-7}}, "too fine beside the range"),
        ({"tolerance": {"a": 1}, "bounds": BAR | {"a": {"choices": [9, 150]}}}, "cannot stray"),
        ({"correlations": {("a", "load"): 0.5}}, "'a' is no parameter with a tolerance"),
        ({"correlations": {("load", "load"): 0.5}}, "name two parameters"),
        ({"correlations": {("a", "load"): 1}}, "less than 1"),
        ({"correlations": 0.5}, "correlations: got 0.5"),
        ({"run_outside": ["b"]}, "'b' is not a parameter"),
        ({"constraints": [USE | {"risk": 1}]}, r"constraints\[0\].risk"),
    ],
)
def test_bad_settings_are_refused_before_any_run(how, words):
    fun = recording(bar)
    with pytest.raises(InputError, match=words):
        ranked([150], fun=fun, **how)
    assert not fun.calls


def test_correlations_that_cannot_all_hold_are_refused():
    pairs = {("x1", "x2"): 0.9, ("x2", "x3"): 0.9}
    with pytest.raises(InputError, match="no inputs can have all these"):
        select_optimum(sum, [(0, 1)] * 3, [[0.5] * 3], 0.1, correlations=pairs)


@pytest.mark.slow
def test_a_slice_of_the_audit():
    command = [sys.executable, "-m", "benchmarks.audit_risk", "--count", "10", "--cores", "1"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    rows = [line.strip("| ").split(" | ") for line in said.strip().split("\n\n")[-1].splitlines()]
    figures = {name: float(value) for name, value in rows[2:]}
    assert min(figures["both"], figures["a design is recommended"]) >= 8, said
    assert figures["of those, over 1.3 times the allowed"] <= 1, said
    assert figures["the most, as a share of the allowed"] < 1.5, said
