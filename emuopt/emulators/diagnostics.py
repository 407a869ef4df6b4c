"""Whether an emulator deserves to be believed (Bastos and O'Hagan 2009).

Shapes: X (m, d); y, errors and sd (m,).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from emuopt.labels import in_order_of
from emuopt.space.domain import Array

RHAT_LIMIT = 1.05
_LEAST_EXPLAINED = 0.5
_LEAST_COVERAGE = 0.75
_UNLIKELY = 0.01  # in each tail of the Mahalanobis distance


@dataclass(frozen=True, eq=False)
class Errors:
    """Of predictions at runs that the emulator had not seen."""

    values: Array
    errors: Array  # the values less the predictions
    sd: Array  # that the emulator claimed
    mahalanobis: float | None = None  # about m if the whole covariance is right; held-out runs only

    @property
    def standardised(self) -> Array:
        return self.errors / np.maximum(self.sd, 1e-9 * np.abs(self.values).max() + 1e-300)

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def explained(self) -> float:
        """The share of the values' variance that the predictions account for."""
        return float(1 - self.rmse**2 / self.values.var()) if np.ptp(self.values) else 1.0

    @property
    def coverage(self) -> float:
        """The share of the values inside their 95% intervals."""
        return float(np.mean(np.abs(self.standardised) <= 1.96))

    @property
    def verdict(self) -> str:
        """On the Mahalanobis distance, which is about chi-square if the covariance is right."""
        if self.mahalanobis is None:
            return ""
        beyond = special.chdtrc(len(self.values), self.mahalanobis)
        if beyond < _UNLIKELY:
            return "too sure of itself"
        return "more cautious than it need be" if beyond > 1 - _UNLIKELY else "as it should be"

    def summary(self) -> dict[str, Any]:
        names = ("rmse", "explained", "coverage", "mahalanobis")
        return {"runs": len(self.values), **{name: getattr(self, name) for name in names}}

    def doubts(self, accuracy: bool = True) -> list[str]:
        """What is wrong, in plain words."""
        doubts = []
        if accuracy and self.explained < _LEAST_EXPLAINED:
            doubts.append(f"it predicts only {max(self.explained, 0):.0%} of the variation")
        misses = round((1 - self.coverage) * len(self.values))
        if self.coverage < _LEAST_COVERAGE and misses > 3:
            doubts.append(f"its 95% intervals hold only {self.coverage:.0%} of the runs")
        return doubts


def leave_one_out(emulator: Any, y: ArrayLike) -> Errors:
    """Test an emulator on its own runs, each left out in turn.

    Its posterior has seen them all, so these errors flatter it a little.

    Parameters
    ----------
    emulator : BayesianGP or TreedGP
        A fitted one.
    y : array_like of shape (n,)
        The values that it was fitted to.

    Returns
    -------
    Errors
        With `errors`, `sd`, `rmse`, `explained`, `coverage` and `summary()`.

    References
    ----------
    Bastos and O'Hagan (2009).
    """
    return Errors(np.asarray(y, dtype=float), *emulator.leave_one_out())


def held_out(emulator: Any, X: ArrayLike, y: ArrayLike) -> Errors:
    """Test an emulator on new runs.

    Parameters
    ----------
    emulator : BayesianGP or TreedGP
        A fitted one.
    X : array_like of shape (n, d)
        A row for each point.
    y : array_like of shape (n,)
        The value at each.

    Returns
    -------
    Errors
        With `errors`, `sd`, `rmse`, `explained`, `coverage`, `mahalanobis` and `summary()`.

    References
    ----------
    Bastos and O'Hagan (2009).
    """
    values = np.asarray(in_order_of(X, y, "y"), dtype=float)
    mean, covariance = emulator.predict(X, return_cov=True)
    variances, axes = linalg.eigh(covariance)
    floor = max(1e-10 * variances.max(), 1e-18 * np.abs(values).max() ** 2, 1e-300)
    distance = np.sum(((values - mean) @ axes) ** 2 / np.maximum(variances, floor))
    return Errors(values, values - mean, np.sqrt(covariance.diagonal().clip(0)), float(distance))
