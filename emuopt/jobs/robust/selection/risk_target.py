"""A limit on risk, as a smooth constraint on where a design may move.

It is the margin that the most broken constraint exceeds with the allowed chance, which is at most
zero for a design that is safe enough (Tu, Choi and Park 1999). The sample of the design's risk is
kept as the design moves. Each of its points changes as the nearest of a few representatives does.

Shapes: a design is (d,), in the unit cube; the sample has m points.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.design import farthest
from emuopt.jobs.robust.selection.allowed_risks import RiskLimit
from emuopt.jobs.robust.selection.risk import DesignRisk
from emuopt.space.domain import Array, Indices
from emuopt.surfaces.risk import Risk, upper_bound
from emuopt.surfaces.surface import Surface
from emuopt.surfaces.tails import LEAST_RISK


@dataclass(frozen=True)
class TargetTuning:
    """Tuned on `benchmarks.audit --jobs risk --first 1000`."""

    aim: float = 0.9  # of the allowed risk, which leaves room for the sample's own error
    slack: float = 1.15  # times that, for the top of the interval, which later runs will lower
    usual_benefit: float = 2.0  # standard deviations of a surface that are added to its margin
    bold_benefit: float = 0.3
    benefits: tuple[float, float] = 0.0, 3.0  # the least and most, once the draws can tell
    representatives: int = 12
    kept: float = 6.0  # times the allowed risk: the top of each margin, which one move can reach
    least_kept: int = 40  # points
    window: float = 0.4  # of the allowed risk, over which the quantile is smoothed
    blind_error: float = 0.4  # of a margin's spread, that one move may add to its error
    blind_share: float = 0.4  # and of its distance from the limit
    clearance: float = 0.05  # of a margin's spread, if no risk at all is allowed


TUNING = TargetTuning()


@dataclass(frozen=True)
class Aim:
    """A search is bold at first. One that fled from every doubt would never learn the limit."""

    share: float = TUNING.aim  # of the allowed risk
    cautious: bool = True


@dataclass(frozen=True)
class _Cause:
    surface: Surface
    unit: float
    margins: Array  # at the kept points, in that unit
    owners: Indices  # the representative of each
    points: Array  # the representatives
    gains: Array  # how far each of them moves along each axis, as a share of the design's move
    values: Array  # of the surface there


class RiskTarget:
    """`moved` are the sample's points for a design that is `shift` from the present one."""

    def __init__(
        self, assessed: DesignRisk, limit: RiskLimit, moved: Array, shift: Array, aim: Aim
    ) -> None:
        risk, included = assessed.risk, limit.causes(assessed.parts)
        self._centre = assessed.region.centre
        self._target = aim.share * max(limit.allowed, LEAST_RISK)
        self._clearance = TUNING.clearance if limit.allowed <= LEAST_RISK else 0.0
        surfaces = risk.surfaces.simulated | risk.surfaces.cheap
        # No move that the runs can foresee avoids a failure that is left to luck.
        surfaces = {c: one for c, one in surfaces.items() if included[c] and not one.by_luck}
        margins = {cause: _margins(risk, cause, aim.cautious) for cause in surfaces}
        tops = {cause: self._top(one, risk, TUNING.kept) for cause, one in margins.items()}
        kept = np.unique(np.concatenate([np.empty(0, np.intp), *tops.values()]))
        self._weights, self._causes = risk.tail.weights[kept], list[_Cause]()
        before = risk.scatter.points(risk.tail.scores)
        gains = np.divide(moved - before, shift, out=np.ones(moved.shape), where=shift != 0)
        for cause, surface in surfaces.items():
            near = self._top(margins[cause], risk, 2)
            scores = risk.tail.scores
            chosen = near[farthest(scores[near], scores[:0], TUNING.representatives)]
            points = risk.points[chosen]
            unit = _spread(surface, points, margins[cause], risk)
            owners = cdist(scores[kept], scores[chosen]).argmin(axis=1)
            rest = owners, points, gains[chosen], surface.mean(points)
            self._causes.append(_Cause(surface, unit, margins[cause][kept] / unit, *rest))

    def __bool__(self) -> bool:
        return bool(self._causes)

    def __call__(self, centre: Array) -> tuple[float, Array]:
        """The value and its gradient."""
        places = [one.points + one.gains * (centre - self._centre) for one in self._causes]
        margins = np.array(
            [
                one.margins + ((one.surface.mean(points) - one.values) / one.unit)[one.owners]
                for one, points in zip(self._causes, places, strict=True)
            ]
        )
        highest, leaders = margins.max(axis=0), margins.argmax(axis=0)
        window = self._window(highest)
        gradient = np.zeros(len(centre))
        for index in np.unique(leaders[window > 0]):
            one = self._causes[index]
            shares = np.bincount(one.owners, window * (leaders == index), len(one.points))
            gradient += shares @ (one.surface.gradient(places[index]) * one.gains) / one.unit
        return float(window @ highest) + self._clearance, gradient

    def blindness(self, centre: Array) -> float:
        """How much a move there adds to the surfaces' error on the limit. Above one, the runs
        cannot tell whether it gains.
        """
        worst = 0.0
        for one in self._causes:
            before = one.surface.predict(one.points)[1].mean() / one.unit
            mean, sd = one.surface.predict(one.points + one.gains * (centre - self._centre))
            distance = max(np.abs(one.values).min(), np.abs(mean).min()) / one.unit
            room = TUNING.blind_error + TUNING.blind_share * distance
            worst = max(worst, float(sd.mean() / one.unit - before) / room)
        return worst

    def _window(self, values: Array) -> Array:
        """Weights that average the values which are exceeded with about the target's chance."""
        order = np.argsort(-values)
        shares = np.empty(len(order))
        shares[order] = (self._weights[order].cumsum() - self._weights[order] / 2) / self._target
        window = np.maximum(1 - np.abs(shares - 1) / TUNING.window, 0) * self._weights
        if not window.any():
            window[np.abs(shares - 1).argmin()] = 1
        return window / window.sum()

    def _top(self, margins: Array, risk: Risk, times: float) -> Indices:
        order = np.argsort(-margins)
        count = np.searchsorted(risk.tail.weights[order].cumsum(), times * self._target) + 1
        return order[: max(int(count), TUNING.least_kept)]


def _margins(risk: Risk, cause: int, cautious: bool) -> Array:
    """At each point. If `cautious`, they pass zero about as often as the top of the risk's
    interval says.
    """
    weights = risk.tail.weights
    if cause not in risk.predictions:
        guide = risk.surfaces.cheap[cause].mean(risk.points)
        broken = risk.broken_inputs[:, cause - risk.surfaces.output_count]
        is_crossed = broken.any() and not broken.all()
        return guide - _exceeded(guide, weights, weights[broken].sum()) if is_crossed else guide
    mean, sd = risk.predictions[cause]
    if not cautious:
        return mean + TUNING.bold_benefit * sd
    draws = risk.draws(np.arange(risk.causes) == cause)
    top = max(upper_bound(draws) / TUNING.slack, draws.mean())
    benefit = TUNING.usual_benefit
    if LEAST_RISK < top < 0.5:
        benefit = float(np.clip(-_exceeded(mean / sd, weights, top), *TUNING.benefits))
    return mean + benefit * sd


def _exceeded(values: Array, weights: Array, chance: float) -> float:
    """The value that is exceeded with that chance."""
    order = np.argsort(-values)
    return float(np.interp(chance, weights[order].cumsum(), values[order]))


def _spread(surface: Surface, points: Array, margins: Array, risk: Risk) -> float:
    """Of a margin as the inputs stray; or if they do not move it, as the design moves a little."""
    weights = risk.tail.weights
    sd = np.sqrt(weights @ (margins - weights @ margins) ** 2)
    slope = np.linalg.norm(surface.gradient(points) * surface.vicinity.units, axis=1).mean()
    return float(sd + 0.05 * slope + 1e-9 * np.abs(margins).max() + 1e-300)
