"""A test function together with its box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emuopt.space.domain import Array


@dataclass(frozen=True)
class Problem:
    name: str
    function: Callable[[Array], float]
    bounds: tuple[tuple[float, float], ...]
    minimum: float | None = None  # the least value, where it is known

    def __call__(self, x: ArrayLike) -> float:
        return float(self.function(np.asarray(x, dtype=float)))
