"""Traces for ArviZ, and its convergence diagnostics. Shapes: a trace is (chains, draws, ...)."""

import logging
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from emuopt.files import caches
from emuopt.space.domain import Array

SAMPLE_STATS = ("diverging", "lp")


@contextmanager
def quiet() -> Iterator[None]:
    """Convergence is reported as R-hat and ESS, so the libraries' notices are only noise."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)


caches.redirect_if_read_only()
with quiet():
    import arviz as az


def rhat(trace: Array) -> float:
    if not np.ptp(trace):
        return 1.0
    if len(trace) == 1:  # ArviZ needs two chains, and halves will do
        trace = trace[0, : trace.size // 2 * 2].reshape(2, -1)
    with quiet():
        return float(az.rhat(trace))


def effective_size(trace: Array) -> float:
    with quiet():
        return float(az.ess(trace))


def inference_data(
    traces: Mapping[str, Array],
    statistics: Collection[str] = SAMPLE_STATS,
    attributes: Mapping[str, Mapping[str, str]] | None = None,
    measured: Mapping[str, Mapping[str, Array]] | None = None,
    step: int = 1,
) -> Any:
    """`attributes` are for variables of the posterior, by the names of their traces.

    `measured` has further groups, with an axis of measurements, at every `step`th draw.
    """
    groups = {
        "posterior": {
            _storable(name, traces): t for name, t in traces.items() if name not in statistics
        },
        "sample_stats": {name: t for name, t in traces.items() if name in statistics},
    }
    for group, arrays in (measured or {}).items():
        groups[group] = {_storable(name, arrays): x for name, x in arrays.items()}
    groups = {name: group for name, group in groups.items() if group}
    with quiet():
        # The two forms differ, and 0.x misreads the later one without a word.
        data = az.from_dict(**groups) if az.__version__.startswith("0.") else az.from_dict(groups)
    for name, own in (attributes or {}).items():
        data["posterior"][_storable(name, traces)].attrs.update(own)
    for group in measured or ():
        if "draw" in data[group].dims:
            data[group]["draw"] = step * data[group]["draw"].values
    return data


def _storable(name: str, taken: Collection[str]) -> str:
    """NetCDF takes a slash for a group, and ArviZ has dimensions named chain and draw."""
    stored = name.replace("/", "\N{DIVISION SLASH}")
    while stored in ("chain", "draw", ".") or (stored != name and stored in taken):
        stored += "_"
    return stored
