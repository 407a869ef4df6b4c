"""The search for a front, by expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks
2006), times the chance that the run is feasible.

The reference point follows the front, so the user gives no scales. Runs that are under way are
believed at their predictions. With tolerances, the last runs go where the front's designs may stray
to and the GPs are least sure.

Shapes: points (m, d), in the cube; costs (m, k).
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from emuopt.engines.engine import Engine
from emuopt.engines.hypervolume import ExpectedGain, non_dominated
from emuopt.engines.improvement import ranked_by
from emuopt.jobs.pareto.models import Models, offspring, spread_out
from emuopt.jobs.pareto.straying import Straying
from emuopt.jobs.pareto.tuning import TUNING
from emuopt.space.domain import Array

_POOL = 6  # times the candidates: random points that are drawn once, since that can be slow
_LEAST_LOG = -600.0  # of a gain, below which it has lost its digits
_STRAYING_DESIGNS, _STRAYING_POINTS = 24, 16  # among which a tolerance run is chosen


class FrontSearch(Engine):
    """It is told each run's costs as its residuals. `worst` has one for each objective."""

    def __init__(
        self,
        *args: Any,
        worst: Sequence[float],
        noisy: bool = False,
        straying: Straying | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._worst = np.array(worst)
        self._straying = straying
        self._models = Models(self.archive, self.domain, len(worst), noisy)
        self._queue: list[Array] | None = None  # of the design
        self._tolerance_from = (1 - TUNING.tolerance_share) * self.budget

    def _learn(self, count: int) -> None:
        """Fitting waits for the next `ask`, which may follow several answers."""

    def _propose(self, count: int) -> None:
        if self._queue is None:
            size = max(min(2 * self.dimension + 2, self.budget // 3), self.batch_size, 3)
            self._queue = list(self._design(size))
        for _ in range(count):
            if self._queue and self._offer(self._queue.pop(0)):
                continue
            if not any(map(self._offer, self._ranked())) and not self._offer_any():
                return

    def _ranked(self) -> Array:
        if not self._models.can_fit:
            return self.pending[:0]
        self._models.fit()
        rows, front = self._models.front()
        runs = len(self.archive) + len(self.pending)
        if self._straying and len(rows) and runs >= self._tolerance_from:
            return self._least_sure(self.archive.points[rows], front)
        is_far = runs % TUNING.far_interval == 0
        models = self._models if is_far else self._models.close_up()
        if models is not self._models:  # its ends need seeking within the window too
            is_far = runs % TUNING.far_interval == TUNING.far_interval // 2
        return models.outer(self._most_gainful(models, is_far))

    def _predictor(self, models: Models) -> Callable[[Array], tuple[Array, Array]]:
        """As `Models.predict`, once the runs under way have come out as predicted."""
        believed = [surface.believing(self._under_way(models)) for surface in models.surfaces]

        def predict(points: Array) -> tuple[Array, Array]:
            means, sds = np.stack([model.predict(points) for model in believed], axis=-1)
            return means + models.zeros, sds

        return predict

    def _under_way(self, models: Models) -> Array:
        points = models.inner(self.pending)
        return points[(np.abs(points - 0.5) <= 0.5).all(axis=1)]

    def _most_gainful(self, models: Models, is_far: bool) -> Array:
        predict, (rows, front) = self._predictor(models), models.front()
        if len(pending := self._under_way(models)):
            hoped = pending[models.chance(pending) >= TUNING.likely]
            front = np.vstack([front, models.predict(hoped)[0]])
            front = front[non_dominated(front)]
        reference, spans = self._reference(models, front, is_far or len(front) <= len(self._worst))
        if front.shape[1] > 2:
            front = front[spread_out(front, TUNING.most_points)]
        gain = ExpectedGain((front - reference) / spans, 0 * reference)

        def merit(points: Array) -> Array:
            means, sds = predict(points)
            gains = np.log(gain((means - reference) / spans, sds / spans) + 1e-300)
            # Far from any gain, the chance of coming within the reference still shows the way.
            within = log_ndtr((reference - means) / (sds + 1e-300)).sum(axis=1)
            gains = np.where(gains > _LEAST_LOG, gains, _LEAST_LOG + within)
            return gains + models.feasibility.log_chance(points)

        archive, domain = models.archive, models.domain
        parents = archive.points[rows if len(rows) else [archive.best_index]]
        if models is self._models:
            random = self.rng.permutation(self._pool)[: TUNING.candidates]
        else:
            random = domain.sample(TUNING.candidates, self.rng)
        candidates = np.vstack([random, offspring(parents, TUNING.candidates, domain, self.rng)])
        return ranked_by(merit, candidates, TUNING.spreads, domain, self.rng)[0]

    @cached_property
    def _pool(self) -> Array:
        return self.domain.sample(_POOL * TUNING.candidates, self.rng)

    def _reference(self, models: Models, front: Array, is_far: bool) -> tuple[Array, Array]:
        """The reference point, and each objective's span."""
        every = models.costs[models.archive.succeeded]
        is_of_interest = (front < self._worst).all(axis=1)
        known = front[is_of_interest] if is_of_interest.any() else every
        least = TUNING.least_span * (np.median(every, axis=0) - every.min(axis=0))
        spans = np.maximum(np.ptp(known, axis=0), least)
        spans = np.where(spans > 0, spans, np.maximum(np.ptp(every, axis=0), 1e-12))
        reference = known.max(axis=0) + TUNING.margin * spans
        if is_far:
            reference = np.maximum(known.max(axis=0) + TUNING.far_margin * spans, every.max(axis=0))
        return np.minimum(reference, self._worst), spans

    def _least_sure(self, designs: Array, front: Array) -> Array:
        assert self._straying is not None
        strayed = [
            self.rng.permutation(points(design))[:_STRAYING_POINTS]
            for design in designs[spread_out(front, _STRAYING_DESIGNS)]
            for points in (self._straying.sample, self._straying.extremes)
        ]
        points = self.domain.snap(np.vstack(strayed))
        points = points[self.domain.allows(points)]
        spans = self._reference(self._models, front, False)[1]
        doubts = np.max(self._predictor(self._models)(points)[1] / spans, axis=1)
        chances = self._models.chance(points)
        # Every other run goes where it is least sure whether a run is feasible, if anywhere.
        is_on_limits = (len(self.archive) + len(self.pending)) % 2
        weights = np.minimum(chances, 1 - chances) + 1e-3 if is_on_limits else 1
        return points[np.argsort(-doubts * weights, kind="stable")]
