"""The index of a series that pandas or xarray has labelled."""

import itertools
from typing import Any

import numpy as np

from emuopt.labels import is_xarray, only_counts
from emuopt.simulators.index import Index


def index_of(given: Any) -> Index | None:
    """A label for each value, in the order of `np.ravel`; None if only position counts."""
    if is_xarray(given):
        return _of_xarray(given)
    if not hasattr(given, "iloc"):
        return None
    if given.ndim == 1 or given.shape[1] == 1:
        return None if only_counts(given.index) else Index.of_pandas(given.index)
    if only_counts(given.index) and only_counts(given.columns):
        return None
    return _of_grid({"0": given.index, "1": given.columns})


def _of_xarray(given: Any) -> Index | None:
    sized = [name for name in given.dims if given.sizes[name] > 1] or given.dims[:1]
    axes = {str(name): _coordinate(given, name) for name in sized}
    if all(labels is None for labels in axes.values()):
        return None
    if len(axes) == 1:
        return Index.of_pandas(*axes.values())
    counted = {str(name): given.get_index(name) for name in sized}
    return _of_grid({name: counted[name] if x is None else x for name, x in axes.items()})


def _coordinate(given: Any, dimension: Any) -> Any:
    """The dimension's own, or else the only one along it."""
    if dimension in given.indexes:
        return given.indexes[dimension]
    along = [one for one in given.coords.values() if one.dims == (dimension,)]
    return along[0].variable.to_index() if len(along) == 1 else None


def _of_grid(axes: dict[str, Any]) -> Index:
    """Each label lists its axes by their names' order, so that a transpose has the same ones."""
    texts = [Index.of_pandas(labels).as_names().labels.tolist() for labels in axes.values()]
    order = np.argsort(list(axes))
    joined = (" | ".join(point[axis] for axis in order) for point in itertools.product(*texts))
    return Index.of_names(list(enumerate(joined, 1)))
