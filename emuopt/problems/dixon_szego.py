"""The functions of Dixon and Szegö (1978), which Regis and Shoemaker (2007) test on."""

from functools import partial

import numpy as np

from emuopt.problems.problem import Problem
from emuopt.space.domain import Array

_HARTMAN_DEPTHS = np.array([1, 1.2, 3, 3.2])
_HARTMAN3 = (
    np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
    np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]),
)
_HARTMAN6 = (
    np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
    np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    ),
)
_SHEKEL_WIDTHS = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10
_SHEKEL_CENTRES = np.array(
    [
        [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
        [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
    ]
).T


def _branin(x: Array) -> float:
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def _goldstein_price(x: Array) -> float:
    a, b = x
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def _hartman(steepness: Array, centres: Array, x: Array) -> float:
    return -_HARTMAN_DEPTHS @ np.exp(-np.sum(steepness * (x - centres / 1e4) ** 2, axis=1))


def _shekel(wells: int, x: Array) -> float:
    return -np.sum(1 / (np.sum((x - _SHEKEL_CENTRES) ** 2, axis=1) + _SHEKEL_WIDTHS)[:wells])


branin = Problem("branin", _branin, ((-5, 10), (0, 15)), 0.397887)
goldstein_price = Problem("goldstein_price", _goldstein_price, ((-2, 2),) * 2, 3)
hartman3 = Problem("hartman3", partial(_hartman, *_HARTMAN3), ((0, 1),) * 3, -3.86278)
hartman6 = Problem("hartman6", partial(_hartman, *_HARTMAN6), ((0, 1),) * 6, -3.32237)
shekel5 = Problem("shekel5", partial(_shekel, 5), ((0, 10),) * 4, -10.1532)
shekel7 = Problem("shekel7", partial(_shekel, 7), ((0, 10),) * 4, -10.4029)
shekel10 = Problem("shekel10", partial(_shekel, 10), ((0, 10),) * 4, -10.5364)
