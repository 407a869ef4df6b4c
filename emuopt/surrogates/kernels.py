"""Radial kernels as functions of the distance r (Regis and Shoemaker 2007, section 5).

Each is conditionally positive definite under a linear tail. With z = x - centre, the gradient is
slope * z and the Hessian slope * I + bend * z z' (Wild, Regis and Shoemaker 2008, eq. 4.15).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from emuopt.space.domain import Array


@dataclass(frozen=True)
class Kernel(ABC):
    width: float = 1.0  # the splines have no use for it

    @abstractmethod
    def value(self, r: Array) -> Array: ...

    @abstractmethod
    def slope(self, r: Array) -> Array:
        """phi'(r) / r"""

    @abstractmethod
    def bend(self, r: Array) -> Array:
        """slope'(r) / r"""

    def of_squares(self, squares: Array) -> Array:
        """The value from r^2, which it may overwrite."""
        return self.value(np.sqrt(squares, out=squares))


class Cubic(Kernel):
    def value(self, r: Array) -> Array:
        return r * r * r

    def slope(self, r: Array) -> Array:
        return 3 * r

    def bend(self, r: Array) -> Array:
        return 3 / _nonzero(r)

    def of_squares(self, squares: Array) -> Array:
        return np.multiply(squares, np.sqrt(squares), out=squares)


class ThinPlate(Kernel):
    """Its Hessian does not exist at a centre; that centre's term is then left finite."""

    def value(self, r: Array) -> Array:
        return r * r * np.log(_nonzero(r))

    def slope(self, r: Array) -> Array:
        return 2 * np.log(_nonzero(r)) + 1

    def bend(self, r: Array) -> Array:
        return 2 / _nonzero(r) ** 2


class Multiquadric(Kernel):
    def value(self, r: Array) -> Array:
        return -np.sqrt(r * r + self.width**2)

    def slope(self, r: Array) -> Array:
        return 1 / self.value(r)

    def bend(self, r: Array) -> Array:
        return -1 / self.value(r) ** 3


class InverseMultiquadric(Kernel):
    def value(self, r: Array) -> Array:
        return 1 / np.sqrt(r * r + self.width**2)

    def slope(self, r: Array) -> Array:
        return -(self.value(r) ** 3)

    def bend(self, r: Array) -> Array:
        return 3 * self.value(r) ** 5


class Gaussian(Kernel):
    def value(self, r: Array) -> Array:
        return np.exp(-((r / self.width) ** 2))

    def slope(self, r: Array) -> Array:
        return -2 / self.width**2 * self.value(r)

    def bend(self, r: Array) -> Array:
        return 4 / self.width**4 * self.value(r)


def _nonzero(r: Array) -> Array:
    # Every use multiplies the result by a power of r, so any finite value will do at zero.
    return np.where(r > 0, r, 1)


KERNELS: dict[str, type[Kernel]] = {
    "cubic": Cubic,
    "thin-plate": ThinPlate,
    "multiquadric": Multiquadric,
    "inverse-multiquadric": InverseMultiquadric,
    "gaussian": Gaussian,
}
