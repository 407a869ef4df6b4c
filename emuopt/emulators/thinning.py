"""Choosing the runs that an emulator is fitted to. Shapes: points (n, d), values (n,)."""

import numpy as np
from scipy.spatial import KDTree

from emuopt.space.domain import Array, Indices

MOST_POINTS = 300  # in a loop's refits, whose cost grows as n^3
MOST_USED = 2000  # of a table's runs; a search's memory grows as their square


def thin(points: Array, values: Array, spacing: float = 0.01, most: int = MOST_POINTS) -> Indices:
    """The best run of each tight cluster, with clusters widened until few enough are left.

    A search leaves runs so close together that a small kink between them would set the length
    scale of a whole emulator.
    """
    tree = KDTree(points)
    while True:
        covered = np.zeros(len(points), dtype=bool)
        kept = []
        for index in np.argsort(values, kind="stable"):
            if not covered[index]:
                kept.append(index)
                covered[tree.query_ball_point(points[index], spacing)] = True
        if len(kept) <= most:
            return np.sort(kept)
        spacing *= 1.25


def evenly(count: int, most: int) -> Indices:
    """For noisy runs, which choosing by their values would bias."""
    return np.rint(np.linspace(0, count - 1, min(count, most))).astype(np.intp)
