"""What all engines promise."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support import run_engine

from emuopt import InputError, minimize
from emuopt.engines import ENGINES


@pytest.fixture(params=ENGINES)
def make(request):
    def make(dimension=3, budget=60, seed=0, batch_size=1, options=None):
        rng = np.random.default_rng(seed)
        return ENGINES[request.param](dimension, budget, rng, batch_size, options)

    return make


def bowl(x):
    return np.sum((x - 0.3) ** 2)


def assert_well_behaved(engine):
    points = engine.archive.points
    assert 0 < len(points) <= engine.budget
    assert np.all((points >= 0) & (points <= 1))
    assert pdist(points).min(initial=1) > 1e-11
    assert engine.stop_reason


@pytest.mark.parametrize(("dimension", "batch_size"), [(1, 1), (3, 1), (3, 4)])
def test_gets_near_the_bottom_of_a_bowl(make, dimension, batch_size):
    engine = make(dimension, budget=80, batch_size=batch_size)
    assert np.nanmin(run_engine(engine, bowl).values) < 0.01
    assert_well_behaved(engine)


@pytest.mark.parametrize("budget", [1, 2, 5, 9])
def test_keeps_to_a_tiny_budget(make, budget):
    engine = make(budget=budget, batch_size=4)
    assert len(run_engine(engine, bowl)) == budget
    assert_well_behaved(engine)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("function", [sum, lambda x: 7.0, lambda x: np.nan])
def test_survives_a_corner_minimum_a_constant_and_nothing_but_failure(make, dimension, function):
    engine = make(dimension)
    run_engine(engine, function)
    assert_well_behaved(engine)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_works_at_any_scale(make, scale):
    assert np.nanmin(run_engine(make(budget=80), lambda x: scale * bowl(x)).values) < 0.01 * scale


def test_survives_values_that_span_24_orders(make):
    engine = make(2)
    assert np.nanmin(run_engine(engine, lambda x: 10 ** (24 * x.mean() - 12)).values) < 1e-5
    assert_well_behaved(engine)


def test_works_around_failed_runs(make):
    engine = make(budget=80)
    assert np.nanmin(run_engine(engine, lambda x: np.nan if x[0] > 0.5 else bowl(x)).values) < 0.02
    assert_well_behaved(engine)


def test_the_seed_fixes_the_run(make):
    first, again, other = (run_engine(make(budget=30, seed=s), bowl).points for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_takes_answers_in_any_order_and_late(make, rng):
    engine, pending = make(batch_size=3), []
    while pending := pending + list(engine.ask(3 - len(pending))):
        point = pending.pop(rng.integers(len(pending)))
        engine.tell([point], [bowl(point)])
    assert_well_behaved(engine)


def test_builds_on_prior_runs_and_counts_them(make, rng):
    engine, prior = make(budget=50), rng.random((20, 3))
    engine.tell(prior, [bowl(point) for point in prior])
    values = run_engine(engine, bowl).values
    assert values[20:].min() < values[:20].min()
    assert_well_behaved(engine)


def test_refuses_an_unknown_option(make):
    with pytest.raises(InputError, match=r"options\.colour: unknown key"):
        make(options={"colour": 1})


FLEXIBLE = [name for name, engine in ENGINES.items() if not engine.smooth_only]
MIXED = {
    "rate": {"low": 1e-4, "high": 10, "scale": "log"},
    "count": {"low": 1, "high": 9, "type": "integer"},
    "metal": {"choices": ["tin", "lead", "zinc"]},
    "gap": (2, 2),
}


def mixed(p):
    return (np.log10(p["rate"]) + 2) ** 2 + (p["count"] - 6) ** 2 / 4 + (p["metal"] != "lead")


@pytest.mark.parametrize("method", FLEXIBLE)
def test_handles_every_kind_of_parameter(method):
    result = minimize(mixed, MIXED, 90, method, seed=0)
    runs = [tuple(run.inputs.values()) for run in result.history]
    assert len(set(runs)) == len(runs)
    assert all(1e-4 <= r <= 10 and type(n) is int and 1 <= n <= 9 and g == 2 for r, n, _, g in runs)
    assert result.fun < 0.3


@pytest.mark.parametrize("method", FLEXIBLE)
def test_stops_cleanly_when_a_finite_space_is_used_up(method):
    bounds = [{"low": 0, "high": 4, "type": "integer"}, {"choices": [1, 10, 100]}]
    result = minimize(sum, bounds, 50, method, 0, constraints=lambda x: x[0] != 0, batch_size=2)
    assert result.nfev == len({tuple(x) for x in result.history.x}) <= 12
    assert (result.fun, result.message[:9]) in [(2, "every all"), (2, "converged")]


@pytest.mark.parametrize("method", FLEXIBLE)
def test_never_breaks_a_cheap_constraint_even_one_too_tight_to_hit_by_chance(method):
    thin = {"linear": {f"x{i}": 1 for i in range(1, 7)}, "max": 0.5}
    result = minimize(lambda x: -x[0], [(0, 1)] * 6, 50, method, 0, constraints=[thin])
    assert result.history.x.sum(axis=1).max() <= 0.5
    # A random allowed point gives -0.07. DDS has no model to lead it along so thin a region.
    assert result.fun < (-0.1 if method == "dds" else -0.15)


@pytest.mark.parametrize("method", FLEXIBLE)
def test_reaches_a_feasible_region_that_its_design_missed(method):
    def simulate(x):
        return {"cost": x.sum(), "stray": np.sum((x - 0.8) ** 2)}

    limit = {"output": "stray", "max": 0.01}
    result = minimize(simulate, [(0, 1)] * 2, 100, method, 0, constraints=limit)
    assert result.success
    assert 1.6 - 0.02**0.5 <= result.fun < 1.56


@pytest.mark.parametrize("method", sorted(ENGINES.keys() - FLEXIBLE))
def test_says_what_it_cannot_handle_before_any_run(method):
    with pytest.raises(InputError, match="cannot handle integer or categorical"):
        minimize(pytest.fail, MIXED, method=method)
    with pytest.raises(InputError, match="cannot handle constraints"):
        minimize(pytest.fail, [(0, 1)], method=method, constraints={"output": "g", "max": 0})
