"""Cost against risk, on the straight way from an optimum to its robust design, and a little on."""

import numpy as np

from emuopt.jobs.robust.selection.risk import RiskSettings
from emuopt.space.domain import Array
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.risk import UPPER

_SHARES = (0.2, 0.4, 0.6, 0.8, 1.0, 1.15, 1.3)  # of the way


def trade_off(
    start: Array, end: Array, archive: Archive, settings: RiskSettings, rng: np.random.Generator
) -> Array:
    """Rows of the cost at exact inputs, and the risk's mean, low and high. None need a run."""
    tolerances = settings.tolerances
    region, further = tolerances.region_at(end), np.abs(end - start)
    surfaces = settings.surfaces(region, archive, further)
    objective = surfaces.objective(surfaces.vicinity)
    # Another choice is another design altogether, so the way keeps to those of its end.
    start = np.where(tolerances.movable, start, end)
    designs = [tolerances.on_design(start + share * (end - start)) for share in _SHARES]
    rows = []
    for design in {one.tobytes(): one for one in designs}.values():
        draws = settings.assess(tolerances.region_at(design), surfaces, rng).draws
        interval = np.quantile(draws, [1 - UPPER, UPPER])
        rows.append([objective.mean(design[None])[0], draws.mean(), *interval])
    return np.array(rows)
