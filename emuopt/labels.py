"""The labels of pandas and xarray objects, without importing either."""

from typing import Any

from emuopt.errors import InputError


def is_xarray(given: Any) -> bool:
    return hasattr(given, "dims") and hasattr(given, "coords")


def as_pandas(given: Any) -> Any:
    """An xarray of one or two dimensions as pandas would have it; anything else as it is."""
    if not is_xarray(given) or not 0 < len(given.dims) <= 2:
        return given
    return given.to_pandas()


def in_order_of(reference: Any, given: Any, key: str) -> Any:
    """`given` with its rows in the order of `reference`, if both have labels for them."""
    rows: Any = getattr(as_pandas(reference), "index", None)
    given = as_pandas(given)
    if not (hasattr(rows, "get_indexer") and hasattr(given, "iloc")) or given.index.equals(rows):
        return given
    if given.index.is_unique and rows.isin(given.index).all():
        return given.loc[rows]
    if len(rows) == len(given) and (only_counts(rows) or only_counts(given.index)):
        return given  # as when one was made from a plain list
    absent = rows[~rows.isin(given.index)]
    fault = f"lacks {absent[0]!r}" if len(absent) else "repeats a label, and is in another order"
    raise InputError(f"{key}: its index {fault}; give both the same index, or give plain arrays")


def by_name(given: Any) -> Any:
    """A pandas Series or an xarray whose labels are names, as a dict; anything else as it is."""
    row = as_pandas(given)
    if hasattr(row, "iloc") and row.ndim == 1 and all(isinstance(x, str) for x in row.index):
        return dict(row.items())
    return given


def only_counts(index: Any) -> bool:
    """The default index of pandas says no more than position does."""
    return type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
