"""Keeping BLAS to one thread.

More threads only slow matrices of this size, and would make the last digits of a result, and so
a whole search, depend on the number of cores.
"""

import functools
from contextlib import AbstractContextManager
from typing import Any

import scipy.linalg  # noqa: F401 - its BLAS must be loaded before the controller looks
from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")


@functools.cache
def _controller() -> Any:
    return ThreadpoolController()
