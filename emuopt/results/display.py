"""Results as text and as tables."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from emuopt import notebooks

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]

_DIGITS = 5


class Tabular:
    def rows(self) -> list[Row]:
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """As a table.

        Returns
        -------
        pandas.DataFrame
            With the columns of the matching result file.
        """
        import pandas as pd

        return pd.DataFrame(self.rows())

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(max_rows=30, index=False))


class Illustrated(Tabular):
    """A result that a notebook shows with a figure."""

    def _repr_html_(self) -> str:
        return notebooks.as_html(self)


def as_text(rows: Sequence[Row], spans: Mapping[str, float] | None = None) -> str:
    if not rows:
        return ""
    columns = [
        [name, *(show(row[name], (spans or {}).get(name)) for row in rows)] for name in rows[0]
    ]
    widths = [max(map(len, column)) for column in columns]
    lines = zip(*columns, strict=True)
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def show(value: Any, span: float | None = None) -> str:
    """For people to read: five digits of the value, or of its range's `span` if that is less."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float) or not math.isfinite(value):
        return "" if value is None else str(value)
    digits = _DIGITS
    if span and abs(value) > 10 * span:
        digits = min(digits + math.floor(math.log10(abs(value) / span)), 15)
    if not 1e5 <= abs(float(text := f"{value:.{digits}g}")) < 1e15:
        return text
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    return f"{value:,.{decimals}f}"


def within(value: float, width: float) -> str:
    """To the digit that shows a tenth of its interval's `width`."""
    return show(round(value, 1 - math.floor(math.log10(width))) if width else value, width)


def percent(share: float) -> str:
    """With two digits of a small share, so that a risk of 0.0013 is not shown as none."""
    if 0 < share < 1e-6:
        return "under 0.0001%"
    return f"{share:.0%}" if share >= 0.095 or not share else f"{100 * share:.2g}%"


def risk_in_words(risk: float) -> str:
    """A percentage, or where its zeros would have to be counted, such as 1 in 250,000."""
    if risk >= 1e-4 or not risk:
        return percent(risk)
    if risk <= 1.001e-9:
        return "under 1 in a billion"
    return f"1 in {float(f'{1 / risk:.2g}'):,.0f}"


def odds(chance: float) -> str:
    """A share of draws cannot show that something is certain, or impossible."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def listed(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def a_few(names: Sequence[str], most: int = 4) -> str:
    """Such as "a, b, c, d and 12 more"."""
    return listed([*names[:most], f"{len(names) - most} more"] if names[most + 1 :] else names)


def scalars(outputs: Mapping[str, Any]) -> dict[str, Any]:
    """Without the series."""
    return {name: value for name, value in outputs.items() if not np.ndim(value)}


def output_columns(outputs: Mapping[str, Any], row: Row) -> Row:
    """Further columns for a row, if there are several outputs."""
    several = numbers.items() if len(numbers := scalars(outputs)) > 1 else ()
    return {f"output.{name}" if name in row else name: value for name, value in several}


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
