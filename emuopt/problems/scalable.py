"""The functions of Regis and Shoemaker (2013), Table 1, in any dimension.

The paper gives their names, boxes and minima but only Schoen's formula. The others are the forms
that fit its table, which differ from the usual ones by constants.
"""

import numpy as np

from emuopt.problems.problem import Problem
from emuopt.space.domain import Array


def ackley(dimension: int) -> Problem:
    """Ackley's function, without the usual constant.

    Parameters
    ----------
    dimension : int
        The number of parameters.

    Returns
    -------
    Problem
        The function, with its usual bounds.

    References
    ----------
    Regis and Shoemaker (2013).
    """

    def function(x: Array) -> float:
        return -20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.cos(2 * np.pi * x).mean())

    return Problem(f"ackley{dimension}", function, ((-15, 20),) * dimension, -20 - np.e)


def rastrigin(dimension: int) -> Problem:
    """Rastrigin's function, with an amplitude of one.

    Parameters
    ----------
    dimension : int
        The number of parameters.

    Returns
    -------
    Problem
        The function, with its usual bounds.

    References
    ----------
    Regis and Shoemaker (2013).
    """

    def function(x: Array) -> float:
        return np.sum(x**2 - np.cos(2 * np.pi * x))

    return Problem(f"rastrigin{dimension}", function, ((-4, 5),) * dimension, -dimension)


def griewank(dimension: int) -> Problem:
    """Griewank's function.

    Parameters
    ----------
    dimension : int
        The number of parameters.

    Returns
    -------
    Problem
        The function, with its usual bounds.

    References
    ----------
    Regis and Shoemaker (2013).
    """

    def function(x: Array) -> float:
        return 1 + x @ x / 4000 - np.cos(x / np.sqrt(np.arange(1, dimension + 1))).prod()

    return Problem(f"griewank{dimension}", function, ((-500, 700),) * dimension, 0)


def levy(dimension: int) -> Problem:
    """Levy's function.

    Parameters
    ----------
    dimension : int
        The number of parameters.

    Returns
    -------
    Problem
        The function, with its usual bounds.

    References
    ----------
    Regis and Shoemaker (2013).
    """

    def function(x: Array) -> float:
        waves = np.sin(3 * np.pi * x) ** 2
        last = (x[-1] - 1) * (1 + np.sin(2 * np.pi * x[-1]) ** 2)
        return waves[0] + (x[:-1] - 1) ** 2 @ (1 + waves[1:]) + last

    return Problem(f"levy{dimension}", function, ((-5, 5),) * dimension)


def keane(dimension: int) -> Problem:
    """Keane's bump function, with bounds only.

    Parameters
    ----------
    dimension : int
        The number of parameters.

    Returns
    -------
    Problem
        The function, with its usual bounds.

    References
    ----------
    Regis and Shoemaker (2013).
    """

    def function(x: Array) -> float:
        squares = np.cos(x) ** 2
        bump = squares @ squares - 2 * squares.prod()
        return -abs(bump) / np.sqrt(np.arange(1, dimension + 1) @ x**2)

    return Problem(f"keane{dimension}", function, ((1, 10),) * dimension)


def michalewicz(dimension: int) -> Problem:
    """Michalewicz's function, with exponent 20.

    Parameters
    ----------
    dimension : int
        The number of parameters.

    Returns
    -------
    Problem
        The function, with its usual bounds.

    References
    ----------
    Regis and Shoemaker (2013).
    """

    def function(x: Array) -> float:
        return -np.sin(x) @ np.sin(np.arange(1, dimension + 1) * x**2 / np.pi) ** 20

    return Problem(f"michalewicz{dimension}", function, ((0, np.pi),) * dimension)


def schoen(dimension: int, centres: int = 20, seed: int = 0) -> Problem:
    """A random instance of Schoen's functions.

    The papers' own are unpublished, so results cannot be compared with theirs.

    Parameters
    ----------
    dimension : int
        The number of parameters.
    centres : int
        The number of stationary points.
    seed : int
        Picks the instance.

    Returns
    -------
    Problem
        The function, with its usual bounds.
    """
    rng = np.random.default_rng(seed)
    places, depths = rng.random((centres, dimension)), rng.uniform(-1000, 100, centres)

    def function(x: Array) -> float:
        weights = 1 / np.maximum(np.sum((x - places) ** 2, axis=1), 1e-200)
        return weights @ depths / weights.sum()

    return Problem(f"schoen{dimension}", function, ((0, 1),) * dimension, depths.min())
