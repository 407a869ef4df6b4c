"""The warnings of a calibration."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtr

from emuopt.jobs.calibrate import findings, halves
from emuopt.jobs.calibrate.check import Verdict
from emuopt.jobs.calibrate.modes import Mode, lesser_fits
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.results.calibration import NO_INTERVALS, WIDENED, SeriesFit
from emuopt.results.display import percent
from emuopt.space.domain import Array
from emuopt.surfaces.archive import Archive

_FAR_OFF = 3  # sigmas


def of_the_emulator(verdict: Verdict, unchecked: bool, modes: Sequence[Mode]) -> Iterator[str]:
    if unchecked:
        yield "no run was left to check the posterior with; raise the budget by a few"
    size = f" (by {verdict.error:.2g} in log likelihood)" if verdict.error < 1e300 else ""
    cause = "the emulator is unsure"
    if verdict.checked:
        cause = "fresh runs at posterior draws disagree with the emulator"
    if verdict.name == WIDENED:
        yield f"{cause}{size}, so the posterior is rough and has been widened; raise the budget"
    if verdict.name == NO_INTERVALS:
        yield (
            f"{cause}{size}, so no intervals are given; raise the budget, narrow the bounds, or "
            "declare noise if the simulator's outputs jump"
        )
    elif unseen := sum(mode.share for mode in modes if mode.run is None):
        yield (
            f"{percent(unseen)} of the posterior lies where no run has fitted well, so the "
            "posterior is rough; raise the budget"
        )


def of_the_sample(posterior: EmulatedPosterior, chains: Array, points: Array) -> Iterator[str]:
    if np.any(np.ptp(chains.mean(axis=1), axis=0) > 0.3 * chains.std(axis=(0, 1))):
        yield "two independent samples of the posterior differ; raise the number of draws"
    for name in findings.against_priors(posterior.space, posterior.problem.priors, points):
        yield f"the data pull {name} far outside its prior, so one of the two is wrong"
    for name in findings.against_bounds(posterior.space, points):
        yield f"the posterior of {name} presses against a bound, which may be worth widening"


def of_failures(archive: Archive) -> Iterator[str]:
    if failed := int(np.sum(~archive.succeeded)):
        yield f"{failed} runs failed, and the posterior leaves out the places around them"


def of_the_search(
    posterior: EmulatedPosterior, archive: Archive, modes: list[Mode]
) -> Iterator[str]:
    if len(lesser_fits(posterior, archive, modes)):
        yield (
            "runs in other basins fit nearly as well, so a better fit may lie where no run has "
            "been; the intervals are for the fits that were found, and a larger budget or another "
            "seed would test them"
        )


def of_the_halves(posterior: EmulatedPosterior, best: Array, draws: Array) -> Iterator[str]:
    axes = halves.disagreeing_axes(posterior, best, draws)
    names = [name for name in posterior.space.free if posterior.space.axes[name].start in axes]
    if names:
        yield (
            f"the two halves of the record disagree on {', '.join(names)} (their "
            f"{percent(halves.LEVEL)} intervals do not overlap), so one set of parameters does not "
            "fit both, and forecasts are less sure than their bands show"
        )


def of_the_residuals(
    posterior: EmulatedPosterior, series: Sequence[SeriesFit], best: int, rng: np.random.Generator
) -> Iterator[str]:
    likelihood, used = posterior.likelihood, posterior.space.dimension / len(series)
    for model, fit, errors in zip(
        likelihood.models, series, likelihood.errors_of(best), strict=True
    ):
        gauge, scores = model.gauge, model.normal_scores(errors, rng)
        if model.is_exact:
            yield (
                f"the model fits {gauge.name} exactly, so its sigma cannot be estimated and the "
                "intervals mean nothing; give sigma"
            )
        elif np.isnan(fit.band).all():  # with no intervals, the search may be unfinished
            if gauge.sigma is not None and (ratio := np.sqrt(np.mean(scores**2))) > _FAR_OFF:
                yield (
                    f"the residuals of {gauge.name} are {ratio:.3g} times as large as its sigma, "
                    "so the best fit is yet to be found, or sigma is too small"
                )
        elif not posterior.problem.noisy:  # or one run's residuals hold its own noise too
            said = findings.contradictions(gauge, scores, fit.simulated[fit.fitted], used)
            yield from (f"the residuals of {gauge.name} {what}" for what in said)
        yield from of_held_out(gauge.name, fit)


def of_held_out(name: str, fit: SeriesFit) -> Iterator[str]:
    held = fit.scores.get("held out")
    if not held or held["inside"] is None:
        return
    count = held["count"]
    inside = round(held["inside"] * count)
    if inside < 0.8 * count and bdtr(inside, count, 0.9) < findings.SIGNIFICANCE:
        yield (
            f"only {inside} of the {count} held-out values of {name} lie in their 90% band, so "
            "predictions may be less sure than it shows"
        )
