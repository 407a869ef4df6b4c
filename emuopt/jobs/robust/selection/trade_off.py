"""Cost against risk, on the straight way from an optimum to its robust design, and a little on."""

import numpy as np

from emuopt.jobs.robust.selection.risk import RiskSettings
from emuopt.space.domain import Array
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.risk import UPPER
from emuopt.surfaces.tails import LEAST_RISK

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
    on_the_way = designs[: _SHARES.index(1.0) + 1]
    rows = []
    for design in {one.tobytes(): one for one in designs}.values():
        draws = settings.assess(tolerances.region_at(design), surfaces, rng).draws
        interval = np.quantile(draws, [1 - UPPER, UPPER])
        # Past the design, a risk that may be smaller than is resolved would be overstated.
        is_past = not any(np.array_equal(design, one) for one in on_the_way)
        if is_past and interval[0] <= LEAST_RISK:
            break
        rows.append([objective.mean(design[None])[0], draws.mean(), *interval])
    return np.array(rows)
