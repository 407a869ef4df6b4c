"""A GP of each objective, and the chance that a run is feasible.

Shapes: points (m, d), in the cube; costs (m, k), for k objectives that are all minimised.
"""

import numpy as np

from emuopt.design import farthest
from emuopt.emulators.thinning import evenly, thin
from emuopt.engines.hypervolume import non_dominated
from emuopt.jobs.pareto.tuning import TUNING
from emuopt.jobs.pareto.window import Window
from emuopt.space.domain import Array, Domain, Indices
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.box import BoxSurface, Feasibility


class Models:
    """The archive's residuals are the runs' costs."""

    def __init__(self, archive: Archive, domain: Domain, objectives: int, noisy: bool) -> None:
        self.archive = archive
        self.domain = domain
        self.noisy = noisy
        self.surfaces = [BoxSurface(noisy=noisy) for _ in range(objectives)]
        self.feasibility = Feasibility(archive, noisy, TUNING.knees)
        self._fitted = 0

    @property
    def costs(self) -> Array:
        """As the runs gave them, with NaN where they failed."""
        missing = np.full(len(self.surfaces), np.nan)
        rows = [missing if one is None else one for one in self.archive.residuals]
        return np.reshape(rows, (-1, len(self.surfaces)))

    @property
    def can_fit(self) -> bool:
        return bool(self.archive.succeeded.sum() >= 3)

    def fit(self) -> None:
        archive, costs = self.archive, self.costs
        if self._fitted == len(archive):
            return
        self._fitted = len(archive)
        rows = np.flatnonzero(archive.succeeded)
        if self.noisy:
            rows = rows[evenly(len(rows), TUNING.most_runs)]
        else:
            is_behind = np.isin(rows, self.front()[0], invert=True).astype(float)
            rows = rows[thin(archive.points[rows], is_behind, TUNING.spacing, TUNING.most_runs)]
        for surface, column in zip(self.surfaces, costs[rows].T, strict=True):
            surface.fit(archive.points[rows], column, len(archive))
        self.feasibility.fit(rows)

    def close_up(self) -> "Models":
        """Models of the runs around a front that is too small for these to resolve, in a `Window`;
        or else these.
        """
        archive, designs = self.archive, self.archive.points[self.front()[0]]
        if self.noisy or not len(designs):
            return self
        centre = (designs.min(axis=0) + designs.max(axis=0)) / 2
        distances = np.abs(archive.points - centre).max(axis=1)
        wanted = TUNING.window_runs_per_axis * (self.domain.dimension + 1)
        nearest = np.sort(distances[archive.succeeded])[:wanted]
        reach = max(nearest[-1], TUNING.window_extents * np.ptp(designs, axis=0).max())
        if len(nearest) < wanted or reach > TUNING.widest_window:
            return self
        window, near = Window(self.domain, centre, reach), Archive(self.domain.dimension)
        rows = np.flatnonzero(distances <= reach)
        told = archive.values[rows], archive.constraint_values[rows]
        near.add(window.inner(archive.points[rows]), *told, [archive.residuals[i] for i in rows])
        models = Models(near, window, len(self.surfaces), self.noisy)
        models.fit()
        return models

    def outer(self, points: Array) -> Array:
        """From these models' coordinates to the cube's."""
        return self.domain.outer(points) if isinstance(self.domain, Window) else points

    def inner(self, points: Array) -> Array:
        return self.domain.inner(points) if isinstance(self.domain, Window) else points

    def predict(self, points: Array) -> tuple[Array, Array]:
        means, sds = np.stack([one.model.predict(points) for one in self.surfaces], axis=-1)
        return means + self.zeros, sds

    @property
    def zeros(self) -> Array:
        """The costs at which the GPs' heights are zero."""
        return np.array([surface.warp.zero for surface in self.surfaces])

    def chance(self, points: Array) -> Array:
        return np.exp(self.feasibility.log_chance(points))

    def front(self, chance: float = TUNING.likely) -> tuple[Indices, Array]:
        """The runs on it, and their costs. With noise those are the GPs' estimates, and a run must
        have that `chance` of keeping to the limits on average.
        """
        archive = self.archive
        if self.noisy:
            rows = np.flatnonzero(archive.succeeded)
            rows = rows[np.exp(self.feasibility.log_within_limits(archive.points[rows])) >= chance]
            costs = self.predict(archive.points[rows])[0]
        else:
            rows = np.flatnonzero(archive.feasible)
            costs = self.costs[rows]
        kept = non_dominated(costs)
        return rows[kept], costs[kept]


def offspring(parents: Array, count: int, domain: Domain, rng: np.random.Generator) -> Array:
    """Up to `count` points of each of three kinds: near the parents, on lines through neighbours,
    and with a few coordinates drawn anew, which may reach another branch of the front.

    A front often lies on bounds, so the first kind keeps about half of its parent's coordinates,
    and the last often takes a bound.
    """
    rows = rng.integers(len(parents), size=count)
    moves = rng.standard_normal(parents[rows].shape) * rng.choice(TUNING.spreads[:3], (count, 1))
    moves *= (rng.random(moves.shape) < 0.5) * np.maximum(2, domain.steps / TUNING.spreads[1])
    partners = parents[np.clip(rows + rng.integers(-2, 3, count), 0, len(parents) - 1)]
    between = parents[rows] + rng.uniform(-0.5, 1, (count, 1)) * (partners - parents[rows])
    is_drawn = rng.random(moves.shape) < TUNING.redrawn_axes / domain.dimension
    redrawn = np.where(is_drawn, rng.uniform(-0.5, 1.5, moves.shape), parents[rows])
    points = domain.snap(np.vstack([parents[rows] + moves, between, redrawn]))
    return points[domain.allows(points)]


def spread_out(costs: Array, most: int) -> Indices:
    """At most that many rows of a front, with its ends, in their order."""
    if len(costs) <= most:
        return np.arange(len(costs))
    scaled = costs / (np.ptp(costs, axis=0) + 1e-300)
    ends = np.unique(costs.argmin(axis=0))
    return np.union1d(ends, farthest(scaled, scaled[ends], most - len(ends)))
