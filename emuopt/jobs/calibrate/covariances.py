"""The covariance of a joint prior: from a file, or from a variogram over places.

Shapes: coordinates (n, k); a covariance or a correlation (n, n).
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from emuopt.errors import InputError
from emuopt.files import sheets, tables
from emuopt.files.numbers import cell_number, decimal_mark
from emuopt.files.text import read_text
from emuopt.space.domain import Array

# Of the distance in ranges, as in Chiles and Delfiner (2012), section 2.5.
VARIOGRAMS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda h: np.exp(-h),
    "gaussian": lambda h: np.exp(-(h**2)),
    "spherical": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
}

_MEGABYTES = 128  # for 2000 by 2000 numbers at full precision
_ASYMMETRY = 1e-3  # in correlation, which a file's rounding can explain
_INDEFINITE = 1e-2  # likewise, of an eigenvalue below zero
_JITTER = 1e-8  # on the diagonal, so that a singular matrix has a Cholesky factor


def spatial_correlation(coordinates: Array, ranges: Any, variogram: str) -> Array:
    scaled = coordinates / np.asarray(ranges, dtype=float)
    return VARIOGRAMS[variogram](cdist(scaled, scaled))


def split_covariance(covariance: Array, names: list[str]) -> tuple[Array, Array]:
    """The standard deviations, and a correlation that is positive definite."""
    if not np.isfinite(covariance).all():
        raise InputError("it has a gap; give a number for every pair")
    if (variances := covariance.diagonal()).min() <= 0:
        place = int(variances.argmin())
        raise InputError(
            f"the variance of {names[place]} is {variances[place]:g}; give one above 0, or fix it"
        )
    sds = np.sqrt(variances)
    correlation = covariance / np.outer(sds, sds)
    if (gaps := np.abs(correlation - correlation.T)).max() > _ASYMMETRY:
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"it has {covariance[row, column]:g} and {covariance[column, row]:g} for "
            f"{names[row]} and {names[column]}; give a symmetric matrix"
        )
    return sds, _definite((correlation + correlation.T) / 2)


def _definite(correlation: Array) -> Array:
    identity = np.eye(len(correlation))
    try:
        linalg.cholesky(correlation - _JITTER * identity)
    except linalg.LinAlgError:
        least = linalg.eigvalsh(correlation, subset_by_index=(0, 0))[0]
        if least < -_INDEFINITE:
            raise InputError(
                f"no parameters can have all its correlations at once (they have an eigenvalue of "
                f"{least:.2g}); give a positive definite matrix"
            ) from None
        added = _JITTER - min(least, 0)
        return np.asarray((correlation + added * identity) / (1 + added))
    return correlation


def read_matrix(path: Path) -> tuple[list[str] | None, Array]:
    """From a table of numbers, with or without a header of names. Its rows may be named too."""
    lines = list(_rows(path))
    if not lines:
        raise InputError("it is empty; give a row for each parameter")
    header = None if all(map(tables.is_number, lines[0][1])) else lines.pop(0)[1]
    if not (size := len(lines)):
        raise InputError("it has only a header; give a square matrix")
    names = None if header is None else [str(cell) for cell in header[-size:]]
    widths = {len(cells) for _, cells in lines}
    if widths not in ({size}, {size + 1}) or len(header or lines) not in (size, size + 1):
        counts = " or ".join(map(str, sorted(widths | {len(header or lines[0][1])})))
        raise InputError(f"it has {size} rows of {counts} cells; give a square matrix")
    if widths == {size + 1}:
        lines = _in_order_of(names, lines)
    return names, _numbers([(line, cells[-size:]) for line, cells in lines])


def _rows(path: Path) -> list[tuple[int, list[Any]]]:
    if path.suffix.lower() == ".xlsx":
        lines = next(sheets.read_sheets(path, None, None), [])
    else:
        lines = list(sheets.lines_of(read_text(path, _MEGABYTES)))
    lines = [line for line in lines if not str(line[1]).lstrip().startswith("#")]
    last = str(lines[-1][1]) if lines else ""
    delimiter = next((mark for mark in ("\t", ";", ",") if mark in last), " ")
    rows = [(line, sheets.split(content, delimiter)) for line, content in lines]
    while rows and all(cells[1:] and cells[-1] == "" for _, cells in rows):  # a trailing separator
        rows = [(line, cells[:-1]) for line, cells in rows]
    return rows


def _in_order_of(names: list[str] | None, lines: list[tuple[int, list[Any]]]) -> Any:
    by_name = {str(cells[0]): (line, cells) for line, cells in lines}
    if names and by_name.keys() != set(names):
        spellings = {name.lower(): name for name in names}
        by_name = {spellings.get(name.lower(), name): row for name, row in by_name.items()}
    if names is None or len(by_name) < len(lines) or by_name.keys() != set(names):
        raise InputError(
            "its rows and columns do not have the same names; name each parameter once in the "
            "header, and once in the first column"
        )
    return [by_name[name] for name in names]


def _numbers(lines: list[tuple[int, list[Any]]]) -> Array:
    try:
        return np.array([cells for _, cells in lines], dtype=float)  # far quicker, if it works
    except (TypeError, ValueError):
        every = ((line, cell) for line, cells in lines for cell in cells)
        decimal = decimal_mark(every, ".,", "write it without a thousands mark")
    rows = []
    for line, cells in lines:
        rows.append([cell_number(cell, decimal) for cell in cells])
        if None in rows[-1]:
            raise InputError(f"line {line} has {cells[rows[-1].index(None)]!r:.40}; give a number")
    return np.array(rows, dtype=float)
