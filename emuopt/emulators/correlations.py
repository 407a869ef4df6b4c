"""Correlation functions of s, the squared distance measured in length scales.

From Rasmussen and Williams (2006), section 4.2. `slope` is the derivative by s.
"""

import numpy as np

from emuopt.space.domain import Array

_FAR = 100.0  # correlations below exp(-_FAR) would slow the factorisation by underflowing


class Matern52:
    def value(self, s: Array) -> Array:
        r = np.sqrt(np.minimum(5 * s, _FAR**2))
        return (1 + r * (1 + r / 3)) * np.exp(-r)

    def slope(self, s: Array) -> Array:
        r = np.sqrt(np.minimum(5 * s, _FAR**2))
        return -5 / 6 * (1 + r) * np.exp(-r)


class SquaredExponential:
    def value(self, s: Array) -> Array:
        return np.exp(np.maximum(-0.5 * s, -_FAR))

    def slope(self, s: Array) -> Array:
        return -0.5 * self.value(s)


CORRELATIONS: dict[str, Matern52 | SquaredExponential] = {
    "matern52": Matern52(),
    "squared-exponential": SquaredExponential(),
}
