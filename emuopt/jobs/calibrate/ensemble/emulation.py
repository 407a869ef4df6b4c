"""The emulator of a calibration's runs, and how far off it is.

Shapes: points (n, d) in the unit cube; errors (n, m) of the measurements, in `Misfit`'s units;
components (n, r) of the whitened errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from emuopt.emulators.kernel_regression import KernelRegression
from emuopt.emulators.polynomial_kernel import Backward
from emuopt.jobs.calibrate.ensemble.errors import GaugeErrors, simulated_gauges
from emuopt.jobs.calibrate.ensemble.tuning import TUNING
from emuopt.jobs.calibrate.ensemble.warping import Warp
from emuopt.jobs.calibrate.problem import InverseProblem
from emuopt.space.domain import Array, Indices, Mask
from emuopt.surfaces.archive import Archive


class Emulation:
    """Of the first `count` runs of the archive. Those from `first_latest` on lie in the posterior
    that the ones before them gave.
    """

    def __init__(
        self, problem: InverseProblem, archive: Archive, count: int, first_latest: int
    ) -> None:
        self.problem, self.archive, self.count = problem, archive, count
        self._means, self.sds = problem.scores.moments
        rows = np.flatnonzero(archive.succeeded[:count])[-TUNING.most_runs :]
        errors = errors_at(problem, archive, rows)
        self.first_errors = GaugeErrors(problem, errors[np.argmin(archive.values[rows])])
        self._middle = np.median(errors, axis=0)
        self._reach = TUNING.wild * (np.quantile(self._distances(errors), 0.9) or np.inf)
        tame = self.are_tame(errors)
        self.wild = int(np.sum(~tame))
        self.rows, errors = rows[tame], errors[tame]
        latest = max(int(np.sum(self.rows >= first_latest)), TUNING.least_batch)
        self.warp = Warp.of(errors[-latest:], self.first_errors)
        self.errors = self.warp(errors)
        self.regression = KernelRegression.fit(
            self.standardised(archive.points[self.rows]),
            self.first_errors.whitened(self.errors),
            latest,
            problem.scores.root,
        )
        self.latest = self.rows[-latest:]

    def are_tame(self, errors: Array) -> Mask:
        """A few runs that blow up would otherwise set the emulator's variance everywhere."""
        return np.asarray(self._distances(errors) <= self._reach)

    def _distances(self, errors: Array) -> Array:
        return np.asarray(np.linalg.norm(self.first_errors.whitened(errors - self._middle), axis=1))

    def standardised(self, points: Array) -> Array:
        return np.asarray((points - self._means) / self.sds)

    def covariances(self, points: Array) -> tuple[Array, Backward]:
        covariances, backward = self.regression.covariances(self.standardised(points))
        return covariances, lambda gradients: backward(gradients) / self.sds

    def error_scale(self, values: Array) -> float:
        """For `typical_errors`, which then have the size of the latest runs' own."""
        regression = self.regression
        latest = np.sum(regression.left_out(values)[-regression.latest :] ** 2) / regression.latest
        return float(np.sqrt(latest / (np.sum(typical_errors(regression, values, 1) ** 2) or 1)))


def errors_at(problem: InverseProblem, archive: Archive, rows: Indices) -> Array:
    """Of runs that succeeded. Equations come last among the gauges, and are left out."""
    count = sum(gauge.fitted.sum() for gauge in simulated_gauges(problem))
    return np.array([np.asarray(archive.residuals[row])[:count] for row in rows]).reshape(-1, count)


def typical_errors(regression: KernelRegression, values: Array, scale: float) -> Array:
    """A row for each run. Their sum, each times a standard normal number, is a draw of the
    regression's error. They are its leave-one-out errors, brought to one size.
    """
    sizes = np.sqrt(regression.left_out_variances * len(values))
    return np.asarray(scale * regression.left_out(values) / sizes[:, None])


@dataclass(frozen=True)
class Components:
    """The whitened errors are `rest` plus the components times `axes`. The emulator's own error in
    each component is independent of the others', and has the `variances`.
    """

    axes: Array  # (r, m), orthonormal
    rest: Array  # (m,)
    centre: Array  # (r,)
    coefficients: Array  # (runs, r)
    variances: Array  # (r,)
    typical: Array  # (runs, r): see `typical_errors`
    scale: float  # of those

    @classmethod
    def of(cls, emulation: Emulation, errors: GaugeErrors, doubt: float) -> "Components":
        """The emulator's variance is multiplied by the `doubt`."""
        regression, whitened = emulation.regression, errors.whitened(emulation.errors)
        most = min(TUNING.most_components, max(len(whitened) // 2, 1))
        axes = regression.principal_axes(whitened, most, TUNING.least_variance)
        values = whitened @ axes
        scale = emulation.error_scale(values) * np.sqrt(doubt)
        typical = typical_errors(regression, values, scale)
        variances, rotation = linalg.eigh(_with_sampling_error(typical))
        axes, values = (axes @ rotation).T, values @ rotation
        centre = regression.centre(values)
        return cls(
            axes=axes,
            rest=regression.centre(whitened) - centre @ axes,
            centre=centre,
            coefficients=regression.coefficients(values),
            variances=np.maximum(variances, 1e-12),
            typical=typical @ rotation,
            scale=scale,
        )


def _with_sampling_error(typical: Array) -> Array:
    """The covariance of the emulator's errors.

    A likelihood whose k variances are estimated from n runs is too sure, by a factor of about
    (n + k) / (n - k) (Percival and others 2022). That much is added along the diagonal, where it
    also guards the directions that the runs happen to lack. Only variances that are large beside
    the measurements' count toward k.
    """
    covariance = typical.T @ typical
    variances = np.maximum(linalg.eigvalsh(covariance), 0)
    estimated = np.sum(variances / (1 + variances))
    added = 2 * estimated / (len(typical) - estimated)
    return np.asarray(covariance + added * np.diag(covariance.diagonal()))
