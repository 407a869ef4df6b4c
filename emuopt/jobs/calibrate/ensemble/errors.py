"""The error models of all the gauges that the simulator is matched with, side by side.

Shapes: errors (n, m), gauge after gauge; coordinates (n, u), of the error parameters that are
sampled, likewise.
"""

import math
from collections.abc import Iterator

import numpy as np

from emuopt.jobs.calibrate.error_model import ErrorModel, ErrorParameters
from emuopt.jobs.calibrate.observations import Gauge, LinearEquations
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.space.domain import Array

_PROPOSAL_RANGE = (
    math.log(0.05),
    math.log(2),
)  # of a step in a coordinate, times the root of the count
_SWEEPS = 3  # over the coordinates, in each update


def simulated_gauges(problem: InverseProblem) -> list[Gauge]:
    return [gauge for gauge in problem.gauges if not isinstance(gauge, LinearEquations)]


class GaugeErrors:
    """They are estimated from one vector of `typical` errors."""

    def __init__(self, problem: InverseProblem, typical: Array) -> None:
        gauges = simulated_gauges(problem)
        self.typical = typical
        self._ends = np.cumsum([gauge.fitted.sum() for gauge in gauges])[:-1]
        self.models = [
            ErrorModel(gauge, problem.goal.units(gauge), own, 0)
            for gauge, own in zip(gauges, self.split(typical), strict=True)
        ]
        self.centre = np.concatenate([model.centre for model in self.models]).clip(0, 1)
        self._coordinate_ends = np.cumsum([len(model.sampled) for model in self.models])[:-1]
        # Whether the deviance is the sum of the squared `whitened` errors, and nothing is sampled.
        self.are_known = not len(self.centre) and all(model.is_quadratic for model in self.models)

    def split(self, errors: Array) -> list[Array]:
        return np.split(errors, self._ends, axis=-1)

    def whitened(self, errors: Array) -> Array:
        parts = zip(self.models, self.split(errors), strict=True)
        return np.hstack([model.whitened(own) for model, own in parts])

    def unwhitened(self, rows: Array) -> Array:
        parts = zip(self.models, self.split(rows), strict=True)
        return np.hstack([model.unwhitened(own) for model, own in parts])

    def measured(self) -> Array:
        """The measurements, in the units of the errors."""
        return np.hstack([(x.gauge.observed / x.units)[x.gauge.fitted] for x in self.models])

    def sizes(self) -> Array:
        """The standard deviation of each measurement's error, at the estimates."""
        parts = zip(self.models, self.split(self.typical), strict=True)
        return np.hstack(
            [np.ones(len(own)) * model.sds(own, model.estimate) for model, own in parts]
        )

    def mean_squares(self, errors: Array) -> Array:
        """Of each row's residuals, as normal scores. It is near 1 if the row fits."""
        total, rng = np.zeros(len(errors)), np.random.default_rng(0)
        for model, own in zip(self.models, self.split(errors), strict=True):
            total += [np.sum(model.normal_scores(row, rng) ** 2) for row in own]
        return np.asarray(total / errors.shape[1])

    def parameters(self, coordinates: Array) -> list[ErrorParameters]:
        parts = zip(self.models, np.split(coordinates, self._coordinate_ends, axis=1), strict=True)
        return [model.parameters(own) for model, own in parts]

    def energy(self, errors: Array, coordinates: Array) -> tuple[Array, Array]:
        """Minus the log likelihood, and its gradient by the errors."""
        parts = zip(self.models, self.split(errors), self.parameters(coordinates), strict=True)
        total, slopes = np.zeros(len(errors)), []
        for model, own, at in parts:
            total += model.deviances(own, at).sum(axis=1)
            slopes.append(model.slopes(own, at))
        return total / 2, np.hstack(slopes) / 2

    def updated(self, errors: Array, coordinates: Array, rng: np.random.Generator) -> Array:
        """The coordinates after Metropolis steps, with the errors held."""
        parts = (
            self.models,
            self.split(errors),
            np.split(coordinates, self._coordinate_ends, axis=1),
        )
        return np.hstack([_updated(*own, rng) for own in zip(*parts, strict=True)])


def _updated(
    model: ErrorModel, errors: Array, coordinates: Array, rng: np.random.Generator
) -> Array:
    if not model.sampled:
        return coordinates
    deviances = model.deviances(errors, model.parameters(coordinates)).sum(axis=1)
    for steps in _proposals(coordinates.shape, errors.shape[1], rng):
        trials = 1 - np.abs(1 - (coordinates + steps) % 2)  # reflected into the unit interval
        others = model.deviances(errors, model.parameters(trials)).sum(axis=1)
        taken = 2 * rng.exponential(size=len(errors)) > others - deviances
        coordinates = np.where(taken[:, None], trials, coordinates)
        deviances = np.where(taken, others, deviances)
    return coordinates


def _proposals(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> Iterator[Array]:
    for column in np.tile(np.arange(shape[1]), _SWEEPS):
        sizes = np.exp(rng.uniform(*_PROPOSAL_RANGE, shape[0])) / np.sqrt(count)
        steps = np.zeros(shape)
        steps[:, column] = sizes * rng.standard_normal(shape[0])
        yield steps
