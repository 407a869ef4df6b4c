"""An RBF's values at thousands of candidates, and their distances to the nearest run, at once.

This is nearly all the cost of a stochastic search. Every squared distance comes from one matrix
product, centred on the best point so that the small ones keep their digits. It is done in blocks
that stay in the cache, and in single precision unless that would blur the values.

Shapes: centre (d,); offsets (k, d), the candidates less the centre; values (q, k), a row for each
of q interpolants through the same n points; gaps (k,).
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse

from emuopt.space.domain import Array
from emuopt.surrogates.system import Interpolant

_BLOCK = 120_000  # distances
# Numbers. Far more than a block needs: once glibc has freed an array this large, it stops handing
# each step's memory back to the system, which costs a fifth of a search in page faults.
_SCRATCH = 2**21
_BLUR = 0.003  # the most rounding error allowed, as a share of the values' range
_SPARSE = 0.06  # with a smaller share of the coordinates moved, a sparse product is quicker
_SHARED = 2**21  # from this many distances on, a second thread pays


def values_and_gaps(
    models: Sequence[Interpolant], centre: Array, offsets: Array
) -> tuple[Array, Array]:
    """The values are relative to those at the centre."""
    kernel, nodes = models[0].kernel, models[0].centres - centre
    weights = np.array([model.weights for model in models])
    slopes = np.array([model.tail[1:] for model in models])
    # Each model is scaled to one, or single precision could overflow.
    scales = np.maximum(np.abs(weights).max(axis=1), np.abs(slopes).max(axis=1))[:, None] + 1e-300
    weights = weights / scales
    slopes = slopes / scales
    lengths = np.einsum("nd,nd->n", nodes, nodes)
    terms = weights * kernel.value(np.sqrt(lengths))
    error = 2e-7 * np.sqrt(np.einsum("qn,qn->q", terms, terms))
    for precision in (np.float32, np.float64):
        moves: Any = offsets.T.astype(precision, copy=False)
        sums, gaps = _radial(kernel, nodes, lengths, weights.astype(precision), moves)
        values = sums + slopes.astype(precision) @ moves
        if np.all(error <= _BLUR * np.ptp(values, axis=1)):
            break
    return scales * (values - terms.sum(axis=1)[:, None]), gaps.astype(float)


def _radial(
    kernel: Any, nodes: Array, lengths: Array, weights: Array, moves: Array
) -> tuple[Array, Array]:
    """|x - m|^2 = [-2x, 1, |x|^2] . [m, |m|^2, 1], raised a little to keep it above zero."""
    (d, count), precision = moves.shape, moves.dtype
    raised = 1 + 8 * np.sqrt(d) * np.finfo(precision).eps
    left = np.empty((len(nodes), d + 2), precision)
    left[:, :d], left[:, d], left[:, d + 1] = -2 * nodes, raised, raised * lengths
    few = np.count_nonzero(moves[:, :32]) + 64 < _SPARSE * moves[:, :32].size
    product = (_sparse_product if few else _dense_product)(left, moves)
    size = 64 * max(_BLOCK // (64 * len(nodes)), 1)  # whole vector registers
    sums, gaps = np.empty((len(weights), count), precision), np.empty(count, precision)

    def work(starts: range) -> None:
        scratch = np.empty(max(_SCRATCH, size * len(nodes)), precision)
        for block in (slice(start, min(start + size, count)) for start in starts):
            room = scratch[: len(nodes) * (block.stop - block.start)].reshape(len(nodes), -1)
            squares = product(block, room)
            gaps[block] = squares.min(axis=0)
            sums[:, block] = weights @ kernel.of_squares(squares)

    if count * len(nodes) < _SHARED or not _spare_core():
        work(range(0, count, size))
    else:
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(work, (range(first, count, 2 * size) for first in (0, size))))
    return sums, np.sqrt(gaps)


def _dense_product(left: Array, moves: Array) -> Callable[[slice, Array], Array]:
    right = np.empty((len(moves) + 2, moves.shape[1]), moves.dtype)
    right[:-2], right[-2], right[-1] = moves, np.einsum("dk,dk->k", moves, moves), 1

    def product(block: slice, room: Array) -> Array:
        part = right[:, block]
        lone = np.count_nonzero(part[:-2, 0]) == 1  # then the whole block may move only a few axes
        moved = part.any(axis=1) if lone else slice(None)
        return np.matmul(left[:, moved], part[moved], out=room)

    return product


def _sparse_product(left: Array, moves: Array) -> Callable[[slice, Array], Array]:
    (d, count), cells = moves.shape, np.flatnonzero(moves != 0)
    axes, every = cells // count, np.arange(count)
    owners = cells - axes * count
    entries = moves[axes, owners]
    entries = np.concatenate([entries, np.bincount(owners, entries**2, count), np.ones(count)])
    places = np.concatenate([owners, every, every]), np.append(axes, np.repeat([d, d + 1], count))
    rows = sparse.csr_array((entries.astype(moves.dtype), places), shape=(count, d + 2))
    columns = np.ascontiguousarray(left.T)
    return lambda block, _: (rows[block] @ columns).T


def _spare_core() -> bool:
    return (os.cpu_count() or 1) > 1 and os.environ.get("OMP_NUM_THREADS") != "1"
