"""Which simulated values make each measurement's partner.

Whatever has labels is matched by them. Position counts only where a side has none.

Shapes: m measurements and n simulated values.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from emuopt.errors import InputError
from emuopt.files import tables
from emuopt.files.clocks import DAY
from emuopt.jobs.calibrate import periods
from emuopt.jobs.calibrate.matching import Matching, Undecided, Unmatched
from emuopt.simulators.index import DATE, NUMBER, TEXT, ZONED_DATE, Index
from emuopt.simulators.series import Series
from emuopt.space.domain import Array, Indices, Mask

_SAME_PLACE = 1e-3  # of the closest spacing of an index: printed times are rounded
_NEAR_PLACE = 0.02  # of that spacing: the most by which a label with few decimals may be off
_CENTURY = 36524.25 * DAY
_OFFER = (
    "set `match` to interpolate for values at those times, or to mean or sum for values over "
    "their periods"
)


@dataclass(frozen=True)
class Partners:
    weights: sparse.csr_array  # (m, n)
    how: str
    simulated: Index | None = None  # as it was understood beside the measured one
    doubts: tuple[str, ...] = ()

    def sources(self, row: int) -> Indices:
        """The simulated values that go into one partner."""
        return np.asarray(self.weights[[row]].indices)


@dataclass(frozen=True)
class Measured:
    """What is known of the measurements' places."""

    name: str
    index: Index | None  # (m,)
    positions: Indices  # (m,), in the measured series with its gaps
    length: int  # of that series
    shape: str = ""
    matching: Matching = field(default_factory=Matching)
    zone: str | None = None
    unused_dates: tuple[str, Index] | None = None  # a column that was not named as the index
    lenient: bool = False  # whether a doubt that should stop a study only earns a warning

    def partners(self, simulated: Series) -> Partners:
        if self.index and simulated.index and self.matching.match != "position":
            return _ByLabel(self, self.index, simulated.index).partners()
        return self._by_position(simulated)

    def doubt(self, message: str) -> tuple[str]:
        if not self.lenient:
            raise Undecided(message)
        return (message,)

    def _by_position(self, simulated: Series) -> Partners:
        name, count = self.name, len(simulated.values)
        if self.matching.match not in (None, "exact", "position"):
            side = "simulated" if self.index else "measured"
            raise Undecided(f"the {side} values of {name} have no index to match by; give them one")
        if count == 1 and not self.index:  # several measurements of one number
            return Partners(_picking(np.zeros_like(self.positions), count), "with its one value")
        if self.shape and simulated.shape and self.shape != simulated.shape:
            raise Undecided(
                f"{name} is simulated in the shape {simulated.shape}, but measured in the shape "
                f"{self.shape}; transpose one"
            )
        if count != self.length:
            raise Unmatched(
                f"{name} has {count} simulated values and {self.length} measured ones; give both "
                "an index, or make them as long"
            )
        doubts = () if self.matching.match == "position" else self._doubts_of_order(simulated)
        return Partners(_picking(self.positions, count), "by position", simulated.index, doubts)

    def _doubts_of_order(self, simulated: Series) -> tuple[str, ...]:
        remedy = "give both an index, or set `match` to position if the rows do correspond"
        own = self.index or (self.unused_dates[1] if self.unused_dates else None)
        theirs = simulated.index and simulated.index.take(self.positions)
        if self.unused_dates and own and theirs and theirs.dated:
            # Dates in different zones, or at different hours of one day, may yet correspond.
            apart = np.abs(own.clock_times - theirs.clock_times) >= _closest(own.labels) / 2
            if apart.any():
                row = int(apart.argmax())
                return self.doubt(
                    f"by position, {self.name} as measured at {own.in_words(row)} would be matched "
                    f"with its value at {theirs.in_words(row)}; set `index` to "
                    f"{self.unused_dates[0]!r}, or `match` to position"
                )
            return ()
        for side, index in (("measured", own), ("simulated", theirs)):
            if index is None or index.kind == TEXT:
                continue
            steps = np.diff(index.labels[np.argsort(self.positions)])
            message = (
                f"the {side} values of {self.name} are not in the order of their index, and the "
                f"others have no index to match by; {remedy}"
            )
            if np.any(steps < 0):
                backward = index.dated or np.all(steps < 0)
                return self.doubt(message) if backward else (message,)
        if self.shape != simulated.shape:
            return (
                f"{self.name} is a table of shape {self.shape or simulated.shape} on one side "
                "only, which is read row by row; give both the same shape",
            )
        return ()


class _ByLabel:
    def __init__(self, measured: Measured, own: Index, simulated: Index) -> None:
        self._measured, self._name, self._matching = measured, measured.name, measured.matching
        self._own, self._theirs = self._alike(own, simulated)
        labels = self._theirs.labels
        known = len(labels) if self._own.kind == TEXT else np.isfinite(labels).sum()
        self._order = np.argsort(labels, kind="stable")[:known]
        self._labels = labels[self._order]

    def partners(self) -> Partners:
        match = self._matching.match
        if match in (None, "exact"):
            return self._exact()
        if self._own.kind == TEXT:
            raise Undecided(
                f"{self._name} is indexed by names, which have no order; remove `match`"
            )
        if len(self._labels) < 2:
            raise Unmatched(f"{self._name} has only one simulated value")
        return self._interpolated() if match == "interpolate" else self._aggregated()

    def _alike(self, own: Index, theirs: Index) -> tuple[Index, Index]:
        """Both as the same kind. Names on either side make names of both."""
        try:
            if own.dated != theirs.dated and own.form != "names":
                own, theirs = own.like(theirs), theirs.like(own)
        except InputError as error:
            side = "simulated" if own.dated else "measured"
            fault = str(error).replace("line ", "row ")
            raise Undecided(f"in the {side} index of {self._name}, {fault}") from None
        if own.kind == NUMBER and theirs.kind == TEXT:
            theirs = _numbers_among(theirs, own) or theirs
        if TEXT in (own.kind, theirs.kind):
            own, theirs = own.as_names(), theirs.as_names()
        elif own.dated != theirs.dated:
            numbers = own.as_numbers(), theirs.as_numbers()
            own, theirs = (numbers[0], numbers[1]) if numbers[0] and numbers[1] else (own, theirs)
        if own.kind == ZONED_DATE and (zone := self._matching.simulated_zone):
            try:
                theirs = theirs.in_zone(zone)
            except InputError as error:
                raise Undecided(f"simulated_zone: {error}") from None
        elif self._matching.simulated_zone and own.kind == DATE:
            raise Undecided(f"{self._name} has a simulated_zone; set the measurements' `zone` too")
        if own.kind != theirs.kind:
            remedies = {
                (DATE, ZONED_DATE): "set `zone` to that of the measurements",
                (ZONED_DATE, DATE): "set `simulated_zone` to that of the simulator",
                (NUMBER, DATE): "set date_format, to excel if they are a spreadsheet's days",
            }
            raise Undecided(
                f"{self._name} is measured at a {own.kind}, such as {own.in_words(0)}, but "
                f"simulated at a {theirs.kind}, such as {theirs.in_words(0)}; "
                + remedies.get((own.kind, theirs.kind), "index both alike")
            )
        return own, theirs

    def _exact(self) -> Partners:
        own, doubts = self._own, tuple[str, ...]()
        first, last = self._equal()
        how = "by name" if own.kind == TEXT else "at the same label"
        if own.dated and not self._matching.match:
            doubts = self._doubts_of_period()
        if np.any(first == last) and own.period and (within := self._sole_in_period()):
            (first, last), how = within, f"in the same {own.period}"
        if np.any(twice := last - first > 1):
            raise Unmatched(
                f"{self._name} is simulated twice at {own.in_words(int(twice.argmax()))}"
            )
        self._require(last > first, "not simulated there", offer=True)
        return self._partners(_picking(first, len(self._labels)), how, doubts)

    def _equal(self) -> tuple[Indices, Indices]:
        """Where each label's equals start and end among the simulated ones."""
        own, labels = self._own.labels, self._labels
        if self._own.kind != TEXT:
            slack = self._slack()
            return np.searchsorted(labels, own - slack), np.searchsorted(
                labels, own + slack, "right"
            )
        if not np.isin(own, labels).all():  # PEST's names, for one, come in any letter case
            loose = np.array([tables.folded(label) for label in labels])
            if len(set(loose)) == len(loose):
                spelt = dict(zip(loose.tolist(), labels.tolist(), strict=True))
                own = np.array([spelt.get(tables.folded(label), label) for label in own])
        return np.searchsorted(labels, own), np.searchsorted(labels, own, "right")

    def _slack(self) -> float:
        """Whole numbers may be names, and must be equal. Others are as precise as written."""
        own, spacing = self._own, _closest(self._labels)
        if own.dated:
            return _SAME_PLACE * spacing
        if not np.any(own.labels % 1) and not np.any(self._labels % 1):
            return 0
        rounding = max(_rounding(own.labels), _rounding(self._labels))
        return float(np.clip(rounding, _SAME_PLACE * spacing, _NEAR_PLACE * spacing))

    def _in_periods(self, name: str) -> tuple[Indices, Indices]:
        spans = periods.calendar_periods(self._own, name, zone=self._measured.zone)
        slack = self._slack()
        first = np.searchsorted(self._labels, spans.starts - slack)
        return first, np.searchsorted(self._labels, spans.ends - slack)

    def _doubts_of_period(self) -> tuple[str, ...]:
        """A month's value is not that of its first day, nor a day's that of its midnight."""
        own, theirs = self._own, self._theirs
        if own.closing != theirs.closing and _is_midnights(own) and _is_midnights(theirs):
            return self._measured.doubt(
                f"{self._name} has daily values at 24:00 on one side only. Set `match` to mean if "
                "each is that of the day which it closes, or to exact if it is read at midnight"
            )
        if own.ends is not None and not own.period:
            inside = np.searchsorted(self._labels, own.ends) - np.searchsorted(
                self._labels, own.labels
            )
            if np.any(inside > 1):
                return self._measured.doubt(
                    f"{self._name} is measured over periods, but simulated in finer steps. Set "
                    "`match` to mean or sum, or to exact for the value at the start of each"
                )
        period = periods.evident_period(own)
        suspected = period if period not in (None, "day") else _suspected_period(own)
        for name in dict.fromkeys(filter(None, [period, suspected])):
            first, last = self._in_periods(name)
            distinct = (
                self._labels[np.maximum(last - 1, 0)] > self._labels[first % len(self._labels)]
            )
            if np.any((last - first > 1) & distinct):
                message = (
                    f"{self._name} is measured once a {name}, as at {own.in_words(0)}, but "
                    f"simulated in finer steps. Set `match` to mean or sum if each value is the "
                    f"whole {name}'s, or to exact or interpolate if it is a reading at that time"
                )
                return self._measured.doubt(message) if name == period else (message,)
        return ()

    def _sole_in_period(self) -> tuple[Indices, Indices] | None:
        """If the simulator too has one value for each day or month, under another label."""
        period = self._own.period or ""
        first, last = self._in_periods(period)
        if period == "day":
            alike = np.ptp(self._labels % DAY) <= 3600  # but for summer time
            if (
                self._own.kind == ZONED_DATE
            ):  # another zone's midnight, late here, opens the next day
                since_midnight = (self._labels[0] - self._own.labels[0]) % DAY
                alike = alike and since_midnight <= DAY / 2
        else:
            alike = periods.evident_period(self._theirs) == period
            alike = alike or _suspected_period(self._theirs) == period
        return (first, last) if alike and np.all(last - first <= 1) else None

    def _interpolated(self) -> Partners:
        """A time that comes twice, as at a jump, is left by its second value."""
        own, labels, slack = self._own.labels, self._labels, self._slack()
        inside = (labels[0] - slack <= own) & (own <= labels[-1] + slack)
        self._require(inside, "not simulated on both sides of it")
        right = np.clip(np.searchsorted(labels, own, "right"), 1, len(labels) - 1)
        step = labels[right] - labels[right - 1]
        share = np.clip((own - labels[right - 1]) / np.where(step > 0, step, 1), 0, 1)
        rows = np.tile(np.arange(len(own)), 2)
        entries = np.append(1 - share, share), (rows, np.append(right - 1, right))
        weights = sparse.csr_array(entries, shape=(len(own), len(labels)))
        weights.eliminate_zeros()
        return self._partners(weights, "by interpolation")

    def _aggregated(self) -> Partners:
        matching, labels = self._matching, self._labels
        if np.any(twice := np.diff(labels) == 0):
            place = self._theirs.in_words(self._order[twice.argmax()])
            raise Unmatched(f"{self._name} is simulated twice at {place}")
        spans = periods.periods_of(self._own, matching, self._measured.zone)
        daily = self._theirs.dated and _closest(labels) >= DAY - 3600
        stamp = "start" if daily else spans.stamp or "start"
        stamp = matching.simulated_stamp or ("end" if self._theirs.closing else stamp)
        monthly = periods.evident_period(self._theirs) if self._theirs.kind == DATE else None
        monthly = monthly if monthly in ("month", "year") and len(labels) > 2 else None
        whole_days = not np.any(spans.starts % DAY) and np.ptp(labels % DAY) == 0
        if daily and whole_days and self._theirs.kind == DATE and not matching.simulated_stamp:
            labels = labels - labels % DAY  # a value at noon stands for its day too
        steps = periods.steps_of(labels, stamp == "end", monthly)
        weights, covered = periods.weights_over(spans, *steps, total=matching.match == "sum")
        self._require(covered, "not simulated for the whole of that period")
        return self._partners(weights, f"as the {matching.match} over each {spans.name}")

    def _partners(
        self, weights: sparse.csr_array, how: str, doubts: tuple[str, ...] = ()
    ) -> Partners:
        """From weights on the sorted labels."""
        parts = weights.data, self._order[weights.indices], weights.indptr
        unsorted = sparse.csr_array(parts, shape=(weights.shape[0], len(self._theirs.labels)))
        return Partners(unsorted, how, self._theirs, doubts)

    def _require(self, found: Mask, fault: str, offer: bool = False) -> None:
        if found.all():
            return
        own, theirs, row = self._own, self._theirs, int(found.argmin())
        start, end = (theirs.in_words(self._order[place]) for place in (0, -1))
        if own.kind == TEXT:
            remedy = "check its spelling" + ", or set date_format" * any(
                map(str.isdigit, own.text(row))
            )
        elif own.dated and min(abs(own.labels[row] - self._labels[[0, -1]])) > _CENTURY / 2:
            remedy = "if a year has two digits, set `first_year`"
        elif offer and self._labels[0] < own.labels[row] < self._labels[-1]:
            remedy = _OFFER
        else:
            remedy = "set `start` or `end` to leave out what is not simulated"
        raise Unmatched(
            f"{self._name} is measured at {own.in_words(row)}, but {fault} ({np.sum(~found)} "
            f"such; it is simulated from {start} to {end}); {remedy}"
        )


def _picking(columns: Indices, count: int) -> sparse.csr_array:
    rows = np.arange(len(columns))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(rows), count))


def _closest(labels: Array) -> float:
    steps = np.diff(np.unique(labels))
    return float(steps.min()) if len(steps) else _SAME_PLACE


def _rounding(labels: Array) -> float:
    """Half of the last decimal place that any label uses."""
    for decimals in range(1, 12):
        if np.array_equal(labels.round(decimals), labels):
            return 0.5 * 10.0**-decimals if np.any(labels % 1) else 0
    return 0


def _is_midnights(index: Index) -> bool:
    return not np.any(index.clock_times % DAY)


def _suspected_period(index: Index) -> str | None:
    """Labels such as the 15th of each month, or each midnight, leave it open."""
    times = np.unique(index.clock_times)
    if len(times) < 3 or np.ptp(times % DAY):
        return None
    days = (times // DAY).astype("int64").astype("datetime64[D]")
    into_month = (days - days.astype("datetime64[M]")).astype(int)
    if np.ptp(into_month) == 0 or set(into_month) <= {13, 14, 15} and _closest(times) > 27 * DAY:  # noqa: RUF021
        return "month"
    return "day" if times[0] % DAY == 0 else None


def _numbers_among(names: Index, measured: Index) -> Index | None:
    """Nodes 10 and 11, of 10, 11 and Lake. None if the names must be matched as they are spelt."""
    if np.isin(measured.as_names().labels, names.labels).all():
        return None
    each = (Index.of_numbers([(0, name)], ".") for name in names.labels)
    numbers = np.array([one.labels[0] if one else np.nan for one in each])
    return replace(measured, labels=numbers, written=None) if np.isfinite(numbers).any() else None
