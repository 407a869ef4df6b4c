"""The second round of runs in the tolerance regions, placed by what the first has shown.

More of them go to the optima that could win under some weights. The user's own weights play no
part, so changing those never calls for a run. In a region with many axes, they climb toward its
worst corner, which an even spread would miss.

Shapes: a point is (d,), in the unit cube.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emuopt.design import farthest, sobol
from emuopt.engines.engine import SequentialEngine, Steps
from emuopt.selection.measures import measure, training_runs
from emuopt.selection.quadratic import high_corners
from emuopt.selection.regions import MANY_AXES, Region
from emuopt.selection.utility import MEASURES, score, utilities
from emuopt.space.domain import Array

_DRAWS = 100
_ALSO_RAN = 0.15  # the claim of an optimum that cannot win, beside 1 to 2 for one that can


def claims(scores: Array, risks: Array, rng: np.random.Generator) -> Array:
    """Each optimum's claim on runs, by the share of weights and draws in which it wins."""
    weights = np.vstack([np.eye(len(MEASURES)), rng.dirichlet(np.ones(len(MEASURES)), 200)])
    each = np.array([utilities(scores, risks, w) for w in weights])  # (weights, optima, draws)
    wins = (each >= each.max(axis=1, keepdims=True) - 1e-9).mean(axis=(0, 2))
    return np.where(wins > 0, 1 + wins / wins.max(), _ALSO_RAN)


class RegionSampler(SequentialEngine):
    """Spends all of its budget beyond the prior runs. `base` is the value that scores zero."""

    def __init__(self, *args: Any, regions: Sequence[Region], base: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._regions, self._base = [region for region in regions if region.dimension], base

    def _steps(self) -> Steps[str]:
        shares = self._shares() * [region.dimension for region in self._regions]
        given = np.zeros(len(shares))
        while shares.any():
            batch = self.pending[:0]
            while len(batch) < self.batch_size and shares.any():
                index = int(np.argmax(shares / (2 * given + 1)))  # as seats are shared out
                if (point := self._next(self._regions[index], int(given[index]), batch)) is None:
                    shares[index] = 0
                else:
                    batch, given[index] = np.vstack([batch, point]), given[index] + 1
            yield batch
        return "the regions have no more points to run"

    def _shares(self) -> Array:
        if len(self._regions) < 2:
            return np.ones(len(self._regions))
        looks = [
            measure(r, self.archive, self.domain, None, _DRAWS, self.rng) for r in self._regions
        ]
        scores = score(looks, self.archive.costs.min(), self._base)
        return claims(scores, np.array([look.risk for look in looks]), self.rng)

    def _next(self, region: Region, given: int, batch: Array) -> Array | None:
        local, rows = training_runs(region, self.archive)
        spread = region.from_local(sobol(256, region.dimension, self.rng))
        inside = np.vstack([self.archive.points[region.contains(self.archive.points)], batch])
        points = spread[farthest(spread, inside, 30)]
        if region.dimension >= MANY_AXES and given % 6 != 5:
            corners = high_corners(2 * local - 1, self.archive.values[rows], self.rng)
            points = np.vstack([region.from_local((corners + 1) / 2), points])
        elif region.dimension >= MANY_AXES:
            points = spread  # the farthest points would all be corners again
        fresh = (p for p in self.domain.snap(points) if not (batch == p).all(axis=1).any())
        return next(filter(self._is_new, fresh), None)
