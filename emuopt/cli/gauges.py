"""What `emuopt check` says of each gauge, so that a misreading shows before runs are paid for."""

from collections.abc import Iterator

import numpy as np

from emuopt.calibration.matching import Unmatched
from emuopt.calibration.observations import Gauge
from emuopt.calibration.partners import Partners
from emuopt.execution.runs import Run
from emuopt.files.zones import offset_text
from emuopt.simulators.index import DATE, Index
from emuopt.simulators.series import Series


def as_read(gauge: Gauge) -> Iterator[str]:
    index = gauge.index
    yield (
        f"Measured {gauge.name}: {gauge.fitted.sum()} values to fit and {(~gauge.fitted).sum()} "
        f"held out, from {_place(gauge, 0)} to {_place(gauge, -1)}."
    )
    yield f"  Index: {described(index) if index else 'none, so rows count by position'}"
    least, greatest = gauge.values.min(), gauge.values.max()
    yield f"  Used: {len(gauge.values)} of {gauge.length} rows, from {least:g} to {greatest:g}"
    yield from (f"  {note}" for note in gauge.notes)
    yield from (f"Warning: in the measurements of {gauge.name}, {one}." for one in gauge.warnings)


def as_matched(gauge: Gauge, run: Run) -> Iterator[str]:
    """Nothing if they cannot be matched, since the run's fault then says why."""
    try:
        series = gauge.series_in(run)
        partners = gauge.partners(series)
    except Unmatched:
        return
    yield f"Matched {gauge.name} {partners.how}"
    values = partners.weights @ series.values
    for label, row in (("first", 0), ("last", len(values) - 1)):
        yield (
            f"  {label}: measured {gauge.values[row]:g} at {_place(gauge, row)}, simulated "
            f"{values[row]:g} {_source(partners, series, row)}"
        )
    yield from (f"Warning: {doubt}." for doubt in partners.doubts)


def described(index: Index) -> str:
    if not index.dated:
        return index.form or {"number": "numbers", "text": "names"}[index.kind]
    written = f"dates as {index.form}" if "%" in index.form else index.form or "dates"
    if index.kind == DATE:
        return f"{written}, with no time zone"
    offsets = [0.0] if index.offsets is None else np.unique(index.offsets).tolist()
    return f"{written}, in {' and '.join(map(offset_text, offsets))}"


def _place(gauge: Gauge, row: int) -> str:
    return gauge.index.in_words(row) if gauge.index else gauge.place(row)


def _source(partners: Partners, series: Series, row: int) -> str:
    sources, index = partners.sources(row), partners.simulated
    if index:
        sources = sources[np.argsort(index.labels[sources])]
    first, last = (index.in_words(i) if index else f"position {i}" for i in sources[[0, -1]])
    return f"from {len(sources)} values, {first} to {last}" if len(sources) > 1 else f"at {first}"
