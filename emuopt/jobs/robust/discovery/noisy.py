"""`auto` for a stochastic simulator: the local minima of the expected value.

Two minima of the GP count as two only if the lowest pass between them stands clear of the GP's own
doubt. Runs go to places that could hide a basin, to passes that are in doubt, and to locating each
minimum. The last are replicates at each, which share their seeds.

Shapes: a point is (d,), in the unit cube.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.design import farthest, sobol
from emuopt.emulators.thinning import thin
from emuopt.engines.hybrid.noisy_search import LEAST_REPLICATES, NoisySearch
from emuopt.engines.hybrid.noisy_surface import NoisySurface
from emuopt.jobs.robust.discovery.base import DiscoveryOptions
from emuopt.jobs.robust.discovery.tuning import TUNING
from emuopt.space.domain import Array
from emuopt.surrogates.basins import low_points


class NoisyBasins:
    """`minima` are distinct, lowest first. `doubtful` has each other dip with its pass."""

    def __init__(self, surface: NoisySurface, ratio: float, rng: np.random.Generator) -> None:
        self._surface, model = surface, surface.model
        grid = surface.usable(sobol(1024, surface.domain.dimension, np.random.default_rng(0)))
        feasible = [points[surface.excess(points, 0) == 0] for points in (grid, surface.points)]
        starts = np.vstack(
            [surface.lowest(surface.points), *(low_points(p, model.mean(p))[:12] for p in feasible)]
        )
        starts = starts[thin(starts, model.mean(starts), 0.08)]
        ends = np.array([surface.descend(start, rng) for start in starts])
        best = surface.lowest(ends)
        self.base = float(model.mean(feasible[0] if len(feasible[0]) else grid).mean())
        self.correlation_length = float(model.lengths.min())
        lowest = float(model.mean(best[None])[0])
        self.threshold = lowest + ratio * max(self.base - lowest, 0)
        self._slack = TUNING.negligible_ridge * max(self.base - lowest, 0)
        self.minima, self.doubtful = [best], list[Array]()
        ends = ends[(surface.excess(ends, 0) == 0) & (model.mean(ends) <= self.threshold)]
        for end in ends[np.argsort(model.mean(ends))]:
            clearance, crest = min(
                (self._pass(end, other) for other in self.minima), key=lambda pair: pair[0]
            )
            if clearance > TUNING.clear_pass:
                self.minima.append(end)
            elif clearance > TUNING.doubtful_pass:
                self.doubtful += [end, crest]

    def _pass(self, higher: Array, lower: Array) -> tuple[float, Array]:
        """Its rise above the higher minimum in standard deviations, and where it is."""
        surface, model = self._surface, self._surface.model
        if np.abs(higher - lower).max() < 0.02:
            return 0, higher
        straight = np.linspace(higher, lower, 17)
        paths = [surface.domain.snap(path) for path in (straight, self._relaxed(straight))]
        open_paths = [
            p
            for p in paths
            if surface.runnable(p[3:-3]).all() and not surface.excess(p[3:-3], -3).any()
        ]
        if not open_paths:
            return np.inf, straight[8]
        path = min(open_paths, key=lambda path: model.mean(path).max())
        rises, covariance = model.mean(path) - model.mean(path[:1]), model.covariance(path)
        variances = covariance.diagonal() + covariance[0, 0] - 2 * covariance[0]
        clearances = (rises - self._slack) / np.sqrt(
            np.maximum(variances, 0) + 1e-12 * model.variance
        )
        return float(clearances.max()), path[clearances.argmax()]

    def _relaxed(self, path: Array) -> Array:
        """Bent down into any valley, by the string method of E, Ren and Vanden-Eijnden (2007)."""
        path = path.copy()
        for step in np.geomspace(0.05, 0.002, 40) * np.linalg.norm(path[0] - path[-1]):
            slopes = self._surface.model.gradient(path[1:-1])
            path[1:-1] -= step * slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
            way = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
            even = np.linspace(0, way[-1], len(path))
            path = np.clip([np.interp(even, way, axis) for axis in path.T], 0, 1).T
        return path


class NoisyDiscovery(NoisySearch):
    Options = DiscoveryOptions

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._count = 1  # of the minima, when last counted

    def basins(self, rng: np.random.Generator) -> NoisyBasins:
        return NoisyBasins(self.surface, self.options.ratio, rng)

    def _design_size(self) -> int:
        usual = min(20 * self.dimension + 10, self.budget // 4)
        return max(self.options.design_size or usual, min(self.dimension + 2, self.budget))

    def _reserve(self) -> int:
        wanted = max(super()._reserve(), (LEAST_REPLICATES + 2) * self._count)
        return min(wanted, self.budget // 4 + 1)

    def _choose(self, runs: int) -> Array:
        return np.array(self.basins(self.rng).minima[:runs])

    def _confirmed_before(self, surface: NoisySurface) -> tuple[Array, int]:
        self._count = self.budget
        return super()._confirmed_before(surface)

    def _next_round(self, count: int) -> Array:
        count = min(
            2 * count, self.budget - len(self.archive) - len(self.pending) - self._reserve()
        )
        surface, rng, basins = self.surface, self.rng, self.basins(self.rng)
        self._count = len(basins.minima)
        early = len(self.archive) < TUNING.noisy_exploring_share * self.budget
        batch = [*self._exploring(basins, count // 2 if early else count // 6)]
        batch += basins.doubtful[: 2 * (count // 5)]
        turns = np.resize(rng.permutation(self._count), count - len(batch))
        for index, runs in zip(*np.unique(turns, return_counts=True), strict=True):
            centre = basins.minima[index]
            points = surface.around(centre, rng)
            own = points[cdist(points, basins.minima).argmin(axis=1) == index]
            rivals = surface.possible_minima(own, 40 + runs, rng)
            direct = rng.binomial(runs, 0.5) if surface.limits else 0
            batch += [
                *rivals[:direct],
                *surface.most_telling(points, centre, rivals, runs - direct),
            ]
        return np.array(batch)

    def _exploring(self, basins: NoisyBasins, count: int) -> Array:
        """Points that are uncertain, and that could lie below the threshold."""
        points = self.surface.usable(self.domain.sample(1000, self.rng))
        mean, sd = self.surface.model.predict(points)
        hopeful = (mean - 2 * sd < basins.threshold) & (self.surface.excess(points, -2) == 0)
        inside = 1 - 0.3 * np.mean(np.abs(points - 0.5) > 0.42, axis=1)
        pool = points[np.argsort(-sd * inside * np.where(hopeful, 1, 0.4))[: 30 * count]]
        return pool[farthest(pool, self.archive.points, count)]
