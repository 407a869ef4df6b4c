"""What all engines promise."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support import run_engine

from emuopt import InputError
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
