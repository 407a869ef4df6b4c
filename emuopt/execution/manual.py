"""Runs that a person makes: asked for in a CSV file, and taken into the ledger once filled in.

A row is known by its name, wherever it stands, and is recorded with the inputs that it gives.
Stages replay the ledger, and so go on from where they asked.
"""

import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from emuopt.errors import EmuoptError, InputError, is_number
from emuopt.execution.ledger import Ledger
from emuopt.execution.recorder import RunRecorder, SimulatorFiles
from emuopt.execution.runs import Goal, Run
from emuopt.files import body, read_json, tables, write_json, write_text
from emuopt.files.codes import is_usual_code
from emuopt.files.numbers import cell_number, decimal_mark
from emuopt.files.sheets import Sheet, read_sheets
from emuopt.files.workbooks import why_no_number
from emuopt.files.writing import as_csv
from emuopt.simulators.fingerprints import digest
from emuopt.simulators.outcomes import Outcome
from emuopt.simulators.seeds import Seeded, seed_of
from emuopt.space.space import Inputs, Space

TABLE = "next-runs.csv"
WAITING = "Waiting for"

_REQUESTS = "stages/requests.json"
_NAME = "run name"
_RUN_NAME = re.compile(r"run-[\da-f]{8}")
_FAILED = "failed"


@dataclass(frozen=True)
class _Row:
    line: int
    name: str
    inputs: Inputs
    outcome: Outcome


@dataclass(frozen=True)
class ManualRuns:
    output: Path
    results: list[str]  # the columns to fill in
    space: Space | None = None  # that the inputs of a row must lie in

    def ask(self, batch: list[Inputs], stage: str, lineage: str) -> NoReturn:
        requests, rows = self._requests(), []
        for inputs in batch:
            name = f"run-{digest(sorted(inputs.items()), seed := seed_of(inputs))[:8]}"
            requests[name] = {"inputs": inputs, "seed": seed, "stage": stage, "lineage": lineage}
            row = {_NAME: name, **inputs, **({"seed": seed} if seed else {})}
            rows.append(row | dict.fromkeys(self.results))
        write_json(self.output / _REQUESTS, requests)
        write_text(self.output / TABLE, as_csv(rows))
        raise EmuoptError(
            f"{WAITING} {len(rows)} run{'s' * (len(rows) > 1)}. Fill in {', '.join(self.results)} "
            f"in {self.output / TABLE}, or write `{_FAILED}`, and run the study again."
        )

    def refuse(self, inputs: Inputs, run_id: str) -> Outcome:
        return Outcome(error="only a person can make its runs", not_run=True)

    def take_in(self, ledger: Ledger) -> list[str]:
        """The rows that are filled in. A copy of the table is kept, with any notes in it.

        Returns what the user should be told.
        """
        if not (path := self.output / TABLE).exists():
            return []
        requests = self._requests()
        try:
            sheet = next(read_sheets(path, None, None))
            rows = list(_FilledTable(sheet, self.results, requests).rows())
            known = {run.id: run for run in ledger.runs}
            notes = [note for row in rows for note in _revisions(row, known.get(row.name))]
            rows = [row for row in rows if row.name not in known]
            runs = [self._run(row, requests[row.name], ledger) for row in rows]
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if runs:
            (self.output / "runs").mkdir(exist_ok=True)
            copy = self.output / "runs" / f"filled-{datetime.now(UTC):%Y%m%dT%H%M%S%f}.csv"
            shutil.copy(path, copy)
        for run in runs:
            ledger.append(run)
        if changed := [row.line for row, run in zip(rows, runs, strict=True) if run.asked]:
            notes.append(
                f"{len(changed)} rows of {TABLE} have other inputs than were asked for, and are "
                f"recorded as they stand (the first is line {changed[0]})"
            )
        return notes

    def _requests(self) -> dict[str, Any]:
        return read_json(path) if (path := self.output / _REQUESTS).exists() else {}

    def _run(self, row: _Row, request: dict[str, Any], ledger: Ledger) -> Run:
        inputs, asked = row.inputs, request["inputs"]
        if inputs != asked and self.space:
            inputs = self._allowed(row, self.space)
        where = request["stage"], request["lineage"], ledger.fingerprint, None, None
        seeded = inputs if request["seed"] is None else Seeded(inputs, request["seed"])
        run = RunRecorder(Goal(), *where, SimulatorFiles()).entry(seeded, row.name, row.outcome)
        return run if inputs == asked else replace(run, asked=asked)

    @staticmethod
    def _allowed(row: _Row, space: Space) -> Inputs:
        remedy = "If that is what was run, change the study to allow it"
        try:
            inputs = space.named(row.inputs, f"line {row.line}")
        except InputError as error:
            raise InputError(f"{error}. {remedy}") from None
        if not space.admits(inputs):
            raise InputError(f"line {row.line}: its inputs break a constraint. {remedy}")
        return inputs


def _revisions(row: _Row, recorded: Run | None) -> Iterator[str]:
    if recorded and recorded.outputs != row.outcome.outputs:
        yield (
            f"line {row.line} of {TABLE} changes the result of {row.name}, which was taken in "
            "earlier and is final"
        )


class _FilledTable:
    def __init__(self, sheet: Sheet, results: list[str], requests: dict[str, Any]) -> None:
        self._results, self._requests = results, requests
        names = [_NAME, *results]
        ways = [way for line in sheet for way in tables.headers(line, names)]
        if not ways:
            raise InputError(tables.missing_column([sheet], names))
        self._table = min(ways, key=lambda way: way[0])[1]
        self._lines: list[tuple[int, dict[str, Any]]] = []
        self._split(sheet, names)
        cells = [(line, cell) for line, row in self._lines for cell in row.values()]
        usual = "," if self._table.delimiter == ";" else "."
        self._decimal = decimal_mark(cells, usual, "write plain numbers")

    def _split(self, sheet: Sheet, names: list[str]) -> None:
        """Each line is read by the last header above it, or else by the first."""
        table = self._table
        inputs = {name for request in self._requests.values() for name in request["inputs"]}
        for line in sheet:
            again = [way for _, way in tables.headers(line, names)]
            if again := [way for way in again if way.delimiter == table.delimiter]:
                table = again[0]
                continue
            cells = body.cells_of(line[1], table)
            columns = {name: table.column(name) for name in (*names, *inputs, "seed")}
            padded = cells + [""] * len(table.headings)
            row = {name: padded[column] for name, column in columns.items() if column is not None}
            named = any(_RUN_NAME.search(str(cell).lower()) for cell in cells)
            filled = any(tables.is_number(row[name]) for name in self._results)
            asked = str(row[_NAME]).lower() in self._requests
            if asked and any(map(tables.has_digits, cells[len(table.headings) :])):
                raise InputError(
                    f"line {line[0]} has more cells than the header; quote a number with a comma"
                )
            # A result with no name may be a lost run, unless it is a total or a mean.
            stray = filled and not any(map(tables.is_summary, cells))
            misplaced = named and sum(map(tables.is_number, cells)) > len(inputs)
            if asked:
                self._lines.append((line[0], row))
            elif stray or misplaced:
                raise InputError(
                    f"line {line[0]}: no run named {row[_NAME]!r:.60} was asked for; restore its "
                    "name, or remove the row"
                )

    def rows(self) -> Iterator[_Row]:
        seen: dict[str, _Row] = {}
        for line, cells in self._lines:
            if all(cells[name] == "" for name in self._results):
                continue
            name = str(cells[_NAME]).lower()
            row = _Row(line, name, self._inputs(line, cells, name), self._outcome(line, cells))
            first = seen.setdefault(name, row)
            if (first.inputs, first.outcome) != (row.inputs, row.outcome):
                raise InputError(
                    f"line {first.line} and line {line} give {name} twice, and differ; keep one"
                )
            if first is row:
                yield row

    def _inputs(self, line: int, cells: dict[str, Any], name: str) -> Inputs:
        request = self._requests[name]
        seed = cell_number(cells.get("seed", ""), self._decimal)
        if request["seed"] and seed not in (None, request["seed"]):
            raise InputError(f"line {line}: its seed must be {request['seed']}; restore that")
        inputs = {}
        for key, asked in request["inputs"].items():
            cell = cells.get(key, "")
            text, number = str(cell).removeprefix("'"), cell_number(cell, self._decimal)
            if cell == "" or text.casefold() == str(asked).casefold():
                inputs[key] = asked
            elif is_number(asked) and number is not None:
                inputs[key] = asked if number == asked else number
            else:
                inputs[key] = {"true": True, "false": False}.get(text.lower(), text)
        return inputs

    def _outcome(self, line: int, cells: dict[str, Any]) -> Outcome:
        if any(str(cells[name]).casefold() == _FAILED for name in self._results):
            return Outcome(error="it is marked as failed")
        outputs: dict[str, float | None] = {}
        for name in self._results:
            cell, remedy = cells[name], f"give a number, or `{_FAILED}`"
            if (value := cell_number(cell, self._decimal)) is None:
                raise InputError(f"line {line}: {name} is {why_no_number(cell, remedy)}")
            if is_usual_code(np.array(value)) and "e" not in str(cell).lower():
                raise InputError(
                    f"line {line}: {name} is {value:g}, which looks like a code. Write "
                    f"`{_FAILED}`; or if it is the result, write it as {value:e}"
                )
            outputs[name] = value
        return Outcome(outputs)
