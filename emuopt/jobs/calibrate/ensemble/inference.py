"""What the ensemble method's runs say of the parameters. It makes no run."""

import math
from dataclasses import replace

import numpy as np

from emuopt.execution.evaluator import archive_of
from emuopt.jobs.calibrate import summary
from emuopt.jobs.calibrate.ensemble import cautions, prior_runs
from emuopt.jobs.calibrate.ensemble.check import EnsembleCheck, checked
from emuopt.jobs.calibrate.ensemble.emulation import Emulation, errors_at
from emuopt.jobs.calibrate.ensemble.errors import GaugeErrors
from emuopt.jobs.calibrate.ensemble.output_draws import (
    MOST_OWN_EMULATORS,
    EnsembleOutputs,
    error_mixtures,
)
from emuopt.jobs.calibrate.ensemble.records import Batched, Sample
from emuopt.jobs.calibrate.ensemble.sampler import Sampler
from emuopt.jobs.calibrate.ensemble.tuning import TUNING
from emuopt.jobs.calibrate.error_model import ErrorModel
from emuopt.jobs.calibrate.output_draws import NearRuns
from emuopt.jobs.calibrate.predictions import Predictions
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.results.calibration import ENSEMBLE, NO_INTERVALS, WIDENED, Calibration
from emuopt.space.domain import Array
from emuopt.threads import one_thread

GROUPS = 4  # of the sampler's chains, each of which is one chain to ArviZ
_LEAST_DRAWS = 1000  # to which a number that is too large for memory is cut


class EnsembleInference:
    def __init__(self, problem: InverseProblem, batched: Batched) -> None:
        self._problem, self._batched = problem, batched
        self._archive = archive_of(batched.runs, problem.space, problem.goal)
        self._emulations: dict[int, Emulation] = {}
        summary.require_feasible(self._archive)

    @one_thread()
    def sample(self, draws: int, rng: np.random.Generator) -> Sample:
        """A posterior that has passed its check is printed. Any other gains from all runs."""
        everything, first = len(self._archive), self._batched.first_check
        if self._archive.succeeded[:first].sum() < TUNING.least_runs:
            return self._no_sample(EnsembleCheck())
        sampler = Sampler(self._emulation(first), rng)
        check = checked(sampler, np.arange(first, everything - 1), rng)
        if check.verdict == NO_INTERVALS:
            return self._no_sample(check)
        if not check.passes:
            sampler = Sampler(self._emulation(everything), rng)
        most = max(TUNING.most_values // self._problem.space.dimension, _LEAST_DRAWS)
        sample = _drawn(sampler, check, min(draws, most), rng)
        if sample.memory > TUNING.sluggish[1]:
            return replace(self._no_sample(check), memory=sample.memory)
        return sample

    @one_thread()
    def summarise(self, sample: Sample, rng: np.random.Generator) -> Calibration:
        problem, space, points = self._problem, self._problem.space, sample.points
        errors = GaugeErrors(problem, sample.typical_errors)
        predictions = self._predictions(sample, errors, int(rng.integers(2**31)))
        verdict = sample.check.verdict if len(points) else NO_INTERVALS
        found = summary.calibration_of(
            problem,
            predictions,
            draws=summary.continuous_draws(space, points),
            shares={predictions.best: 1.0 if len(points) else np.nan},
            groups=[points] if len(points) else [],
            message=self._batched.reason,
            chains=GROUPS,
            verdict=verdict,
        )
        check, best = sample.check, predictions.runs[predictions.best]
        warnings = [doubt for gauge in problem.gauges for doubt in gauge.doubts(best)]
        warnings += cautions.of_the_check(sample, problem.noisy)
        warnings += cautions.of_failures(int(np.sum(~self._archive.succeeded)), sample)
        if len(points):
            warnings += cautions.of_the_sample(problem, points)
            warnings += cautions.of_the_residuals(errors, list(found.series.values()), check, rng)
        return replace(
            found,
            method=ENSEMBLE,
            warnings=warnings,
            widening=sample.widening,
            check_error=check.error if check.is_made else None,
            draws_misfit=check.misfit if check.is_made else None,
            batches=self._batched.sizes,
            conflicts=list(prior_runs.conflicts(errors.models, predictions.prior_runs)),
        )

    def _emulation(self, count: int) -> Emulation:
        if count not in self._emulations:
            first = self._batched.first_latest
            self._emulations = {count: Emulation(self._problem, self._archive, count, first)}
        return self._emulations[count]

    def _no_sample(self, check: EnsembleCheck) -> Sample:
        archive = self._archive
        (errors,) = errors_at(self._problem, archive, np.array([archive.best_index]))
        count = len(GaugeErrors(self._problem, errors).centre)
        empty = np.empty((0, archive.points.shape[1])), np.empty((0, count)), np.empty((0, 0))
        return Sample(*empty, errors, check)

    def _predictions(self, sample: Sample, errors: GaugeErrors, seed: int) -> Predictions:
        problem, archive, runs = self._problem, self._archive, self._batched.runs
        models, parameters = list(errors.models), errors.parameters(sample.coordinates)
        for gauge in problem.gauges[len(models) :]:  # the equations
            models.append(ErrorModel(gauge, problem.goal.units(gauge), 0 * gauge.values, 0))
            parameters.append(models[-1].estimate)
        best, rows, outputs = self._best_row(errors), np.flatnonzero(archive.succeeded), None
        if len(sample.points):
            emulation = self._emulation(sample.emulated_runs)
            rows = np.append(emulation.rows, rows[rows >= emulation.count])
            few = len(runs[best].every_output()) <= MOST_OWN_EMULATORS
            outputs = EnsembleOutputs(emulation, sample.points, sample.mixtures, sample.scale, few)
        inside = rows >= min(self._batched.first_latest, rows[-TUNING.least_batch :][0])
        near = NearRuns(rows, archive.points[rows], inside, problem.noisy)
        prior = [runs[row] for row in self._batched.prior_rows if archive.succeeded[row]]
        return Predictions(
            runs, best, near, models, sample.points, parameters, seed, outputs, prior
        )

    def _best_row(self, errors: GaugeErrors) -> int:
        """The most probable of the runs that fit as well as most of the latest ones do.

        Among hundreds of parameters the prior alone would choose the smoothest run, however badly
        it fitted.
        """
        problem, archive = self._problem, self._archive
        rows = np.flatnonzero(archive.feasible)
        residuals = errors_at(problem, archive, rows)
        misfits = errors.mean_squares(residuals) * residuals.shape[1]
        usual = np.median(misfits[rows >= min(self._batched.first_latest, rows[-1])])
        good = misfits <= usual + np.sqrt(2 * residuals.shape[1])
        priors = np.sum(problem.prior_roots(archive.points[rows]) ** 2, axis=1)
        of_equations = (np.asarray(archive.residuals[row])[residuals.shape[1] :] for row in rows)
        priors += [own @ own for own in of_equations]
        return int(rows[good][np.argmin((misfits + priors)[good])])


def _drawn(sampler: Sampler, check: EnsembleCheck, count: int, rng: np.random.Generator) -> Sample:
    sampler.warm_up(TUNING.last_warm_up)
    moves = max(math.ceil(count / TUNING.chains), _LEAST_DRAWS // TUNING.chains)
    draws, density = sampler.draw(moves, check.temperature), sampler.density
    groups = np.arange(len(draws.points)).reshape(-1, GROUPS).T
    # Shuffled, or a draw and the same chain's next would be a fixed number of rows apart.
    kept = rng.permuted(groups, axis=1)[:, : math.ceil(count / GROUPS)].ravel()
    components = density.components
    widest = np.sqrt(check.temperature * (1 + components.variances.max()))
    return Sample(
        points=draws.points[kept],
        coordinates=draws.coordinates[kept],
        mixtures=error_mixtures(components, draws.emulator_errors[kept], rng),
        typical_errors=density.errors.typical,
        check=check,
        emulated_runs=sampler.emulation.count,
        scale=float(components.scale),
        widening=float(widest) if check.verdict == WIDENED else 1.0,
        memory=_memory(draws.points),
        is_eased=sampler.is_eased,
        wild=sampler.emulation.wild,
        avoids_failure=sampler.conditions.success is not None,
    )


def _memory(points: Array) -> float:
    """The correlation between the chains' first and last draws, over all parameters."""
    scores = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)
    return float(np.mean(scores[: TUNING.chains] * scores[-TUNING.chains :]))
