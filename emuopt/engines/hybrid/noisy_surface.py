"""What noisy runs say of the expected objective and constraints, and which runs would say more.

Shapes: points (n, d) in the unit cube.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.emulators.rare_events import NoisyOutput
from emuopt.emulators.thinning import evenly
from emuopt.space.domain import Array, Domain, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.failure import beside_success


@dataclass(frozen=True)
class NoisySearchTuning:
    """All were tuned on `benchmarks.noise --first 1000`. Shares are of the budget."""

    design_share: float = 0.15
    exploring_share: float = 0.55  # until which half of the runs go to where the minimum could be
    confirming_share: float = 0.08
    round_share: float = 0.025
    boldness: float = 2.0  # times the GP's spread, in the draws that place a possible minimum
    safety: float = 1.3  # standard deviations by which a design keeps within a constraint
    most_runs: int = 500  # in a GP
    cloud: int = 150  # points of each kind among which a choice is made


TUNING = NoisySearchTuning()
_STEP = 2e-3  # of finite differences


class NoisySurface:
    def __init__(
        self, archive: Archive, domain: Domain, earlier: "NoisySurface | None" = None
    ) -> None:
        self.domain, self._runs, self._succeeded = domain, archive.points, archive.succeeded
        rows = np.flatnonzero(archive.succeeded)
        rows = rows[evenly(len(rows), TUNING.most_runs)]
        self.points = archive.points[rows]
        self.objective: NoisyOutput = NoisyOutput(
            self.points, archive.values[rows], True, earlier.objective if earlier else None
        )
        self.limits: list[NoisyOutput] = [
            NoisyOutput(self.points, values, False, earlier.limits[index] if earlier else None)
            for index, values in enumerate(archive.constraint_values[rows].T)
        ]
        self.model = self.objective.model

    def runnable(self, points: Array) -> Mask:
        """Allowed, and not among failed runs."""
        allowed = self.domain.allows(points)
        if not self._succeeded.all() and len(points):
            allowed &= beside_success(cdist(points, self._runs), self._succeeded, by_chance=True)
        return allowed

    def excess(self, points: Array, safety: float = TUNING.safety) -> Array:
        """By how much the constraints on the outputs may be broken; zero where they hold."""
        total = np.zeros(len(points))
        for limit in self.limits:
            mean, sd = limit.model.predict(points)
            total += np.maximum(mean + safety * sd, 0) / (limit.model.values.std() or 1)
        return total

    def lowest(self, points: Array) -> Array:
        """The best of the points: feasible if any is, and lowest in expectation."""
        order = np.lexsort([self.model.mean(points), self.excess(points), ~self.runnable(points)])
        return points[order[0]]

    def descend(self, start: Array, rng: np.random.Generator) -> Array:
        """To a local minimum of the mean, by Newton's steps and random ones of every size."""
        point, d = start, len(start)
        for _ in range(40 if self.limits or self.domain.constrained else 15):
            newton = self._inverse_hessian(point) @ self.model.gradient(point[None])[0]
            newton *= min(1, 0.1 / (np.abs(newton).max() + 1e-300))
            sizes = np.geomspace(1e-3, 0.05, 40)[:, None] * (self.domain.steps == 0)
            moves = [np.outer([0, -1, -0.4, -0.1], newton), sizes * rng.normal(size=(40, d))]
            nearby = np.vstack([point + np.vstack(moves), self.domain.neighbours(point)])
            point, before = self.lowest(self.domain.snap(nearby)), point
            if np.abs(point - before).max() < 1e-6 and not self.limits:
                break
        return point

    def minimum(self, rng: np.random.Generator) -> Array:
        return self.descend(self.lowest(self.points), rng)

    def around(self, centre: Array, rng: np.random.Generator) -> Array:
        """The centre, points where its minimum could truly lie, and others at every distance."""
        d, count = len(centre), TUNING.cloud
        stencil = centre + _STEP * np.vstack([np.eye(d), -np.eye(d)])
        draws = self.model.draw(stencil, count, rng)
        slopes = (draws[:d] - draws[d:]).T / (2 * _STEP) - self.model.gradient(centre[None])
        likely = slopes @ self._inverse_hessian(centre) * rng.uniform(0.5, 3, (count, 1))
        sizes = np.geomspace(0.02, 1, 2 * count)[:, None] / np.sqrt(d)
        any_way = sizes * rng.normal(size=(2 * count, d)) * np.minimum(self.model.lengths, 0.7)
        points = centre + np.vstack([0 * centre, likely, any_way])
        return self.usable(np.vstack([points, self.domain.neighbours(centre)]))

    def usable(self, points: Array) -> Array:
        """The distinct ones that can be run. The first is kept in any case."""
        points = self.domain.snap(points)
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        return points[self.runnable(points) | (np.arange(len(points)) == 0)]

    def possible_minima(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Among `points`, the lowest of each of `count` draws, as in Thompson (1933)."""
        mean = self.model.mean(points)[:, None]
        draws = mean + TUNING.boldness * (self.model.draw(points, count, rng) - mean)
        penalty = np.ptp(draws) + 1e-300
        for limit in self.limits:
            broken = np.maximum(limit.model.draw(points, count, rng), 0)
            draws += penalty * ((broken > 0) + broken / (broken.max() or 1))
        return points[draws.argmin(axis=0)]

    def most_telling(self, candidates: Array, centre: Array, rivals: Array, count: int) -> Array:
        """The runs that would tell most of whether the `rivals` are lower than the `centre`.

        A run at some distance often tells more of a slope than one nearby, and where no new point
        tells more than one that has been run, that is run again.
        """
        n = len(candidates)
        covariance = self.model.covariance(np.vstack([candidates, centre, rivals]))
        doubts = covariance.diagonal()[n + 1 :] + covariance[n, n] - 2 * covariance[n, n + 1 :]
        floor = 1e-6 * doubts.max(initial=0) + 1e-12 * self.model.variance
        cross = (covariance[n + 1 :, :n] - covariance[n, :n]) / np.maximum(doubts, floor)[
            :, None
        ] ** 0.25
        covariance, noise = covariance[:n, :n], self.objective.spread(candidates) ** 2
        picks = []
        for _ in range(count):
            variances = np.maximum(covariance.diagonal(), 0) + noise + 1e-300
            picks.append(pick := int(np.argmax(np.sum(cross**2, axis=0) / variances)))
            share = covariance[pick] / variances[pick]
            cross = cross - np.outer(cross[:, pick], share)
            covariance = covariance - np.outer(covariance[pick], share)
        return candidates[picks]

    def _inverse_hessian(self, point: Array) -> Array:
        """Made positive, and held where the point lies on a bound."""
        steps = _STEP * np.eye(len(point))
        hessian = (self.model.gradient(point + steps) - self.model.gradient(point - steps)) / _STEP
        slope = self.model.gradient(point[None])[0]
        free = ~(((point <= 0) & (slope > 0)) | ((point >= 1) & (slope < 0)))
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 4 * np.outer(free, free))
        values = np.maximum(
            np.abs(values), 0.01 * np.abs(values).max() + 1e-12 * self.model.variance**0.5
        )
        return (vectors / values) @ vectors.T * np.outer(free, free)
