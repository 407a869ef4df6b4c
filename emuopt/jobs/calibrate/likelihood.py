"""The true likelihood, at the runs that have been made.

A deviance is minus twice a log density. Shapes: coordinates (n, u), for the error parameters that
are sampled, gauge by gauge.
"""

from collections.abc import Sequence

import numpy as np

from emuopt.jobs.calibrate.error_model import ErrorModel, ErrorParameters
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.space.domain import Array
from emuopt.surfaces.archive import Archive


class Likelihood:
    """Its `models` are estimated `at` a run: by default, the `best` of the first `count`.

    `deviances` are of every run at those estimates, with the prior, and up to a constant.
    """

    def __init__(
        self,
        problem: InverseProblem,
        archive: Archive,
        count: int | None = None,
        at: int | None = None,
    ) -> None:
        self._problem, self._archive = problem, archive
        succeeded = np.flatnonzero(archive.succeeded)
        self.rows = succeeded[succeeded < (count or len(archive))]
        self.best = archive.best_index
        if len(candidates := self.rows[archive.feasible[self.rows]]):
            # With noise in every run, a poor fit with a high correlation is about as likely.
            rank = archive.costs.item if problem.noisy else self.profile_deviance
            self.best = int(min(candidates, key=rank))
        self.models = self._models_at(self.best if at is None else at)
        self.deviances = np.full(len(archive), np.inf)
        self.deviances[succeeded] = [np.sum(self.roots(row) ** 2) for row in succeeded.tolist()]

    def _models_at(self, row: int) -> list[ErrorModel]:
        problem = self._problem
        used = problem.space.dimension / len(problem.gauges)
        parts = zip(problem.gauges, self.errors_of(row), strict=True)
        return [
            ErrorModel(gauge, problem.goal.units(gauge), errors, used) for gauge, errors in parts
        ]

    def profile_deviance(self, row: int) -> float:
        """A run's, with the prior, at the error parameters that suit it best."""
        problem, errors = self._problem, self.errors_of(row)
        key = self._archive.points[row].tobytes(), self._archive.values[row]
        if key not in problem.profiles:
            models = self._models_at(row)
            parts = zip(models, errors, strict=True)
            own = sum(model.deviances(e[None], model.estimate).sum() for model, e in parts)
            prior = np.sum(problem.prior_roots(self._archive.points[[row]]) ** 2)
            problem.profiles[key] = float(own + prior)
        return problem.profiles[key]

    def errors_of(self, row: int) -> list[Array]:
        """A run's, gauge by gauge."""
        residuals = self._archive.residuals[row]
        assert residuals is not None
        return self._problem.goal.by_gauge(residuals)

    def roots(self, row: int) -> Array:
        """A run's residuals, whose squares add up to its deviance."""
        parts = zip(self.models, self.errors_of(row), strict=True)
        own = [model.roots(errors[None])[0] for model, errors in parts]
        return np.concatenate([*own, self._problem.prior_roots(self._archive.points[[row]])[0]])

    @property
    def centre(self) -> Array:
        """The coordinates of the estimates."""
        return np.concatenate([model.centre for model in self.models])

    def parameters(self, coordinates: Array) -> list[ErrorParameters]:
        """Of each gauge. With no coordinates, they are the estimates."""
        if not coordinates.shape[1]:
            return [model.estimate for model in self.models]
        ends = np.cumsum([len(model.sampled) for model in self.models])[:-1]
        parts = zip(self.models, np.split(coordinates, ends, axis=1), strict=True)
        return [model.parameters(own) for model, own in parts]

    def log_likelihoods(self, rows: Sequence[int], coordinates: Array) -> Array:
        """Of each run, at its own error parameters. One that is not feasible has minus infinity."""
        found = np.full(len(rows), -np.inf)
        for place, row in enumerate(rows):
            if self._archive.feasible[row]:
                parameters = self.parameters(coordinates[[place]])
                parts = zip(self.models, self.errors_of(row), parameters, strict=True)
                found[place] = -sum(m.deviances(e[None], at).sum() for m, e, at in parts) / 2
        return found
