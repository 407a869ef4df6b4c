"""The optima of a table of runs, with no simulator to confirm them."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emuopt.engines.hybrid.noisy_surface import NoisySurface
from emuopt.errors import InputError
from emuopt.jobs.robust.discovery.landscape import Landscape
from emuopt.jobs.robust.discovery.noisy import NoisyBasins
from emuopt.results.optima import Optimum
from emuopt.simulators.outcomes import SOLE_OUTPUT
from emuopt.space.domain import Array
from emuopt.space.space import Space
from emuopt.surfaces.archive import Archive
from emuopt.surfaces.failure import beside_success

_RISE = 0.02  # of the base gap: the least ridge between two optima that no run can confirm


def require_enough(key: str, archive: Archive) -> None:
    """Of a table that must stand alone."""
    if (count := int(archive.feasible.sum())) < (least := archive.points.shape[1] + 2):
        raise InputError(f"{key}: only {count} of the runs are usable; give at least {least}")


def emulated_optima(
    archive: Archive,
    space: Space,
    emulator: Any,
    ratio: float,
    sign: int = 1,
    name: str = SOLE_OUTPUT,
    noisy: bool = False,
) -> tuple[list[Optimum], Landscape | NoisyBasins]:
    """The optima of a table of runs, with no simulator to confirm them (Guenther, Lee and Gray
    2014, section 7). `emulator` has been fitted to the table, and gives their values.
    """
    landscape: Landscape | NoisyBasins
    if noisy:
        landscape = NoisyBasins(NoisySurface(archive, space), 1, np.random.default_rng(0))
        kept = landscape.minima
    else:
        landscape = Landscape(archive, space)
        kept = _distinct_minima(landscape, archive)
    values = emulator.predict(np.array(kept))
    threshold = values.min() + ratio * max(landscape.base - values.min(), 0)
    shared: dict[str, Any] = {
        "base": sign * landscape.base,
        "correlation_length": landscape.correlation_length,
    }
    found = [(space.decode(kept[i]), float(values[i])) for i in np.argsort(values)]
    return [
        Optimum(
            space.vector(inputs),
            sign * value,
            False,
            inputs,
            outputs={name: sign * value},
            **shared,
        )
        for inputs, value in found
        if value <= threshold
    ], landscape


def _distinct_minima(landscape: Landscape, archive: Archive) -> list[Array]:
    best = archive.points[archive.best][None]
    places = landscape.minima(best)
    # The emulator knows nothing of failures, and may slope on down into them.
    sound = beside_success(cdist(places, archive.points), archive.succeeded)
    good = archive.points[archive.feasible]
    places[~sound] = good[cdist(places[~sound], good).argmin(axis=1)]
    kept: list[Array] = []
    for place in places if len(places) else best:
        # A dip that is no deeper than the emulator's own doubt may not be there at all.
        doubt = max(float(landscape.model.predict(place[None])[1][0]), _RISE * landscape.base_gap)
        if all(landscape.ridge(place, other)[0] > doubt for other in kept):
            kept.append(place)
    return kept
