"""The eight sums of squares from Moré, Garbow and Hillstrom (1981) that Wild, Regis and Shoemaker
(2008) test ORBIT on. They have no bounds of their own, and get a box of [-10, 10].
"""

from collections.abc import Callable

import numpy as np

from emuopt.problems.problem import Problem
from emuopt.space.domain import Array


def _powell(x: Array) -> Array:
    a, b, c, d = x.reshape(-1, 4).T
    parts = [a + 10 * b, np.sqrt(5) * (c - d), (b - 2 * c) ** 2, np.sqrt(10) * (a - d) ** 2]
    return np.concatenate(parts)


def _wood(x: Array) -> Array:
    a, b, c, d = x
    residuals = [b - a**2, 1 - a, d - c**2, 1 - c, b + d - 2, b - d]
    return np.sqrt([100, 1, 90, 1, 10, 0.1]) * residuals


def _trigonometric(x: Array) -> Array:
    return len(x) - np.cos(x).sum() + np.arange(1, len(x) + 1) * (1 - np.cos(x)) - np.sin(x)


def _boundary_value(x: Array) -> Array:
    h, padded = 1 / (len(x) + 1), np.pad(x, 1)
    return 2 * x - padded[:-2] - padded[2:] + h**2 * (x + h * np.arange(1, len(x) + 1) + 1) ** 3 / 2


def _rosenbrock(x: Array) -> Array:
    return np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])


def _variably_dimensioned(x: Array) -> Array:
    total = np.arange(1, len(x) + 1) @ (x - 1)
    return np.append(x - 1, [total, total**2])


def _broyden(x: Array) -> Array:
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def _problem(name: str, residuals: Callable[[Array], Array], dimension: int) -> Problem:
    return Problem(name, lambda x: np.sum(residuals(x) ** 2), ((-10, 10),) * dimension, 0)


MORE_GARBOW_HILLSTROM = (
    _problem("powell_singular", _powell, 4),
    _problem("wood", _wood, 4),
    _problem("trigonometric", _trigonometric, 5),
    _problem("discrete_boundary_value", _boundary_value, 8),
    _problem("extended_rosenbrock", _rosenbrock, 10),
    _problem("variably_dimensioned", _variably_dimensioned, 10),
    _problem("broyden_tridiagonal", _broyden, 11),
    _problem("extended_powell_singular", _powell, 16),
)
