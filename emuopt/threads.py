"""Keeping BLAS to one thread.

More threads only slow matrices of this size, and would make the last digits of a result, and so
a whole search, depend on the number of cores.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401 - its BLAS must be loaded before the controller looks
from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    """As `threadpool_limits(1)`, which takes too long to call at every step of a search."""
    busy = [(blas, count) for blas in _libraries() if (count := blas.num_threads) != 1]
    for blas, _ in busy:
        blas.set_num_threads(1)
    try:
        yield
    finally:
        for blas, count in busy:
            blas.set_num_threads(count)


@functools.cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
