"""Calibration from start to finish, for the library and the pipeline alike."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from emuopt.errors import EmuoptError
from emuopt.execution.evaluator import Evaluator, archive_of
from emuopt.execution.loop import Schedule, drive
from emuopt.execution.runs import Run, spent
from emuopt.jobs.calibrate import findings
from emuopt.jobs.calibrate.modes import Mode, modes_of
from emuopt.jobs.calibrate.observations import SCALES, Gauge
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.jobs.calibrate.refinement import PosteriorRefinement, error_size
from emuopt.jobs.calibrate.series_draws import SeriesDraws
from emuopt.jobs.calibrate.series_emulator import SeriesEmulator, principal_components
from emuopt.results.calibration import Calibration, Fit, SeriesFit
from emuopt.results.display import percent
from emuopt.results.history import History
from emuopt.space.domain import Array
from emuopt.space.parameters import Categorical, Continuous
from emuopt.threads import one_thread

DRAWS, LEAST_DRAWS = 4000, 400
_BAND_DRAWS = 400


@dataclass(frozen=True)
class Refined:
    runs: list[Run]  # with the prior ones
    reason: str
    check: list[float]  # the emulator's errors in the log likelihood, at fresh posterior draws


def refine(
    problem: InverseProblem, evaluator: Evaluator, schedule: Schedule, prior: Sequence[Run]
) -> Refined:
    """Make the runs."""
    engine = functools.partial(PosteriorRefinement, problem=problem)
    finished = drive(engine, evaluator, schedule, prior)
    return Refined([*prior, *finished.runs], finished.reason, finished.engine.check)


class Inference:
    """What the runs say of the parameters. It makes no run."""

    def __init__(self, problem: InverseProblem, refined: Refined) -> None:
        self._problem, self._space, self._goal = problem, problem.space, problem.goal
        self._refined = refined
        self._archive = archive_of(refined.runs, problem.space, problem.goal)
        if self._archive.succeeded.sum() < 3 or not self._archive.feasible.any():
            raise EmuoptError(
                f"only {self._archive.feasible.sum()} of the {len(refined.runs)} runs are "
                "feasible, which is too few for a posterior; raise the budget"
            )
        with one_thread():
            self._posterior = EmulatedPosterior(problem, self._archive)

    def sample(self, draws: int, rng: np.random.Generator) -> Array:
        """In the unit cube, (chains, draws, d + u), with a coordinate for each unknown sigma."""
        from emuopt.jobs.calibrate import sampling  # PyMC is slow to import

        posterior, each = self._posterior, -(-draws // sampling.CHAINS)
        with one_thread():
            chains = sampling.sample(posterior.bridge(), each, rng)
        return chains[:, rng.permutation(each)]  # or relatives would be neighbours

    def summarise(self, chains: Array, rng: np.random.Generator) -> Calibration:
        space, posterior = self._space, self._posterior
        runs, check = self._refined.runs, self._refined.check
        sample = chains.reshape(-1, chains.shape[-1])
        points = space.snap(sample[:, : space.dimension])
        history = History.of(runs, space, self._goal)
        draws = np.array([space.vector(space.decode(point)) for point in points])
        with one_thread():
            modes = modes_of(posterior, self._archive, points)
            gauges = range(len(self._problem.gauges))
            series = [self._series(number, sample, modes[0], rng) for number in gauges]
        groups = [mode.draws for mode in modes if len(mode.draws)]
        numeric = [name for name, kind in space.kinds.items() if isinstance(kind, Continuous)]
        columns = {name: draws[:, space.names.index(name)].astype(float) for name in numeric}
        error = error_size(check) if check else None
        fits = [(history[mode.run], mode.share) for mode in modes if mode.run is not None]
        factors = posterior.sigma_factors(sample)
        return Calibration(
            optima=[Fit(r.x, r.fun, True, r.inputs, share, outputs=r.outputs) for r, share in fits],
            draws=draws,
            sigma_draws={
                series[i].name: self._sigmas(i)[0] * factors[:, i] for i in posterior.unknown
            },
            intervals={
                name: tuple(np.quantile(column, [0.05, 0.5, 0.95]).tolist())
                for name, column in columns.items()
            },
            undetermined=findings.undetermined(space, self._problem.priors, groups),
            trade_offs=findings.trade_offs(space, max(groups, key=len)),
            series={one.name: one for one in series},
            check_error=error,
            warnings=[
                *self._reading_doubts(modes[0]),
                *self._doubts(chains, modes, error),
                *self._contradictions(series, modes[0]),
            ],
            nfev=spent(runs),
            message=self._refined.reason,
            history=history,
            free=space.free,
            chains=len(chains),
            choices={
                name: tuple(kind.levels)
                for name, kind in space.kinds.items()
                if isinstance(kind, Categorical)
            },
        )

    def _sigmas(self, number: int) -> Array:
        """Of a gauge's measurements, as given or as estimated at the best run."""
        gauge = self._problem.gauges[number]
        return self._goal.units(gauge) * self._posterior.errors.sigmas[number]

    def _series(
        self, number: int, sample: Array, best: Mode, rng: np.random.Generator
    ) -> SeriesFit:
        gauge, posterior, sigmas = (
            self._problem.gauges[number],
            self._posterior,
            self._sigmas(number),
        )
        sample = sample[:: max(len(sample) // _BAND_DRAWS, 1)]
        emulated = self._emulated(gauge, sigmas, sample[:, : self._space.dimension], rng)
        factors = posterior.sigma_factors(sample)[:, [number]]
        band, predictive_band = emulated.bands(factors, rng)
        assert best.run is not None
        simulated, back = gauge.simulated(self._refined.runs[best.run]), SCALES[gauge.scale][1]
        return SeriesFit(
            name=gauge.name,
            index=gauge.index.for_users() if gauge.index else gauge.positions,
            observed=gauge.values,
            simulated=back(simulated),
            fitted=gauge.fitted,
            residuals=(gauge.observed - simulated) / sigmas,
            band=back(band),
            predictive_band=back(predictive_band),
            sigma=None if gauge.sigma is not None else float(sigmas[0] * np.median(factors)),
            correlation=posterior.errors.correlations[number],
        )

    def _emulated(
        self, gauge: Gauge, sigmas: Array, points: Array, rng: np.random.Generator
    ) -> SeriesDraws:
        """A draw of the gauge's whole series at each point, held-out values included."""
        posterior, first = self._posterior, self._posterior.emulator
        rows = np.array([gauge.simulated(self._refined.runs[row]) for row in posterior.rows])
        near = posterior.remoteness <= 100 * np.quantile(posterior.remoteness, 0.8)
        level = rows[near].mean(axis=0)
        basis = principal_components(rows := (rows[near] - level) / sigmas, 0.01)
        training = first.points[near], rows @ basis.T, posterior.remoteness[near]
        emulator = SeriesEmulator(*training, first.hyperparameters, tune=False)
        mean, variance = emulator.predict(self._space.snap(points))
        return SeriesDraws(level, sigmas, basis, rng.normal(mean, np.sqrt(variance)))

    def _reading_doubts(self, best: Mode) -> list[str]:
        run = self._refined.runs[best.run or 0]
        return [doubt for gauge in self._problem.gauges for doubt in gauge.doubts(run)]

    def _doubts(self, chains: Array, modes: list[Mode], error: float | None) -> Iterator[str]:
        space, remedy = self._space, "so the posterior is rough; raise the budget"
        points = space.snap(chains[..., : space.dimension].reshape(-1, space.dimension))
        doubt = float(np.sqrt(np.mean(self._posterior.doubt(points[::10]) ** 2)))
        if error is None:
            yield "no run was left to check the posterior with; raise the budget by a few"
        if error and error > findings.LARGE_ERROR and not self._problem.noisy:
            yield (
                "fresh runs at posterior draws disagree with the emulator (by "
                f"{error:.2g} in log likelihood), {remedy}"
            )
        elif doubt > 2 * findings.LARGE_ERROR:
            yield f"the emulator is unsure of the log likelihood (by {doubt:.2g}), {remedy}"
        if unseen := sum(mode.share for mode in modes if mode.run is None):
            yield f"{percent(unseen)} of the posterior lies where no run has fitted well, {remedy}"
        if np.any(np.ptp(chains.mean(axis=1), axis=0) > 0.3 * chains.std(axis=(0, 1))):
            yield "two independent samples of the posterior differ; raise the number of draws"
        for name in findings.against_bounds(space, points):
            yield f"the posterior of {name} presses against a bound, which may be worth widening"
        if failed := int(np.sum(~self._archive.succeeded)):
            yield f"{failed} runs failed, and the posterior leaves out the places around them"

    def _contradictions(self, series: list[SeriesFit], best: Mode) -> Iterator[str]:
        errors, used = self._posterior.errors, self._space.dimension / len(series)
        row = np.searchsorted(errors.rows, best.run or 0)
        for gauge, fit, residuals in zip(errors.gauges, series, errors.residuals, strict=True):
            said = findings.contradictions(gauge, residuals[row], fit.simulated[fit.fitted], used)
            if not self._problem.noisy:  # or one run's residuals hold its own noise too
                yield from (f"the residuals of {gauge.name} {what}" for what in said)
            held = fit.scores.get("held out")
            count, inside = (
                (held["count"], round(held["inside"] * held["count"])) if held else (0, 0)
            )
            if inside < 0.8 * count and bdtr(inside, count, 0.9) < findings.SIGNIFICANCE:
                yield (
                    f"only {inside} of the {count} held-out values of {gauge.name} lie in their "
                    "90% band, so predictions may be less sure than it shows"
                )
