"""The warnings of the ensemble method. With so many parameters, each names only a few."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from emuopt.jobs.calibrate import cautions, findings
from emuopt.jobs.calibrate.ensemble.check import EnsembleCheck
from emuopt.jobs.calibrate.ensemble.errors import GaugeErrors
from emuopt.jobs.calibrate.ensemble.records import Sample
from emuopt.jobs.calibrate.ensemble.tuning import TUNING
from emuopt.jobs.calibrate.observations import Gauge
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.results.calibration import SeriesFit
from emuopt.results.display import a_few, percent
from emuopt.space.domain import Array

_MOST_UNEXPLAINED = 0.25  # of the misfit, for the residuals to show anything of the error model
_RARE_MISS = 0.002  # the chance that any of the measurements is called missed by luck
_FEW_MISSED = 0.05  # of a gauge's measurements
_MOST_FAILED = 0.1  # of the runs at draws


def of_the_check(sample: Sample, noisy: bool) -> Iterator[str]:
    check, told = sample.check, len(sample.points) > 0
    result = "it has been widened" if told else "no intervals are given"
    if sample.memory > TUNING.sluggish[0]:
        yield (
            "the sampler could hardly move through the posterior, which has separate modes or is "
            f"very narrow, so {'its intervals are rough' if told else result}; narrow the priors, "
            "and check that no sigma is far too small"
        )
    elif not told and check.passes:
        yield f"too few runs have succeeded, so {result}; raise the budget"
    if told and not check.is_made:
        yield (
            "no runs have checked the posterior, or shown that its draws fit the measurements; "
            "raise the budget"
        )
    if not check.passes:
        yield (
            "fresh runs at posterior draws disagree with the emulator, by enough to move the "
            f"posterior {check.error:.2g} standard deviations, so {result}; raise the budget"
        )
    if told and check.is_made:
        yield from _of_the_draws(check, sample.is_eased, noisy)


def _of_the_draws(check: EnsembleCheck, is_eased: bool, noisy: bool) -> Iterator[str]:
    poor = (
        "the draws do not fit the measurements when they are really run: their residuals are "
        f"{np.sqrt(check.misfit):.3g} times as large as the errors"
    )
    if check.is_rough:
        cause = "the simulator's own scatter is part of it" if noisy else "raise the budget"
        if is_eased:
            cause = "the measurements are too precise for the sampler, at any budget"
        yield f"{poor}. The intervals and forecasts allow for this; {cause}"
    elif check.misfit > check.allowed_misfit:
        yield f"{poor}. The model, its prior or sigma is wrong, or a better fit lies elsewhere"
    if check.breaks_limits:
        yield (
            f"{percent(check.infeasible)} of the draws break a limit on an output "
            "when they are really run, so the intervals and forecasts take in such draws too; "
            "give it as a smooth margin, or if you can, as a constraint on the inputs"
        )
    if check.failed > _MOST_FAILED * (check.runs + check.failed):
        share = percent(check.failed / (check.runs + check.failed))
        yield f"{share} of the runs at posterior draws failed, and the posterior has such draws too"


def of_failures(failed: int, sample: Sample) -> Iterator[str]:
    if sample.wild:
        yield f"{sample.wild} runs gave values far beyond all the others', and were left out"
    if failed and sample.avoids_failure:
        yield f"{failed} runs failed, and the posterior leaves out the region where they tend to"
    elif failed:
        yield f"{failed} runs failed with no pattern that shows, so the posterior ignores them"


def of_the_sample(problem: InverseProblem, points: Array) -> Iterator[str]:
    space, priors = problem.space, problem.priors
    rare = findings.SIGNIFICANCE / max(len(priors), 1)
    if names := findings.against_priors(space, priors, points, rare):
        yield f"the data pull {a_few(names)} far outside the prior, so one of the two is wrong"
    if names := findings.against_bounds(space, points):
        yield f"the posterior of {a_few(names)} presses against a bound; try widening it"


def of_the_residuals(
    errors: GaugeErrors, series: Sequence[SeriesFit], check: EnsembleCheck, rng: np.random.Generator
) -> Iterator[str]:
    """They are those of a typical draw, less the emulator's error. The fit has then used none of
    their degrees of freedom.
    """
    parts = zip(errors.models, errors.split(errors.typical), series, strict=False)
    for model, own, fit in parts:
        gauge, scores = model.gauge, model.normal_scores(own, rng)
        if check.unexplained < _MOST_UNEXPLAINED:
            said = findings.contradictions(gauge, scores, fit.simulated[fit.fitted], 0)
            yield from (f"the residuals of {gauge.name} {what}" for what in said)
            yield from _of_missed_measurements(gauge, scores, check.measurements)
        yield from cautions.of_held_out(gauge.name, fit)


def _of_missed_measurements(gauge: Gauge, scores: Array, count: int) -> Iterator[str]:
    """A mean square hides one that is missed, as at a spring which is dry in every run."""
    rows = np.flatnonzero(np.abs(scores) > stats.norm.isf(_RARE_MISS / 2 / count))
    if len(rows) > max(_FEW_MISSED * len(scores), 1):  # the other warnings then say more
        return
    if places := [gauge.place(row) for row in np.flatnonzero(gauge.fitted)[rows]]:
        yield (
            f"the draws miss {gauge.name} at {a_few(places)} by up to {np.abs(scores).max():.2g} "
            "times its error. If the model can reach that, as beyond a threshold, the runs have "
            "not found where, and the intervals leave that region out"
        )
