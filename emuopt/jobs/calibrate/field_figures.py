"""The figures of a calibration's report that sum up many parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import PercentFormatter

from emuopt.report import field_figures
from emuopt.report.gallery import WIDTH, blank
from emuopt.results.calibration import Calibration
from emuopt.results.many_parameters import MOST_LISTED
from emuopt.space.domain import Array

MOST_MAPS = 6
_LEAST_PLACES = 4  # for a map


@dataclass(frozen=True)
class Field:
    """The parameters of one group that lie along one line, or in one plane."""

    label: str
    names: list[str]
    places: Array  # (n, 1) or (n, 2)


def fields_of(calibration: Calibration) -> list[Field]:
    """A group with three coordinates is split into its layers. If it has more of those than can be
    shown, it has no map.
    """
    members: dict[tuple[str, int], list[str]] = {}
    for name in calibration.uncertainty_removed:
        if place := calibration.coordinates.get(name):
            members.setdefault((calibration.groups.get(name, ""), len(place)), []).append(name)
    fields = []
    for (group, _), names in members.items():
        places = np.array([calibration.coordinates[name] for name in names], dtype=float)
        places = places[:, np.ptp(places, axis=0) > 0]
        if places.shape[1] < 3:
            fields.append(Field(group, names, places))
        elif len(levels := np.unique(places[:, 2])) <= MOST_MAPS:
            for level in levels:
                rows = np.flatnonzero(places[:, 2] == level)
                label = f"{group} at z = {level:g}".strip()
                fields.append(Field(label, [names[row] for row in rows], places[rows, :2]))
    return [one for one in fields if len(np.unique(one.places, axis=0)) >= _LEAST_PLACES]


def of_many_parameters(calibration: Calibration) -> Iterator[tuple[str, Figure]]:
    if calibration.groups or len(calibration.intervals) > MOST_LISTED:
        figure = blank(1.3 + 0.4 * min(len(calibration.group_rows()), field_figures.MOST_GROUPS))
        field_figures.plot_groups(figure.subplots(), calibration)
        yield "groups", figure
    if fields := fields_of(calibration)[:MOST_MAPS]:
        heights = [_height(one) for one in fields]
        figure = blank(sum(heights))
        grid = figure.add_gridspec(len(fields), 2, height_ratios=heights)
        for row, one in enumerate(fields):
            _draw(figure, grid, row, one, calibration)
        yield "maps", figure


def _height(field: Field) -> float:
    if field.places.shape[1] == 1:
        return 2.8
    width, height = np.ptp(field.places, axis=0) + 1e-300
    return 0.7 + float(np.clip(0.37 * WIDTH * height / width, 1.2, 5))


def _draw(figure: Figure, grid: GridSpec, row: int, field: Field, calibration: Calibration) -> None:
    intervals = np.array([calibration.intervals[name] for name in field.names])
    log = set(field.names) <= set(calibration.log_scaled)
    if field.places.shape[1] == 1:
        ax = figure.add_subplot(grid[row, :])
        field_figures.plot_profile(ax, field.places[:, 0], intervals, field.label, log)
        return
    opening = f"{field.label}: " if field.label else ""
    left, right = (figure.add_subplot(grid[row, column]) for column in range(2))
    field_figures.plot_field(left, field.places, intervals[:, 1], f"{opening}median", log)
    removed = [calibration.uncertainty_removed[name] for name in field.names]
    label = f"{opening}uncertainty removed"
    field_figures.plot_field(right, field.places, removed, label, limits=(0, 1), colours="cividis")
    right.child_axes[0].yaxis.set_major_formatter(PercentFormatter(1))
