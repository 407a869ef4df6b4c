"""Functions of a few variables with several known minima."""

import numpy as np

from emuopt.problems.problem import Problem
from emuopt.space import Array


def _modified_schubert(x: Array) -> float:
    """Guenther, Lee and Gray (2014), section 5: eight minima, the lowest of them a sharp one.

    Their equation 5.1 as printed does not give their Table 1. This form does: the factor 0.9 is
    inside the cosine, and both bumps are subtracted.
    """
    j = np.arange(1, 6)
    waves = np.cos(0.9 * np.outer(x + 0.25, j + 1) + j) @ j
    to_spike = np.sum((x - [1.2, 0.68]) ** 2)
    to_shelf = np.sum((x - [0.68, 1.2]) ** 2)
    return (
        waves.prod() * np.exp(-np.sum((x - 1) ** 2))
        - 0.25 * np.exp(-800 * to_spike)
        - 0.15 * np.exp(-to_shelf) * (to_shelf < 0.01)
    )


def _branin(x: Array) -> float:
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def _himmelblau(x: Array) -> float:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def _hartman3(x: Array) -> float:
    depths = np.array([1, 1.2, 3, 3.2])
    steepness = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = 1e-4 * np.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]
    )
    return -depths @ np.exp(-np.sum(steepness * (x - centres) ** 2, axis=1))


modified_schubert = Problem("modified_schubert", _modified_schubert, ((0, 2), (0, 2)))
branin = Problem("branin", _branin, ((-5, 10), (0, 15)))
himmelblau = Problem("himmelblau", _himmelblau, ((-6, 6), (-6, 6)))
hartman3 = Problem("hartman3", _hartman3, ((0, 1),) * 3)
