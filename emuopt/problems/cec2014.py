"""The forms of the CEC 2014 expensive suite (Liu, Chen, Zhang, Liang, Suganthan and Qu 2013).

Each is a function of z = matrix @ (x - shift), with a minimum of zero. The organisers' shifts and
matrices are not part of this package.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import rosen

from emuopt.errors import require_choice
from emuopt.problems import scalable
from emuopt.problems.problem import Problem
from emuopt.space.domain import Array


def _ellipsoid(z: Array) -> float:
    return float(np.arange(1, len(z) + 1) @ z**2)


def _rastrigin(z: Array) -> float:
    return np.sum((z := 5.12 * z / 20) ** 2 + 10 - 10 * np.cos(2 * np.pi * z))


# Each form, and half the side of its box.
FORMS: dict[str, tuple[Callable[[Array], float], float]] = {
    "sphere": (lambda z: float(z @ z), 20),
    "ellipsoid": (_ellipsoid, 20),
    "rotated_ellipsoid": (_ellipsoid, 20),
    "step": (lambda z: np.sum(np.floor(z + 0.5) ** 2), 20),
    "ackley": (lambda z: scalable.ackley(len(z))(z) + 20 + np.e, 32),
    "griewank": (lambda z: scalable.griewank(len(z))(z), 600),
    "rosenbrock": (lambda z: rosen(2.08 * z / 20 + 1), 20),
    "rastrigin": (_rastrigin, 20),
}


def cec2014(form: str, shift: ArrayLike, matrix: ArrayLike | None = None) -> Problem:
    """A function of the CEC 2014 expensive suite, of z = matrix @ (x - shift).

    Parameters
    ----------
    form : str
        The base function, such as "ackley".
    shift : array_like of shape (d,)
        The place of its minimum.
    matrix : array_like of shape (d, d), optional
        By default, the identity.

    Returns
    -------
    Problem
        The function, with its usual bounds.

    References
    ----------
    Liu, Chen, Zhang, Liang, Suganthan and Qu (2013).
    """
    require_choice("form", form, FORMS)
    (function, half), centre = FORMS[form], np.asarray(shift, dtype=float)
    turn = np.eye(len(centre)) if matrix is None else np.asarray(matrix, dtype=float)
    box = ((-half, half),) * len(centre)
    return Problem(f"{form}{len(centre)}", lambda x: function(turn @ (x - centre)), box, 0)
