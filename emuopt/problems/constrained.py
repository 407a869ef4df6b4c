"""Published problems whose constraints are on the simulator's outputs.

G06 and G07 are from Liang and others (2006); the welded beam and the pressure vessel are in the
forms of Coello (2000). Each returns its cost and g1, g2, ..., which must be at most zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuopt.space.domain import Array


@dataclass(frozen=True)
class ConstrainedProblem:
    name: str
    function: Callable[[Array], list[float]]
    bounds: tuple[Any, ...]
    count: int  # of constraints
    minimum: float

    def __call__(self, x: ArrayLike) -> dict[str, float]:
        cost, *constraint_values = self.function(np.asarray(x, dtype=float))
        return {"cost": cost, **{f"g{number}": g for number, g in enumerate(constraint_values, 1)}}

    @property
    def constraints(self) -> list[dict[str, Any]]:
        return [{"output": f"g{number + 1}", "max": 0} for number in range(self.count)]


def _g06(x: Array) -> list[float]:
    a, b = x
    outside, inside = 100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81
    return [(a - 10) ** 3 + (b - 20) ** 3, outside, inside]


def _g07(x: Array) -> list[float]:
    a, b, c, d, e, f, g, h, i, j = x
    bowl = np.array([1, 4, 1, 2, 5, 7, 2, 1]) @ (x[2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2
    return [
        a**2 + b**2 + a * b - 14 * a - 16 * b + bowl + 45,
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        (a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


def _welded_beam(x: Array) -> list[float]:
    weld, length, height, width = x
    load, span, young, shear = 6000, 14, 30e6, 12e6
    reach = np.hypot(length, weld + height) / 2
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (np.sqrt(2) * weld * length)
    twist = load * (span + length / 2) * reach / inertia
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    bar = 0.04811 * height * width * (span + length)
    return [
        1.10471 * weld**2 * length + bar,
        np.sqrt(direct**2 + direct * twist * length / reach + twist**2) - 13600,
        6 * load * span / (width * height**2) - 30000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling * (1 - height / (2 * span) * np.sqrt(young / (4 * shear))),
    ]


def _pressure_vessel(x: Array) -> list[float]:
    """The two thicknesses come in sixteenths of an inch."""
    (shell, head), (radius, length) = x[:2] / 16, x[2:]
    walls = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    cost = walls + shell**2 * (3.1661 * length + 19.84 * radius)
    return [cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume]


_SIXTEENTHS = {"low": 1, "high": 99, "type": "integer"}
CONSTRAINED = (
    ConstrainedProblem("g06", _g06, ((13, 100), (0, 100)), 2, -6961.81388),
    ConstrainedProblem("g07", _g07, ((-10, 10),) * 10, 8, 24.3062091),
    ConstrainedProblem(
        "welded_beam", _welded_beam, ((0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)), 6, 1.724852
    ),
    ConstrainedProblem(
        "pressure_vessel",
        _pressure_vessel,
        (_SIXTEENTHS, _SIXTEENTHS, (10, 200), (10, 200)),
        3,
        6059.714,
    ),
)
