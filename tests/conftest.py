import os

# Before NumPy loads: tests run side by side, and threads only slow matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


def pytest_collection_modifyitems(items):
    """Whole studies go first, so that no worker is left alone with them at the end."""
    items.sort(key=lambda item: not item.get_closest_marker("pipeline"))
