"""Where runs fail, when there are more parameters than runs.

It is a logistic regression on the parameters that failures follow most closely. Cross-validation
chooses how many, and may choose none. Shapes: points (n, d), each axis in units of its prior
standard deviation.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from emuopt.space.domain import Array, Mask

_LEAST_OF_EACH = 5  # failures and successes, so that every fold has both
_FOLDS = 5
_COUNTS = (1, 3, 10, None)  # of parameters that are tried; None is all
_SLOPE_VARIANCES = (3.0, 100.0)  # a priori, summed over those parameters: a soft edge, a sharp one
_CLEAR_GAIN = 3.0  # in log probability over a constant chance, which random failures seldom reach


@dataclass(frozen=True)
class SuccessChance:
    """Its log odds are linear in the points."""

    slopes: Array
    intercept: float

    @classmethod
    def fit(cls, points: Array, succeeded: Mask) -> Self | None:
        """None if failures look random."""
        if min(succeeded.sum(), (~succeeded).sum()) < _LEAST_OF_EACH:
            return None
        folds = np.empty(len(points), dtype=int)
        folds[np.argsort(succeeded, kind="stable")] = np.arange(len(points)) % _FOLDS
        scores = {}
        for form in ((count, variance) for count in _COUNTS for variance in _SLOPE_VARIANCES):
            odds = np.empty(len(points))
            for held in (folds == fold for fold in range(_FOLDS)):
                fitted = cls._fitted(points[~held], succeeded[~held], *form)
                odds[held] = fitted.log_odds(points[held])
            scores[form] = special.log_expit(np.where(succeeded, odds, -odds)).sum()
        share = succeeded.mean()
        constant = np.log(np.where(succeeded, share, 1 - share)).sum()
        best = max(scores, key=scores.__getitem__)
        return (
            cls._fitted(points, succeeded, *best) if scores[best] > constant + _CLEAR_GAIN else None
        )

    @classmethod
    def _fitted(cls, points: Array, succeeded: Mask, count: int | None, variance: float) -> Self:
        from sklearn.linear_model import LogisticRegression  # slow to import

        gaps = points[succeeded].mean(axis=0) - points[~succeeded].mean(axis=0)
        axes = np.argsort(-np.abs(gaps) / (points.std(axis=0) + 1e-300), kind="stable")[:count]
        model = LogisticRegression(C=variance / len(axes), max_iter=1000)
        model.fit(points[:, axes], succeeded)
        slopes = np.zeros(points.shape[1])
        slopes[axes] = model.coef_[0]
        return cls(slopes, float(model.intercept_[0]))

    def log_odds(self, points: Array) -> Array:
        return np.asarray(points @ self.slopes + self.intercept)

    def energy(self, points: Array) -> tuple[Array, Array]:
        """Minus the log chance of success, and its gradient."""
        odds = self.log_odds(points)
        return -special.log_expit(odds), -special.expit(-odds)[:, None] * self.slopes
