"""A GP of the expected value of a noisy output.

A run's variance has three factors. One follows the size of the residuals nearby, if that varies
over the box. One grows with the run's height above the minimum, which also frees the fit from steep
walls. One discounts an outlier, so
`rare_events.py` must count the large ones apart. Each factor is estimated from the leave-one-out
errors of the fit before.

Shapes: points (n, d) in the unit cube, values (n,).
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.kriging import Kriging
from emuopt.emulators.posterior import Posterior
from emuopt.space.domain import Array


@dataclass(frozen=True)
class NoiseTuning:
    """All were tuned on `benchmarks.noise --first 1000`."""

    wall_errors: tuple[float, ...] = (0.0, 0.03, 0.1, 0.3)  # to choose from, as shares of height
    outlier: float = 3.0  # standard deviations
    neighbours: int = 24  # whose residuals give the noise at a point
    evidence: float = 6.0  # in log likelihood, that the noise varies
    retune_growth: float = 1.12  # of the runs, between fits of the length scales
    afresh_growth: float = 1.6  # and between fits that try every kernel


TUNING = NoiseTuning()


class NoisyGP:
    """`walls` says that only low values matter. With an `earlier` one, the fit goes on from it."""

    model: Kriging

    def __init__(
        self, points: Array, values: Array, walls: bool, earlier: "NoisyGP | None" = None
    ) -> None:
        self._points, self._values, self._tree = points, values, KDTree(points)
        self._tuned: int = earlier._tuned if earlier else 0
        self._afresh: int = earlier._afresh if earlier else 0
        self._wall: float = earlier._wall if earlier else 0.0
        self._squares: Array | None = None  # of the residuals, if their size varies
        self._lowest = 0.0
        if earlier:
            self._lowest, self.model = earlier._lowest, earlier.model
            scales = earlier.noise_scales(points)
            self.model = self._posterior(self.model.kernel, scales).at(self.model.theta)
        else:
            self.model = self._best_of(
                [(kernel, np.ones(len(values)), None) for kernel in CORRELATIONS]
            )[1]
        for _ in range(1 if earlier else 2):
            self._reweigh(
                walls, retune=len(values) >= TUNING.retune_growth * self._tuned or not earlier
            )

    @property
    def _unit(self) -> float:
        return float(np.sqrt(self.model.variance * self.model.nugget))

    def spread(self, points: Array) -> Array:
        """The standard deviation of one run."""
        return self._unit * np.sqrt(self.noise_scales(points))

    def noise_scales(self, points: Array) -> Array:
        return self._local(points) + (self._wall * self._heights(points)) ** 2

    def _heights(self, points: Array) -> Array:
        """In units of the noise."""
        return np.maximum(self.model.mean(points) - self._lowest, 0) / self._unit

    def _local(self, points: Array, first: int = 1) -> Array:
        if self._squares is None:
            return np.ones(len(points))
        nearest = self._tree.query(points, np.arange(first, first + TUNING.neighbours))[1]
        return 0.02 + self._squares[nearest].mean(axis=1)

    def _reweigh(self, walls: bool, retune: bool) -> None:
        model, count = self.model, len(self._values)
        errors, sds = model.leave_one_out()
        self._lowest = float(model.mean(self._points).min())
        heights = self._heights(self._points)
        # What each residual would be, were the surface known, in units of the noise.
        squares = (errors / sds) ** 2 * model.noise_scales
        sizes = squares / (1 + (self._wall * heights) ** 2)
        self._squares = np.minimum(sizes / (sizes.mean() or 1), 3 * TUNING.outlier**2)
        local = self._local(self._points, 2) if count > 2 * TUNING.neighbours else np.ones(count)
        if _log_likelihood(sizes / local, local) < _log_likelihood(sizes, 1) + TUNING.evidence:
            self._squares, local = None, np.ones(count)
        choices = TUNING.wall_errors if walls and retune else (self._wall,)
        scales = [local + (wall * heights) ** 2 for wall in choices]
        scales = [s * np.maximum(_standard(squares / s) / TUNING.outlier**2, 1) for s in scales]
        if not retune:
            self.model = self._posterior(model.kernel, scales[0]).at(model.theta)
            return
        afresh = count >= TUNING.afresh_growth * self._afresh
        beside = np.flatnonzero(
            np.abs(np.arange(len(choices)) - choices.index(self._wall)) <= 1 + afresh
        )
        chosen, self.model = self._best_of([(model.kernel, scales[i], model.theta) for i in beside])
        self._wall, self._tuned = choices[beside[chosen]], count
        if afresh:
            tries = [(kernel, scales[beside[chosen]], None) for kernel in CORRELATIONS]
            self.model = self._best_of([*tries, (model.kernel, tries[0][1], self.model.theta)])[1]
            self._afresh = count

    def _posterior(self, kernel: str, scales: Array) -> Posterior:
        return Posterior(self._points, self._values, kernel, True, scales)

    def _best_of(self, tries: list[tuple[str, Array, Array | None]]) -> tuple[int, Kriging]:
        posteriors = [self._posterior(kernel, scales) for kernel, scales, _ in tries]
        modes = [one.mode(start) for one, (*_, start) in zip(posteriors, tries, strict=True)]
        densities = [one.log_density(mode)[0] for one, mode in zip(posteriors, modes, strict=True)]
        best = int(np.argmax(densities))
        return best, posteriors[best].at(modes[best])


def _standard(squares: Array) -> Array:
    """Scaled by their median to those of a standard normal."""
    return squares * 0.455 / (np.median(squares) or 1)


def _log_likelihood(squares: Array, variances: Array | float) -> float:
    """Of residuals under Student's t with 5 degrees of freedom, at about its best scale."""
    scale = np.median(squares) / 0.53 or 1
    return float(-np.sum(3 * np.log1p(squares / scale / 5) + np.log(scale * variances) / 2))
