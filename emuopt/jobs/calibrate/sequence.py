"""The `gp` method from start to finish, for the library and the pipeline alike."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from emuopt.execution.evaluator import Evaluator, archive_of
from emuopt.execution.loop import Schedule, drive
from emuopt.execution.runs import Run
from emuopt.jobs.calibrate import cautions, check, summary
from emuopt.jobs.calibrate.check import PASSING_ERROR, Verdict, error_size
from emuopt.jobs.calibrate.modes import Mode, modes_of
from emuopt.jobs.calibrate.output_draws import NearRuns
from emuopt.jobs.calibrate.posterior import EmulatedPosterior
from emuopt.jobs.calibrate.predictions import Predictions
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.jobs.calibrate.refinement import PosteriorRefinement
from emuopt.jobs.calibrate.series_emulator import Hyperparameters
from emuopt.results.calibration import NO_INTERVALS, Calibration, SeriesFit
from emuopt.space.domain import Array
from emuopt.threads import one_thread

DRAWS, LEAST_DRAWS = 4000, 400


@dataclass(frozen=True)
class Refined:
    """`check` has the emulator's error in the log likelihood at each of the last runs, if those
    were fresh draws from the posterior of the others, with the given `hyperparameters`.
    """

    runs: list[Run]  # with the prior ones
    reason: str
    check: list[float]
    hyperparameters: Hyperparameters | None = None

    def stored(self) -> dict[str, Any]:
        """As JSON, which has no infinity, and without the runs."""
        errors = [error if np.isfinite(error) else None for error in self.check]
        emulator = self.hyperparameters and [self.hyperparameters[0], list(self.hyperparameters[1])]
        return {"reason": self.reason, "check": errors, "emulator": emulator}

    @classmethod
    def of_stored(cls, content: Mapping[str, Any]) -> Self:
        """Release 0.2 stored no emulator, and its check was of another posterior."""
        if not (emulator := content.get("emulator")):
            return cls(content["runs"], content["reason"], [])
        errors = [np.inf if error is None else error for error in content["check"]]
        return cls(content["runs"], content["reason"], errors, (emulator[0], np.array(emulator[1])))


def refine(
    problem: InverseProblem, evaluator: Evaluator, schedule: Schedule, prior: Sequence[Run]
) -> Refined:
    """Make the runs."""
    engine = functools.partial(PosteriorRefinement, problem=problem)
    finished = drive(engine, evaluator, schedule, prior)
    runs, last = [*prior, *finished.runs], finished.engine.check
    if not last or last.runs != len(finished.engine.archive):
        return Refined(runs, finished.reason, [])
    return Refined(runs, finished.reason, last.errors, last.hyperparameters)


class Inference:
    """What the runs say of the parameters. It makes no run.

    A `verdict` that was stored with a sample is kept, since the sample follows from it.
    """

    def __init__(
        self, problem: InverseProblem, refined: Refined, verdict: Verdict | None = None
    ) -> None:
        self._problem, self._space = problem, problem.space
        self._refined = refined
        self._archive = archive_of(refined.runs, problem.space, problem.goal)
        summary.require_feasible(self._archive)
        self._check_error = error_size(refined.check) if refined.check else None
        # A posterior that has passed its check is the one to print. Any other gains from all runs.
        passed = self._check_error is not None and self._check_error <= PASSING_ERROR
        kept = passed and refined.hyperparameters is not None
        withheld = len(refined.check) if kept else 0
        with one_thread():
            self._posterior = EmulatedPosterior(
                problem, self._archive, refined.hyperparameters, not kept, withheld
            )
            self.verdict = verdict or Verdict.of(refined.check, self._doubt(), problem.noisy)

    def _doubt(self) -> float:
        """The emulator's own estimate of its error in the log likelihood.

        The check sees only where the posterior is. This also sees where it lacks runs to be.
        """
        d = self._space.dimension
        # So few runs can look like a plane by chance, unless they are all that there are to make.
        few = len(self._posterior.rows) <= 2 * (d + 1) and len(self._archive) < self._space.size
        if few and len(self._refined.check) < check.LEAST_DRAWS:
            return np.inf
        bridge = self._posterior.bridge(hopeful=True)
        sample = bridge.cross(100 * (d + 3), 6, np.random.default_rng(0))
        doubts = self._posterior.doubt(self._space.snap(sample[:, :d]))
        return float(np.sqrt(np.mean(doubts**2)))

    def sample(self, draws: int, rng: np.random.Generator) -> Array:
        """In the unit cube, (chains, draws, d + u), with the error parameters that are sampled."""
        from emuopt.jobs.calibrate import sampling  # PyMC is slow to import

        bridge = self._posterior.bridge(self.verdict.temperature)
        each = -(-draws // sampling.CHAINS)
        if self.verdict.name == NO_INTERVALS:
            return np.empty((sampling.CHAINS, 0, bridge.start.dimension))
        with one_thread():
            chains = sampling.sample(bridge, each, rng)
        return chains[:, rng.permutation(each)]  # or relatives would be neighbours

    @one_thread()
    def summarise(self, chains: Array, rng: np.random.Generator) -> Calibration:
        space, posterior, runs = self._space, self._posterior, self._refined.runs
        likelihood = posterior.likelihood
        sample = chains.reshape(-1, space.dimension + len(likelihood.centre))
        points = space.snap(sample[:, : space.dimension])
        draws = np.array([space.vector(space.decode(point)) for point in points])
        draws = draws.reshape(len(points), len(space.names))
        modes = modes_of(posterior, self._archive, points, self.verdict.temperature)
        best = modes[0].run
        assert best is not None
        predictions = Predictions(
            runs,
            best,
            NearRuns.of(posterior, self._archive),
            likelihood.models,
            points,
            likelihood.parameters(sample[:, space.dimension :]),
            seed=int(rng.integers(2**31)),
        )
        found = summary.calibration_of(
            self._problem,
            predictions,
            draws,
            shares={mode.run: mode.share for mode in modes if mode.run is not None},
            groups=[mode.draws for mode in modes if len(mode.draws)],
            message=self._refined.reason,
            chains=len(chains),
            verdict=self.verdict.name,
            widening=float(np.sqrt(self.verdict.temperature)),
        )
        warnings = self._warnings(chains, points, modes, list(found.series.values()), rng)
        return replace(found, check_error=self._check_error, warnings=warnings)

    def _warnings(
        self,
        chains: Array,
        points: Array,
        modes: list[Mode],
        series: list[SeriesFit],
        rng: np.random.Generator,
    ) -> list[str]:
        posterior, archive, best = self._posterior, self._archive, modes[0].run or 0
        run = self._refined.runs[best]
        # Where every draw is a point that has been run, there is nothing to check.
        all_run = len(points) > 0 and all(archive.find(point) is not None for point in points)
        found = [doubt for gauge in self._problem.gauges for doubt in gauge.doubts(run)]
        unchecked = len(self._refined.check) < check.LEAST_DRAWS and not all_run
        found += cautions.of_the_emulator(self.verdict, unchecked, modes)
        if len(points):
            found += cautions.of_the_sample(posterior, chains, points)
        found += cautions.of_failures(archive)
        found += cautions.of_the_residuals(posterior, series, best, rng)
        if not self._problem.noisy:
            found += cautions.of_the_search(posterior, archive, modes)
            found += cautions.of_the_halves(posterior, archive.points[best], modes[0].draws)
        return found
