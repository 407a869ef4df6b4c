"""The chance that a run within tolerance fails or is infeasible, and what causes it.

Constraints on the inputs are checked exactly. Each constraint on an output that the runs come near
gets a model, and so does failure, as +1 against -1. Normal inputs are sampled with their tails
widened and then weighted, so that a risk of 1e-3 is resolved to a few percent.

Shapes: local points are (m, k), as in `regions.py`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from emuopt.emulators.thinning import thin
from emuopt.jobs.robust.selection.region_model import RegionModel
from emuopt.jobs.robust.selection.regions import Region
from emuopt.space.domain import Array, Domain, Indices, Mask
from emuopt.surfaces.archive import Archive

_POINTS = 8192
_JOINT = 400  # of the points in doubt, that stand for them all in a draw
_DRAWS = 200
_IN_DOUBT = 4.0  # standard deviations from a limit
_OUT_OF_REACH = 3.0  # times the runs' spread: a limit that far from them needs no model
_BINDING = 1e-3  # of a constraint's typical size
_SPACING = 0.1  # standard deviations: closer runs than this are one to a model
_MOST_RUNS = 300


@dataclass(frozen=True)
class Risk:
    draws: Array
    causes: Array  # by each constraint on the outputs, each on the inputs, and failure
    drivers: Array  # (k,): each input's share, from how far off it is when things go wrong


def training_rows(region: Region, archive: Archive, usable: Mask) -> Indices:
    """The runs inside, and the nearest ones outside if those are too few to show a curve."""
    astray = np.abs(archive.points - region.centre)[:, ~region.axes].max(axis=1, initial=0)
    rows = np.flatnonzero(usable & (astray <= max(astray[usable].min(), 1e-9)))
    local = region.to_local(archive.points[rows])
    radii = np.linalg.norm(local, axis=1)
    inside = region.contains(np.where(region.axes, archive.points[rows], region.centre), 1.15)
    count = max(int(inside.sum()), 3 * region.dimension + 3)
    near = np.lexsort([radii, ~inside])[:count]
    return rows[near[thin(local[near], radii[near], _SPACING, _MOST_RUNS)]]


class RiskEstimate:
    def __init__(
        self, region: Region, archive: Archive, domain: Domain, rng: np.random.Generator
    ) -> None:
        self._region = region
        self._archive = archive
        self._domain = domain
        self._rng = rng
        self._outputs = archive.constraint_values.shape[1]
        self._inputs = domain.constraint_values(region.centre[None])[0]

    def draws(self, count: int, quick: bool = False) -> Risk:
        causes = np.zeros(self._outputs + len(self._inputs) + 1)
        if not self._models and not self._domain.constrained:
            return Risk(np.zeros(count), causes, np.zeros(self._region.dimension))
        local, weights = self._region.tail_sample(_POINTS // (2 if quick else 1), self._rng)
        points = self._domain.snap(self._region.from_local(local))
        local, broken = self._region.to_local(points), self._domain.constraint_values(points) > 0
        causes[self._outputs : -1] = weights @ broken
        bad, in_doubt = broken.any(axis=1), np.zeros(len(local), dtype=bool)
        for cause, model in self._models.items():
            mean, sd = self._near_limit(model, local)
            causes[cause] = weights @ ndtr(mean / sd)
            bad |= mean >= _IN_DOUBT * sd
            in_doubt |= np.abs(mean) < _IN_DOUBT * sd
        in_doubt &= ~bad
        chances = bad.astype(float)
        draws = np.full(_DRAWS, weights @ bad)
        if total := weights @ in_doubt:
            rows = np.flatnonzero(in_doubt)
            picked = rows[_systematic(weights[rows], self._rng)]
            rows, repeats = np.unique(picked, return_counts=True)
            drawn = [m.draw(local[rows], _DRAWS, self._rng) > 0 for m in self._models.values()]
            shares = np.any(drawn, axis=0) * (total * repeats / _JOINT)[:, None]
            draws += shares.sum(axis=0)
            chances[rows] = shares.mean(axis=1) / weights[rows]
        parts = [(weights * chances)[rows].sum() for rows in np.split(np.arange(len(local)), 8)]
        error = np.std(parts) * np.sqrt(8) / (draws.mean() or 1)  # of the sample, as a share
        draws = np.resize(draws, count) * np.exp(error * self._rng.standard_normal(count))
        pull = ((weights * chances) @ local) ** 2
        return Risk(np.minimum(draws, 1), causes, pull / (pull.sum() or 1))

    def seems_safe(self, local: Array) -> Mask:
        safe = self._domain.allows(self._region.from_local(local))
        for model in self._models.values():
            safe &= model.mean(local) <= 0
        return safe

    def candidates(self) -> Array:
        """Points whose runs would tell most of the risk, first."""
        local, weights = self._region.tail_sample(1024, self._rng)
        doubt = np.zeros(len(local))
        for model in self._models.values():
            mean, sd = self._near_limit(model, local)
            doubt = np.maximum(doubt, ndtr(-np.abs(mean) / sd))
        told = doubt * np.sqrt(weights) * self._rng.uniform(0.5, 1, len(local))
        return self._region.from_local(
            local[np.argsort(-told)[: min(np.count_nonzero(told > 1e-9), 40)]]
        )

    def binding(self) -> Mask:
        """For each constraint, whether the design is on its limit, or its tolerances reach that."""
        region, archive = self._region, self._archive
        nearest = np.abs(archive.points - region.centre).max(axis=1) + 9 * ~archive.succeeded
        outputs = archive.constraint_values[nearest.argmin()] / archive.constraint_scales
        # One step from the centre stands in for a tolerance that is zero.
        steps = np.diag(np.where(self._domain.steps > 0, 0, 2 * _BINDING))
        points = region.centre + np.vstack([steps, -steps])
        if region.dimension:
            local = 1.1 * region.extremes(128, self._rng)
            points = np.vstack([points, region.from_local(local)])
            for cause in self._models.keys() - {self._outputs + len(self._inputs)}:
                outputs[cause] = max(outputs[cause], self._models[cause].mean(local).max())
        inputs = self._domain.constraint_values(self._domain.snap(points)).max(axis=0) >= 0
        return np.append(outputs > -_BINDING, inputs)

    @cached_property
    def _models(self) -> dict[int, RegionModel]:
        """By their place among the causes."""
        region, archive, models = self._region, self._archive, {}
        if not region.dimension:
            return {}
        rows = training_rows(region, archive, archive.succeeded)
        local = region.to_local(archive.points[rows])
        for cause, values in enumerate(archive.constraint_values[rows].T):
            if values.max() + _OUT_OF_REACH * np.ptp(values) > 0:
                models[cause] = RegionModel(local, values, self._rng)
        rows = training_rows(region, archive, np.ones(len(archive), dtype=bool))
        if not archive.succeeded[rows].all():
            local, labels = (
                region.to_local(archive.points[rows]),
                ~archive.succeeded[rows] * 2.0 - 1,
            )
            models[self._outputs + len(self._inputs)] = RegionModel(local, labels, self._rng)
        return models

    @staticmethod
    def _near_limit(model: RegionModel, local: Array) -> tuple[Array, Array]:
        """The standard deviation is costly, so far from the limit a bound stands in for it."""
        mean = model.mean(local)
        sd = np.full(len(local), 1.5 * model.predict(local[:256])[1].max() + 1e-300)
        for rows in np.array_split(
            near := np.flatnonzero(np.abs(mean) < _IN_DOUBT * sd), len(near) // 1000 + 1
        ):
            sd[rows] = model.predict(local[rows])[1] + 1e-300 if len(rows) else 0
        return mean, sd


def _systematic(weights: Array, rng: np.random.Generator) -> Indices:
    """Rows in proportion to their weights, with less scatter than independent picks have."""
    marks = (rng.random() + np.arange(_JOINT)) / _JOINT * weights.sum()
    return np.minimum(np.searchsorted(weights.cumsum(), marks), len(weights) - 1)
