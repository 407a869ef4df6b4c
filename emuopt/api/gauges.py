"""The measurements that `calibrate` is given, with their errors, as gauges."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from emuopt import labels
from emuopt.errors import InputError, is_number, require_choice
from emuopt.files import codes
from emuopt.jobs.calibrate.matching import Matching
from emuopt.jobs.calibrate.observations import ErrorSettings, Gauge
from emuopt.settings import validate
from emuopt.simulators.outcomes import SOLE_OUTPUT
from emuopt.simulators.series import TEXT, Series, shape_of


def gauges_of(observed: Any, settings: Mapping[str, Any]) -> tuple[Gauge, ...]:
    """Each of `settings` is for every series, or is a dict with an entry for some."""
    several = isinstance(observed, Mapping) or hasattr(observed, "columns")
    named = {str(name): x for name, x in observed.items()} if several else {SOLE_OUTPUT: observed}
    if not named:
        raise InputError(f"observed: got {observed!r}; give at least one series")
    each = {key: _for_each(key, given, named, several) for key, given in settings.items()}
    gauges = []
    for name, given in named.items():
        own = {key: values[name] for key, values in each.items() if values.get(name) is not None}
        gauges.append(_gauge(name, given, own))
    return tuple(gauges)


def _for_each(key: str, given: Any, named: Mapping[str, Any], several: bool) -> dict[str, Any]:
    by_series = labels.by_name(given)
    if several and isinstance(by_series, dict) and by_series.keys() <= named.keys():
        given = by_series  # as from DataFrame.std()
    if not isinstance(given, Mapping) and not (several and hasattr(given, "columns")):
        return dict.fromkeys(named, given)
    for name in given:
        require_choice(key, str(name), named)
    return {str(name): value for name, value in given.items()}


def _gauge(name: str, given: Any, settings: dict[str, Any]) -> Gauge:
    if (series := Series.of([given] if is_number(given) else given)) is None:
        raise InputError(f"observed: got {given!r:.80}; give an array or a pandas Series")
    held = settings.pop("holdout", None)
    if held is not None and (not np.ndim(held) or np.asarray(held).dtype != bool):
        raise InputError(f"holdout: got {held!r:.80}; give true or false for each measurement")
    mask = False if held is None else _for_each_value("holdout", held, given, series) > 0
    sigmas = settings.pop("sigma") if np.ndim(settings.get("sigma", 0)) else None
    matching = {key: settings.pop(key) for key in Matching.model_fields if key in settings}
    errors = validate(ErrorSettings, settings)
    sigma = errors.sigma if sigmas is None else _for_each_value("sigma", sigmas, given, series)
    gauge = Gauge.of(name, series, sigma, held_out=mask, **errors.model_dump(exclude={"sigma"}))
    doubts = _doubts(gauge)
    for doubt in doubts:
        warnings.warn(f"observed: in {name}, {doubt}", stacklevel=4)
    rows = getattr(labels.as_pandas(given), "index", None)
    zone = getattr(getattr(rows, "tz", None), "key", None)
    gauge = gauge.matched(shape=series.shape, matching=validate(Matching, matching), zone=zone)
    return replace(gauge, warnings=tuple(doubts))


def _for_each_value(key: str, given: Any, observed: Any, series: Series) -> Any:
    """An array like the series' values: by label if both have labels, and else by position."""
    if np.size(given) == 1 and key == "sigma":
        return np.ravel(given)
    if labels.is_xarray(given) and labels.is_xarray(observed) and observed.ndim > 1:
        given = given.broadcast_like(observed).transpose(*observed.dims)
    elif np.ndim(given) == np.ndim(observed) == 1:
        given = labels.in_order_of(observed, given, key)
    other = Series.of(given)
    if other is None or len(other.values) != len(series.values):
        raise InputError(
            f"{key} has {np.size(given)} values; give one for each of the {len(series.values)} "
            "measurements"
        )
    if series.shape and other.index and series.index:
        place = {label: row for row, label in enumerate(other.index.labels.tolist())}
        if absent := [label for label in series.index.labels.tolist() if label not in place]:
            raise InputError(f"{key}: its index lacks {absent[0]!r}; give both the same labels")
        return other.values[[place[label] for label in series.index.labels.tolist()]]
    if series.shape and shape_of(given) not in ("", series.shape):
        raise InputError(
            f"{key} has the shape {shape_of(given)}, and the measurements {series.shape}; "
            "transpose one"
        )
    return other.values


def _doubts(gauge: Gauge) -> list[str]:
    index, doubts = gauge.index, []
    one_quantity = index is not None and index.kind != TEXT
    suspects = (codes.strays_among if one_quantity else codes.codes_among)(gauge.values)
    if (found := np.isin(gauge.values, suspects)).any():
        row = int(found.argmax())
        doubts.append(
            f"the value {gauge.values[row]:.15g} at {gauge.place(row)} looks like a code for a gap "
            f"({found.sum()} such), and is fitted; if it is missing, make it NaN"
        )
    if index and index.dated and (repeated := np.diff(index.labels) == 0).any():
        doubts.append(
            f"{repeated.sum()} values repeat an earlier one's date, as at "
            f"{index.in_words(int(repeated.argmax()))}; all are fitted"
        )
    return doubts
