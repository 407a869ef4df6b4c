"""Space-filling designs in the unit cube.

Symmetric Latin hypercubes are from Ye, Li and Sudjianto (2000), used as in Regis and Shoemaker
(2013). Shapes: a design is (size, dimension).
"""

import functools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist, pdist

from emuopt.space.domain import Array, Domain, Indices

__all__ = ["latin_hypercube", "sobol", "symmetric_latin_hypercube"]


def symmetric_latin_hypercube(size: int, dimension: int, rng: np.random.Generator) -> Array:
    """A maximin Latin hypercube that holds the mirror image of each of its points.

    With at least 2 * dimension points it has full affine rank, as an RBF's linear tail needs. No
    smaller symmetric design has.

    Parameters
    ----------
    size : int
        The number of points.
    dimension : int
        The number of axes.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    ndarray of shape (size, dimension)
        Points of the unit cube.
    """
    half = size // 2

    def draw() -> Array:
        while True:
            levels = rng.permuted(np.tile(np.arange(half), (dimension, 1)), axis=1).T
            offsets = (0.5 - (levels + 0.5) / size) * rng.choice([-1, 1], size=levels.shape)
            if not half or np.linalg.matrix_rank(offsets) == min(half, dimension):
                return 0.5 + np.vstack([offsets, np.zeros((size % 2, dimension)), -offsets])

    return _most_spread(draw() for _ in range(_tries(size, dimension)))


def latin_hypercube(size: int, dimension: int, rng: np.random.Generator) -> Array:
    """A maximin Latin hypercube, with each point at a random place in its cell.

    Parameters
    ----------
    size : int
        The number of points.
    dimension : int
        The number of axes.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    ndarray of shape (size, dimension)
        Points of the unit cube.
    """

    def draw() -> Array:
        levels = rng.permuted(np.tile(np.arange(size), (dimension, 1)), axis=1).T
        return (levels + rng.random((size, dimension))) / size

    return _most_spread(draw() for _ in range(_tries(size, dimension)))


def sobol(size: int, dimension: int, rng: np.random.Generator) -> Array:
    """The first points of a scrambled Sobol sequence.

    Parameters
    ----------
    size : int
        The number of points.
    dimension : int
        The number of axes.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    ndarray of shape (size, dimension)
        Points of the unit cube.
    """
    return _sobol_engine()(dimension, rng=rng).random_base2(int(size - 1).bit_length())[:size]


@functools.cache
def _sobol_engine() -> Any:
    from scipy.stats import qmc  # slow to import, and most jobs do without it

    # SciPy reads its tables at first use. Interrupted there, it keeps them half read and gives
    # wrong points from then on. Signals reach only the main thread.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(qmc.Sobol, 1, scramble=False).result()
    return qmc.Sobol


DESIGNS: dict[str, Callable[[int, int, np.random.Generator], Array]] = {
    "symmetric-latin-hypercube": symmetric_latin_hypercube,
    "latin-hypercube": latin_hypercube,
    "sobol": sobol,
}


def runnable_design(design: Array, domain: Domain, rng: np.random.Generator) -> Array:
    """The design on the domain's levels, with others in place of repeated and forbidden points.

    It comes back smaller only if the domain has too few.
    """
    if not (domain.discrete or domain.constrained):
        return design
    points = domain.snap(design)
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    points = points[domain.allows(points)]
    if missing := len(design) - len(points):
        small = domain.size <= 20 * len(design)
        spare = domain.every_point() if small else domain.sample(10 * missing, rng)
        spare = np.unique(spare[domain.allows(spare)], axis=0)
        spare = spare[cdist(spare, points).min(axis=1, initial=1) > 1e-10]
        points = np.vstack([points, spare[farthest(spare, points, missing)]])
    return points


def farthest(candidates: Array, taken: Array, count: int) -> Indices:
    """Pick `count` candidates, each the farthest from `taken` and from the earlier picks."""
    gaps = cdist(candidates, taken).min(axis=1, initial=np.inf)
    picks = np.empty(min(count, len(candidates)), dtype=np.intp)
    for i in range(len(picks)):
        picks[i] = np.argmax(gaps)
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[picks[i]], axis=1))
        gaps[picks[i]] = -1
    return picks


def _tries(size: int, dimension: int) -> int:
    # Each try costs size^2 * dimension, and a large design gains little from the choice.
    return int(np.clip(2e7 / max(size**2 * dimension, 1), 1, 100))


def _most_spread(designs: Iterable[Array]) -> Array:
    return max(designs, key=lambda design: pdist(design).min(initial=np.inf))
