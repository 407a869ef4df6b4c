import numpy as np
import pytest
from scipy.optimize import rosen
from support import run_engine

from emuopt.engines import PatternSearch


def test_follows_a_curved_valley(rng):
    archive = run_engine(PatternSearch(2, 300, rng), lambda x: rosen(4 * x - 2))
    assert archive.points[archive.best] == pytest.approx([0.75, 0.75], abs=1e-3)


@pytest.mark.parametrize("search", [True, False])
def test_stops_only_when_no_neighbour_is_better(search, rng):
    def kinked(x):
        return np.abs(x - [0.31, 0.77]).sum()

    engine = PatternSearch(2, 500, rng, options={"search": search, "final_step": 1e-4})
    archive = run_engine(engine, kinked)
    best = archive.points[archive.best]
    assert engine.stop_reason.startswith("converged")
    assert all(
        kinked(best + step) >= kinked(best) for step in 1e-4 * np.vstack([np.eye(2), -np.eye(2)])
    )
