"""Moving an optimum off its constraints, until its whole tolerance region is feasible.

Guenther, Lee and Gray (2014), section 6.2, centre their wells by testing places around them. Here
runs on the region's faces give each constraint's slopes, a linear programme gives the cheapest move
that clears the worst corner, and a run at that corner checks it.

Shapes: a point is (d,), in the unit cube; slopes are (1 + constraints, d), the objective's first.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from emuopt.jobs.robust.selection.regions import Region
from emuopt.space.domain import Array, Domain, Mask

Look = Callable[
    [Array], Array
]  # from m points to (m, 1 + constraints): cost, then constraint_values; or NaN

_TRIES = 4
_REACH = 3.0  # half-widths that the first move may go; each further try doubles it


def centred(region: Region, domain: Domain, look: Look, movable: Mask) -> Array:
    """The new centre, or the old one if it needs no move or none was found."""
    widths = np.maximum(region.high - region.centre, region.centre - region.low)
    slopes, here, failing = _slopes(region, look)
    extra = np.zeros(len(here) - 1)
    if not failing.any() and np.all(here[1:] + np.abs(slopes[1:]) @ widths <= 0):
        return region.centre
    best, sway = region.centre, np.abs(slopes[1:]) @ widths + 1e-100
    for attempt in range(_TRIES):
        room = -here[1:] - sway - extra
        if (
            move := _move(
                slopes, room, region.centre, widths * movable, failing, _REACH * 2**attempt
            )
        ) is None:
            continue
        centre = domain.snap((region.centre + move)[None])[0]
        tight = np.argsort((room - slopes[1:] @ move) / sway)[:3]  # the constraints most in doubt
        corners = centre + np.sign(slopes[1:][tight]) * widths
        seen = look(np.vstack([centre, domain.snap(corners)]))
        # The slopes carry a run on a bound on to the corner beyond it.
        seen[1:] += (domain.rounded(corners) - domain.snap(corners)) @ slopes.T
        if np.isfinite(seen[0]).all() and np.all(seen[0, 1:] <= 0):
            best = centre
        if np.isfinite(seen).all() and np.all(seen[:, 1:] <= 0):
            break
        extra += 1.5 * np.nan_to_num(seen[:, 1:]).max(axis=0).clip(0)
    return best


def _slopes(region: Region, look: Look) -> tuple[Array, Array, Array]:
    """Also the centre's outcome, and for each axis -1 or 1 if only that face failed."""
    faces = region.from_local(region.paths(2).reshape(-1, region.dimension))
    seen, axes = look(np.vstack([region.centre, faces])), region.axes
    here, ends = seen[0], seen[1:].reshape(region.dimension, 2, -1)
    good = np.isfinite(ends)
    limits = np.clip([region.low, region.high], *region.runnable).T[axes]
    places = np.where(good, limits[..., None], region.centre[axes, None, None])
    rises = np.diff(np.where(good, ends, here), axis=1)[:, 0]
    slopes, failing = np.zeros((len(here), len(axes))), np.zeros(len(axes))
    slopes[:, axes] = (rises / np.maximum(np.diff(places, axis=1)[:, 0], 1e-300)).T
    failed = ~good[..., 0] & ~(ends[..., 1:] > 0).any(axis=2)  # and not just forbidden
    failing[axes] = failed[:, 1].astype(float) - failed[:, 0]
    return slopes, here, failing


def _move(
    slopes: Array, room: Array, centre: Array, widths: Array, failing: Array, reach: float
) -> Array | None:
    """In half-widths, as forward and backward parts, so that any move has some price."""
    scaled = slopes * widths
    cost = scaled[0] / (np.abs(scaled[0]).max() or 1)
    norms = np.abs(scaled[1:]).sum(axis=1)
    rows, room, norms = (part[norms > 0] for part in (scaled[1:], room, norms))
    rows = rows / norms[:, None]
    spans = np.where(widths > 0, widths, np.inf)
    # No move may be made for the objective's sake: the slopes hold only nearby.
    prices = np.maximum(np.append(cost, -cost), 0) + 0.05
    least = np.append(failing < 0, failing > 0).astype(float)
    most = np.minimum(np.append(1 - centre, centre) / np.tile(spans, 2), reach)
    most *= np.append(failing <= 0, failing >= 0)
    limits = (
        {"A_ub": np.hstack([rows, -rows]), "b_ub": np.minimum(room / norms, 1e9) - 0.02}
        if len(room)
        else {}
    )
    found = optimize.linprog(
        prices, bounds=np.column_stack([np.minimum(least, most), most]), **limits
    )
    return widths * np.subtract(*np.split(found.x, 2)) if found.success else None
