"""What a GP of the whole box expects of places beyond the best run's basin.

"Elsewhere" is beyond a ridge, as seen from the best run. The GP's word counts for less when the
runs show a surface that it cannot map: a rough one, one with steep walls, or one with more features
than the budget has runs.

Gains are shares of the depth, which is the way from the best value up to the mean over the box.

Shapes: candidates are (k, d), in the unit cube.
"""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.emulators.kriging import Kriging
from emuopt.emulators.thinning import thin
from emuopt.engines.hybrid.tuning import EXPLORATION as TUNING
from emuopt.engines.improvement import log_expected_improvement, ranked_by, scattered
from emuopt.space.domain import Array, Domain, Indices
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.box import BoxSurface, Feasibility

_TRIES = 5  # of the best candidates, in case the first have been run
_POOL = 3  # times the candidates: points drawn once, since a constraint can make that slow


class Outlook:
    """What the GP makes of the runs so far."""

    def __init__(
        self, archive: Archive, domain: Domain, rng: np.random.Generator, budget: int
    ) -> None:
        self.depth = 0.0
        self._archive = archive
        self._domain = domain
        self._rng = rng
        self._budget = budget
        self._objective = BoxSurface(TUNING.bends)
        self._feasibility = Feasibility(archive)
        self._sample = archive.points[:0]
        self._fitted = 0

    @property
    def is_possible(self) -> bool:
        """Whether the budget could map the box at all, and the runs are enough to start."""
        archive, d = self._archive, self._domain.dimension
        is_mappable = np.log2(max(self._budget, 1)) > TUNING.halved_axes * d
        return bool(is_mappable and archive.feasible.any() and archive.succeeded.sum() >= d + 2)

    @cached_property
    def _pool(self) -> Array:
        drawn = self._domain.sample(_POOL * TUNING.candidates, self._rng)
        return np.vstack([drawn, self._archive.points[:1]])

    def update(self) -> None:
        archive, domain = self._archive, self._domain
        if self._fitted == len(archive):
            return
        self._fitted = len(archive)
        rows = np.flatnonzero(archive.succeeded)
        spacing = TUNING.spacing * np.sqrt(domain.dimension)
        rows = rows[thin(archive.points[rows], archive.costs[rows], spacing, TUNING.most_runs)]
        points, values = archive.points[rows], archive.values[rows]
        self._objective.fit(points, values, len(archive))
        self._feasibility.fit(rows)
        self._sample = self._rng.permutation(self._pool)[: TUNING.candidates]
        # Runs crowd into the basins, so each counts by the part of the box that is nearest to it.
        mean = values[cdist(self._sample, points).argmin(axis=1)].mean()
        self.depth = float(mean - archive.costs.min())

    @property
    def trust(self) -> float:
        """The share of the GP's expected gain that is believed."""
        model = self._objective.model
        is_smooth = model.kernel == "squared-exponential"
        reach = model.lengths * (TUNING.smooth_reach if is_smooth else 1)
        log_features = np.log(np.hypot(1, 1 / reach)).sum()
        log_excess = max(log_features - np.log(TUNING.features_per_run * self._budget), 0)
        trust = float(np.exp(-2 * log_excess))
        if not is_smooth:
            trust *= TUNING.trust_if_kinked
        if model.nugget > TUNING.rough_nugget:
            trust *= TUNING.trust_if_rough
        if self._objective.bend > 0:
            trust *= TUNING.trust_if_walled
        return trust

    @property
    def is_trusted(self) -> bool:
        return self.trust > TUNING.trusted

    @property
    def shows_basins(self) -> bool:
        """Whether some run lies beyond a ridge, or the values level off as around a well."""
        model = self._objective.model
        ridges = self._highest_on_the_way(model, model.points) - model.values
        tall = self._height(1) - self._height(0)
        return bool(self._objective.bend < 0 or ridges.max() > TUNING.clear_ridge * tall)

    def most_promising(self, pending: Array) -> tuple[Array, float]:
        """The best few points elsewhere, and the gain that the first is expected to bring."""
        model, lowest = self._objective.believing(pending), self._height(0)
        ridge = self._height(TUNING.least_ridge)

        def merit(points: Array) -> Array:
            gains = log_expected_improvement(*model.predict(points), lowest)
            is_elsewhere = self._highest_on_the_way(model, points) > ridge
            return np.where(is_elsewhere, gains + self._feasibility.log_chance(points), -np.inf)

        low = model.points[model.values <= np.median(model.values)]
        centres = low[self._rng.integers(len(low), size=len(self._sample) // 2)]
        near = scattered(centres, TUNING.spreads[0], self._domain, self._rng)
        candidates = np.vstack([self._sample, near])
        points, merits = ranked_by(merit, candidates, TUNING.spreads, self._domain, self._rng)
        hoped = self._objective.warp.inverse(lowest - np.exp(merits[:1]))[0]
        gain = (self._archive.costs.min() - hoped) / self.depth
        return points[merits > -np.inf][:_TRIES], float(gain)

    def downhill(self, pending: Array) -> Array:
        """The best few points to go on from the lowest run of another basin, if one is still
        falling. A GP expects no basin to be much deeper than its runs show, and is often wrong.
        """
        model, lowest = self._objective.believing(pending), self._height(0)
        tall = self._height(1) - lowest
        leaders = self._basin_leaders(model, TUNING.leader_ridge * tall)
        if not len(leaders):
            return pending[:0]
        bottoms, levels = model.points[leaders], model.values[leaders]
        reach = TUNING.longest_step * np.sqrt(self._domain.dimension)

        def merit(points: Array) -> Array:
            """The expected fall, as a share of the way that the basin has left to go."""
            distances = cdist(points, bottoms)
            level = levels[distances.argmin(axis=1)]
            falls = log_expected_improvement(*model.predict(points), level)
            falls += self._feasibility.log_chance(points)
            left = level - lowest + TUNING.least_left * tall
            # Nearer to a run that is lower still, a point would fall into that one's basin.
            nearest = model.values[cdist(points, model.points).argmin(axis=1)]
            is_own = (distances.min(axis=1) < reach) & (nearest >= level)
            return np.where(is_own, falls - np.log(left), -np.inf)

        centres = bottoms[self._rng.integers(len(bottoms), size=len(self._sample))]
        candidates = scattered(centres, TUNING.longest_step / 2, self._domain, self._rng)
        points, merits = ranked_by(merit, candidates, TUNING.spreads[1:], self._domain, self._rng)
        return points[merits > np.log(TUNING.least_fall)][:_TRIES]

    def _basin_leaders(self, model: Kriging, least_ridge: float) -> Indices:
        """The runs below the mean that a ridge parts from the nearest lower run."""
        points, heights = model.points, model.values
        distances = np.where(heights < heights[:, None], cdist(points, points), np.inf)
        lower = points[distances.argmin(axis=1)]
        tops = np.max([model.mean(points + t * (lower - points)) for t in TUNING.steps], axis=0)
        is_low = (heights > self._height(0)) & (heights < self._height(1))
        return np.flatnonzero(is_low & (tops > heights + least_ridge))

    def emptiest(self, pending: Array) -> Array:
        """The best few points for a basin that the GP does not foresee: those with most room."""
        taken = np.vstack([self._archive.points, pending])

        def merit(points: Array) -> Array:
            # The farthest points are corners, which have the least room around them.
            to_bounds = np.minimum(points, 1 - points)[:, self._domain.steps == 0]
            room = TUNING.bound_room * to_bounds.min(axis=1, initial=1)
            room = np.minimum(room, cdist(points, taken).min(axis=1))
            return room * np.exp(self._feasibility.log_chance(points))

        spreads = TUNING.spreads[:1]
        return ranked_by(merit, self._sample, spreads, self._domain, self._rng)[0][:_TRIES]

    def _height(self, share: float) -> float:
        """On the GP's scale, of the value that share of the depth above the best."""
        return float(self._objective.warp(self._archive.costs.min() + share * self.depth))

    def _highest_on_the_way(self, model: Kriging, points: Array) -> Array:
        best = self._archive.points[self._archive.best_index]
        return np.max([model.mean(best + step * (points - best)) for step in TUNING.steps], axis=0)
