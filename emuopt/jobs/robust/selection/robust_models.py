"""The local models on which `robust.py` moves a design: GPs, a region's offsets, and its risk.

Shapes: a point is (d,), in the unit cube; offsets from a design are (m, d).
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from emuopt.design import sobol
from emuopt.emulators.kriging import Kriging
from emuopt.emulators.posterior import most_probable
from emuopt.emulators.thinning import thin
from emuopt.jobs.robust.selection.regions import Region
from emuopt.space.domain import Array, Domain, Indices, Mask
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.cliff import Cliff, fit_cliff, signed_distances


class Search(Protocol):
    """What the models need to know of a `RobustSearch`."""

    archive: Archive
    domain: Domain
    rng: np.random.Generator
    centre: Array
    units: Array
    radius: float


@dataclass(frozen=True)
class RobustTuning:
    """All were tuned on `benchmarks.robust --first 1000`. A unit is an input's tolerance."""

    exact_unit: float = 0.06  # of its range, for an input that has no tolerance
    first_radius: float = 0.6  # of the trust region, in units along each axis
    settled_move: float = 0.03  # in units
    settled_error: float = 0.03  # of the GP at the runs that check it, as a share of their spread
    farthest_move: float = 3.0  # in units, or 0.3 of each range if that is more
    most_runs: int = 160  # in a GP
    neighbourhood: float = 1.7  # runs within this many units of the design are in its GP
    smooth_error: float = 0.03  # of the values' spread: a GP with more may be facing a cliff
    cliff_error: float = 0.4  # of the GP's: a cliff that fits this much better is believed
    clearance: float = 0.06  # in units along each axis, that is kept from a step
    settled_gain: float = 0.004  # of the values' first spread, that a move is expected to gain
    sharpness: float = 60.0  # of the soft maximum, over the spread of the values in the region
    risk_target: float = 0.85  # of the allowed risk, which leaves room for the check's own error
    tail_points: int = 4096


TUNING = RobustTuning()


@dataclass(frozen=True)
class Surrogate:
    """A GP of one output, in units around an origin."""

    model: Kriging
    origin: Array
    scale: Array  # from the cube to the GP's own coordinates; zero on an axis that never changes
    cliff: Cliff | None = None  # a trend, of which the GP has only the residuals

    def _own(self, points: Array) -> Array:
        return ((np.clip(points, 0, 1) - self.origin) * self.scale)[:, self.scale > 0]

    def mean(self, points: Array) -> Array:
        own = self._own(points)
        return self.model.mean(own) + (self.cliff(own) if self.cliff else 0)

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, sd = self.model.predict(own := self._own(points))
        return mean + (self.cliff(own) if self.cliff else 0), sd

    def gradient(self, points: Array) -> Array:
        gradient = np.zeros(points.shape)
        own = self._own(points)
        gradient[:, self.scale > 0] = self.model.gradient(own) + (
            self.cliff.gradient(own) if self.cliff else 0
        )
        return gradient * self.scale * ((points >= 0) & (points <= 1))


class Neighbourhood:
    """The GPs around one design. `limits` are of the constraints, and of failure."""

    def __init__(self, search: Search, earlier: "Neighbourhood | None") -> None:
        self._search, archive = search, search.archive
        self._earlier = earlier._thetas if earlier and len(archive) < 1.3 * earlier._tuned else {}
        self._tuned: int = earlier._tuned if earlier and self._earlier else len(archive)
        self._thetas: dict[Any, dict[str, Array]] = {}
        rows = self._near(archive.succeeded)
        points = archive.points[rows]
        self.objective = self._fit("objective", points, archive.values[rows])
        self.limits = [
            self._fit(index, points, values)
            for index, values in enumerate(archive.constraint_values[rows].T)
            if values.max() + np.ptp(values) > 0
        ]
        if not archive.succeeded[rows := self._near(np.ones(len(archive), dtype=bool))].all():
            labels = np.where(archive.succeeded[rows], -1.0, 1.0)
            self.limits.append(self._fit("failure", archive.points[rows], labels))
        self.simulated = len(self.limits)  # the rest are on the inputs, and need no runs
        if search.domain.constrained:
            box = 2 * sobol(128, len(search.centre), search.rng) - 1
            points = search.domain.snap(search.centre + TUNING.neighbourhood * search.units * box)
            for index, values in enumerate(
                np.clip(search.domain.constraint_values(points), -1e9, 1e9).T
            ):
                self.limits += [self._fit(f"input {index}", points, values)] * bool(
                    values.max() > 0
                )

    def _near(self, usable: Mask) -> Indices:
        search = self._search
        gaps = np.abs(search.archive.points - search.centre) / np.maximum(search.units, 1e-6)
        distances = np.where(usable, gaps.max(axis=1), np.inf)
        close = np.count_nonzero(distances < TUNING.neighbourhood + search.radius / 2)
        count = max(close, min(4 * np.count_nonzero(search.units) + 2, np.sum(distances < 1e3)))
        rows = np.argsort(distances, kind="stable")[:count]
        places = search.archive.points[rows] / np.maximum(search.units, 1e-6)
        # Of runs that crowd together, the latest were made to settle the present design.
        return rows[thin(places, -rows.astype(float), 0.04, TUNING.most_runs)]

    def _fit(self, name: Any, points: Array, values: Array) -> Surrogate:
        units = self._search.units
        scale = np.divide(0.25, units, out=np.zeros(len(units)), where=units > 0)
        places = ((points - self._search.centre) * scale)[:, scale > 0]
        if name != "objective" and len(np.unique(values)) == 2 and values.min() <= 0:
            values = signed_distances(places, values > 0)
        model = most_probable(places, values, self._earlier.get(name))
        self._thetas[name] = {model.kernel: model.theta}
        error = np.sqrt(np.mean(model.leave_one_out()[0] ** 2))
        cliff = fit_cliff(places, values) if error > TUNING.smooth_error * values.std() else None
        if cliff is None or cliff.error > TUNING.cliff_error * error:
            return Surrogate(model, self._search.centre, scale)
        rest = most_probable(places, values - cliff(places), self._earlier.get((name, "rest")))
        self._thetas[name, "rest"] = {rest.kernel: rest.theta}
        # A corner that just clears a step costs little more, and one that just fails costs all.
        cliff = cliff.advanced(TUNING.clearance * 0.25) if cliff.step else cliff
        return Surrogate(rest, self._search.centre, scale, cliff)


class Offsets:
    """From a design to the points of its region, which is not cut at the bounds here."""

    def __init__(self, region: Region, rng: np.random.Generator) -> None:
        reach = np.maximum(region.high - region.centre, region.centre - region.low)
        middle = np.full(len(reach), 0.5)
        self._region = Region(middle, middle - reach, middle + reach, region.sd, region.steps)
        self.spread = self._of(self._region.sample(128, rng))
        tail, self.weights = self._region.tail_sample(TUNING.tail_points, rng)
        self.tail = self._of(tail)
        faces = self._region.paths(2).reshape(-1, region.dimension)
        self.extremes = self._of(np.vstack([self._region.extremes(256, rng), faces]))

    def outermost(self, gradients: Array) -> Array:
        region = self._region
        return self._of(region.outermost(gradients[:, region.axes] * region.scale))

    def could_be_worst(self, surrogate: Surrogate, centre: Array) -> Array:
        """The extremes, with those that the slope leads to from the highest, and inner points."""
        tops = self.extremes[np.argsort(-surrogate.mean(centre + self.extremes))[:8]]
        for _ in range(3):
            tops = self.outermost(surrogate.gradient(np.clip(centre + tops, 0, 1)))
        inner = self.spread if not self._region.normal.any() else self.spread[:0]
        return np.unique(np.vstack([self.extremes, tops, inner[:64], 0 * centre]), axis=0)

    def _of(self, local: Array) -> Array:
        offsets = np.zeros((len(local), len(self._region.centre)))
        offsets[:, self._region.axes] = local * self._region.scale
        return offsets


class RiskLimit:
    """What the most broken constraint exceeds with the allowed chance: at most zero if safe."""

    def __init__(
        self, limits: list[Surrogate], offsets: Offsets, centre: Array, risk: float
    ) -> None:
        self._limits, self._risk = limits, risk
        tail, weights = offsets.tail, offsets.weights
        if risk * len(tail) < 2:  # too rare to sample, so the whole region must hold
            tail = np.vstack([offsets.could_be_worst(limit, centre) for limit in limits])
            weights, self._risk = np.ones(len(tail)), 0
        values = np.array([limit.mean(centre + tail) for limit in limits])
        self._units = values.std(axis=1, keepdims=True) + 1e-9 * np.abs(values).max() + 1e-300
        # Only the offsets that are high for some constraint can matter after one move.
        order = np.argsort(-values, axis=1)
        high = (weights[order].cumsum(axis=1) <= 6 * self._risk) | (np.arange(len(tail)) < 40)
        kept = np.unique(order[high])
        self.offsets, self._weights = tail[kept], weights[kept]
        self.errors = (
            np.array([limit.predict(centre + self.offsets)[1] for limit in limits]) / self._units
        )

    def values(self, centre: Array) -> Array:
        """(constraints, offsets), each as a share of its constraint's spread."""
        return np.array([limit.mean(centre + self.offsets) for limit in self._limits]) / self._units

    def __call__(self, centre: Array) -> tuple[float, Array]:
        values = self.values(centre) + self.errors / 2
        highest, owners = values.max(axis=0), values.argmax(axis=0)
        if self._risk:
            order = np.argsort(-highest)
            share = np.empty(len(order))
            share[order] = (self._weights[order].cumsum() - self._weights[order] / 2) / self._risk
            window = np.maximum(1 - np.abs(share - 1) / 0.4, 0) * self._weights
            window[np.abs(share - 1).argmin()] += 1e-12
        else:
            window = np.exp(30 * (highest - highest.max())) * (highest > highest.max() - 0.2)
        window /= window.sum()
        gradient = np.zeros(len(centre))
        for index in np.unique(owners[window > 0]):
            own = (window > 0) & (owners == index)
            slopes = self._limits[index].gradient(centre + self.offsets[own])
            gradient += window[own] @ slopes / self._units[index]
        return float(window @ highest) + 0.03 * (not self._risk), gradient
