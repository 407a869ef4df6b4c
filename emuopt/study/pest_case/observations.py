"""The case's observations, as gauges: their values, their errors, and which are inequalities."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt.errors import InputError
from emuopt.files.codes import codes_among
from emuopt.files.writing import as_csv
from emuopt.simulators.pest.control import Record
from emuopt.simulators.pest.matrices import read_blocks
from emuopt.simulators.pest.words import locate
from emuopt.study.pest_case.draft import Draft, deviation_of, some_of, unused, weight_of
from emuopt.study.pest_case.options import OBSCOV

_MOST_GROUPS = 40  # beyond which the observations of an instruction file are taken together
_NAME_LENGTH = 80  # of a gauge, which is a file's name too
# How the name of a group of inequalities starts (PEST++ manual, 9.1.10).
_GROUP_STARTS = {"<": ("l_", "less_", "<@"), ">": ("g_", "greater_", ">@")}
_BOUND_COLUMNS = {"<": "less_than", ">": "greater_than"}
_UNUSED_COLUMNS = {
    "lower_bound": "it limits only the noise that PESTPP-IES adds",
    "upper_bound": "it limits only the noise that PESTPP-IES adds",
    "drop_violations": "a run that breaks an inequality is penalised, and is not dropped",
    "link_to": "each observation has an error of its own",
}


@dataclass(frozen=True)
class Measurement:
    name: str
    group: str
    side: str  # "<" if the model should be below the value, ">" if above it, and else empty
    value: float
    sigma: float


def side_of_group(group: str) -> str:
    return next((side for side, starts in _GROUP_STARTS.items() if group.startswith(starts)), "")


def read_measurements(draft: Draft, rows: dict[str, Record]) -> list[Measurement]:
    """Those of the observations that have a weight. A range gives two."""
    measurements: list[Measurement] = []
    earlier_faults = len(draft.faults)
    weighted = {}
    for name, row in rows.items():
        with draft.going_on():
            if weight_of(row):
                weighted[name] = row
    is_all_read = len(draft.faults) == earlier_faults
    if not weighted and is_all_read and "observation data" not in draft.control.damaged:
        draft.faults.append("no observation has a weight; give one to each that was measured")
    in_file: dict[str, float] = {}
    with draft.going_on():
        in_file = _sigmas_in_file(draft, weighted)
    for name, row in weighted.items():
        with draft.going_on():
            sigma = in_file.get(name) or deviation_of(row) or 1 / weight_of(row)
            group = row.name("obgnme", "observed")
            measurements += [Measurement(name, group, *one, sigma) for one in _targets(row)]
    _explain(draft, weighted, measurements, in_file)
    return measurements


def gauges(
    draft: Draft, measurements: list[Measurement], outputs: dict[str, str]
) -> dict[str, Any]:
    """As `calibration.observed`: one for each group in each output.

    `outputs` has the output of each observation, in the order in which they are read.
    """
    places = {name: place for place, name in enumerate(outputs)}
    measurements = sorted(measurements, key=lambda one: places[one.name])
    is_merged = len({(one.group, outputs[one.name]) for one in measurements}) > _MOST_GROUPS
    grouped = defaultdict(list)
    for one in measurements:
        output = outputs[one.name]
        grouped[output if is_merged else one.group, output].append(one)
    observed: dict[str, Any] = {}
    for (group, output), members in grouped.items():
        name = unused(re.sub(r"[^\w-]", "_", group)[:_NAME_LENGTH], observed)
        observed[name] = {"output": output, **_gauge(draft, name, members)}
    return observed


def _gauge(draft: Draft, name: str, members: list[Measurement]) -> dict[str, Any]:
    rows = [
        {
            "name": one.name,
            "value": f"{one.side}{one.value!r}" if one.side else one.value,
            "sigma": one.sigma,
        }
        for one in members
    ]
    draft.measured |= {one.name for one in members}
    file = draft.add_file(f"{name}.csv", as_csv(rows))
    gauge: dict[str, Any] = {"file": file, "column": "value", "names": "name", "sigma": "sigma"}
    if any(one.side for one in members):
        gauge["censored"] = "bound"
    if len({one.name for one in members}) < len(members):
        gauge["repeats"] = "keep"
    if codes := codes_among(np.array([one.value for one in members])):
        gauge["real"] = codes
        draft.notes.append(
            f"In {name}, {some_of(f'{code:g}' for code in codes)} looks like a code for a gap, "
            "but it has a weight, so it is fitted. If it is a gap, change `real` to `missing`."
        )
    return gauge


def _targets(row: Record) -> Iterator[tuple[str, float]]:
    """The side and the value of each. A group of inequalities comes before the columns."""
    side = side_of_group(row.name("obgnme", ""))
    bounds = {mark: column for mark, column in _BOUND_COLUMNS.items() if row.has(column)}
    if side or not bounds:
        yield side, row.number("obsval")
        return
    if len(bounds) == 2 and row.number("greater_than") > row.number("less_than"):
        raise InputError(f"{row.place}: greater_than is above less_than; swap them")
    yield from ((mark, row.number(column)) for mark, column in bounds.items())


def _sigmas_in_file(draft: Draft, weighted: dict[str, Record]) -> dict[str, float]:
    """From `++obscov`, if it has no correlation between observations that are fitted."""
    if not (file := draft.control.option(*OBSCOV)):
        return {}
    try:
        blocks = read_blocks(locate(draft.folder, file), list(weighted))
    except InputError as error:
        raise InputError(f"the option obscov: {error}") from None
    sigmas: dict[str, float] = {}
    for block in (block.among(weighted) for block in blocks):
        if block.is_correlated:
            raise InputError(
                f"the option obscov: {file} has correlated errors, which cannot be honoured; use "
                "weights"
            )
        sigmas |= dict(zip(block.names, map(math.sqrt, block.variances), strict=True))
    return sigmas


def _explain(
    draft: Draft,
    weighted: dict[str, Record],
    measurements: list[Measurement],
    in_file: dict[str, float],
) -> None:
    stated = [n for n, row in weighted.items() if row.has("standard_deviation")]
    sources = {
        "obscov": [name for name in in_file if in_file[name]],
        "standard_deviation": [name for name in stated if not in_file.get(name)],
    }
    for source, names in sources.items():
        if names:
            draft.notes.append(
                f"{source} gives the sigma of {some_of(names)}, in place of 1 / weight. The "
                "misfit then differs from PEST's phi."
            )
    if bounded := dict.fromkeys(one.name for one in measurements if one.side):
        draft.notes.append(
            f"Inequalities are fitted as bounds, and add to the misfit only when they are broken: "
            f"{some_of(bounded)}."
        )
    for column, reason in _UNUSED_COLUMNS.items():
        if any(row.has(column) and row.name(column) != "false" for row in weighted.values()):
            draft.notes.append(f"The observations' column {column} is not used: {reason}.")
