"""DYCORS-LMSRBF: Regis and Shoemaker (2013), sections 2.1 and 2.3, with Table 2's defaults.

The paper proposes one point at a time. Here each point of a batch takes the next weight of the
cycle, and pending points count in the distance criterion.

Shapes: candidates are (k, d).
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from emuopt.engines.engine import Engine
from emuopt.settings import Count, Fraction, Settings, Share
from emuopt.space import Array
from emuopt.surrogates.system import RBFSystem


class Dycors(Engine):
    class Options(Settings):
        design_size: Count | None = None  # 2(d + 1)
        candidates: Count | None = None  # min(100 d, 5000)
        weights: Annotated[tuple[Share, ...], Field(min_length=1)] = (0.3, 0.5, 0.8, 0.95)
        initial_step: Fraction = 0.2
        minimum_step: Fraction = 0.2 / 2**6
        success_limit: Count = 3
        failure_limit: Count | None = None  # max(d, 5)
        median_cap: bool = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._design_size = self.options.design_size or 2 * (self.dimension + 1)
        self._queue: Array | None = None
        self._system: RBFSystem | None = None
        self._step = self.options.initial_step
        self._streak = 0  # successes in a row if positive, failures if negative

    def _propose(self, count: int) -> Array:
        if self._queue is None:
            self._queue = self._design(self._design_size)
        if len(self._queue):
            points, self._queue = self._queue[:count], self._queue[count:]
            return points
        if self.archive.best is None:
            return self.rng.random((count, self.dimension))
        taken = self.pending
        for _ in range(count):
            taken = np.vstack([taken, self._select(taken)])
        return taken[len(self.pending) :]

    def _select(self, pending: Array) -> Array:
        iteration = max(len(self.archive) + len(pending) - self._design_size, 0)
        candidates = self._candidates(iteration)
        distances = cdist(candidates, self.archive.points)
        predicted = self._surrogate().at_distances(candidates, distances)
        gaps = np.minimum(distances.min(1), cdist(candidates, pending).min(1, initial=np.inf))
        weight = self.options.weights[iteration % len(self.options.weights)]
        scores = weight * _unit_range(predicted) + (1 - weight) * _unit_range(-gaps)
        scores[gaps < 1e-8] = np.inf
        return candidates[np.argmin(scores)]

    def _candidates(self, iteration: int) -> Array:
        d = self.dimension
        count = self.options.candidates or min(100 * d, 5000)
        decay = 1 - np.log(iteration + 1) / np.log(max(self.budget - self._design_size, 2))
        chosen = self.rng.random((count, d)) < min(20 / d, 1) * decay
        idle = np.flatnonzero(~chosen.any(axis=1))
        chosen[idle, self.rng.integers(d, size=len(idle))] = True
        candidates = np.tile(self.archive.points[self.archive.best], (count, 1))
        moved = candidates[chosen] + self._step * self.rng.standard_normal(chosen.sum())
        candidates[chosen] = np.abs((moved + 1) % 2 - 1)  # reflection about the bounds
        return candidates

    def _surrogate(self) -> Any:
        if self._system is None:
            self._system = RBFSystem(self.archive.points)
        for point in self.archive.points[len(self._system.points) :]:
            self._system.add(point)
        values = self.archive.values
        cap = np.nanmedian(values) if self.options.median_cap else np.nanmax(values)
        return self._system.solve(np.fmin(values, cap))  # a failed run stands in at the cap

    def _learn(self, count: int) -> None:
        if self._system is None:
            return
        options, values = self.options, self.archive.values
        for index in range(len(values) - count, len(values)):
            improved = values[index] < np.nanmin(values[:index])
            self._streak = max(self._streak, 0) + 1 if improved else min(self._streak, 0) - 1
            if self._streak >= options.success_limit:
                self._step, self._streak = min(2 * self._step, 1), 0
            elif -self._streak >= (options.failure_limit or max(self.dimension, 5)):
                self._step, self._streak = max(self._step / 2, options.minimum_step), 0


def _unit_range(scores: Array) -> Array:
    span = np.ptp(scores)
    return (scores - scores.min()) / span if span > 0 else np.ones_like(scores)
