"""What the two searches of Guenther, Lee and Gray (2014) share: an emulator's predictions at a
large sample, the distances from there to the known minima, and the runs that improve the emulator.

Shapes: a sample is (N, d); its predictions and distances are (N,).
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt import emulators
from emuopt.design import latin_hypercube
from emuopt.emulators.thinning import thin
from emuopt.engines.engine import Steps
from emuopt.engines.improvement import log_expected_improvement
from emuopt.jobs.robust.discovery.base import Discovery, DiscoveryOptions
from emuopt.settings import Count, Fraction, OneOf, Whole
from emuopt.space.domain import Array


class RegionalOptions(DiscoveryOptions):
    design_size: Count | None = None
    """By default 50 d, as in the paper, up to a third of the budget."""
    emulator: Annotated[str, OneOf(emulators.KINDS)] = "treed"
    """Refitted from its last state before each search."""
    sample_size: Count = 2000
    """N, the points that are predicted."""
    region: Fraction = 0.5
    """Searches start at least this share of the greatest distance away from known minima."""
    step_share: Fraction = 0.1
    """A search's first step, as a share of the distance to the nearest known minimum."""
    adaptive_runs: Whole = 1
    """Before each search, this many runs by expected improvement, and as many by uncertainty."""


@dataclass(frozen=True)
class Sample:
    points: Array
    mean: Array
    sd: Array
    distances: Array  # to the nearest known minimum


class Regional(Discovery):
    _emulator: Any = None
    _avoided: tuple[Array, ...] = ()  # places that count as known minima do, in the distances

    def _default_design_size(self) -> int:
        return max(min(50 * self.dimension, self.budget // 3), 2)

    def _sample(self) -> Sample:
        if self._emulator is None:
            settings = {"chains": 2, "warm_start": True, "random_state": self.rng}
            self._emulator = emulators.make(self.options.emulator, **settings)
        points, values = self.archive.successes()
        kept = thin(points, values)
        self._emulator.fit(points[kept], values[kept])
        sample = self.domain.snap(
            latin_hypercube(self.options.sample_size, self.dimension, self.rng)
        )
        sample = np.vstack([sample[self.domain.allows(sample)], self.domain.sample(20, self.rng)])
        known = np.reshape(
            [*(m.point for m in self.known.every), *self._avoided], (-1, self.dimension)
        )
        distances = cdist(sample, known).min(axis=1, initial=self.dimension**0.5)
        mean, sd = self._emulator.predict(sample, return_std=True)
        return Sample(sample, mean, sd, distances)

    def _improve_emulator(self, sample: Sample) -> Steps[None]:
        gain = log_expected_improvement(sample.mean, sample.sd, self.archive.costs.min())
        picks = [np.argsort(-merit)[: self.options.adaptive_runs] for merit in (gain, sample.sd)]
        yield sample.points[np.concatenate(picks)]

    def _first_step(self, distance: float) -> float:
        return self.options.step_share * min(distance, 1)
