"""A date, a number or a name in the config, as a bound on a series."""

import re
from typing import Any

import numpy as np

from emuopt.errors import InputError
from emuopt.files import dates
from emuopt.files.dates import Conventions
from emuopt.jobs.calibrate.periods import calendar_periods
from emuopt.simulators.index import DATE, TEXT, ZONED_DATE, Index
from emuopt.space.domain import Mask


def from_bound(index: Index, given: Any, after: bool, conventions: Conventions) -> Mask:
    """Whether each label is at `given` or later; or if `after`, later than all of it.

    So `end: 2016-12` takes in the whole month. A date is in the zone of the series.
    """
    if index.kind == TEXT:
        if not (rows := np.flatnonzero(index.labels == str(given))).size:
            raise InputError(f"there is no {given!r} in the index; give one that is")
        positions = np.arange(len(index.labels))
        return positions > rows[-1] if after else positions >= rows[0]
    place = _place(given, index.dated, conventions)
    index = index.like(place) if place else index
    if not place or place.dated != index.dated:
        raise InputError(f"got {given!r}; give a {index.kind}, such as {index.in_words(0)}")
    if (place.kind, index.kind) == (ZONED_DATE, DATE):
        raise InputError(f"got {given!r}, but the index has no time zone; leave it out here too")
    labels = index.labels if place.kind == ZONED_DATE else index.clock_times
    if after and place.period:
        return np.asarray(labels >= calendar_periods(place, place.period).ends[0])
    return np.asarray(labels > place.labels[0] if after else labels >= place.labels[0])


def _place(given: Any, dated: bool, conventions: Conventions) -> Index | None:
    """In ISO's order, or as the series is written."""
    cells = [(1, text := str(given))]
    number = Index.of_numbers(cells, ".")
    if number and not dated:
        return number
    iso = re.match(r"\d{4}-\d\d", text)
    form = conventions.form if not iso and dates.is_date(text, conventions.form) else None
    try:
        if number and not form:
            return number.as_dates()
        return Index.of_dates(cells, Conventions(form, century=conventions.century))
    except InputError:
        return None
