"""A table with a row for each parameter, which stands for entries of a study's file."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emuopt.errors import InputError, suggestion
from emuopt.files import records, tables
from emuopt.files.sheets import read_sheets
from emuopt.simulators.columns import Columns
from emuopt.stages.job import section_of

KEY = "parameter_table"

_PLACE = ("x", "y", "z")
_PRIOR = ("mean", "median", "sd")
_NUMBERS = ("low", "high", "value", "step", "start", *_PLACE, *_PRIOR)
_WORDS = ("scale", "type", "group", "unit")
_OTHER_WORDS = {
    **dict.fromkeys(["std", "stdev", "sigma", "prior_sd"], "sd"),
    **dict.fromkeys(["initial", "init"], "start"),
    "prior_mean": "mean",
    "prior_median": "median",
    "transform": "scale",
}
_TOTALS = ("total", "totals", "sum")
_COLUMNS = ("name", *_NUMBERS, *_WORDS)

Row = dict[str, Any]  # its cells that are not empty, by column


def with_table(config: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The config, with the entries that its table stands for. Its own entries take precedence."""
    config = dict(config)
    if (file := config.get(KEY)) is None:
        return config
    if not isinstance(file, str) or not file:
        raise InputError(f"{KEY}: got {file!r:.80}; give the path of a CSV or xlsx file")
    try:
        rows = _read(folder / file)
        start = _start(rows)
    except InputError as error:
        raise InputError(f"{KEY}: {file}: {error}") from None
    if isinstance(own := config.get("parameters") or {}, Mapping):
        config["parameters"] = {name: _parameter(row) for name, row in rows.items()}
        for name, entry in own.items():
            config["parameters"][name] = _updated(config["parameters"].get(name, {}), entry)
    fixed = {name for name in rows if "value" in section_of(own, name)}
    if start := {name: value for name, value in start.items() if name not in fixed}:
        config["start"] = _with_start(start, config.get("start"))
    priors = {name: _chosen(row, _PRIOR) for name, row in rows.items() if name not in fixed}
    if priors := {name: prior for name, prior in priors.items() if prior}:
        if not (calibration := section_of(config, "calibration")):
            raise InputError(
                f"{KEY}: {file} has priors, which only a calibration uses; remove the columns "
                "mean, median and sd"
            )
        priors |= section_of(calibration, "priors")
        config["calibration"] = {**calibration, "priors": priors}
    return config


def _read(path: Path) -> dict[str, Row]:
    sheets = list(read_sheets(path, None, None))
    ranged = any(list(tables.mentions(sheet, ["low"])) for sheet in sheets)
    request = records.Request(["low" if ranged else "value"], index=["name"], as_names=True)
    table = Columns.read(sheets, request)
    known = [name for name in _COLUMNS if table.table.column(name) is not None]
    _require_known_columns(table, known)
    numeric = [name for name in _NUMBERS if name in known]
    request = records.Request(numeric, index=["name"], as_names=True)
    table = Columns.read(sheets, request, decimal_remedy="write it without a thousands mark")
    _require_every_line(table)
    columns = {name: _cells(table, name) for name in known}
    rows: dict[str, Row] = {}
    for place, (line, _) in enumerate(table.rows):
        row = {key: cells[place] for key, cells in columns.items() if cells[place] is not None}
        if (name := row.pop("name")) in rows:
            raise InputError(f"line {line} has {name!r} again; keep one row for each parameter")
        place_given = [axis for axis in _PLACE if axis in row]
        if lacking := [axis for axis in _PLACE[: len(place_given)] if axis not in row]:
            raise InputError(
                f"line {line}: {name} has {place_given[-1]} but no {lacking[0]}; add it"
            )
        if ("sd" in row) != ("mean" in row or "median" in row):
            raise InputError(
                f"line {line}: give {name} both an sd and a mean or median, or neither"
            )
        rows[name] = row
    last = next(reversed(rows), "")
    if last.lower() in _TOTALS and len(rows) > 1:
        raise InputError(f"its last row, {last!r}, looks like a sum; remove it, or move it up")
    if not rows:
        raise InputError("it has no row under its header; give one for each parameter")
    return rows


def _require_known_columns(table: Columns, known: list[str]) -> None:
    """Other columns are the user's own, unless they look like a misspelling."""
    taken = {table.table.column(name) for name in known}
    absent = [name for name in _COLUMNS if name not in known and name not in _PLACE]
    for column, heading in enumerate(table.table.headings):
        remedy = suggestion(_OTHER_WORDS.get(heading.lower(), heading), absent)
        if column not in taken and remedy.startswith("did you mean"):
            raise InputError(f"it has a column {heading!r}; {remedy} If not, rename it")


def _require_every_line(table: Columns) -> None:
    for lines in table.left_out.values():
        if with_numbers := [line for line in lines if _is_data(line[1])]:
            raise InputError(
                f"{records.lines_in_words(with_numbers)} cannot be read as a parameter; give it a "
                "name and a cell under each heading, or remove it"
            )


def _is_data(text: str) -> bool:
    return any(map(str.isdigit, text)) and not text.lstrip().startswith("#")


def _cells(table: Columns, name: str) -> list[Any]:
    """None where one is empty."""
    if name not in _NUMBERS:
        # An apostrophe keeps a spreadsheet from taking a name for a formula.
        return [str(cell).removeprefix("'") or None for _, cell in table.cells(name)]
    values = table.numbers(name, remedy="give a plain number, or leave it empty").tolist()
    return [None if math.isnan(value) else value for value in values]


def _chosen(row: Row, keys: tuple[str, ...]) -> Row:
    return {key: row[key] for key in keys if key in row}


def _parameter(row: Row) -> Row:
    parameter = _chosen(row, ("low", "high", "value", "step", *_WORDS))
    if place := _chosen(row, _PLACE):
        parameter["at"] = list(place.values())
    return parameter


def _updated(parameter: Row, entry: Any) -> Any:
    """A key of the study's entry replaces the table's. Values of another form replace them all."""
    if not isinstance(entry, Mapping):
        return entry
    replaced = {"value"} if entry.keys() & {"low", "high"} else set()
    if entry.keys() & {"value", "choices"}:
        replaced = {"value", "low", "high", "step", "scale", "type"}
    return {key: x for key, x in parameter.items() if key not in replaced} | dict(entry)


def _start(rows: Mapping[str, Row]) -> Row:
    start = {name: row["start"] for name, row in rows.items() if "start" in row}
    free = (name for name, row in rows.items() if row.get("low") != row.get("high"))
    if start and (lacking := next((name for name in free if name not in start), None)):
        raise InputError(f"{lacking} has no start; give every free parameter one, or none")
    return start


def _with_start(start: Row, given: Any) -> Any:
    """The study's own first start completes the table's, if it gives only some parameters."""
    starts = [given] if isinstance(given, Mapping) else given or []
    if not isinstance(starts, list):
        return given
    if starts and isinstance(starts[0], Mapping) and not start.keys() <= starts[0].keys():
        return [start | dict(starts[0]), *starts[1:]]
    return [start, *starts]
