"""Surfaces over the whole box, for a search that asks for them again after every run.

Each is a GP at its posterior mode. Finding that mode costs most of the time, so it is done afresh
only when the runs have grown by a third, and from the last mode when they have grown by a tenth.

Shapes: points (n, d), in the unit cube; values (n,).
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr

from emuopt.emulators.classifier import (
    GRADUAL,
    SHARP,
    SPORADIC,
    Classifier,
    most_probable_classifier,
)
from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.kriging import Kriging, spread_of
from emuopt.emulators.posterior import Posterior, most_probable
from emuopt.emulators.thinning import thin
from emuopt.space.domain import Array, Indices
from emuopt.surfaces.archive import Archive
from emuopt.surrogates.warping import Warp

FAILURE_SHAPES = (*SHARP, SPORADIC, replace(GRADUAL, log_prior=-3.0))

_LEAST_LOG_NUGGET = -18.0  # where runs are added without a new mode, and may crowd the others
_FIRST_KERNEL = "squared-exponential"
_UNIFORM_SD = 12**-0.5


@dataclass(frozen=True)
class BoxTuning:
    """Tuned on `benchmarks.few_runs --first 1000`."""

    afresh_growth: float = 1.35
    retune_growth: float = 1.1
    warp_cost: float = 2.0  # in log evidence, by which another scale must beat the plain one
    most_labels: int = 150  # runs in the model of failure


TUNING = BoxTuning()


@dataclass(frozen=True)
class ScaledFit:
    """A GP of heights, which are the values on the scale of `Warp.logarithmic` for the `bend`."""

    bend: float
    warp: Warp
    posterior: Posterior
    theta: Array
    evidence: float  # the log density of the values themselves, so that scales can be compared

    @classmethod
    def of(
        cls,
        points: Array,
        values: Array,
        bend: float,
        kernel: str,
        start: Array | None = None,
        noisy: bool = False,
    ) -> Self:
        """At the mode that a climb from `start` reaches."""
        warp = Warp.logarithmic(values, bend)
        heights = warp(values)
        posterior = Posterior(points, heights, kernel, noisy)
        theta = posterior.mode(start)
        # The density is of standardised heights. This term takes it back to the values.
        stretch = (len(values) - 1) * (warp.log_slope(values) - np.log(spread_of(heights)))
        return cls(bend, warp, posterior, theta, posterior.log_density(theta)[0] + stretch)

    @property
    def model(self) -> Kriging:
        return self.posterior.at(self.theta)


class BoxSurface:
    """Of one output, on whichever of the scales that `Warp.logarithmic` gives for `bends` makes
    its values most probable. `model` is of the heights on that scale.
    """

    model: Kriging
    warp: Warp
    evidence: float  # the log density of the values, when it was last fitted afresh

    def __init__(
        self,
        bends: Sequence[float] = (0.0,),
        noisy: bool = False,
        kernels: Sequence[str] = tuple(CORRELATIONS),
    ) -> None:
        self.bend = 0.0
        self._bends = bends
        self._noisy = noisy
        self._afresh_at = self._retune_at = 0.0
        self._kernels = kernels
        self._kernel = _FIRST_KERNEL if _FIRST_KERNEL in kernels else kernels[0]

    def fit(self, points: Array, values: Array, runs: int) -> None:
        """`runs` counts those that have been thinned out too."""
        if runs >= self._afresh_at:
            self._fit_afresh(points, values)
            self._afresh_at = TUNING.afresh_growth * runs
            self._retune_at = TUNING.retune_growth * runs
            return
        self.warp = Warp.logarithmic(values, self.bend)
        heights, kernel, theta = self.warp(values), self.model.kernel, self.model.theta
        if runs >= self._retune_at:
            self.model = most_probable(points, heights, {kernel: theta}, self._noisy)
            self._retune_at = TUNING.retune_growth * runs
        else:
            self.model = Kriging(points, heights, kernel, np.maximum(theta, _LEAST_LOG_NUGGET))

    def believing(self, pending: Array) -> Kriging:
        """The model, once runs that are under way have come out as it predicts."""
        model = self.model
        if not len(pending):
            return model
        points = np.vstack([model.points, pending])
        heights = np.append(model.values, model.mean(pending))
        believed = Kriging(
            points, heights, model.kernel, np.maximum(model.theta, _LEAST_LOG_NUGGET)
        )
        believed.variance = model.variance  # a belief is no evidence that the surface is calm
        return believed

    def _fit_afresh(self, points: Array, values: Array) -> None:
        """The scale and kernel in use start anew. Their rivals start from where they end."""
        in_use = self.bend, self._kernel
        rivals = [pair for pair in itertools.product(self._bends, self._kernels) if pair != in_use]
        fits: list[ScaledFit] = []
        for bend, kernel in (in_use, *rivals):
            start = fits[0].theta if fits else None
            fits.append(ScaledFit.of(points, values, bend, kernel, start, self._noisy))
        best = max(fits, key=_net_evidence)
        self.evidence, self.bend, self.warp = _net_evidence(best), best.bend, best.warp
        self._kernel, self.model = best.posterior.kernel, best.model


def _net_evidence(fit: ScaledFit) -> float:
    return fit.evidence - (TUNING.warp_cost if fit.bend else 0)


class Feasibility:
    """The chance that a run succeeds, and keeps to the constraints on its outputs.

    Far from its limit a constraint's size says little, and may be vast. So it is compressed beyond
    a knee, which is whichever of `knees`, times its typical size, makes its values most probable.
    """

    def __init__(
        self, archive: Archive, noisy: bool = False, knees: Sequence[float] = (1.0,)
    ) -> None:
        self.limits: list[BoxSurface] = []
        self._archive = archive
        self._noisy = noisy
        self._knees = knees
        self._chosen_knees: list[float] = []
        self._choose_at = 0.0
        self._failure: Classifier | None = None
        self._afresh_at = 0.0

    def fit(self, rows: Indices) -> None:
        """The limits are modelled from those rows of the archive, which must have succeeded."""
        archive = self._archive
        points = archive.points[rows]
        table = archive.constraint_values[rows] / archive.constraint_scales
        if len(archive) >= self._choose_at:
            chosen = [self._most_probable(points, column) for column in table.T]
            self.limits = [limit for limit, _ in chosen]
            self._chosen_knees = [knee for _, knee in chosen]
            self._choose_at = TUNING.afresh_growth * len(archive) if self._knees[1:] else np.inf
        else:
            for limit, knee, column in zip(self.limits, self._chosen_knees, table.T, strict=True):
                limit.fit(points, np.arcsinh(column / knee), len(archive))
        if not archive.succeeded.all():
            self._fit_failure()

    def _most_probable(self, points: Array, values: Array) -> tuple[BoxSurface, float]:
        """A limit's surface, and its knee."""
        fits = []
        for knee in self._knees:
            limit = BoxSurface(noisy=self._noisy)
            limit.fit(points, np.arcsinh(values / knee), len(self._archive))
            stretch = -(len(values) - 1) * np.log(np.hypot(knee, values)).mean()
            fits.append((limit.evidence + stretch, limit, knee))
        return max(fits, key=lambda fit: fit[0])[1:]

    def log_chance(self, points: Array) -> Array:
        total = self.log_within_limits(points)
        if self._failure and len(points):
            mean, sd = self._failure.predict(_centred(points))
            total += log_ndtr(-mean / np.hypot(1, sd))
        return total

    def log_within_limits(self, points: Array) -> Array:
        """Of the chance that a run which succeeds keeps to them; with noise, on average."""
        total = np.zeros(len(points))
        for limit in self.limits:
            mean, sd = limit.model.predict(points)
            total += log_ndtr((limit.warp(0.0) - mean) / (sd + 1e-12))
        return total

    def chance_given(self, points: Array, benefit: float) -> Array:
        """That a run is feasible, if every model is too gloomy by that many standard deviations."""
        chances = np.ones(len(points))
        for limit in self.limits:
            model = limit.model
            mean, sd = model.predict(points)
            noise = np.sqrt(model.variance * model.nugget) if self._noisy else 1e-12
            chances *= ndtr((limit.warp(0.0) - mean + benefit * sd) / noise)
        if self._failure:
            mean, sd = self._failure.predict(_centred(points))
            chances *= ndtr(benefit * sd - mean)
        return chances

    def _fit_failure(self) -> None:
        archive = self._archive
        # Of runs that crowd together, a failed one is kept.
        rows = thin(archive.points, archive.succeeded.astype(float), 1e-3, TUNING.most_labels)
        places, failed = _centred(archive.points[rows]), ~archive.succeeded[rows]
        if self._failure and len(archive) < self._afresh_at:
            self._failure = Classifier(places, failed, self._failure.shape)
        else:
            self._failure = most_probable_classifier(places, failed, FAILURE_SHAPES)
            self._afresh_at = TUNING.retune_growth * len(archive)


def _centred(points: Array) -> Array:
    """About the origin and of about unit length, as the classifier's priors expect."""
    return (points - 0.5) / (_UNIFORM_SD * np.sqrt(points.shape[1]))
