"""The `data` section of a study: a table of earlier runs, matched to its parameters and outputs."""

import codecs
import itertools
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from emuopt.emulators.thinning import thin
from emuopt.errors import InputError, is_number, suggestion
from emuopt.evaluation.ledger import Key, key_of
from emuopt.evaluation.runs import SOLE_OUTPUT, Goal, Outcome, Run, known_run
from emuopt.parameters import Continuous
from emuopt.settings import Settings
from emuopt.space import Inputs, Space
from emuopt.study import tables

MOST_USED = 2000  # rows; a search's memory grows as their square
_TITLE_ROWS = 50
_NO_RESULT = re.compile(
    r"|[-?*\N{EN DASH}\N{EM DASH}]+|#.*|n/?a|[-+]?(nan|inf|infinity)|null|none|failed|error", re.I
)


class Data(Settings):
    """A path alone stands for `file`."""

    file: str
    """A CSV, TSV or xlsx file with a column for each parameter, and one for the result."""
    sheet: str | None = None
    """Of an xlsx file; by default, the first that has the columns."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The heading of any parameter or output that has another in the file."""
    decimal: Literal[".", ","] | None = None
    """Needed only if the file leaves it in doubt."""
    encoding: str | None = None
    """Needed only if it is not UTF-8, UTF-16, UTF-32 or Windows-1252."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    @field_validator("encoding")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(name or "utf-8").name)
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding; give one such as cp1251") from None
        return name


@dataclass(frozen=True)
class Imported:
    runs: list[Run] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on the rows that are left out


def import_runs(data: Data, folder: Path, space: Space, goal: Goal, noisy: bool) -> Imported:
    """With `noisy`, rows that repeat a point are averaged; without, they must agree."""
    try:
        table = _Table(data, folder / data.file, space, goal)
        runs, skipped = table.runs(noisy)
    except InputError as error:
        raise InputError(f"data: {data.file}: {error}") from None
    rows = {why: "1 row" if count == 1 else f"{count} rows" for why, count in skipped.items()}
    notes = [f"{count} of {data.file} left out, for {why}" for why, count in rows.items()]
    if not any(not goal.fault(run) for run in runs):
        raise InputError("; ".join([f"data: {data.file} has no usable row", *notes]))
    if len(runs) > MOST_USED:
        costs = np.array([goal.cost(run) if goal.feasible(run) else np.inf for run in runs])
        kept = thin(space.encode([run.inputs for run in runs]), costs, most=MOST_USED)
        notes.append(f"only the best {len(kept)} well-spread runs of {data.file} are used")
        runs = [runs[index] for index in kept]
    return Imported(runs, notes)


class _Table:
    def __init__(self, data: Data, path: Path, space: Space, goal: Goal) -> None:
        self._data, self._space = data, space
        header, self._rows, delimiter = self._find_header(path)
        self._header = header
        self._columns = {n: i for n in space.names if (i := self._column(n, header)) is not None}
        limited = [limit.output for limit in goal.limits]
        self._outputs = list(dict.fromkeys([goal.output or self._sole_output(limited), *limited]))
        for name in self._outputs:
            if (index := self._column(name, header)) is None:
                raise InputError(self._no_column(name, header))
            self._columns[name] = index
        self._status = None if "status" in self._columns else self._column("status", header)
        cells = ((line, _at(row, i)) for line, row in self._rows for i in self._columns.values())
        self._decimal = data.decimal or tables.decimal_mark(cells, delimiter)

    def _find_header(self, path: Path) -> tuple[list[Any], tables.Rows, str]:
        closest: tuple[int, int, list[Any]] = (-1, 0, [])
        for reading in tables.readings(path, self._data.sheet, self._data.encoding):
            rows = iter(reading.rows)
            for _, cells in itertools.islice(rows, _TITLE_ROWS):
                found = sum(self._column(name, cells) is not None for name in self._space.free)
                if found == len(self._space.free) and len(cells) > found:
                    body = [
                        row for row in rows if row[1] != cells and not _is_comment(row[1], cells)
                    ]
                    return cells, body, reading.delimiter
                words = sum(isinstance(cell, str) and cell[:1].isalpha() for cell in cells)
                closest = max(closest, (found, words, cells), key=lambda row: row[:2])
        missing = [name for name in self._space.free if self._column(name, closest[2]) is None]
        raise InputError(self._no_column(missing[0] if missing else SOLE_OUTPUT, closest[2]))

    def _column(self, name: str, header: list[Any]) -> int | None:
        """By its exact heading, or else in any letter case, or else without a unit in brackets."""
        wanted = tables.clean(self._data.columns.get(name, name))
        headings = [str(cell).lstrip("'#").strip() for cell in header]
        for plain in (str, _folded, lambda text: _folded(re.sub(r"\s*[(\[].*[)\]]$", "", text))):
            if len(found := [i for i, h in enumerate(headings) if plain(h) == plain(wanted)]) > 1:
                raise InputError(f"{len(found)} columns are headed {wanted!r}; keep one")
            if found:
                return found[0]
        return None

    def _no_column(self, name: str, header: list[Any]) -> str:
        headings = [str(cell)[:40] for cell in header[:30] if cell != ""]
        remedy = suggestion(name, headings) if headings else "the file is empty"
        heading = self._data.columns.get(name, name)
        return f"no column is headed {heading!r} ({remedy}); name it under data.columns"

    def _sole_output(self, limited: list[str]) -> str:
        taken = {*self._columns.values(), *(self._column(name, self._header) for name in limited)}
        others = [str(cell) for i, cell in enumerate(self._header) if i not in taken and cell != ""]
        if self._column(SOLE_OUTPUT, self._header) is not None or len(others) == 1:
            if len(others) == 1:
                self._data = self._data.model_copy(update={"columns": {SOLE_OUTPUT: others[0]}})
            return SOLE_OUTPUT
        raise InputError(f"the result could be any of {others}; name it as objective.output")

    def runs(self, noisy: bool) -> tuple[list[Run], Counter[str]]:
        groups: dict[Key, list[tuple[int, Inputs, list[Any]]]] = {}
        skipped = Counter[str]()
        for line, row in self._rows:
            if any(cell != "" for cell in row[len(self._header) :]):
                raise InputError(
                    f"line {line} has more cells than the header; quote any with commas"
                )
            failed = self._status is not None and _folded(str(_at(row, self._status))) == "failed"
            results = [None if failed else self._result(line, row, name) for name in self._outputs]
            if None in results and not failed:
                skipped["having no result"] += 1
            elif not self._space.admits(inputs := self._inputs(line, row)):
                skipped["lying outside the bounds or constraints"] += 1
            else:
                groups.setdefault(key_of(inputs), []).append((line, inputs, results))
        return [self._merged(group, noisy) for group in groups.values()], skipped

    def _merged(self, group: list[tuple[int, Inputs, list[Any]]], noisy: bool) -> Run:
        if not (good := [entry for entry in group if None not in entry[2]]):
            return known_run(
                group[0][1], Outcome(error=f"it is marked as failed in {self._data.file}")
            )
        (line, inputs, first), table = good[0], np.array([entry[2] for entry in good])
        if others := [entry[0] for entry in good if not np.allclose(entry[2], first, 1e-9, 0)]:
            if not noisy:
                raise InputError(
                    f"lines {line} and {others[0]} have the same inputs but different results; "
                    "remove one, or set emulator.noise to true to average them"
                )
            first = table.mean(axis=0).tolist()
        return known_run(inputs, Outcome(dict(zip(self._outputs, first, strict=True))))

    def _result(self, line: int, row: list[Any], name: str) -> float | None:
        cell = _at(row, self._columns[name])
        return None if _NO_RESULT.fullmatch(str(cell)) else self._number(line, name, cell)

    def _inputs(self, line: int, row: list[Any]) -> Inputs:
        inputs: Inputs = {}
        for name, kind in self._space.kinds.items():
            if name not in self._columns:
                inputs[name] = kind.levels[0]
            elif isinstance(kind, Continuous):
                value = self._number(line, name, _at(row, self._columns[name]))
                inputs[name] = int(value) if kind.levels and value.is_integer() else value
            else:
                inputs[name] = self._level(line, name, _at(row, self._columns[name]), kind.levels)
        return inputs

    def _level(self, line: int, name: str, cell: Any, levels: Any) -> Any:
        value, text = tables.number(cell, self._decimal), str(cell).lstrip("'")
        for plain in (str, _folded):
            for level in levels:
                if (
                    value == level
                    if is_number(level)
                    else plain(text) == plain(tables.clean(str(level)))
                ):
                    return level
        remedy = suggestion(text, list(map(str, levels)))
        if value is not None or (text and not remedy.startswith("did you mean")):
            return text  # no slip of the pen but another choice, and so outside the bounds
        raise InputError(
            f"line {line}: {name} is {text!r}, which is not one of its choices; {remedy}"
        )

    def _number(self, line: int, name: str, cell: Any) -> float:
        if (value := tables.number(cell, self._decimal)) is None:
            raise InputError(
                f"line {line}: {name} is {cell!r:.60}; give a plain number, or remove the row"
            )
        return value


def _is_comment(row: list[Any], header: list[Any]) -> bool:
    """A full row may start with a spreadsheet's #N/A."""
    first = str(row[0])
    return first.startswith("#") and (len(row) < len(header) or first[1:2] in ("", " "))


def _at(row: list[Any], index: int) -> Any:
    return row[index] if index < len(row) else ""


def _folded(text: str) -> str:
    return re.sub(r"[\s_]+", " ", text).casefold()
