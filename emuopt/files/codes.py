"""Numbers that stand for something else: a gap, or a detection limit."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_USUAL = (-999999, -99999, -9999, -9999.9, -999.99, -999.9, -999, -7999, -6999)
# Fields full of one digit, Campbell's 7999 and 6999, and the ends of integer types.
_CODE = re.compile(
    r"-?(99+(\.9+)?|9\.99+|888+(\.8+)?|777+(\.7+)?|[67]999|3276[78]|65535|214748364[78])|-(88|77)"
)
_HUGE = 1e20  # as NetCDF's fill value is, and MODFLOW's head in a dry cell
# In spreads of the other values. In 48 real records from gauges and loggers, no peak stood even
# one spread above the rest.
_FAR_BELOW, _FAR_ABOVE = 10, 100
_MOST_CODES = 3  # distinct ones at either end
_LEAST_OTHERS = 3  # distinct values, without which they have no spread to judge by
_LEAST_REPEATS = 3
_MARK = re.compile(r"(?:^|[\s:,])([<>≤≥])=?(?:$|[\s:,])")
_MARKED = re.compile(r"([<>≤≥])=?\s*(.+)")

Array = NDArray[np.float64]


def is_code(value: float) -> bool:
    """Whether it looks like one, whatever the other values are."""
    return abs(value) >= _HUGE or bool(_CODE.fullmatch(f"{value:.10g}"))


def is_usual_code(values: Array) -> NDArray[np.bool_]:
    """Those that no computation is likely to give."""
    return np.isin(values, _USUAL) | np.isin(np.abs(values), (1e30, 1e35))


def codes_among(values: Array) -> list[float]:
    """The values that look like codes, and that lie well outside the others."""
    distinct = np.unique(values[np.isfinite(values)])
    ends = {*distinct[:_MOST_CODES].tolist(), *distinct[-_MOST_CODES:].tolist()}
    alike = [value for value in ends if is_code(value)]
    others = np.setdiff1d(distinct, alike)
    found = set(distinct[np.isin(distinct, _USUAL)].tolist())
    if len(others) > 1:
        low, high = others[0], others[-1]
        for value in alike:
            beyond = max(low - value, value - high) > high - low
            if beyond or value < 0 <= low:
                found.add(value)
    return sorted(found)


def strays_among(values: Array) -> list[float]:
    """As `codes_among`, and any other value that is far from the rest. For one quantity."""
    found = codes_among(values)
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    counts = counts[~np.isin(distinct, found)]
    distinct = distinct[~np.isin(distinct, found)]
    most = min(_MOST_CODES, (len(distinct) - _LEAST_OTHERS + 1) // 2)
    for count in range(1, most + 1):
        above, below = distinct[count:], distinct[:-count]
        if above[0] - distinct[count - 1] > _FAR_BELOW * np.ptp(above):
            found += distinct[:count].tolist()
        # Growth or decay may span many orders of magnitude, and then a long step is no gap.
        steady = below[0] > 0 and distinct[-count] / below[-1] < below[-1] / below[0]
        if distinct[-count] - below[-1] > _FAR_ABOVE * np.ptp(below) and not steady:
            found += distinct[-count:].tolist()
    if most > 0 and _is_sole_negative(distinct, counts[0]):
        found.append(float(distinct[0]))
    return sorted(set(found))


def _is_sole_negative(distinct: Array, repeats: int) -> bool:
    """Such as -1 again and again, among flows. Whole degrees of frost are not."""
    whole = distinct == np.round(distinct)
    counted = whole.all() and distinct[1] - distinct[0] == 1
    return distinct[0] < 0 <= distinct[1] and whole[0] and repeats >= _LEAST_REPEATS and not counted


def split_mark(cell: Any) -> tuple[str, Any]:
    """The `<` or `>` that a cell starts with, if any, and the rest of it."""
    match = _MARKED.fullmatch(cell) if isinstance(cell, str) else None
    return (_plain(match[1]), match[2]) if match else ("", cell)


def mark_in(remark: Any) -> str:
    """The `<` or `>` in a remark such as USGS's "A:<"."""
    match = _MARK.search(remark) if isinstance(remark, str) else None
    return _plain(match[1]) if match else ""


def _plain(mark: str) -> str:
    return {"≤": "<", "≥": ">"}.get(mark, mark)


def listed(codes: Sequence[Any]) -> str:
    """As a config would have them."""
    return "[{}]".format(", ".join(repr(x) if isinstance(x, str) else f"{x:.15g}" for x in codes))
