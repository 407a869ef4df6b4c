"""Correlation functions of s, the squared distance measured in length scales.

Each returns the correlation and its derivative by s (Rasmussen and Williams 2006, section 4.2).
"""

from collections.abc import Callable

import numpy as np

from emuopt.domain import Array


def matern52(s: Array) -> tuple[Array, Array]:
    r = np.sqrt(5 * s)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay


def squared_exponential(s: Array) -> tuple[Array, Array]:
    value = np.exp(-s / 2)
    return value, -value / 2


CORRELATIONS: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "matern52": matern52,
    "squared-exponential": squared_exponential,
}
