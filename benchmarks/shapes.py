"""Optima that are not parabolas, for the tests of selection. Each is zero at the origin."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.stats import qmc, special_ortho_group

Shape = Callable[[np.ndarray], np.ndarray]  # of rows, each from -1 to 1 across the tolerances
KINDS = ("bowl", "cone", "crease", "pit", "flat floor", "lopsided")


def shape(kind: str, k: int, rng: np.random.Generator) -> Shape:
    """Rotated, stretched by up to three, and scaled to a mean of one."""
    matrix = special_ortho_group.rvs(k, random_state=rng) * 3 ** rng.uniform(-0.5, 0.5, k)
    matrix /= np.sqrt(np.sum(matrix**2) / 3)  # so that a typical radius is one
    size, power = rng.uniform(0.3, 0.9), rng.choice([1, 2])

    def raw(z: np.ndarray) -> np.ndarray:
        u = z @ matrix
        radius = np.linalg.norm(u, axis=1)
        creases = np.abs(u).sum(axis=1) if power == 1 else np.abs(u[:, 0]) + 0.2 * radius**2
        return {
            "bowl": radius**2,
            "cone": radius,
            "crease": creases,
            "pit": 1 - np.exp(-((radius / size) ** 2)),
            "flat floor": np.maximum(radius - size, 0) ** power,
            "lopsided": np.sum(np.where(u > 0, 1, 0.3 * size) * np.abs(u) ** power, axis=1),
        }[kind]

    mean = raw(spread(k)).mean()
    return lambda z: raw(z) / mean


def spread(k: int) -> np.ndarray:
    return 2 * qmc.Sobol(k, rng=0).random_base2(15) - 1


def worst(function: Shape, k: int) -> float:
    """Every shape has convex level sets, so this is at a corner."""
    return float(function(np.array(list(itertools.product([-1.0, 1.0], repeat=k)))).max())
