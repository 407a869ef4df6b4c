"""A straight cliff through a bowl, as a trend for a GP.

A stationary GP smears a cliff, and so cannot tell which corner of a region goes over it. This trend
is a quadratic along each axis, plus a step or a ramp across one plane, by least squares.

Shapes: points (n, d), of about unit spread; values (n,).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.special import expit

from emuopt.space.domain import Array

_STEEPNESS_PRICE = 2e-4  # so that a step lies midway between the runs on either side
_FIRST_STEEPNESS = 8.0


@dataclass(frozen=True)
class Cliff:
    step: bool  # or else a ramp
    coefficients: Array  # the plane's d + 1, the height, and the quadratic's 2 d + 1
    offset: float
    unit: float
    error: float = 0.0  # the standard deviation of what it leaves unexplained

    def __call__(self, points: Array) -> Array:
        return self.offset + self.unit * _values(self.coefficients, points, self.step)

    def advanced(self, distance: float) -> "Cliff":
        """Moved toward the low side by that much along every axis."""
        coefficients, d = self.coefficients.copy(), len(self.coefficients) // 3 - 1
        coefficients[d] += distance * np.abs(coefficients[:d]).sum() * np.sign(coefficients[d + 1])
        return replace(self, coefficients=coefficients)

    def gradient(self, points: Array) -> Array:
        d = points.shape[1]
        normal, _, height, _, slopes, bends = _split(self.coefficients, d)
        rise = _profile(self.coefficients, points, self.step)[1]
        return self.unit * (height * rise[:, None] * normal + slopes + 2 * bends * points)


def fit_cliff(points: Array, values: Array) -> Cliff | None:
    """None if the runs are too few to tell one."""
    n, d = points.shape
    if (freedom := n - 3 * d - 3) < 3 or not (unit := float(np.ptp(values))):
        return None
    target = (values - values.min()) / unit
    plane = np.linalg.lstsq(np.column_stack([points, np.ones(n)]), target)[0]
    plane[-1] -= 0.3
    plane *= _FIRST_STEEPNESS / (np.std(points @ plane[:-1]) + 1e-9) / 3
    price = _STEEPNESS_PRICE * np.eye(d, 3 * d + 3)
    fits = []
    for step in (True, False):
        start = np.concatenate([plane, [1 if step else 0.2], np.zeros(2 * d + 1)])
        found = optimize.least_squares(
            lambda c, step: np.append(_values(c, points, step) - target, price @ c),
            start,
            lambda c, step: np.vstack([_jacobian(c, points, step), price]),
            method="lm",
            max_nfev=60,
            args=(step,),
        )
        error = unit * float(np.sqrt(np.sum(found.fun[:n] ** 2) / freedom))
        fits.append(Cliff(step, found.x, float(values.min()), unit, error))
    return min(fits, key=lambda cliff: cliff.error)


def _split(coefficients: Array, d: int) -> list[Array]:
    return np.split(coefficients, np.cumsum([d, 1, 1, 1, d]))


def _profile(coefficients: Array, points: Array, step: bool) -> tuple[Array, Array]:
    """Across the plane, and its derivative."""
    d = points.shape[1]
    across = np.nan_to_num(points @ coefficients[:d] + coefficients[d])  # a trial step may overflow
    smooth = expit(across)
    return (smooth, smooth * (1 - smooth)) if step else (np.logaddexp(0, across), smooth)


def _values(coefficients: Array, points: Array, step: bool) -> Array:
    *_, height, level, slopes, bends = _split(coefficients, points.shape[1])
    return (
        height * _profile(coefficients, points, step)[0]
        + level
        + points @ slopes
        + points**2 @ bends
    )


def _jacobian(coefficients: Array, points: Array, step: bool) -> Array:
    profile, rise = _profile(coefficients, points, step)
    rise = rise * coefficients[points.shape[1] + 1]
    return np.column_stack(
        [rise[:, None] * points, rise, profile, np.ones(len(points)), points, points**2]
    )
