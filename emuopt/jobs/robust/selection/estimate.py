"""What the runs say of one tolerance region, and which run would say most.

Guenther, Lee and Gray (2014), section 3. The worst is an extreme within one draw, so each draw is
joint over the points that could be worst and an even spread. The best is that of the feasible runs:
a model would put it below anything possible at a kink.

Shapes: local points are (n, k), as in `regions.py`; each measure has one value a draw.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from emuopt.emulators.diagnostics import Errors
from emuopt.emulators.thinning import thin
from emuopt.jobs.robust.selection.measures import PATH_POINTS, Measures
from emuopt.jobs.robust.selection.region_model import RegionModel
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.risk import TUNING as RISK_TUNING
from emuopt.jobs.robust.selection.risk import RiskSettings, binding_at
from emuopt.space.domain import Array, Indices, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.cliff import fit_cliff
from emuopt.surfaces.local import Memory

_SPREAD = 128  # points of a draw that stand for the whole region
_QUADRATURE = 4096  # points over which the model's mean is averaged
_EXTREMES = 256  # corners that are considered
_HIGHEST = 128  # candidates for the worst that a draw takes in
_SAMPLE = 2000  # values for a histogram
_PLATEAU = 0.1  # the chance that nothing is worse than the worst run, once the model expects that
_OVER_THE_EDGE = 0.25  # the chance that a cliff just outside cuts off a corner that was not run
_SURELY_CLEAR = 0.01  # a lesser chance of that is not worth a run, or a warning
_POOR_FIT = 0.3  # a leave-one-out error, as a share of the values' spread
_SPACING = 0.1  # standard deviations: closer runs than this are one to a model
_MOST_RUNS = 300


@dataclass(frozen=True)
class _Emulated:
    """One of the package's emulators, with the methods of a `RegionModel`."""

    emulator: Any
    transform: Callable[[Array], Array] = np.asarray

    def mean(self, local: Array) -> Array:
        return self.emulator.predict(self.transform(local))

    def predict(self, local: Array) -> tuple[Array, Array]:
        return self.emulator.predict(self.transform(local), return_std=True)

    def draw(self, local: Array, count: int, rng: np.random.Generator) -> Array:
        return self.emulator.sample_y(self.transform(local), count, rng, latent=True)


class RegionEstimate:
    """`whole` is an emulator of the whole box, for when there is no simulator. `fallback` makes an
    unfitted one, which is tried if the region's own model fits badly, as it does across a jump.
    """

    def __init__(
        self,
        region: Region,
        archive: Archive,
        settings: RiskSettings,
        rng: np.random.Generator,
        whole: Any = None,
        fallback: Callable[[], Any] | None = None,
        final: bool = False,
        memory: Memory | None = None,
    ) -> None:
        self.region = region
        self._archive = archive
        self._settings = settings
        self._domain = settings.tolerances.space
        self._rng = rng
        self._inside = region.contains(archive.points)
        self._whole = whole is not None
        self._doubts: list[str] = []
        surfaces = settings.surfaces(region, archive, memory=memory)
        count = RISK_TUNING.final_points if final else RISK_TUNING.usual_points
        self._surfaces = surfaces
        self.risk = settings.assess(region, surfaces, rng, count) if region.dimension else None
        self._model: Any = _Emulated(whole, region.from_local)
        if region.dimension and whole is None:
            self._model = self._fit(fallback)

    def measures(self, draws: int, quick: bool = False) -> Measures:
        region, rng, k = self.region, self._rng, self.region.dimension
        if self.risk is None:
            value = self._model.mean(np.empty((1, 0)))[0] if self._whole else self._lowest_run
            return Measures.exact(
                value, draws, binding_at(region.centre, self._archive, self._settings)
            )
        many = self._snapped(region.sample(_QUADRATURE // (4 if quick else 1), rng))
        expected = self._model.mean(many)
        highest = self._highest[0][: _HIGHEST // (2 if quick else 1)]
        joint = self._model.draw(np.vstack([many[:_SPREAD], highest, np.zeros(k)]), draws, rng)
        body = joint[:_SPREAD] - expected[:_SPREAD, None]
        halves = (
            np.ptp([part.mean() for part in np.split(expected, 4)]) / 4
        )  # the quadrature's error
        mean = expected.mean() + body.mean(axis=0) + halves * rng.standard_normal(draws)
        body += expected[:_SPREAD, None]
        within = np.append(
            region.contains(region.from_local(many[:_SPREAD])), [True] * (len(highest) + 1)
        )
        best, worst = self._best(joint, many[:_SPREAD], within), self._worst(joint[within])
        doubts = list(self._doubts)
        corners, top, chance = (
            (many[:0], 0, 0) if quick or self._whole else self._facing_higher_runs
        )
        if any(self._archive.find(corner) is None for corner in corners[:1]):
            worst = np.where(rng.random(draws) < chance, np.maximum(worst, top), worst)
            doubts.append(
                "much worse runs lie just outside, and the corner facing them was not run"
            )
        return Measures(
            best=best,
            mean=mean if region.normal.any() else np.minimum(mean, worst),
            sd=body.std(axis=0) * (expected.std() / (expected[:_SPREAD].std() or 1) or 1),
            worst=worst,
            sample=np.maximum(rng.choice(body.ravel(), _SAMPLE), self._floor(expected, best)),
            paths=self._model.mean(region.paths(PATH_POINTS).reshape(-1, k)).reshape(k, -1),
            costs=np.zeros(k) if quick else self._costs(),
            asymmetry=self._asymmetry(),
            runs=int(self._inside.sum()),
            failed=int((self._inside & ~self._archive.succeeded).sum()),
            doubts=doubts,
            **self.risk.fields(draws, quick),
        )

    def worst_candidates(self) -> Array:
        """Points that could be worse than any run, the likeliest first."""
        local, mean, sd = self._highest
        return self.region.from_local(local[mean + 2 * sd > self._highest_run + self._resolution])

    @cached_property
    def unchecked(self) -> Array:
        """The points that the model expects to be worse, or better, than any run."""
        local, mean, _ = self._highest
        top = local[[mean.argmax()]][[mean.max() > self._highest_run + 5 * self._resolution]]
        return self._domain.snap(
            np.vstack(
                [self.region.from_local(top), self._facing_higher_runs[0], self._predicted_best()]
            )
        )

    @cached_property
    def _facing_higher_runs(self) -> tuple[Array, float, float]:
        """The model sees only the region, but higher runs just outside may be on a cliff that cuts
        off one corner. Returns the likeliest corners, the value up there, and the chance that
        it does.
        """
        region, archive = self.region, self._archive
        near = region.contains(archive.points, 2) & archive.succeeded
        local, values = region.to_local(archive.points[near]), archive.values[near]
        higher = values > self._much_worse
        vicinity = self._settings.vicinity(region, tails=False)
        if higher.any() and (both := self._surfaces.beside_a_step(vicinity)):
            corners = region.from_local(region.extremes(_EXTREMES, self._rng))
            steepest = region.outermost(both[1].gradient(region.centre[None])[:, region.axes])
            corners = self._domain.snap(np.vstack([corners, region.from_local(steepest)]))
            chances = ndtr(np.divide(*both[1].predict(corners)))
            chances *= [self._archive.find(corner) is None for corner in corners]
            order = np.argsort(-chances)[: min(np.count_nonzero(chances > _SURELY_CLEAR), 3)]
            return corners[order], float(np.median(values[higher])), float(chances.max())
        cliff = fit_cliff(local / 7, values) if higher.any() and len(values) > 1 else None
        if cliff is None:
            return archive.points[:0], 0, 0
        normal = cliff.coefficients[: region.dimension] * np.sign(
            cliff.coefficients[region.dimension + 1]
        )
        # The plane is least sure of the axes that it lies nearly along.
        flips = 1 - 2 * np.eye(len(normal))[np.argsort(np.abs(normal))[: len(normal) // 2]]
        corners = region.from_local(region.outermost(np.vstack([normal, normal * flips[:2]])))
        return self._domain.snap(corners), float(np.median(values[higher])), _OVER_THE_EDGE

    def _predicted_best(self) -> Array:
        region, (low, high) = self.region, self.region.local_bounds
        local = np.vstack([region.sample(256, self._rng), region.extremes(64, self._rng)])
        for spread in (0.5, 0.15, 0.05, 0):
            local = self._snapped(local[region.contains(region.from_local(local))])
            local = local[self._seems_safe(local) & region.is_runnable(region.from_local(local))]
            if not len(local):
                return np.empty((0, len(region.centre)))
            local = local[[np.argmin(self._model.mean(local))]]
            cloud = self._rng.normal(local, spread, (60 * bool(spread), region.dimension))
            local = np.vstack([local, np.clip(cloud, low, high)])
        mean, sd = self._model.predict(local)
        better = mean + sd / 2 < self._lowest_run - 10 * self._resolution
        return region.from_local(local[better])

    def mean_candidates(self) -> Array:
        """Points spread as the inputs are, those that would tell most of the mean first."""
        local = self._snapped(self.region.sample(64, self._rng))
        covariance = np.cov(self._model.draw(local, 400, self._rng))
        told = covariance.sum(axis=1) ** 2 / (covariance.diagonal() + 1e-300)
        return self.region.mirrored(self.region.from_local(local[np.argsort(-told)]))

    def _fit(self, fallback: Callable[[], Any] | None) -> Any:
        rows = _training_rows(self.region, self._archive)
        # Runs over a cliff just outside would smear it into the region.
        if (
            below := self._archive.values[rows] <= self._much_worse
        ).sum() > 2 * self.region.dimension:
            rows = rows[below]
        local, values = self.region.to_local(self._archive.points[rows]), self._archive.values[rows]
        region = self.region
        halfway = (np.array([region.low, region.high]) + region.centre) / 2
        model: Any = RegionModel(local, values, self._rng, not region.is_runnable(halfway).all())
        errors = Errors(values, *model.leave_one_out())
        away = np.abs(local).max(axis=1) > 0.1  # no model could predict the bottom of a pit
        if fallback and away.sum() > 20 and _rms(errors.errors[away]) > _POOR_FIT * values.std():
            other = Errors(values, *(emulator := fallback().fit(local, values)).leave_one_out())
            if _rms(other.errors[away]) < _rms(errors.errors[away]) / 2:
                model, errors = _Emulated(emulator), other
        self._doubts = errors.doubts(accuracy=False)
        return model

    def _snapped(self, local: Array) -> Array:
        return self.region.to_local(self._domain.rounded(self.region.from_local(local)))

    def _seems_safe(self, local: Array) -> Mask:
        assert self.risk is not None
        return self.risk.seems_safe(local)

    @cached_property
    def _lowest_run(self) -> float:
        return float(self._archive.costs[self._inside].min(initial=np.inf))

    @cached_property
    def _highest_run(self) -> float:
        return float(np.nanmax(self._archive.values[self._inside], initial=-np.inf))

    @property
    def _much_worse(self) -> float:
        """Than any run inside."""
        return 2 * self._highest_run - self._lowest_run

    @property
    def _resolution(self) -> float:
        """A difference too small to be worth a run."""
        return 1e-3 * (self._highest_run - self._lowest_run) + 1e-12 * abs(self._lowest_run)

    @cached_property
    def _highest(self) -> tuple[Array, Array, Array]:
        """Candidates for the worst, with the model's mean and standard deviation, highest first."""
        region, rng = self.region, self._rng
        extremes, inner = region.extremes(_EXTREMES, rng), region.sample(64, rng)
        faces = region.paths(2).reshape(-1, region.dimension)
        runs = region.to_local(self._archive.points[self._inside])
        local = np.vstack([extremes, faces, np.clip(1.4 * inner, *region.local_bounds), runs])
        local = local[region.contains(region.from_local(local))]
        starts = local[np.argsort(-self._model.mean(local))[:4]]
        local = np.unique(
            self._snapped(np.vstack([local, *map(self._climb, starts)])).round(9), axis=0
        )
        mean, sd = self._model.predict(local)
        order = np.argsort(-(mean + 2 * sd), kind="stable")
        return local[order], mean[order], sd[order]

    def _climb(self, start: Array) -> Array:
        """A local maximum of the model, with its neighbours. It moves one input at a time, which
        finds corners, and along the slope, which finds the top of a ball or a ridge.
        """
        region, k = self.region, len(start)
        for _ in range(min(2 * k, 30)):
            lines = np.tile(start, (3, k, 1))
            lines[:, np.arange(k), np.arange(k)] = [*region.local_bounds, 0.7 * start]
            shifted = start + 1e-4 * np.vstack([np.zeros(k), np.eye(k)])
            heights = self._model.mean(shifted)
            slope = heights[1:] - heights[0]
            tops = region.outermost(
                np.array([slope, slope / (np.abs(slope).max() + 1e-300) + start])
            )
            nearby = np.vstack([start, tops, (tops + 3 * start) / 4, *lines])
            nearby = nearby[region.contains(region.from_local(nearby))]
            if not (best := int(np.argmax(self._model.mean(nearby)))):
                break
            start = nearby[best]
        return nearby

    def _best(self, joint: Array, spread: Array, within: Mask) -> Array:
        if not self._whole:
            return np.full(joint.shape[1], min(self._lowest_run, self._best_beyond_bounds))
        safe = np.append(
            self._seems_safe(spread), [False] * (len(joint) - len(spread) - 1) + [True]
        )
        return joint[safe & within].min(axis=0)

    @cached_property
    def _best_beyond_bounds(self) -> float:
        """No run can show it, so there the model's word is taken."""
        region, rng = self.region, np.random.default_rng(0)
        local = self._snapped(np.vstack([region.extremes(64, rng), region.sample(64, rng)]))
        points = region.from_local(local)
        local = local[region.contains(points) & ~region.is_runnable(points)]
        if not len(local):
            return np.inf
        mean, sd = self._model.predict(local)
        return float(np.min((mean + sd)[self._seems_safe(local)], initial=np.inf))

    def _floor(self, expected: Array, best: Array) -> float:
        return min(float(expected.min()), float(best.min()))

    def _worst(self, joint: Array) -> Array:
        if self._whole:
            return joint.max(axis=0)
        excess = np.maximum(joint.max(axis=0) - self._highest_run, 0)
        # The draws ripple even where the objective is flat, and so would always top the runs.
        _, mean, sd = self._highest
        if np.all(mean - 2 * sd < self._highest_run + self._resolution):
            excess *= self._rng.random(len(excess)) > _PLATEAU
        return self._highest_run + excess

    def _costs(self) -> Array:
        local, mean, _ = self._highest
        top = local[np.argsort(-mean)[:32]]
        pinned = (top * (1 - axis) for axis in np.eye(self.region.dimension))
        return np.array([max(mean.max() - self._model.mean(each).max(), 0) for each in pinned])

    def _asymmetry(self) -> float:
        """A move trades a point against its mirror image, and so cannot beat their mean."""
        (local, mean, _), (low, high) = self._highest, self.region.local_bounds
        mirrored = np.where(np.isclose(low, -high, rtol=0.3), np.clip(-local, low, high), local)
        return float(max(mean.max() - np.max(mean + self._model.mean(mirrored)) / 2, 0))


def _training_rows(region: Region, archive: Archive) -> Indices:
    """The runs inside, and the nearest ones outside if those are too few to show a curve."""
    astray = np.abs(archive.points - region.centre)[:, ~region.axes].max(axis=1, initial=0)
    least = max(astray[archive.succeeded].min(), 1e-9)
    rows = np.flatnonzero(archive.succeeded & (astray <= least))
    local = region.to_local(archive.points[rows])
    radii = np.linalg.norm(local, axis=1)
    inside = region.contains(np.where(region.axes, archive.points[rows], region.centre), 1.15)
    count = max(int(inside.sum()), 3 * region.dimension + 3)
    near = np.lexsort([radii, ~inside])[:count]
    return rows[near[thin(local[near], radii[near], _SPACING, _MOST_RUNS)]]


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))
