"""Discovery of all the good local minima: an emulator finds leads, pattern search confirms them.

The pairing, and the threshold y_u = y_g + ratio (B - y_g) between the lowest value y_g and the
emulator's mean B, are from Guenther, Lee and Gray (2014), section 2. Their search region is
replaced by the emulator's own local minima, which costs far fewer runs. Each round refits the
emulator and does the first of these that applies:

1. descend by pattern search from a lead, a minimum of the emulator that is not accounted for,
   if a run nearby bears it out;
2. run the other leads;
3. run the least certain point that could lie below the threshold.

Shapes: a point is (d,), in the unit cube.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.design import farthest
from emuopt.domain import Array
from emuopt.engines.engine import SequentialEngine, Steps
from emuopt.engines.pattern import Descent
from emuopt.optima.landscape import Landscape, Shape
from emuopt.settings import Count, Fraction, Settings

EXHAUSTED = "no further optimum is likely"

_CANDIDATES = 2048
_NEAR = 0.02  # times sqrt(d): a run this close to a lead bears it out
_CERTAIN = 0.05  # an emulator error this small, as a share of its depth, hides no basin
_FLAT = 1e-3  # a ridge this low, as a share of the depth, does not part two basins
_CALM_ROUNDS = 3
_ABOVE = 0.25


@dataclass(frozen=True)
class Minimum:
    point: Array
    value: float
    confirmed: bool


def design_size(dimension: int, budget: int) -> int:
    """Enough runs for a first emulator, leaving most of the budget for what follows."""
    return max(min(10 * dimension + 20, budget // 4), min(dimension + 1, budget))


class Discovery(SequentialEngine):
    """`shape` and `starts` pass on what fits to the prior data have already worked out: the
    emulator's kernel and hyperparameters, and places to look for its minima.
    """

    class Options(Settings):
        ratio: Fraction = 0.8
        resolution: Fraction = 1e-3  # the confirming poll's step, as a share of each range
        design_size: Count | None = None

    def __init__(
        self, *args: Any, shape: Shape | None = None, starts: Array | None = None, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._shape = shape
        self._starts = np.empty((0, self.dimension)) if starts is None else starts
        self._near = _NEAR * np.sqrt(self.dimension)
        self._confirmed: list[Minimum] = []
        self._followed: list[Array] = []
        self._fitted = self._fitted_afresh = 0

    @property
    def landscape(self) -> Landscape:
        """The emulator, given every successful run so far."""
        points, values = self.archive.successes()
        if len(values) != self._fitted:
            # A warm start can cling to a mode that more runs have made the lesser one.
            if self._shape is None or (self._fitted and len(values) > 1.2 * self._fitted_afresh):
                self._landscape = Landscape.most_probable(points, values)
                self._fitted_afresh = len(values)
            else:
                self._landscape = Landscape(points, values, self._shape)
            self._shape, self._fitted = self._landscape.shape, len(values)
        return self._landscape

    @property
    def threshold(self) -> float:
        """y_u: minima above it are not sought, and not reported."""
        lowest = self.landscape.lowest
        return lowest + self.options.ratio * (self.landscape.base - lowest)

    @property
    def minima(self) -> list[Minimum]:
        """The confirmed minima below the threshold, lowest first.

        The best run leads them, marked as unconfirmed, if the budget ended before its poll did.
        """
        minima = sorted(self._confirmed, key=lambda minimum: minimum.value)
        minima[1:] = [minimum for minimum in minima[1:] if minimum.value <= self.threshold]
        if self._best_is_unaccounted():
            best = Minimum(self._best_point, self.landscape.lowest, confirmed=False)
            others = (m for m in minima if not self._joined(best.point, m.point))
            return [best, *(m for m in others if m.value <= self.threshold)]
        return minima

    @property
    def _best_point(self) -> Array:
        return self.archive.points[self.archive.best]

    @property
    def _slack(self) -> float:
        return _FLAT * self.landscape.depth

    def _steps(self) -> Steps[str]:
        size = self.options.design_size or design_size(self.dimension, self.budget)
        yield from self._first_success(size)
        calm = 0
        while True:
            leads = self._leads()
            borne_out = leads[cdist(leads, self.archive.points).min(axis=1) < self._near]
            pressed = len(self.archive) > self.budget / 2
            if self._best_is_unaccounted() and (pressed or not len(leads)):
                yield from self._follow(self._best_point)
            elif len(borne_out):
                yield from self._follow(borne_out[0])
            elif len(leads):
                yield leads
            elif calm < _CALM_ROUNDS:
                calm = calm + 1 if (yield from self._explore()) else 0
            else:
                return EXHAUSTED

    def _best_is_unaccounted(self) -> bool:
        best = self._best_point
        return not any(
            minimum.value == self.landscape.lowest
            or (
                self.landscape.height(minimum.value) <= self._slack
                and self._joined(best, minimum.point)
            )
            for minimum in self._confirmed
        )

    def _leads(self) -> Array:
        leads = self.landscape.minima(self._starts)
        mean, sd = self.landscape.model.predict(leads)
        leads = leads[mean - sd < self.landscape.height(self.threshold)]
        return leads[[not self._accounted_for(lead) for lead in leads]]

    def _accounted_for(self, lead: Array) -> bool:
        followed = any(np.linalg.norm(lead - point) < self._near for point in self._followed)
        return followed or any(self._joined(lead, minimum.point) for minimum in self._confirmed)

    def _joined(self, a: Array, b: Array) -> bool:
        return self.landscape.ridge(a, b)[0] <= self._slack

    def _follow(self, lead: Array) -> Steps[None]:
        """Descend from the best run near `lead`."""
        self._followed.append(lead)
        resolution = self.options.resolution
        if cdist([lead], self.archive.points).min() > 2 * resolution:
            yield lead[None]
        points, values = self.archive.successes()
        distances = np.linalg.norm(points - lead, axis=1)
        close = np.flatnonzero(distances <= max(self._near, distances.min()))
        start = close[np.argmin(values[close])]
        descent = Descent(
            self.archive, points[start], values[start], self._near / 2, resolution, self.batch_size
        )
        if (yield from descent.run(abandon=self._arrives_at_known)):
            yield from self._record(Minimum(descent.point, descent.value, confirmed=True))

    def _arrives_at_known(self, point: Array, value: float) -> bool:
        return any(
            value >= minimum.value and np.linalg.norm(point - minimum.point) < self._near / 2
            for minimum in self._confirmed
        )

    def _record(self, new: Minimum) -> Steps[None]:
        """Keep one minimum, the lowest, of each valley or plateau."""
        self._followed.append(new.point)
        for old in list(self._confirmed):
            if not (yield from self._parted(new, old)):
                if new.value >= old.value:
                    return
                self._confirmed = [minimum for minimum in self._confirmed if minimum is not old]
        self._confirmed.append(new)

    def _parted(self, a: Minimum, b: Minimum) -> Steps[bool]:
        """Whether a ridge lies between; a run settles it where the emulator sees only a low one."""
        landscape, slack = self.landscape, self._slack
        rise, crest = landscape.ridge(a.point, b.point)
        if rise > _CERTAIN * landscape.depth:
            return True
        (value,) = yield crest[None]
        return bool(
            slack < landscape.height(value) - landscape.height(max(a.value, b.value)) < np.inf
        )

    def _explore(self) -> Steps[bool]:
        """Run where a basin could hide. Returns whether the emulator was sure of it, and right."""
        landscape = self.landscape
        candidates = self.rng.random((_CANDIDATES, self.dimension))
        mean, sd = landscape.model.predict(candidates)
        # Ground that is surely above the threshold matters less: only through its share in B.
        concern = np.where(mean - 3 * sd < landscape.height(self.threshold), 1, _ABOVE)
        concern *= self.archive.succeeded[cdist(candidates, self.archive.points).argmin(axis=1)]
        pool = np.argsort(-concern * sd, kind="stable")[: 50 * self.batch_size]
        picks = pool[farthest(candidates[pool], candidates[:0], self.batch_size)]
        values = yield candidates[picks]
        errors = np.where(np.isinf(values), 0, np.abs(landscape.height(values) - mean[picks]))
        limit = _CERTAIN * landscape.depth + 1e-9 * (abs(landscape.lowest) or 1e-2)
        return bool(np.all(concern[picks] * np.maximum(sd[picks], errors / 2) <= limit))


DISCOVERIES: dict[str, type[Discovery]] = {"auto": Discovery}
