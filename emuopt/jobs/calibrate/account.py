"""What a study says of each gauge, so that a misreading shows before runs are paid for."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from emuopt.execution.runs import Run
from emuopt.jobs.calibrate.matching import Unmatched
from emuopt.jobs.calibrate.observations import Gauge
from emuopt.jobs.calibrate.partners import Partners
from emuopt.simulators.index import Index
from emuopt.simulators.series import Series


def as_read(gauge: Gauge) -> Iterator[str]:
    index = gauge.index
    yield (
        f"Measured {gauge.name}: {gauge.fitted.sum()} values to fit and {(~gauge.fitted).sum()} "
        f"held out, from {_place(gauge, 0)} to {_place(gauge, -1)}."
    )
    yield f"  Index: {index.described() if index else 'none, so rows count by position'}"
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


def _place(gauge: Gauge, row: int) -> str:
    return gauge.index.in_words(row) if gauge.index else gauge.place(row)


def _source(partners: Partners, series: Series, row: int) -> str:
    sources, index = partners.sources(row), partners.simulated
    if index:
        sources = sources[np.argsort(index.labels[sources])]
    first, last = (index.in_words(i) if index else f"position {i}" for i in sources[[0, -1]])
    return f"from {len(sources)} values, {first} to {last}" if len(sources) > 1 else f"at {first}"


def changed_measurements(output: Path, gauges: Sequence[Gauge]) -> Iterator[str]:
    """Against those that the last results were fitted to."""
    try:
        with (output / "fitted.csv").open(encoding="utf-8", newline="") as file:
            rows = [(r["output"], r["index"], float(r["observed"])) for r in csv.DictReader(file)]
    except (OSError, LookupError, TypeError, ValueError, csv.Error):
        return
    for gauge in gauges:
        own = [row[1:] for row in rows if row[0] in (gauge.name, f"'{gauge.name}")]
        if not own:
            continue
        then = set(
            zip(_places([label for label, _ in own], gauge), (x for _, x in own), strict=True)
        )
        places = [gauge.place(row) for row in range(len(gauge.values))]
        now = set(zip(places, gauge.values.tolist(), strict=True))
        changes = [
            f"{len(found)} {what} (the first is {min(found)[1]:g} at {min(found)[0]})"
            for what, found in (("gone", then - now), ("new", now - then))
            if found
        ]
        if changes:
            yield (
                f"the measurements of {gauge.name} are not those that the last results were "
                f"fitted to: {', and '.join(changes)}"
            )


def _places(labels: list[str], gauge: Gauge) -> list[str]:
    """Those of fitted.csv, as the gauge would name them."""
    if not gauge.index:
        return [f"position {label}" for label in labels]
    index = Index.of_names([(0, label.removesuffix(".0")) for label in labels])
    try:
        index = index.like(gauge.index) if gauge.index.dated else index
    except ValueError:
        return labels
    if gauge.index.kind == "number":
        index = index.as_numbers() or index
    return [index.text(row) for row in range(len(labels))]
