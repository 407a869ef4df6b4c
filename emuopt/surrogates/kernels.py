"""Radial kernels (Regis and Shoemaker 2007, section 5), as functions of the distance r.

Each is conditionally positive definite under a linear tail.
"""

from typing import Protocol

import numpy as np

from emuopt.space import Array


class Kernel(Protocol):
    def value(self, r: Array) -> Array: ...

    def slope(self, r: Array) -> Array:
        """phi'(r) / r, so that the gradient is slope * (x - centre)."""
        ...


class Cubic:
    def value(self, r: Array) -> Array:
        return r * r * r

    def slope(self, r: Array) -> Array:
        return 3 * r


class ThinPlate:
    def value(self, r: Array) -> Array:
        return r * r * _log(r)

    def slope(self, r: Array) -> Array:
        return 2 * _log(r) + 1


def _log(r: Array) -> Array:
    # Every use multiplies it by a power of r, so any finite value will do at zero.
    return np.log(np.where(r > 0, r, 1))


KERNELS: dict[str, Kernel] = {"cubic": Cubic(), "thin-plate": ThinPlate()}
