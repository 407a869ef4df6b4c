"""The period that each measurement covers, and the simulated steps that fall in it.

A simulated value holds for its whole step. So a mean is weighted by time, and a step that crosses
the end of a period gives each side its share of a sum.

Shapes: m measurements and n simulated values, whose times are in order.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from emuopt.files import zones
from emuopt.files.clocks import DAY
from emuopt.jobs.calibrate.matching import CALENDAR, Length, Matching, Undecided
from emuopt.simulators.index import Index
from emuopt.space.domain import Array, Mask

_TICK = 1e-3  # seconds
_SAME_STEP = 0.12  # months differ in length by this share
_REGULAR = 0.8  # the share of a series' steps that are alike, if a long one is a gap
_LONG_STEP = 1.5  # in usual steps
_ROUNDING = 1e-3  # of a step, by which printed times may be off
_LONGEST = {"day": DAY + 3600, "month": 31 * DAY + 3600, "year": 366 * DAY + 3600}


@dataclass(frozen=True)
class Periods:
    """Each is (m,), in the units of the index's labels."""

    starts: Array
    ends: Array
    name: str
    stamp: str | None  # which end of them the labels are, unless they are dates alone


def evident_period(index: Index) -> str | None:
    """What the labels look like: 2024-01-01 and 2024-02-01 may well stand for months."""
    times = np.unique(index.clock_times)
    if index.dated and len(times) > 1 and index.period in (None, "day", "month"):
        for name in ("year", "month"):
            if _on_edges(times, name) or _on_edges(times + DAY, name):
                return name
    return index.period


def calendar_periods(
    index: Index, name: str, at_end: bool = False, zone: str | None = None
) -> Periods:
    """The hour, day, month or year that each label lies in, by the clock that it was written by."""
    inside = index.clock_times - (_TICK if at_end else 0)
    starts, ends = _floor(inside, name), _floor(inside, name, later=1)
    return Periods(*_universal(index, starts, ends, zone), name, stamp=None)


def periods_of(index: Index, matching: Matching, zone: str | None = None) -> Periods:
    if index.ends is not None:
        return Periods(index.labels, index.ends, "period", stamp=None)
    period = matching.period or _default_period(index)
    stamp = matching.stamp or ("end" if index.closing else None)
    if index.dated and not isinstance(matching.period, str | None):
        raise Undecided(f"period: got {period!r}; beside dates, give its unit, such as 6h or 7d")
    if isinstance(period, str) and period in CALENDAR and index.dated:
        on_edges = _on_edges(index.clock_times, period)
        # Midnight may open a day or close it, unless the label is a date alone.
        if on_edges and not index.period and not stamp:
            raise _no_stamp(index)
        names_it = index.period == period and index.written is not None
        if names_it or not stamp or on_edges:
            closes = stamp == "end" and not names_it
            found = calendar_periods(index, period, closes, zone)
            return replace(found, stamp=None if index.period else stamp)
    if not stamp:
        raise _no_stamp(index)
    return _from_labels(index, period, stamp, zone)


def _from_labels(index: Index, period: str | float, stamp: str, zone: str | None) -> Periods:
    """Periods that start or end at their labels. One that ends on a date takes in that day."""
    length, sign = Length.of(period), -1 if stamp == "end" else 1
    if length.months and not index.dated:
        raise Undecided(f"period: got {period!r}, but the index has no dates; give a number")
    edges = index.clock_times
    # The first of a month, at the end of whole months, is the midnight that closes them.
    closes_months = length.months and index.period == "day" and _on_edges(edges, "month")
    if stamp == "end" and index.period and not closes_months:
        edges = _floor(edges, index.period, later=1)
    if length.months or (index.dated and length.size % DAY == 0):  # by the calendar and the clock
        others = _months_later(edges, sign * length.months) + sign * length.size
        starts, ends = np.sort([edges, others], axis=0)
        starts, ends = _universal(index, starts, ends, zone)
    else:
        edges = edges - (index.clock_times - index.labels)
        starts, ends = np.sort([edges, edges + sign * length.size], axis=0)
    name = period if isinstance(period, str) else f"{period:g}{' s' if index.dated else ''}"
    name = f"{name} {'up to' if stamp == 'end' else 'from'} its label"
    return Periods(starts, ends, name, None if index.period else stamp)


def _on_edges(times: Array, name: str) -> bool:
    return np.array_equal(_floor(times, name), times)


def _default_period(index: Index) -> str | float:
    """The period that the labels name, if they follow one another at it; or else their own step."""
    steps = np.diff(np.unique(index.labels))
    regular = len(steps) > 1 and np.ptp(steps) <= _SAME_STEP * steps.min()
    if name := evident_period(index):
        adjacent = not len(steps) or steps.min() <= _LONGEST[name]
        if adjacent or (name == index.period and not regular):
            return name
    elif len(steps):
        usual = float(np.median(steps))
        alike = np.abs(steps - usual) <= _ROUNDING * usual
        if index.dated and usual == DAY and not np.any(index.clock_times % DAY):
            return "day"
        if alike.mean() >= _REGULAR and steps.min() >= (1 - _ROUNDING) * usual:
            return usual
    raise Undecided(
        "its labels do not show how long a period each measurement covers; set `period`, such as "
        "day, month or 7d"
    )


def _no_stamp(index: Index) -> Undecided:
    return Undecided(
        f"{index.in_words(0)} could be the start of its period or the end; set `stamp` to start or "
        "end (most loggers give the end)"
    )


def _floor(times: Array, name: str, later: int = 0) -> Array:
    moments = np.floor(times).astype("int64").astype("datetime64[s]")
    whole = moments.astype(f"datetime64[{CALENDAR[name]}]") + later
    return np.asarray(whole.astype("datetime64[s]").astype(float))


def _months_later(times: Array, months: int) -> Array:
    """The last day of a month goes to the last day of another."""
    into_month = times - _floor(times, "month")
    to_end = _floor(times, "month", 1) - times
    start, end = _floor(times, "month", months), _floor(times, "month", months + 1)
    return np.where(to_end <= DAY, end - to_end, np.minimum(start + into_month, end - DAY))


def _universal(index: Index, starts: Array, ends: Array, zone: str | None) -> tuple[Array, Array]:
    """Clock times in UTC. A day on which the clocks change has 23 or 25 hours."""
    if index.offsets is None:
        return starts, ends
    edges, places = np.unique([starts, ends], return_inverse=True)
    if zone and zones.zone_of(zone).utcoffset(None) is None and np.all(ends - starts >= DAY):
        offsets = zones.offsets_of(edges, zones.zone_of(zone))[places.reshape(2, -1)]
        return starts - offsets[0], ends - offsets[1]
    known = dict(zip(index.clock_times.tolist(), index.offsets.tolist(), strict=True))
    if np.any(ends - starts < DAY):  # an hour may come twice, so its label's offset holds
        known = {}

    def universal(times: Array) -> Array:
        pairs = zip(times.tolist(), index.offsets.tolist(), strict=True)  # type: ignore[union-attr]
        return np.array([time - known.get(time, own) for time, own in pairs])

    return universal(starts), universal(ends)


def steps_of(times: Array, at_end: bool, monthly: str | None) -> tuple[Array, Array]:
    """Where each simulated value's step starts and ends. A gap in a regular series stays a gap."""
    if monthly:
        inside = times - (_TICK if at_end else 0)
        return _floor(inside, monthly), _floor(inside, monthly, later=1)
    steps = np.diff(times)
    usual = np.median(steps)
    if np.mean(np.abs(steps - usual) <= _SAME_STEP * usual) >= _REGULAR:
        steps = np.where(steps > _LONG_STEP * usual, usual, steps)
    if at_end:
        return times - np.append(steps[0], steps), times
    return times, times + np.append(steps, steps[-1])


def weights_over(
    periods: Periods, starts: Array, ends: Array, total: bool
) -> tuple[sparse.csr_array, Mask]:
    """Of each step in each period's mean or `total`, (m, n); and whether the steps cover it."""
    lengths = periods.ends - periods.starts
    first = np.searchsorted(ends, periods.starts, "right")
    counts = np.maximum(np.searchsorted(starts, periods.ends, "left") - first, 0)
    rows = np.repeat(np.arange(len(first)), counts)
    columns = first[rows] + np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    shared = np.minimum(ends[columns], periods.ends[rows])
    shared -= np.maximum(starts[columns], periods.starts[rows])
    steps = (ends - starts)[columns]
    slack = _ROUNDING * np.minimum(steps, lengths[rows])
    shared[shared <= slack] = 0
    covered = np.bincount(rows, shared, len(first))
    allowed = 2 * _ROUNDING * np.minimum(np.median(ends - starts), lengths)
    weights = shared / (steps if total else np.maximum(covered[rows], _TICK * slack))
    matrix = sparse.csr_array((weights, (rows, columns)), shape=(len(first), len(starts)))
    matrix.eliminate_zeros()
    return matrix, covered >= lengths - allowed
