"""Efficient global optimisation: expected improvement on a GP (Jones, Schonlau and Welch 1998).

The GP is the emulator's, at its posterior mode and refitted from the last one. Pending points are
believed at their predictions. Constraints on the outputs, and failure, each have a GP too, and
the improvement is weighted by the chance that all hold.

Shapes: candidates are (k, d).
"""

from typing import Annotated, Any

import numpy as np
from scipy.special import log_ndtr

from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.kriging import Kriging
from emuopt.emulators.posterior import most_probable
from emuopt.emulators.thinning import thin
from emuopt.engines.engine import Engine
from emuopt.engines.improvement import log_expected_improvement
from emuopt.settings import Count, OneOf, Settings
from emuopt.space.domain import Array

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
        self._models: list[Kriging] = []
        self._fitted = self._fitted_afresh = 0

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
        archive, succeeded = self.archive, self.archive.succeeded
        points, values = archive.successes()
        kept = thin(points, archive.costs[succeeded], spacing=1e-4)
        constraint_values = np.arcsinh(
            archive.constraint_values[succeeded] / archive.constraint_scales
        )
        data = [(points[kept], output[kept]) for output in (values, *constraint_values.T)]
        if not succeeded.all():
            kept = thin(archive.points, archive.costs)
            data.append((archive.points[kept], np.where(succeeded, -1.0, 1.0)[kept]))
        kernels = None if self.options.kernel == "auto" else {self.options.kernel: None}
        starts: list[Any] = [{model.kernel: model.theta} for model in self._models]
        if len(archive) > 1.3 * self._fitted_afresh or len(starts) != len(data):
            starts, self._fitted_afresh = [kernels] * len(data), len(archive)
        self._models = [most_probable(*xy, start) for xy, start in zip(data, starts, strict=True)]
        self._fitted = len(archive)

    def _ranked(self) -> Array:
        if self._fitted != len(self.archive):
            self._fit()
        model, lowest = self._models[0], self.archive.costs.min()
        if len(self.pending):
            believed = model.mean(self.pending)
            both = np.vstack([model.points, self.pending]), np.append(model.values, believed)
            model = Kriging(*both, model.kernel, np.maximum(model.theta, -18))
            lowest = min(lowest, believed.min()) if len(self._models) == 1 else lowest

        def merit(points: Array) -> Array:
            limits = (constraint.predict(points) for constraint in self._models[1:])
            chances = [log_ndtr(-mean / (sd + 1e-12)) for mean, sd in limits]
            if lowest == np.inf:  # nothing is feasible yet: any feasible point would be a gain
                return sum(chances, np.log(model.predict(points)[1] + 1e-300))
            return sum(chances, log_expected_improvement(*model.predict(points), lowest))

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
