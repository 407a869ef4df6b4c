"""The chance that a run fails or breaks a constraint, when its inputs scatter.

It is a weighted sum over a sample that favours the tails. Each draw of the surfaces gives one sum,
so the draws show what the runs leave unknown. Constraints on the inputs are checked exactly. Causes
are numbered as in `local.py`.

Shapes: the sample has m points; draws are (DRAWS,).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from emuopt.emulators.classifier import Classifier
from emuopt.space.domain import Array, Indices, Mask
from emuopt.space.scatter import Scatter
from emuopt.surfaces.local import LocalSurfaces
from emuopt.surfaces.surface import UNIT, Surface
from emuopt.surfaces.tails import LEAST_RISK, Margin, Tail, tail_sample

DRAWS = 400
UPPER = 0.975  # the quantile of the draws that ends a 95% interval
# Draws of a risk of which nothing is known: Jeffreys's prior, in an order that is mixed.
_UNKNOWN = np.sin(np.pi / 2 * ((np.arange(1, DRAWS + 1) * (5**0.5 - 1) / 2) % 1)) ** 2


@dataclass(frozen=True)
class RiskTuning:
    """Tuned on `benchmarks.audit --jobs risk --first 1000`. Sizes are in standard deviations."""

    in_doubt: float = 4.0  # from a limit; a point that is farther is surely on its side
    benefit: float = 2.0  # of the doubt, that the sample follows beyond a surface's mean
    anchors: int = 64  # points at which a draw is joint; it is interpolated between them
    candidates: int = 96  # points among which runs are chosen
    breadth: float = 1.5  # of the band around a limit in which runs are sought
    spacing: float = 0.02  # in units, between a new run and any other
    least_worth: float = 0.03  # of the risk's standard deviation, that a run must then remove
    least_share: float = 0.02  # of the most telling run's worth, that another must have


TUNING = RiskTuning()


@dataclass(frozen=True)
class _Chances:
    """Of one cause: the points where it is sure to occur, and its chance at those in doubt."""

    sure: Mask
    rows: Indices
    draws: Array  # (rows, DRAWS)


class Risk:
    def __init__(
        self, surfaces: LocalSurfaces, scatter: Scatter, tail: Tail, rng: np.random.Generator
    ) -> None:
        self.surfaces = surfaces
        self.scatter = scatter
        self.tail = tail
        self.points = surfaces.domain.rounded(scatter.points(tail.scores))
        self.causes = surfaces.failure + 1
        self._rng = rng
        self._chances: dict[int, _Chances] = {}

    @classmethod
    def sampled(
        cls,
        surfaces: LocalSurfaces,
        scatter: Scatter,
        allowed: float,
        count: int,
        rng: np.random.Generator,
    ) -> "Risk":
        """With `count` points, which also resolve a risk of `allowed`."""

        def margin(surface: Surface, benefit: float) -> Margin:
            def of_scores(scores: Array) -> Array:
                mean, sd = surface.predict(scatter.points(scores))
                return mean + benefit * sd

            return of_scores

        if not (scatter.dimension and (surfaces.simulated or surfaces.domain.constrained)):
            return cls(surfaces, scatter, Tail(np.zeros((1, scatter.dimension)), np.ones(1)), rng)
        margins = [margin(one, TUNING.benefit) for one in surfaces.simulated.values()]
        margins += [margin(one, 0) for one in surfaces.cheap.values()]
        tail = tail_sample(margins, scatter.dimension, max(allowed, LEAST_RISK), count, rng)
        return cls(surfaces, scatter, tail, rng)

    @property
    def is_possible(self) -> bool:
        """Whether there is a constraint, or a failed run nearby."""
        return self.causes > 1 or bool(self.surfaces.simulated)

    @property
    def _is_informed(self) -> bool:
        return self.surfaces.is_informed or not self.scatter.dimension

    @cached_property
    def predictions(self) -> dict[int, tuple[Array, Array]]:
        """By simulated cause, the mean and standard deviation at each point."""
        return {cause: one.predict(self.points) for cause, one in self.surfaces.simulated.items()}

    @cached_property
    def broken_inputs(self) -> Mask:
        """(m, constraint values of the inputs)."""
        return self.surfaces.domain.constraint_values(self.points) > 0

    def draws(self, causes: Mask | None = None) -> Array:
        """Of the chance that any of these causes occurs; by default, any at all."""
        on_outputs = np.arange(self.causes) < self.surfaces.output_count
        if on_outputs[slice(None) if causes is None else causes].any() and not self._is_informed:
            return _UNKNOWN
        sure, rows, chances = self._any_of(causes)
        return self.tail.weights @ sure + self.tail.weights[rows] @ chances

    def stated(self, causes: Mask | None = None) -> Array:
        """As `draws`, with the sample's own error. They are no lower than it can resolve."""
        draws, weights = self.draws(causes), self.tail.weights
        error = np.linalg.norm(weights * (self._mean_chances(causes) - draws.mean()))
        share = min(float(error) / (draws.mean() or 1), 1) if self._is_informed else 0
        luck = np.exp(share * self._rng.standard_normal(DRAWS))
        return np.clip(draws * luck / luck.mean(), LEAST_RISK, 1)

    def drivers(self) -> Array:
        """(k,): each input's share, from how far off it is when things go wrong.

        Beyond one plane these are the squared direction cosines of the first-order reliability
        method. An input that does harm to either side shows in its variance.
        """
        weights = self.tail.weights * self._mean_chances(None)
        if not weights.any():
            return np.zeros(self.scatter.dimension)
        weights = weights / weights.sum()
        scores = self.scatter.own_scores(self.tail.scores)
        means = weights @ scores
        pull = means**2 + np.maximum(weights @ (scores - means) ** 2 - 1, 0)
        return pull / (pull.sum() or 1)

    def most_telling(self, count: int, runnable: Callable[[Array], Array]) -> Array:
        """Up to `count` points whose runs would most narrow the risk. `runnable` gives points that
        may be run, near any given ones.
        """
        offers = [offer for cause in self.predictions for offer in self._offers(cause, runnable)]
        offers.sort(key=lambda offer: -offer[0])
        vicinity, chosen = self.surfaces.vicinity, self.points[:0]
        is_beyond = np.any(self.points != np.clip(self.points, *vicinity.runnable))
        if offers and is_beyond and not self.surfaces.noisy:
            # What is unknown may lie all beyond the bounds, where no run inside can tell of it.
            futile = TUNING.least_worth * self.draws().std() * self._is_informed
            offers = [offer for offer in offers if offer[0] > futile]
        for worth, point in offers:
            gaps = np.abs(vicinity.places(chosen) - vicinity.places(point[None])).max(axis=1)
            is_worth_it = worth >= TUNING.least_share * offers[0][0]
            if is_worth_it and gaps.min(initial=1) > TUNING.spacing * UNIT:
                chosen = np.vstack([chosen, point])
        return chosen[:count]

    def _offers(self, cause: int, runnable: Callable[[Array], Array]) -> list[tuple[float, Array]]:
        """Points, each with the standard deviation of the risk that its run would remove.

        To first order, the risk's error is a weighted sum of the surface's errors along the limit.
        The best run is the one that is most correlated with that sum.
        """
        surface, (mean, sd) = self.surfaces.simulated[cause], self.predictions[cause]
        if surface.by_luck:
            return []
        band = np.minimum(np.abs(mean) / (TUNING.breadth * sd), 30)
        pull = self.tail.weights * np.exp(-(band**2) / 2)
        if pull.sum() < LEAST_RISK:
            return []
        rows, repeats = _systematic(pull, TUNING.candidates, self._rng)
        candidates = self._new(runnable(self.points[rows]))
        if not len(candidates):
            return []
        on_risk = repeats / repeats.sum() * pull.sum() / sd[rows]
        with_risk = on_risk @ surface.cross_covariance(self.points[rows], candidates)
        covariance = surface.cross_covariance(candidates, candidates)
        openness = np.ones(len(candidates))
        if isinstance(surface.model, Classifier):  # a yes or no that is foreseen tells nothing
            chance = ndtr(np.divide(*surface.predict(candidates)))
            openness = 4 * chance * (1 - chance)
        offers = []
        for _ in range(min(len(candidates), TUNING.anchors // 4)):
            variances = np.maximum(covariance.diagonal(), 0) + surface.noise + 1e-300
            worth = openness * np.abs(with_risk) / np.sqrt(variances)
            best = int(worth.argmax())
            offers.append((float(worth[best]), candidates[best]))
            explained = covariance[best] / variances[best]
            with_risk = with_risk - with_risk[best] * explained
            covariance = covariance - np.outer(covariance[best], explained)
            openness[best] = 0
        return offers

    def _new(self, points: Array) -> Array:
        """Those that are allowed, and lie apart from every run."""
        places = self.surfaces.vicinity.places
        runs = places(self.surfaces.archive.points)
        gaps = [np.abs(runs - place).max(axis=1).min() for place in places(points)]
        points = points[np.array(gaps) > TUNING.spacing * UNIT]
        return points[self.surfaces.domain.allows(points)]

    def _mean_chances(self, causes: Mask | None) -> Array:
        sure, rows, chances = self._any_of(causes)
        means = sure.astype(float)
        means[rows] = chances.mean(axis=1)
        return means

    def _any_of(self, causes: Mask | None) -> tuple[Mask, Indices, Array]:
        """The points where one is sure to occur, the others in doubt, and their chances."""
        causes = np.ones(self.causes, dtype=bool) if causes is None else causes
        parts = [self._of_cause(cause) for cause in self.predictions if causes[cause]]
        sure = np.zeros(len(self.points), dtype=bool)
        if (of_inputs := causes[self.surfaces.output_count : -1]).any():
            sure |= self.broken_inputs[:, of_inputs].any(axis=1)
        for part in parts:
            sure |= part.sure
        rows = np.unique(np.concatenate([np.empty(0, np.intp), *(part.rows for part in parts)]))
        safe = np.ones((len(rows), DRAWS), dtype=np.float32)
        for part in parts:
            safe[np.searchsorted(rows, part.rows)] *= 1 - part.draws
        open_rows = ~sure[rows]
        return sure, rows[open_rows], 1 - safe[open_rows]

    def _of_cause(self, cause: int) -> _Chances:
        if cause not in self._chances:
            surface, (mean, sd) = self.surfaces.simulated[cause], self.predictions[cause]
            if (value := self.surfaces.settled_value(cause, self.scatter.centre)) is not None:
                mean, sd = np.full(len(mean), value), np.zeros(len(mean))
            in_doubt = (np.abs(mean) < TUNING.in_doubt * sd) | surface.by_luck
            rows = np.flatnonzero(in_doubt)
            scores = mean[rows, None] / sd[rows, None] + self._errors(surface, rows, mean, sd)
            draws = ndtr(scores * sd[rows, None]) if surface.by_luck else np.heaviside(scores, 0)
            self._chances[cause] = _Chances((mean > 0) & ~in_doubt, rows, draws)
        return self._chances[cause]

    def _errors(self, surface: Surface, rows: Indices, mean: Array, sd: Array) -> Array:
        """Joint draws of the surface's errors at those points, each in its standard deviation."""
        if not len(rows):
            return np.empty((0, DRAWS))
        doubt = ndtr(-np.minimum(np.abs(mean[rows] / sd[rows]), TUNING.in_doubt))
        anchors = rows[_systematic(self.tail.weights[rows] * np.sqrt(doubt), TUNING.anchors)[0]]
        among = surface.cross_covariance(self.points[anchors], self.points[anchors])
        sizes, axes = np.linalg.eigh(among / sd[anchors] / sd[anchors, None])
        kept = sizes >= 1e-4 * abs(sizes[-1])
        with_anchors = surface.cross_covariance(self.points[rows], self.points[anchors])
        loadings = with_anchors / sd[anchors] @ (axes[:, kept] / np.sqrt(sizes[kept] + 1e-300))
        # What the anchors miss is put in with them. That widens the interval, and never narrows it.
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True) + 1e-300
        normals = self._rng.standard_normal((loadings.shape[1], DRAWS // 2))
        return loadings @ np.hstack([normals, -normals])


def upper_bound(draws: Array) -> float:
    """The top of the 95% interval, or the mean if rare draws have put that higher."""
    return float(max(np.quantile(draws, UPPER), draws.mean()))


def _systematic(
    weights: Array, count: int, rng: np.random.Generator | None = None
) -> tuple[Indices, Indices]:
    """Rows in proportion to their weights, evenly spaced, and how often each is picked."""
    marks = ((rng.random() if rng else 0.5) + np.arange(count)) / count * weights.sum()
    picked = np.minimum(np.searchsorted(weights.cumsum(), marks), len(weights) - 1)
    return np.unique(picked, return_counts=True)
