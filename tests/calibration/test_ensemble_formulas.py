"""The parts of the ensemble method, each against differences or a closed form."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from emuopt.jobs.calibrate.ensemble import prior_runs
from emuopt.jobs.calibrate.ensemble.check import EnsembleCheck
from emuopt.jobs.calibrate.ensemble.density import Conditions, Density
from emuopt.jobs.calibrate.ensemble.emulation import Components, Emulation
from emuopt.jobs.calibrate.ensemble.equations import Equations
from emuopt.jobs.calibrate.ensemble.errors import GaugeErrors
from emuopt.jobs.calibrate.ensemble.failures import SuccessChance
from emuopt.jobs.calibrate.ensemble.hamiltonian import Chains
from emuopt.jobs.calibrate.ensemble.output_draws import error_mixtures
from emuopt.jobs.calibrate.ensemble.records import Sample
from emuopt.jobs.calibrate.ensemble.warping import Warp
from emuopt.jobs.calibrate.error_model import ErrorModel
from emuopt.jobs.calibrate.misfit import Misfit
from emuopt.jobs.calibrate.observations import Gauge, LinearEquations
from emuopt.jobs.calibrate.priors import Correlated, Prior
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.simulators.series import Series
from emuopt.space import Space
from emuopt.surfaces.archive import Archive

SPACE = Space.from_bounds(
    {"a": (1, 5), "b": {"low": 0.1, "high": 10, "scale": "log"}, "c": (-1, 1)}
)
TERMS = ({"a": 2, "log(b)": -1}, {"log(a)": 3, "b": 0.5, "c": 1})
EQUATIONS = replace(LinearEquations.of("e", Series(np.array([4.0, 2])), [0.5, 2]), terms=TERMS)
ERROR_MODELS = [
    {"sigma": 0.5},
    {"correlation": True},
    {"growth": True, "tails": "heavy", "correlation": 0.5},
    {"sigma": 0.5, "detection_limit": 3.5, "tails": 4},
]


def gauge_of(**errors):
    return Gauge.of("q", Series(np.arange(1.0, 13)), **errors)


def differences(function, at, rng):
    """Of an energy along a random direction: as its gradient has it, and as it is."""
    step = 1e-6 * rng.standard_normal(at.shape)
    change = (function(at + step)[0] - function(at - step)[0]) / 2
    return np.sum(function(at)[1] * step, axis=1), change


def density_of(errors, rng, rich=True):
    """With all that can shape a posterior, and an emulator whose error is not small."""
    joint = Correlated(
        {"a": Prior(mean=3, sd=1), "b": Prior(median=1, sd=1)}, np.array([[1, 0.6], [0.6, 1]])
    )
    gauges = (gauge_of(**errors), *[EQUATIONS] * rich)
    problem = InverseProblem(SPACE, Misfit(gauges=gauges, joint_prior=joint))
    points, archive = problem.scores.points(rng.standard_normal((60, 3))), Archive(3)
    residuals = np.sin(4 * points @ rng.standard_normal((3, 14))) + rng.standard_normal((60, 14))
    values = np.where(rich & (points[:, 2] > 0.75), np.nan, np.sum(residuals**2, axis=1))
    limits = points[:, :1] - 0.6 + 0.1 * rng.standard_normal((60, 1))
    archive.add(points, values, limits if rich else None, list(residuals))
    emulation = Emulation(problem, archive, 60, 30)
    components = Components.of(emulation, emulation.first_errors, 1)
    return Density(
        Conditions(emulation), emulation.first_errors, components, rng.standard_normal((9, 3))
    )


@pytest.mark.parametrize("errors", ERROR_MODELS)
def test_the_energy_has_the_gradient_that_it_gives(errors, rng):
    density = density_of(errors, rng)
    positions = density.positions(scores := rng.standard_normal((6, 3)), rng)
    held = rng.uniform(0.3, 0.7, (6, len(density.errors.centre)))
    found, expected = differences(lambda x: density.energy(x, held), positions, rng)
    assert found == pytest.approx(expected, rel=1e-3)
    assert density.scores(positions) == pytest.approx(scores)


@pytest.mark.parametrize("errors", ERROR_MODELS[1:])
def test_the_energy_is_that_of_the_prior_the_emulators_error_and_the_gauge(errors, rng):
    density = density_of(errors, rng, rich=False)
    positions = density.positions(scores := rng.standard_normal((6, 3)), rng)
    held = rng.uniform(0.3, 0.7, (6, len(density.errors.centre)))
    components, misses = density.drawn(positions, rng)
    (model,) = density.errors.models
    deviance = model.deviances(density.errors_of(components), model.parameters(held)).sum(axis=1)
    deviance += np.sum(scores**2, axis=1) + misses**2 @ (1 / density.components.variances)
    assert density.energy(positions, held)[0] == pytest.approx(deviance / 2)


def test_with_known_errors_the_emulators_variance_adds_to_theirs(rng):
    density = density_of({"sigma": 0.5}, rng, rich=False)
    positions = density.positions(scores := rng.standard_normal((4000, 3)), rng)
    emulated, variances = density.emulated(density.points(positions)), density.components.variances
    expected = np.sum(scores**2, axis=1) + emulated**2 @ (1 / (1 + variances))
    assert density.energy(positions, np.empty((4000, 0)))[0] == pytest.approx(expected / 2)
    scatter = density.drawn(positions, rng)[0] - emulated / (1 + variances)
    assert scatter.var(axis=0) == pytest.approx(1 / (1 + 1 / variances), rel=0.1)
    # The outputs are mostly noise of variance 1, and 12 variances come from 60 runs.
    assert variances.mean() == pytest.approx(1.15 * (60 + 7) / (60 - 7), rel=0.25)


def test_dispersal_widens_as_far_as_the_measurements_inform_and_moves_nothing(rng):
    density = density_of({"sigma": 0.5}, rng)
    positions = 1 + rng.standard_normal((50, 3))
    wider = density.dispersed(positions, 4)
    assert wider.mean(axis=0) == pytest.approx(positions.mean(axis=0))
    added = np.sum(wider.var(axis=0) / positions.var(axis=0) - 1)
    assert added == pytest.approx(3 * density.informed)
    assert 1 < density.informed < 2.9


def test_equations_are_exact_with_their_gradient_and_curvature(rng):
    equations, points = Equations(EQUATIONS, SPACE), rng.random((5, 3))
    runs = [SimpleNamespace(inputs=SPACE.decode(point)) for point in points]
    sums = np.array([EQUATIONS.simulated(run) for run in runs])
    assert equations.sums(points) == pytest.approx(sums)
    assert equations.energy(points)[0] == pytest.approx(
        np.sum(((sums - [4, 2]) / [0.5, 2]) ** 2, 1) / 2
    )
    found, expected = differences(equations.energy, points, rng)
    assert found == pytest.approx(expected, rel=1e-4)
    stretches = np.array([[1, 2, 3.0]])
    slopes = (equations.sums(points[0] + 1e-7 * np.diag(stretches[0])) - sums[0]) / 1e-7 / [0.5, 2]
    assert equations.curvature(points[:1], stretches) == pytest.approx(slopes @ slopes.T, rel=1e-3)


def test_chains_sample_a_skewed_density_where_it_is_allowed(rng):
    def energy(x, _):  # of the logarithm of a gamma variable, and of a wide normal one
        gradient = np.column_stack([np.exp(x[:, 0]) - 2, x[:, 1] / 25])
        return np.exp(x[:, 0]) - 2 * x[:, 0] + x[:, 1] ** 2 / 50, gradient

    start = np.column_stack([np.zeros(2000), np.ones(2000)])
    start[0, 0] = 40
    chains = Chains(energy, lambda x: x[:, 1] > 0, start, np.empty((2000, 0)), 30)
    for move in range(40):
        chains.move(rng, adapt=move < 15)
        if move == 15:
            chains.restart_strays(rng)
    assert stats.kstest(np.exp(chains.positions[:, 0]), stats.gamma(2).cdf).statistic < 0.04
    assert stats.kstest(chains.positions[:, 1], stats.halfnorm(scale=5).cdf).statistic < 0.04
    assert chains.positions[:, 0].max() < 4


def test_sigma_is_sampled_from_its_closed_form_given_the_errors(rng):
    errors = rng.standard_normal(12)
    gauges = GaugeErrors(InverseProblem(SPACE, Misfit(gauges=(gauge_of(),))), errors)
    held = np.tile(gauges.centre, (2000, 1))
    for _ in range(30):
        held = gauges.updated(np.tile(errors, (2000, 1)), held, rng)
    sigmas = np.ravel(gauges.parameters(held)[0].sigma)
    assert stats.kstest(errors @ errors / sigmas**2, stats.chi2(12).cdf).statistic < 0.04


def test_mixtures_are_normal_given_the_errors_that_they_help_to_explain(rng):
    typical, variances = rng.standard_normal((5, 2)), np.array([30.0, 20])
    components = SimpleNamespace(typical=typical, variances=variances)
    drawn = error_mixtures(components, np.tile([6.0, -3], (40_000, 1)), rng)
    gain = typical / variances
    assert drawn.mean(axis=0) == pytest.approx(gain @ [6, -3], abs=0.02)
    assert np.cov(drawn.T) == pytest.approx(np.eye(5) - gain @ typical.T, abs=0.025)


def test_failures_are_learned_only_if_they_have_a_pattern(rng):
    points, fresh = rng.standard_normal((150, 200)), rng.standard_normal((1000, 200))
    learned = SuccessChance.fit(points, points[:, 7] < 0.7)
    assert np.mean((learned.log_odds(fresh) > 0) == (fresh[:, 7] < 0.7)) > 0.95
    assert SuccessChance.fit(points, rng.random(150) < 0.7) is None
    assert SuccessChance.fit(points, np.arange(150) > 2) is None


def test_only_long_tails_are_warped_and_small_errors_stay_as_they_are(rng):
    gauges = GaugeErrors(InverseProblem(SPACE, Misfit(gauges=(gauge_of(sigma=1),))), np.ones(12))
    scores = rng.standard_normal((200, 12))
    assert not Warp.of(50 * scores, gauges).chosen.any()
    skewed = 30 * np.exp(1.5 * scores) - 20
    warp = Warp.of(skewed, gauges)
    assert stats.skew(warp(skewed).ravel()) < stats.skew(skewed.ravel()) / 3
    small = np.outer([-1, 0, 1], np.ones(12))
    assert warp(small) == pytest.approx(small, abs=0.02)


def test_positive_values_with_long_tails_are_taken_by_their_logarithms(rng):
    gauge = Gauge.of("q", Series(np.full(12, 50.0)), 1)
    gauges = GaugeErrors(InverseProblem(SPACE, Misfit(gauges=(gauge,))), np.ones(12))
    warp = Warp.of(50 * np.exp(2 * rng.standard_normal((200, 12))) - 50, gauges)
    values = np.outer([10, 50, 5000], np.ones(12))
    assert warp(values - 50) == pytest.approx(50 * np.log(values / 50), rel=0.01)


@pytest.mark.parametrize(
    ("check", "verdict", "temperature"),
    [
        (EnsembleCheck(8, 0, 0.69, 1.24, 1, 0, 1000), "confirmed", 1),
        (EnsembleCheck(3, 0, 0, 1, 1, 0, 1000), "unchecked", 1),
        (EnsembleCheck(8, 0, 0, 1.26, 0.7, 0, 1000), "widened", 1),
        (EnsembleCheck(8, 0, 0, 2.3, 1, 0, 10), "confirmed", 1),
        (EnsembleCheck(8, 0, 0, 2.4, 1, 0, 10), "widened", 1),
        (EnsembleCheck(8, 0, 0, 60, 50, 0, 1000), "confirmed", 1),
        (EnsembleCheck(8, 0, 2, 1, 1, 0, 1000), "widened", 5),
        (EnsembleCheck(8, 0, 3.1, 1, 1, 0, 1000), "no intervals", 10),
    ],
)
def test_the_verdict_follows_from_the_shift_and_from_the_fit_of_the_draws(
    check, verdict, temperature
):
    assert (check.verdict, check.temperature) == (verdict, temperature)


def test_a_conflict_lies_three_errors_and_two_spreads_beyond_every_run():
    values = np.array([5.6, 5.4, -5.6, 9, -9])  # the runs give 1 and -1, so the edge is at 5.5
    gauge = Gauge.of("q", Series(values), 2.5 / 3, censored=np.array([0, 0, 0, -1, -1]))
    model = ErrorModel(gauge, gauge.sigma, np.zeros(5), 0)
    runs = [SimpleNamespace(series={"q": Series(np.full(5, x))}, outputs={}) for x in [1.0, -1] * 5]
    found = list(prior_runs.conflicts([model], runs))
    assert [one.observed for one in found] == [-9, 5.6, -5.6]
    assert not list(prior_runs.conflicts([model], runs[:9]))


def test_a_sample_is_stored_whole(rng):
    arrays = rng.random((4, 3)), rng.random((4, 1)), rng.random((4, 6)), rng.random(5)
    sample = Sample(*arrays, EnsembleCheck(8, 1, 0.3), 6, 0.5, 2.0, 0.1, True, 3, True)
    again = Sample.of_stored(*sample.stored())
    assert all(np.array_equal(x, vars(again)[name]) for name, x in vars(sample).items())
