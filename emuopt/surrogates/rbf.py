"""RBF interpolation as a scikit-learn regressor. Shapes: X (n, d), y (n,)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from emuopt.errors import require_choice
from emuopt.space import Array
from emuopt.surrogates.kernels import KERNELS
from emuopt.surrogates.system import RBFSystem


class RBF(RegressorMixin, BaseEstimator):
    """Interpolates with a radial kernel, "cubic" or "thin-plate", and a linear tail.

    Distances are Euclidean in X as given, so put the columns on comparable scales first.
    Repeated rows of X are interpolated at the mean of their values.

    After `fit`, `leave_one_out_errors_` has each value minus its prediction from the other points.
    """

    def __init__(self, kernel: str = "cubic") -> None:
        self.kernel = kernel

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        require_choice("kernel", self.kernel, KERNELS)
        points, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        points, group = np.unique(points, axis=0, return_inverse=True)
        group = group.ravel()
        means = np.bincount(group, values) / np.bincount(group)
        # One scale for all columns leaves the interpolant as it is and conditions the solve.
        self._origin = points.mean(axis=0)
        self._scale = np.ptp(points, axis=0).max() or 1.0
        system = RBFSystem((points - self._origin) / self._scale, KERNELS[self.kernel])
        self._interpolant = system.solve(means)
        self.leave_one_out_errors_ = values - (means - system.leave_one_out(means))[group]
        return self

    def predict(self, X: ArrayLike) -> Array:
        queries = self._scaled(X)
        return self._interpolant(queries)

    def gradient(self, X: ArrayLike) -> Array:
        """The interpolant's gradient at each row of X, (n, d)."""
        queries = self._scaled(X)
        return self._interpolant.gradient(queries) / self._scale

    def _scaled(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return (validate_data(self, X, dtype=np.float64, reset=False) - self._origin) / self._scale
