"""Test problems whose best design is not at a nominal optimum."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emuopt.problems.problem import Problem
from emuopt.space.domain import Array


def _bertsimas(point: Array) -> float:
    x, y = point
    along_x = np.polyval([2, -12.2, 21.2, -6.4, -4.7, 6.2, 0], x)
    along_y = np.polyval([1, -11, 43.3, -74.8, 56.9, -10, 0], y)
    return along_x + along_y + x * y * (-4.1 - 0.1 * x * y + 0.4 * y + 0.4 * x)


# Bertsimas, Nohadani and Teo (2010).
bertsimas = Problem("bertsimas", _bertsimas, ((-1, 3.2), (-0.5, 4.4)))


def cantilever(p: Mapping[str, Any]) -> dict[str, Any]:
    """Sues, Aminpour and Shin (2001): a beam w by t, of yield stress R and modulus E, under loads
    X and Y. The last two outputs must be at most zero.
    """
    w, t = p["w"], p["t"]
    deflection = 4e6 / (p["E"] * w * t) * np.hypot(p["Y"] / t**2, p["X"] / w**2)
    return {
        "area": w * t,
        "overstress": 600 * p["Y"] / (w * t**2) + 600 * p["X"] / (w**2 * t) - p["R"],
        "overdeflection": deflection - 2.2535,
    }


_LOADS = {"R": (40000, 2000), "E": (2.9e7, 1.45e6), "X": (500, 100), "Y": (1000, 100)}
CANTILEVER_BOUNDS = {"w": (1, 4), "t": (1, 4)} | {n: {"value": x} for n, (x, _) in _LOADS.items()}
CANTILEVER_TOLERANCE = {"w": 0, "t": 0} | {name: {"sd": sd} for name, (_, sd) in _LOADS.items()}
