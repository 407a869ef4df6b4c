"""An RBF's values at thousands of candidates, and their distances to the nearest run, at once.

This is nearly all the cost of a stochastic search. Every squared distance comes from one matrix
product, centred on the best point so that the small ones keep their digits. It is done in blocks
that stay in the cache, and in single precision unless that would blur the values.

Shapes: centre (d,); offsets (k, d), the candidates less the centre; values (q, k), a row for each
of q interpolants through the same n points; gaps (k,).
"""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse

from emuopt.domain import Array
from emuopt.surrogates.system import Interpolant

_BLOCK = 2**16  # distances
_BLUR = 0.02  # the most rounding error allowed, as a share of the values' standard deviation
_SPARSE = 0.04  # with a smaller share of the coordinates moved, a sparse product is quicker
_SHARED = 2**21  # from this many distances on, a second thread pays


def values_and_gaps(
    models: Sequence[Interpolant], centre: Array, offsets: Array
) -> tuple[Array, Array]:
    """The values are relative to those at the centre."""
    kernel, nodes = models[0].kernel, models[0].centres - centre
    weights = np.array([model.weights for model in models])
    slopes = np.array([model.tail[1:] for model in models])
    at_centre = kernel.value(np.linalg.norm(nodes, axis=1))
    for precision in (np.float32, np.float64):
        moves = offsets.astype(precision, copy=False)
        # Each row is scaled to one, or single precision could overflow.
        scales = np.abs(weights).max(axis=1, keepdims=True) + 1e-300
        sums, gaps = _radial(kernel, nodes, (weights / scales).astype(precision), moves)
        tails = slopes @ moves.T if precision is np.float64 else _tails(slopes, moves)
        values = scales * sums - (weights @ at_centre)[:, None] + tails
        error = 2e-7 * np.linalg.norm(weights * at_centre, axis=1)
        if np.all(error <= _BLUR * values.std(axis=1)):
            break
    return values, gaps


def _tails(slopes: Array, moves: Array) -> Array:
    scales = np.abs(slopes).max(axis=1, keepdims=True) + 1e-300
    return scales * ((slopes / scales).astype(moves.dtype) @ moves.T)


def _radial(kernel: Any, nodes: Array, weights: Array, moves: Array) -> tuple[Array, Array]:
    (count, d), precision = moves.shape, moves.dtype
    # |m - x|^2 = [m, |m|^2, 1] . [-2x, 1, |x|^2]
    left: Any = np.empty((count, d + 2), precision)
    left[:, :d], left[:, d], left[:, d + 1] = moves, np.einsum("kd,kd->k", moves, moves), 1
    right = np.vstack([-2 * nodes.T, np.ones(len(nodes)), np.sum(nodes**2, axis=1)])
    right = right.astype(precision)
    rows = max(_BLOCK // len(nodes), 32)
    if np.count_nonzero(left[:64]) < _SPARSE * left[:64].size:
        moved = np.flatnonzero(left != 0)
        starts = np.searchsorted(moved, np.arange(count + 1) * (d + 2))
        left, rows = sparse.csr_array((left.ravel()[moved], moved % (d + 2), starts)), 4 * rows
    sums, gaps = np.empty((count, len(weights))), np.empty(count)

    def work(starts: range) -> None:
        for block in (slice(start, start + rows) for start in starts):
            squares = left[block] @ right
            np.abs(squares, out=squares)  # rounding can leave a tiny negative
            gaps[block] = squares.min(axis=1)
            sums[block] = kernel.of_squares(squares) @ weights.T

    if count * len(nodes) < _SHARED or not _spare_core():
        work(range(0, count, rows))
    else:
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(work, (range(first, count, 2 * rows) for first in (0, rows))))
    return sums.T, np.sqrt(gaps)


def _spare_core() -> bool:
    return (os.cpu_count() or 1) > 1 and os.environ.get("OMP_NUM_THREADS") != "1"
