"""The estimate of risk from given runs, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from emuopt.design import sobol
from emuopt.space.domain import Domain
from emuopt.space.scatter import SCORES, Scatter
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.local import LocalSurfaces
from emuopt.surfaces.risk import Risk, upper_bound
from emuopt.surfaces.surface import Vicinity

CENTRE, SD = np.full(2, 0.5), 0.04


def estimate(margins, scores, noisy=False, failed=None):
    """`margins` are of scores. The inputs are normal, and the runs are at `scores`."""
    archive, values = Archive(2), np.zeros(len(scores))
    if failed is not None:
        values[failed] = np.nan
    archive.add(CENTRE + SD * scores, values, np.column_stack([scores[:, :0], *margins(scores)]))
    vicinity = Vicinity(CENTRE, np.full(2, 2.5 * SD), np.full(2, 8 * SD), np.ones(2, dtype=bool))
    scatter = Scatter(CENTRE, np.ones(2, dtype=bool), np.array([0.5 + SD * SCORES] * 2))
    surfaces = LocalSurfaces(archive, Domain(2), vicinity, noisy)
    return Risk.sampled(surfaces, scatter, 1e-3, 8192, np.random.default_rng(0))


def grid(count, reach):
    return reach * (2 * sobol(count, 2, np.random.default_rng(1)) - 1)


def test_each_cause_and_their_union_and_the_drivers():
    risk = estimate(lambda u: [u[:, 0] - 1, u[:, 1] - 0.5], grid(30, 4))
    first, second = norm.sf([1, 0.5])
    assert risk.draws(np.array([True, False, False])).mean() == pytest.approx(first, rel=0.02)
    assert risk.draws().mean() == pytest.approx(first + second - first * second, rel=0.02)
    slanted = estimate(lambda u: [u @ [0.6, -0.8] - 4], grid(30, 5))
    assert slanted.drivers() == pytest.approx([0.36, 0.64], abs=0.02)
    two_sided = estimate(lambda u: [u[:, 1] - 3, -3 - u[:, 1]], grid(30, 5))
    assert two_sided.drivers() == pytest.approx([0, 1], abs=0.01)


def test_the_stated_draws_have_the_samples_error_and_are_never_zero():
    risk = estimate(lambda u: [u[:, 0] - 4], grid(30, 5))
    stated = risk.stated()
    assert risk.draws().std() < 0.01 * norm.sf(4) < stated.std() < 0.06 * norm.sf(4)
    assert stated.mean() == pytest.approx(norm.sf(4), rel=0.03)
    assert np.all(estimate(lambda u: [u[:, 0] - 9], grid(30, 7)).stated() == 1e-9)


def test_under_noise_the_interval_is_that_of_a_fitted_line(rng):
    scores = grid(128, 4)
    risk = estimate(lambda u: [u[:, 0] - 3 + rng.normal(0, 0.5, len(u))], scores, noisy=True)
    indices = norm.isf(risk.draws())
    of_a_line = 0.5 * np.sqrt((1 + 9 / scores[:, 0].var()) / 128)
    assert 0.9 * of_a_line < indices.std() < 2 * of_a_line
    assert abs(indices.mean() - 3) < 2.5 * indices.std()


def test_the_runs_that_it_asks_for_narrow_the_risk():
    def margins(u):
        return [np.exp(0.4 * u[:, 0]) + 0.3 * np.sin(u[:, 1]) - np.exp(1.6)]

    scores, widths = grid(10, 2), []
    for _ in range(4):
        risk = estimate(margins, scores)
        widths.append(np.log(upper_bound(risk.stated()) / np.quantile(risk.stated(), 0.025)))
        scores = np.vstack([scores, (risk.most_telling(3, np.asarray) - CENTRE) / SD])
    across = np.linspace(-6, 6, 601)
    truth = 0.02 * norm.pdf(across) @ norm.sf(np.log(np.exp(1.6) - 0.3 * np.sin(across)) / 0.4)
    assert risk.draws().mean() == pytest.approx(truth, rel=0.1)
    assert widths[-1] < 0.4 < 2 < widths[0]


def test_a_region_that_crashes_and_crashes_by_luck():
    scores = grid(200, 4)
    sharp = estimate(lambda u: [], scores, failed=scores[:, 0] > 2).draws()
    assert np.quantile(sharp, 0.01) < norm.sf(2) < np.quantile(sharp, 0.99) < 2 * norm.sf(2)
    lucky = np.random.default_rng(0).permutation(200)[:20]
    draws = estimate(lambda u: [], scores, failed=lucky).draws()
    assert (draws.mean(), draws.std()) == pytest.approx((0.1, (0.09 / 200) ** 0.5), rel=0.2)
