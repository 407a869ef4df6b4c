"""The `data` section of a study: a table of earlier runs, matched to its parameters and outputs."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from emuopt.emulators.thinning import MOST_USED, evenly, thin
from emuopt.errors import InputError, is_number, suggestion
from emuopt.execution.ledger import Key, key_of
from emuopt.execution.runs import Goal, Run, known_run
from emuopt.files import body, codes, records, tables
from emuopt.files.numbers import cell_number, decimal_mark
from emuopt.files.sheets import MEGABYTES, Sheet, clean, read_sheets
from emuopt.files.text import Encoding, assumed_encoding, read_bytes
from emuopt.files.workbooks import why_no_number
from emuopt.settings import Codes, Number, Settings, listed
from emuopt.simulators.columns import Gaps
from emuopt.simulators.outcomes import SOLE_OUTPUT, Outcome
from emuopt.space.parameters import Continuous, Fixed, Stepped
from emuopt.space.space import Inputs, Space
from emuopt.stages.context import Imported

# How other tools, such as Optuna, Ax, Ray Tune and Slurm, mark a row that is no result.
_FAILED = {"fail", "failed", "failure", "error", "errored", "crash", "crashed", "diverged"}
_FAILED |= {
    "timeout",
    "timed out",
    "not converged",
    "not converge",
    "unconverged",
    "invalid",
    "out of memory",
}
_UNFINISHED = {"running", "waiting", "pending", "queued", "staged", "candidate", "paused"}
_UNFINISHED |= {"pruned", "early stopped", "stopped", "abandoned", "aborted", "killed", "skipped"}
_UNFINISHED |= {"cancelled", "canceled", "incomplete", "unfinished", "in progress", "suspended"}
_STATUS_COLUMNS = ("status", "state", "trial status", "run status", "trial state")
_FLAG_COLUMNS = {  # and the values that mark a failure
    **dict.fromkeys(("success", "converged", "completed"), ("false", "f", "no", "n", "0", "0.0")),
    "failed": ("true", "t", "yes", "y", "1", "1.0"),
}


class Data(Settings):
    """A path alone stands for `file`."""

    file: str
    """A CSV, TSV or xlsx file with a column for each parameter, and one for the result."""
    sheet: str | None = None
    """Of an xlsx file; by default, the first that has the columns."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The heading of any parameter or output that has another in the file."""
    missing: Codes | None = None
    """Numbers or words that stand for no result, such as -999. An empty cell or NA always does. An
    empty list says that no result is such a code."""
    real: Annotated[list[Number], listed] | None = None
    """Results that look like such codes, and are not."""
    decimal: Literal[".", ","] | None = None
    """Needed only if the file leaves it in doubt."""
    encoding: Encoding | None = None
    """Needed only if it is not UTF-8, UTF-16, UTF-32 or Windows-1252."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given


def import_runs(
    data: Data, folder: Path, space: Space, goal: Goal, noisy: bool, lenient: bool = False
) -> Imported:
    """With `noisy`, rows that repeat a point are replicates; without, they must agree.

    If `lenient`, as for results that exist already, a likely code earns a note and no error.
    """
    try:
        table = _Table(data, folder / data.file, space, goal)
        runs, skipped = table.runs(noisy)
        if (suspect := table.suspect(runs)) and not lenient:
            raise InputError(suspect)
    except InputError as error:
        raise InputError(f"data: {data.file}: {error}") from None
    rows = {why: "1 row" if count == 1 else f"{count} rows" for why, count in skipped.items()}
    notes = [f"{count} of {data.file} left out, for {why}" for why, count in rows.items()]
    notes += table.notes + ([f"in {data.file}, {suspect}"] if suspect else [])
    if not any(not goal.fault(run) for run in runs):
        raise InputError("; ".join([f"data: {data.file} has no usable row", *notes]))
    if noisy and len(runs) > MOST_USED:  # choosing by value would bias them
        notes.append(f"only {MOST_USED} rows of {data.file}, evenly spaced, are used")
        runs = [runs[index] for index in evenly(len(runs), MOST_USED)]
    elif len(runs) > MOST_USED:
        costs = np.array([goal.cost(run) if goal.feasible(run) else np.inf for run in runs])
        kept = thin(space.encode([run.inputs for run in runs]), costs, most=MOST_USED)
        notes.append(f"only the best {len(kept)} well-spread runs of {data.file} are used")
        runs = [runs[index] for index in kept]
    return Imported(runs, notes)


Entry = tuple[int, Inputs, list[float] | None]  # a row's line, inputs, and results unless it failed


class _Table:
    def __init__(self, data: Data, path: Path, space: Space, goal: Goal) -> None:
        self._data, self._space, self.notes = data, space, list[str]()
        self._headings = dict(data.columns)
        parts = self._find(path, [goal.output] if goal.output else [])
        self._table = parts[0]
        self._columns = {n: i for n in space.names if (i := self._column(n)) is not None}
        limited = [limit.output for limit in goal.limits]
        wanted = goal.needs({}) if goal.output else [self._sole_output(limited), *limited]
        self._outputs = list(dict.fromkeys(wanted))
        for name in self._outputs:
            if (index := self._column(name)) is None:
                missing = tables.no_such_column(self._headings.get(name, name), parts[0].headings)
                raise InputError(f"{missing}; name it under data.columns")
            self._columns[name] = index
        self._gaps = Gaps(data.missing)
        self._rows = [row for part in parts for row in self._rows_of(part)]
        cells = ((line, _at(row, i)) for line, row in self._rows for i in self._columns.values())
        usual = "," if self._table.delimiter == ";" else "."
        self._decimal = data.decimal or decimal_mark(cells, usual, "set data.decimal")

    def _find(self, path: Path, outputs: list[str]) -> list[tables.Table]:
        """The first table with a column for each parameter, and any that repeat its header."""
        names, seen = [self._headings.get(name, name) for name in self._space.free], []
        for sheet in read_sheets(path, self._data.sheet, self._data.encoding):
            seen.append(sheet)
            self._sheet: Sheet = sheet
            found = tables.find_tables(sheet, names + [self._headings.get(n, n) for n in outputs])
            found = found or tables.find_tables(sheet, names)
            if found := [table for table in found if len(table.headings) > len(names)]:
                self._header_lines = [table.line for table in found]
                others = [table.line for table in found if table.headings != found[0].headings]
                self.notes += [
                    f"the table at line {line} of {self._data.file} is left out, for having "
                    "other columns than the first"
                    for line in others
                ]
                return [table for table in found if table.line not in others]
        if any(tables.find_tables(sheet, names) for sheet in seen):
            raise InputError("it has a column for each parameter, but none for a result; add one")
        remedy = "name it under data.columns"
        text = path.suffix.lower() != ".xlsx" and not self._data.encoding
        if text and (guess := assumed_encoding(read_bytes(path, MEGABYTES))):
            remedy += f", or set data.encoding: the file {guess}"
        raise InputError(f"{tables.missing_column(seen, names)}; {remedy}")

    def _rows_of(self, part: tables.Table) -> list[tables.TableRow]:
        """With any that follow a note or a total, up to the next table."""
        rows, skipped = list(part.rows), list(part.skipped)
        stop = min((line for line in self._header_lines if line > part.line), default=np.inf)
        for number, content in self._sheet if part.end else ():
            if not (part.end or 0) <= number < stop:
                continue
            cells = body.cells_of(content, part)
            if body.heads_another((number, content), part, []):
                self.notes.append(f"the table in {self._data.file} ends before line {number}")
                break
            if self._is_row(cells):
                rows.append((number, cells))
            else:
                skipped.append(number)
        if 0 not in self._columns.values() and rows[1:]:
            totals = [n for n, cells in rows[1:] if tables.is_summary(cells[0])]
            last = [n for n, _ in rows[len(rows) - len(totals) :]]
            rows = [row for row in rows if row[0] not in totals or totals != last]
            skipped += totals if totals == last else []
        if skipped:
            lines = records.lines_in_words([(number, "") for number in sorted(skipped)])
            verb = "are" if skipped[1:] else "is"
            self.notes.append(f"{lines} of {self._data.file} {verb} left out, for being no row")
        return rows

    def _is_row(self, cells: list[Any]) -> bool:
        """Whether it has a value for each parameter."""
        if 0 not in self._columns.values() and tables.is_summary(cells[0]):
            return False
        if body.is_spaced(self._table) and len(cells) != len(self._table.headings):
            return False
        for name in self._space.free:
            cell, kind = _at(cells, self._columns[name]), self._space.kinds[name]
            words = [tables.folded(str(x)) for x in kind.levels if not is_number(x)]
            if not (tables.is_number(cell) or tables.folded(str(cell)) in words):
                return False
        return True

    def suspect(self, runs: list[Run]) -> str | None:
        """A result that looks like a code, if there is one that the user has not spoken of."""
        for name in self._outputs if self._data.missing != [] else ():
            values = np.array([run.outputs.get(name) for run in runs], dtype=float)
            for code in set(codes.codes_among(values)) - set(self._data.real or ()):
                cells = ((line, _at(row, self._columns[name])) for line, row in self._rows)
                line = next(n for n, cell in cells if cell_number(cell, self._decimal) == code)
                return (
                    f"line {line}: {name} is {code:.15g}, which looks like a code. List it under "
                    "data.missing if it stands for no result, or else under data.real"
                )
        return None

    def _column(self, name: str) -> int | None:
        return self._table.column(self._headings.get(name, name))

    def _sole_output(self, limited: list[str]) -> str:
        named = [*limited, *_STATUS_COLUMNS, *_FLAG_COLUMNS]
        taken = {*self._columns.values(), *map(self._column, named)}
        others = [h for i, h in enumerate(self._table.headings) if h and i not in taken]
        if len(others) == 1:
            self._headings[SOLE_OUTPUT] = others[0]
        elif self._column(SOLE_OUTPUT) is None:
            raise InputError(f"the result could be any of {others}; name it as objective.output")
        return SOLE_OUTPUT

    def runs(self, noisy: bool) -> tuple[list[Run], Counter[str]]:
        """The runs, and how many rows were left out for each cause."""
        groups: dict[Key, list[Entry]] = {}
        skipped = Counter[str]()
        marks = {
            name: index
            for name in (*_STATUS_COLUMNS, *_FLAG_COLUMNS)
            if (index := self._column(name)) is not None and index not in self._columns.values()
        }
        for line, row in self._rows:
            self._require_width(line, row)
            entry = self._entry(line, row, _status(row, marks))
            if isinstance(entry, str):
                skipped[entry] += 1
            else:
                groups.setdefault(key_of(entry[1]), []).append(entry)
        if noisy:
            return [
                self._run(*row) for group in groups.values() for row in enumerate(group)
            ], skipped
        return [self._merged(group) for group in groups.values()], skipped

    def _require_width(self, line: int, row: list[Any]) -> None:
        width, delimiter = len(self._table.headings), self._table.delimiter
        if len(row) > width and delimiter:  # a workbook's cells cannot have slipped
            raise InputError(f"line {line} has more cells than the header; quote any with commas")
        # Between spaces an empty cell leaves no trace, unless it is the only one beyond the inputs.
        if len(row) < width and delimiter.strip("\t").isspace():
            inputs = sorted(self._columns[name] for name in self._space.free)
            if inputs != list(range(len(row))):
                raise InputError(
                    f"line {line} has {len(row)} cells, and the header {width}; write NA in an "
                    "empty one"
                )

    def _entry(self, line: int, row: list[Any], status: str | None) -> Entry | str:
        """A row as a run, or else why it is left out."""
        if status in _UNFINISHED:
            return f"being marked as {status}"
        results = None
        if status is None:
            cells = [_at(row, self._columns[name]) for name in self._outputs]
            if any(self._gaps.has(cell, cell_number(cell, self._decimal)) for cell in cells):
                return "having no result"
            results = [self._number(line, row, name) for name in self._outputs]
        elif any(_at(row, self._columns[name]) == "" for name in self._space.free):
            return "having failed, with no inputs given"
        inputs = {name: self._input(line, row, name) for name in self._space.names}
        return self._exclusion(inputs) or (line, inputs, results)

    def _exclusion(self, inputs: Inputs) -> str | None:
        for name, kind in self._space.kinds.items():
            if kind.contains(value := inputs[name]):
                continue
            if isinstance(kind, Fixed):
                return f"having another value of {name} than its fixed {kind.value!r}"
            if not isinstance(kind, Continuous):
                return f"having {name} = {value!r}, which is not among its choices"
            if kind.low <= value <= kind.high:
                allowed = "one of its steps" if isinstance(kind, Stepped) else "a whole number"
                return f"having a value of {name} that is not {allowed}"
            return f"lying outside the bounds of {name}"
        return None if self._space.admits(inputs) else "breaking a constraint on the inputs"

    def _merged(self, group: list[Entry]) -> Run:
        good = [entry for entry in group if entry[2] is not None] or group[:1]
        for line, _, results in good[1:]:
            if not np.allclose(results or [], good[0][2] or [], 1e-9, 0):
                raise InputError(
                    f"lines {good[0][0]} and {line} have the same inputs but different results; "
                    "remove one, or set objective.noise to true"
                )
        return self._run(0, good[0])

    def _run(self, replicate: int, entry: Entry) -> Run:
        _, inputs, results = entry
        outcome = Outcome(error=f"it is marked as failed in {self._data.file}")
        if results is not None:
            outcome = Outcome(dict(zip(self._outputs, results, strict=True)))
        return known_run(inputs, outcome, replicate=replicate)

    def _input(self, line: int, row: list[Any], name: str) -> Any:
        kind = self._space.kinds[name]
        if name not in self._columns:
            return kind.levels[0]
        if not isinstance(kind, Continuous):
            return self._level(line, name, _at(row, self._columns[name]), kind.levels)
        value = self._number(line, row, name)
        if kind.levels and kind.contains(value):
            return kind.decode(kind.encode(value))
        return value

    def _level(self, line: int, name: str, cell: Any, levels: Any) -> Any:
        value, text = cell_number(cell, self._decimal), str(cell).lstrip("'")
        for spell in (str, tables.folded):
            for level in levels:
                if value == level if is_number(level) else spell(text) == spell(clean(str(level))):
                    return level
        remedy = suggestion(text, list(map(str, levels)))
        if value is not None or (text and not remedy.startswith("did you mean")):
            return text  # no slip of the pen, but a choice that this study does not have
        raise InputError(
            f"line {line}: {name} is {text!r}, which is not one of its choices; {remedy}"
        )

    def _number(self, line: int, row: list[Any], name: str) -> float:
        cell = _at(row, self._columns[name])
        if (value := cell_number(cell, self._decimal)) is None:
            remedy = "give a plain number, or remove the row"
            if name in self._outputs:
                remedy = "give a plain number, or list it under data.missing if it is no result"
            raise InputError(f"line {line}: {name} is {why_no_number(cell, remedy)}")
        return value


def _status(row: list[Any], columns: dict[str, int]) -> str | None:
    """How a row is marked, if as failed or unfinished."""
    for name, index in columns.items():
        text = tables.folded(str(_at(row, index))).replace("-", " ")
        if text in _FLAG_COLUMNS.get(name, ()):
            return "failed"
        marks = sorted(_FAILED) + sorted(_UNFINISHED) if name in _STATUS_COLUMNS else []
        found = (mark for mark in marks if re.search(rf"(?<!no )(?<!without )\b{mark}\b", text))
        if mark := next(found, None):  # as in "FAILED (timeout)" or "TrialState.PRUNED"
            return mark
    return None


def _at(row: list[Any], index: int) -> Any:
    return row[index] if index < len(row) else ""
