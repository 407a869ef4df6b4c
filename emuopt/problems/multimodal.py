"""Functions of a few variables with several known minima."""

import numpy as np

from emuopt.problems.problem import Problem
from emuopt.space.domain import Array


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


def _himmelblau(x: Array) -> float:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


modified_schubert = Problem("modified_schubert", _modified_schubert, ((0, 2), (0, 2)), -9.6871)
himmelblau = Problem("himmelblau", _himmelblau, ((-6, 6), (-6, 6)), 0)
