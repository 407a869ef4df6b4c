"""Efficient global optimisation: expected improvement on a GP (Jones, Schonlau and Welch 1998).

The GP is a `BoxSurface`, at its posterior mode. Pending points are believed at their predictions.
The improvement is weighted by the chance that a run succeeds, and keeps to any limits on outputs.

Shapes: candidates are (k, d).
"""

from typing import Annotated, Any

import numpy as np

from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.thinning import thin
from emuopt.engines.engine import Engine
from emuopt.engines.improvement import log_expected_improvement
from emuopt.settings import Count, OneOf, Settings
from emuopt.space.domain import Array
from emuopt.surfaces.box import BoxSurface, Feasibility

_SAME_PLACE = 1e-4  # of runs that are closer, only the best is fitted
_ZOOMS = (0.1, 0.03, 0.01, 0.003, 0.001)  # spreads of the clouds that refine the best candidates


class Ego(Engine):
    """Expected improvement on a Gaussian process.

    Parameters
    ----------
    domain : int
        The number of axes of the unit cube. The package itself passes its parameter space.
    budget : int
        The most points, with any prior ones.
    rng : numpy.random.Generator
        The source of randomness.
    batch_size : int
        How many points the caller can run at once.
    options : dict, optional
        The method's own settings; see docs/options.md.

    References
    ----------
    Jones, Schonlau and Welch (1998).
    """

    class Options(Settings):
        design_size: Count | None = None
        """By default 10 d, up to a third of the budget."""
        candidates: Count = 1000
        """Random points from which the search for the greatest improvement starts."""
        kernel: Annotated[str, OneOf(["auto", *CORRELATIONS])] = "auto"
        """`auto` takes the one that makes the runs more probable."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._queue: list[Array] | None = None
        kernel = self.options.kernel
        self._surface = BoxSurface(kernels=list(CORRELATIONS) if kernel == "auto" else [kernel])
        self._feasibility = Feasibility(self.archive)
        self._fitted = 0  # runs, at the last fit

    def _propose(self, count: int) -> None:
        if self._queue is None:
            default = max(min(10 * self.dimension, self.budget // 3), 2)
            self._queue = list(self._design(self.options.design_size or default))
        for _ in range(count):
            if self._queue and self._offer(self._queue.pop(0)):
                continue
            informed = self.archive.succeeded.sum() > 1
            if not (informed and any(map(self._offer, self._ranked()))) and not self._offer_any():
                return

    def _learn(self, count: int) -> None:
        """Fitting waits for the next `ask`, which may follow several answers."""

    def _fit(self) -> None:
        archive = self.archive
        rows = np.flatnonzero(archive.succeeded)
        rows = rows[thin(archive.points[rows], archive.costs[rows], _SAME_PLACE)]
        self._surface.fit(archive.points[rows], archive.values[rows], len(archive))
        self._feasibility.fit(rows)
        self._fitted = len(archive)

    def _ranked(self) -> Array:
        if self._fitted != len(self.archive):
            self._fit()
        model, lowest = self._surface.believing(self.pending), self.archive.costs.min()
        lowest = float(self._surface.warp(lowest)) if lowest < np.inf else lowest
        if len(self.pending) and self.archive.feasible.all() and not self._feasibility.limits:
            lowest = min(lowest, model.mean(self.pending).min())

        def merit(points: Array) -> Array:
            log_chances = self._feasibility.log_chance(points)
            if lowest == np.inf:  # nothing is feasible yet: any feasible point would be a gain
                return np.asarray(log_chances + np.log(model.predict(points)[1] + 1e-300))
            log_gains = log_expected_improvement(*model.predict(points), lowest)
            return np.asarray(log_chances + log_gains)

        count = self.options.candidates // (20 if self.domain.constrained else 1)  # slow to draw
        points = self.domain.sample(max(count, 1), self.rng)
        scores = merit(points)
        best = self.archive.points[self.archive.best]
        for spread in _ZOOMS:
            cloud = np.repeat([*points[np.argsort(-scores)[:3]], best], 40, axis=0)
            cloud = self.domain.snap(self.rng.normal(cloud, np.maximum(spread, self.domain.steps)))
            cloud = cloud[self.domain.allows(cloud)]
            points, scores = np.vstack([points, cloud]), np.append(scores, merit(cloud))
        return points[np.argsort(-scores, kind="stable")]
