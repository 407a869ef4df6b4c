"""A test function together with its box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emuopt.space.domain import Array


@dataclass(frozen=True)
class Problem:
    """A test function, which is called with a 1-D array.

    Parameters
    ----------
    name : str
        As a study's `builtin` gives it.
    function : callable
        From a 1-D array to a number.
    bounds : tuple
        A (low, high) pair for each parameter.
    minimum : float, optional
        The least value, where it is known.
    """

    name: str
    function: Callable[[Array], float]
    bounds: tuple[tuple[float, float], ...]
    minimum: float | None = None  # the least value, where it is known

    def __call__(self, x: ArrayLike) -> float:
        return float(self.function(np.asarray(x, dtype=float)))
