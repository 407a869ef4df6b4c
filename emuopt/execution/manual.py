"""Runs that a person makes: asked for in a CSV file, and taken into the ledger once filled in.

A row is known by its name, since a spreadsheet may round its inputs. Stages replay the ledger, and
so go on from where they asked.
"""

import math
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NoReturn

from emuopt.errors import EmuoptError, InputError, is_number
from emuopt.execution.ledger import Ledger
from emuopt.execution.recorder import RunRecorder, SimulatorFiles
from emuopt.execution.runs import Goal
from emuopt.files import read_json, write_json, write_text
from emuopt.files.numbers import cell_number, is_no_result
from emuopt.files.sheets import read_sheets
from emuopt.files.writing import as_csv
from emuopt.simulators.columns import Columns
from emuopt.simulators.fingerprints import digest
from emuopt.simulators.outcomes import Outcome
from emuopt.simulators.seeds import Seeded, seed_of
from emuopt.space.space import Inputs

TABLE = "next-runs.csv"
WAITING = "Waiting for"

_REQUESTS = "stages/requests.json"
_NAME = "run name"
_ROUNDING = 0.01  # of an input's size, by which the table may differ from what was asked


@dataclass(frozen=True)
class ManualRuns:
    output: Path
    results: list[str]  # the columns to fill in

    def ask(self, batch: list[Inputs], stage: str, lineage: str) -> NoReturn:
        requests, rows = self._requests(), []
        for inputs in batch:
            name = f"run-{digest(sorted(inputs.items()), seed := seed_of(inputs))[:8]}"
            requests[name] = {"inputs": inputs, "seed": seed, "stage": stage, "lineage": lineage}
            rows.append(
                {
                    _NAME: name,
                    **inputs,
                    **({"seed": seed} if seed else {}),
                    **dict.fromkeys(self.results),
                }
            )
        write_json(self.output / _REQUESTS, requests)
        write_text(self.output / TABLE, as_csv(rows))
        raise EmuoptError(
            f"{WAITING} {len(rows)} run{'s' * (len(rows) > 1)}. Fill in {', '.join(self.results)} "
            f"in {self.output / TABLE}, or write `failed`, and run the study again."
        )

    def refuse(self, inputs: Inputs, run_id: str) -> Outcome:
        return Outcome(error="only a person can make its runs", not_run=True)

    def take_in(self, ledger: Ledger) -> None:
        """The rows that are filled in. A copy of the table is kept, with any notes in it."""
        if not (path := self.output / TABLE).exists():
            return
        try:
            table = Columns.find(
                read_sheets(path, None, None), self.results, _NAME, None, "write plain numbers"
            )
            requests, rows = self._requests(), range(len(table.rows))
            filled = [found for row in rows if (found := self._filled(table, row, requests))]
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        known = {run.id for run in ledger.runs}
        if filled := [entry for entry in filled if entry[0] not in known]:
            (self.output / "runs").mkdir(exist_ok=True)
            shutil.copy(
                path, self.output / "runs" / f"filled-{datetime.now(UTC):%Y%m%dT%H%M%S%f}.csv"
            )
        for name, request, outcome in filled:
            where = request["stage"], request["lineage"], ledger.fingerprint, None, None
            inputs, seed = request["inputs"], request["seed"]
            inputs = inputs if seed is None else Seeded(inputs, seed)
            ledger.append(
                RunRecorder(Goal(), *where, SimulatorFiles()).entry(inputs, name, outcome)
            )

    def _requests(self) -> dict[str, Any]:
        return read_json(path) if (path := self.output / _REQUESTS).exists() else {}

    def _filled(
        self, table: Columns, row: int, requests: dict[str, Any]
    ) -> tuple[str, dict[str, Any], Outcome] | None:
        line, name = table.cells(_NAME)[row]
        cells = {column: table.cells(column)[row][1] for column in self.results}
        if all(cell == "" for cell in cells.values()):
            return None
        if not (request := requests.get(name)):
            raise InputError(f"line {line}: no run named {name!r} was asked for; remove the row")
        for column, asked in request["inputs"].items():
            made = table.table.column(column) is not None and cell_number(
                table.cells(column)[row][1], table.decimal
            )
            if (
                is_number(asked)
                and is_number(made)
                and not math.isclose(made or 0, asked, rel_tol=_ROUNDING, abs_tol=1e-9)
            ):
                raise InputError(
                    f"line {line}: {column} is {made:g}, but {asked:g} was asked for. If only such "
                    "values can be set, give the parameter a `step`; else restore it"
                )
        if any(cell != "" and is_no_result(cell) for cell in cells.values()):
            return name, request, Outcome(error="it is marked as failed")
        outputs = {column: cell_number(cell, table.decimal) for column, cell in cells.items()}
        for column in (column for column, value in outputs.items() if value is None):
            raise InputError(
                f"line {line}: {column} is {cells[column]!r}; give a number, or `failed`"
            )
        return name, request, Outcome(outputs)
