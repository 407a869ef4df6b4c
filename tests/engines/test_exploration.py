"""How `auto` decides between refining its best run and looking for a better basin."""

import numpy as np
import pytest

import emuopt
from emuopt.engines import Auto
from emuopt.engines.hybrid.global_search import EXPLORE
from emuopt.engines.hybrid.outlook import Outlook
from emuopt.space.domain import Domain
from emuopt.surfaces.archive import Archive
from emuopt.surrogates.local_kernel import prior_weights, sparseness


def wells(seed):
    """A wide well, and a deeper one of half its width. The least value is about -1.2."""
    rng = np.random.default_rng(seed)
    wide = rng.uniform(0.2, 0.35, 3)
    deep = 1 - rng.uniform(0.2, 0.35, 3)

    def fun(x):
        squares = np.sum((x - wide) ** 2), np.sum((x - deep) ** 2)
        return -np.exp(-squares[0] / 0.12) - 1.2 * np.exp(-squares[1] / 0.03)

    return fun


def waves(seed):
    rng = np.random.default_rng(seed)
    frequencies, phases = rng.normal(0, 6.5, (2, 8)), rng.uniform(0, 7, 8)
    return lambda x: np.cos(x @ frequencies + phases).sum(axis=-1)


GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 200)] * 2), axis=-1)
LOWEST = np.array([waves(seed)(GRID).min() for seed in range(10)])


def search(fun, dimension, budget, seed=0, batch_size=1, **options):
    engine = Auto(dimension, budget, np.random.default_rng(seed), batch_size, options)
    while len(points := engine.ask()):
        engine.tell(points, [fun(point) for point in points])
    return engine.archive


def explored(archive):
    return list(archive.origins.values()).count(EXPLORE) / len(archive)


@pytest.mark.parametrize("batch_size", [1, 4])
def test_it_finds_the_best_basin_where_refining_alone_often_does_not(batch_size):
    def successes(**options):
        ends = [search(waves(s), 2, 40, s, batch_size, **options).costs.min() for s in range(10)]
        return np.sum(np.array(ends) < LOWEST + 0.02)

    assert successes() >= 8
    assert successes(explore=False) <= 6


def test_a_foothill_of_another_well_is_followed_down():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.uniform(0, 0.55, (25, 3)), [0.9, 0.85, 0.6], [0.7, 0.1, 0.9]])
    archive = Archive(3)
    archive.add(points, np.array([wells(0)(point) for point in points]))
    outlook = Outlook(archive, Domain(3), rng, 60)
    outlook.update()
    assert outlook.shows_basins
    assert np.linalg.norm(outlook.emptiest(points[:0])[0] - points, axis=1).min() > 0.4
    archive.add(points[-2:-1] - 0.06, np.array([-0.7]))
    outlook.update()
    assert np.linalg.norm(outlook.downhill(points[:0])[0] - archive.points[-1]) < 0.26


def test_a_narrow_valley_keeps_its_runs_and_its_digits():
    scales = np.logspace(0, 4, 4)
    archive = search(lambda x: scales @ (x - 0.3) ** 2, 4, 80)
    assert explored(archive) < 0.15
    assert archive.costs.min() < 1e-8


@pytest.mark.parametrize(
    ("fun", "is_trusted"),
    [
        (waves(0), True),
        (lambda x: np.sum((x - 0.4) ** 2) + 0.02 * np.sum(np.sin(4000 * x)), False),
        (lambda x: np.exp(20 * np.sum((x - 0.4) ** 2)), False),
    ],
)
def test_the_gp_is_not_trusted_on_a_rough_surface_or_between_steep_walls(fun, is_trusted):
    rng = np.random.default_rng(0)
    archive, points = Archive(2), rng.random((60, 2))
    archive.add(points, np.array([fun(point) for point in points]))
    outlook = Outlook(archive, Domain(2), rng, 100)
    outlook.update()
    assert outlook.is_trusted == is_trusted


def test_the_last_runs_refine():
    archive = search(wells(1), 3, 40)
    origins = [archive.origins[index] for index in range(40)]
    assert EXPLORE in origins[-12:-8]
    assert EXPLORE not in origins[-8:]


def test_find_optima_has_the_best_basin_after_few_runs():
    ends = [emuopt.find_optima(waves(s), [(0, 1)] * 2, 40, seed=s).optima[0].fun for s in range(8)]
    assert np.sum(np.array(ends) < LOWEST[:8] + 0.02) >= 7


def test_nothing_jumps_from_one_number_of_axes_to_the_next():
    axes = range(10, 300)
    assert np.abs(np.diff([sparseness(d) for d in axes])).max() < 0.1
    assert np.abs(np.diff(np.log([prior_weights(d) for d in axes]), axis=0)).max() < 1
    assert sparseness(10) < 0.001 < 0.999 < sparseness(200)
