"""The emulated density, where sigma is sampled with the parameters."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from emuopt.execution.evaluator import archive_of
from emuopt.execution.runs import known_run
from emuopt.jobs.calibrate.misfit import Misfit
from emuopt.jobs.calibrate.observations import Gauge
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.simulators.outcomes import attempt
from emuopt.simulators.series import Series
from emuopt.space.space import Space

SQUARE = Space.from_bounds({"a": (0, 1), "b": (0, 1)})


def posterior_of(model, observed, points):
    gauges = tuple(Gauge.of(name, Series(values)) for name, values in observed.items())
    problem = InverseProblem(SQUARE, Misfit(gauges=gauges))
    inputs = [SQUARE.decode(point) for point in points]
    runs = [known_run(x, attempt(lambda *_, x=x: model(**x), {}, "")) for x in inputs]
    return EmulatedPosterior(problem, archive_of(runs, SQUARE, problem.goal))


def test_where_the_emulator_is_sure_each_gauge_has_its_normal_likelihood(rng):
    def model(a, b):
        return {"q": a + b * np.linspace(0, 1, 30), "h": 10 * a * np.linspace(1, 2, 12) - b}

    sizes = {"q": 0.1, "h": 2.0}
    observed = {name: rng.normal(values, sizes[name]) for name, values in model(0.4, 0.6).items()}
    posterior = posterior_of(model, observed, qmc.Sobol(2, seed=rng).random(32))
    sample = rng.uniform([0.3, 0.5, 0.3, 0.3], [0.5, 0.7, 0.6, 0.6], (50, 4))
    units = [posterior.problem.goal.units(gauge)[0] for gauge in posterior.problem.gauges]
    sigmas = np.hstack([at.sigma for at in posterior.likelihood.parameters(sample[:, 2:])]) * units
    exact = [
        sum(
            stats.norm.logpdf(observed[name], model(a, b)[name], sigma).sum()
            for name, sigma in zip(observed, own, strict=True)
        )
        for (a, b), own in zip(sample[:, :2], sigmas, strict=True)
    ]
    assert np.ptp(exact) > 20
    assert np.ptp(posterior.log_density(sample) - exact) < 0.05


@pytest.mark.parametrize("count", [16, 32])
def test_the_emulators_doubt_cannot_stand_in_for_the_errors_of_a_long_record(count, rng):
    """The model lacks a term, and no run lies in the far half of the box."""
    t = np.linspace(0, 1, 2000)

    def model(a, b):
        return {"q": np.sin(12 * a * t) + np.abs(t - b)}

    observed = {"q": model(0.3, 0.3)["q"] + 0.3 * np.sin(9 * t)}
    posterior = posterior_of(model, observed, qmc.Sobol(2, seed=rng).random(count) / 2)
    sample = qmc.Sobol(3, seed=rng).random(4096)
    most_probable = sample[[posterior.log_density(sample).argmax()]]
    (at,) = posterior.likelihood.parameters(most_probable[:, 2:])
    assert at.sigma.item() > 0.4 * posterior.likelihood.models[0].estimate.sigma


def test_the_log_likelihood_is_the_mean_over_what_the_emulator_thinks_possible(rng):
    t = np.linspace(0, 1, 50)

    def model(a, b):
        return {"q": np.sin(12 * a * t) + np.abs(t - b)}

    observed = {"q": rng.normal(model(0.3, 0.3)["q"], 0.3)}
    posterior = posterior_of(model, observed, qmc.Sobol(2, seed=rng).random(16) / 2)
    points = rng.random((10, 2))
    mean, variance = posterior.emulator.predict(points)
    possible = rng.normal(mean, np.sqrt(variance), (20_000, *mean.shape))
    average = stats.norm.logpdf(possible).sum(axis=2).mean(axis=0)
    assert np.ptp(posterior.log_density(points) - average) < 0.05 * np.ptp(variance.sum(axis=1))
