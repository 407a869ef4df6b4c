"""RBF interpolation as a scikit-learn regressor. Shapes: X (n, d), y (n,)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from emuopt.errors import InputError, is_number, require_choice
from emuopt.labels import in_order_of
from emuopt.space.domain import Array
from emuopt.surrogates.kernels import KERNELS
from emuopt.surrogates.system import RBFSystem


class RBF(RegressorMixin, BaseEstimator):
    """Interpolates with a radial kernel and a linear tail.

    Distances are Euclidean in X as given, so put the columns on comparable scales first. Repeated
    rows of X are interpolated at the mean of their values.

    Parameters
    ----------
    kernel : str
        "cubic", "thin-plate", "multiquadric", "inverse-multiquadric" or "gaussian".
    width : float, optional
        Of the last three, in the units of X. By default, twice the mean distance from a point to
        its nearest neighbour.

    Attributes
    ----------
    width_ : float
        The width in use.
    leave_one_out_errors_ : ndarray of shape (n,)
        Each value minus its prediction from the other points.

    Examples
    --------
    >>> from emuopt.surrogates import RBF
    >>> print(RBF().fit([[0], [1], [2]], [1, 3, 5]).predict([[1.5]]).round(2))
    [4.]
    """

    def __init__(self, kernel: str = "cubic", width: float | None = None) -> None:
        self.kernel = kernel
        self.width = width

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Interpolate the points.

        Parameters
        ----------
        X : array_like of shape (n, d)
            A row for each point.
        y : array_like of shape (n,)
            The value at each.

        Returns
        -------
        self
            The fitted model.
        """
        require_choice("kernel", self.kernel, KERNELS)
        if self.width is not None and not (is_number(self.width) and self.width > 0):
            raise InputError(f"width: got {self.width!r}; give a number above 0")
        y = in_order_of(X, y, "y")
        points, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        distinct = np.unique(points, axis=0)
        # One scale for all columns leaves the interpolant as it is and conditions the solve.
        self._origin = distinct.mean(axis=0)
        self._scale = np.ptp(distinct, axis=0).max() or 1.0
        spacing = KDTree(distinct).query(distinct, k=2)[0][:, 1].mean() if distinct[1:].size else 1
        self.width_ = float(self.width or 2 * spacing)
        kernel = KERNELS[self.kernel](self.width_ / self._scale)
        self._system = RBFSystem((distinct - self._origin) / self._scale, kernel)
        self._slots = {row.tobytes(): slot for slot, row in enumerate(distinct + 0.0)}
        self._groups, self._values = np.empty(0, dtype=int), np.empty(0)
        return self._take(points, values)

    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Add points to those already fitted, in O(n^2) each.

        Parameters
        ----------
        X : array_like of shape (n, d)
            A row for each point.
        y : array_like of shape (n,)
            The value at each.

        Returns
        -------
        self
            The fitted model.
        """
        if not hasattr(self, "_system"):
            return self.fit(X, y)
        y = in_order_of(X, y, "y")
        return self._take(*validate_data(self, X, y, dtype=np.float64, y_numeric=True, reset=False))

    def _take(self, points: Array, values: Array) -> Self:
        for row in points + 0.0:
            if row.tobytes() not in self._slots:
                self._slots[row.tobytes()] = len(self._slots)
                self._system.add((row - self._origin) / self._scale)
        self._groups = np.append(self._groups, [self._slots[r.tobytes()] for r in points + 0.0])
        self._values = np.append(self._values, values)
        self._means = np.bincount(self._groups, self._values) / np.bincount(self._groups)
        self._interpolant = self._system.solve(self._means)
        return self

    @property
    def leave_one_out_errors_(self) -> Array:
        predicted = self._means - self._system.leave_one_out(self._means)
        return self._values - predicted[self._groups]

    def predict(self, X: ArrayLike) -> Array:
        """The interpolant's value.

        Parameters
        ----------
        X : array_like of shape (n, d)
            A row for each point.

        Returns
        -------
        ndarray of shape (n,)
            At each row of X.
        """
        queries = self._scaled(X)
        return self._interpolant(queries)

    def gradient(self, X: ArrayLike) -> Array:
        """The interpolant's gradient.

        Parameters
        ----------
        X : array_like of shape (n, d)
            A row for each point.

        Returns
        -------
        ndarray of shape (n, d)
            At each row of X.
        """
        queries = self._scaled(X)
        return self._interpolant.gradient(queries) / self._scale

    def hessian(self, X: ArrayLike) -> Array:
        """The interpolant's second derivatives.

        Parameters
        ----------
        X : array_like of shape (n, d)
            A row for each point.

        Returns
        -------
        ndarray of shape (n, d, d)
            At each row of X.
        """
        queries = self._scaled(X)
        return np.array([self._interpolant.hessian(query) for query in queries]) / self._scale**2

    def _scaled(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return (validate_data(self, X, dtype=np.float64, reset=False) - self._origin) / self._scale
