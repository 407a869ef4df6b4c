"""What a calibration says in few words when its parameters are too many to list."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emuopt.results.display import Row

MOST_LISTED = 30  # parameters, in a table or a terminal
UNGROUPED = "all parameters", "the other parameters"


@dataclass(frozen=True)
class Conflict:
    """A measurement that lies far from every run that was drawn from the prior.

    Attributes
    ----------
    output : str
        The name of its series.
    place : str
        Its label or position there.
    observed : float
        Its value.
    low, high : float
        The least and the greatest that those runs gave.
    """

    output: str
    place: str
    observed: float
    low: float
    high: float


def group_rows(removed: Mapping[str, float], groups: Mapping[str, str]) -> list[Row]:
    """From the share of each parameter's uncertainty that is `removed`, and its group."""
    rest = UNGROUPED[any(name in groups for name in removed)]
    members: dict[str, list[str]] = {}
    for name in removed:
        members.setdefault(groups.get(name, rest), []).append(name)
    rows = []
    for group, names in members.items():
        best = max(names, key=removed.__getitem__)
        mean = float(np.mean([removed[name] for name in names]))
        rows.append(
            {
                "group": group,
                "parameters": len(names),
                "mean removed": mean,
                "most removed": removed[best],
                "best known": best,
            }
        )
    return rows


def in_percent(rows: list[Row]) -> list[Row]:
    return [{k: f"{x:.0%}" if isinstance(x, float) else x for k, x in row.items()} for row in rows]
