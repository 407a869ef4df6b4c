"""The runs between the first plain draws and the last, each where it most narrows what is asked.

With a limit, most go where they narrow the risk. The others go where they most lower the emulator's
variance, averaged over the inputs' distribution (Cohn 1996).

Shapes: points (m, d), in the cube.
"""

from typing import Any

import numpy as np

from emuopt.emulators.anova import AnovaPosterior
from emuopt.emulators.thinning import evenly
from emuopt.engines.engine import Engine
from emuopt.jobs.propagate import risk
from emuopt.jobs.propagate.inputs import UncertainSpace
from emuopt.jobs.propagate.outputs import Components, steering_table
from emuopt.jobs.propagate.tuning import TUNING
from emuopt.space.domain import Array
from emuopt.surfaces.local import Memory
from emuopt.surfaces.tails import LEAST_RISK

_LEAST_RUNS = 4  # that have succeeded, for any model


class Sampler(Engine):
    domain: UncertainSpace

    def __init__(self, *args: Any, noisy: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._noisy = noisy
        self._queue: list[Array] = []
        self._theta: Array | None = None
        self._memory = Memory()
        self._risk_runs: float | None = None  # that are left

    def _learn(self, count: int) -> None:
        """Fitting waits until the points of the last round have all been asked for."""

    def _propose(self, count: int) -> None:
        for left in range(count, 0, -1):
            if not self._queue and self.archive.succeeded.sum() >= _LEAST_RUNS:
                self._queue = list(self._for_risk(left)) or list(self._for_variance(left))
            is_offered = bool(self._queue) and self._offer(self._queue.pop(0))
            if not is_offered and not self._offer_any():
                return

    def _for_risk(self, least: int) -> Array:
        """None, if there is no risk, it is settled or it has had its share."""
        archive, space = self.archive, self.domain
        if self._risk_runs is None:
            # Without a limit, the risk is only that of a failed run, which was not asked for.
            share = TUNING.risk_share if archive.constraint_values.size else 1 - TUNING.risk_share
            self._risk_runs = share * (self.budget - len(archive))
        if self._risk_runs < 1 or not risk.has_risk(archive, space):
            return self.pending[:0]
        surfaces = risk.surfaces_of(archive, space, self._noisy, self._memory)
        found = risk.risk_of(surfaces, risk.STEERING_POINTS, self.rng)
        draws = found.draws()
        if draws.std() <= max(TUNING.settled_risk * draws.mean(), LEAST_RISK):
            return self.pending[:0]
        count = max(least, round(TUNING.risk_round_growth * len(archive)))
        points = found.most_telling(count + len(self.pending), space.snap)[len(self.pending) :]
        self._risk_runs -= len(points)
        return points

    def _for_variance(self, least: int) -> Array:
        archive, space = self.archive, self.domain
        rows = np.flatnonzero(archive.succeeded)
        rows = rows[evenly(len(rows), TUNING.most_fitted)]
        vectors: Any = [archive.residuals[row] for row in rows]
        parts = Components.of(steering_table(vectors))
        places = space.places(archive.points[rows])
        posterior = AnovaPosterior(space.bases, places, parts.scores, parts.shares, self._noisy)
        self._theta = posterior.mode(self._theta, TUNING.iterations[self._theta is not None])

        plain = space.sample(TUNING.candidates, self.rng)
        candidates = space.sample(TUNING.candidates, self.rng, TUNING.widening)
        if not archive.succeeded.all():
            surfaces = risk.surfaces_of(archive, space, self._noisy, self._memory)
            plain = plain[risk.would_run(surfaces, plain, 1, self.rng)[:, 0]]
            candidates = candidates[risk.would_run(surfaces, candidates, 1, self.rng)[:, 0]]
        # Runs that are under way, or that the fit has left out, lower the variance too.
        taken = np.vstack([np.delete(archive.points, rows, axis=0), self.pending])
        taken = taken[evenly(len(taken), TUNING.candidates)]
        model = posterior.at(self._theta)
        covariance = model.covariance(space.places(np.vstack([taken, candidates, plain])))
        # Runs for the variance may show that the risk is not so settled as it seemed.
        is_waiting = archive.constraint_values.size and (self._risk_runs or 0) >= 1
        growth = TUNING.waiting_growth if is_waiting else TUNING.round_growth
        count = min(max(least, int(growth * len(archive))), len(candidates))
        chosen = most_informative(
            covariance, len(taken), len(candidates), count, model.nuggets.min()
        )
        return candidates[chosen]


def most_informative(
    covariance: Array, taken: int, candidates: int, count: int, nugget: float
) -> list[int]:
    """The candidates that in turn most lower the variance at the reference points.

    The `covariance` is among the points that are `taken`, the candidates and the reference points,
    in that order.
    """
    left, chosen = covariance[: taken + candidates].copy(), list[int]()
    for step in range(taken + count):
        variances = np.maximum(left.diagonal(), 0) + nugget
        row = step
        if step >= taken:
            worth = np.sum(left[taken:, taken + candidates :] ** 2, axis=1) / variances[taken:]
            worth[chosen] = -1
            chosen.append(int(worth.argmax()))
            row = taken + chosen[-1]
        left -= np.outer(left[:, row], left[row] / variances[row])
    return chosen
