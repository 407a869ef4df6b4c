"""`emuopt predict`: every output, with its standard deviation, at a table of points."""

import sys
import warnings
from pathlib import Path
from typing import Any

from emuopt.api.study import load
from emuopt.errors import InputError
from emuopt.files import records, write_text
from emuopt.files.numbers import cell_number
from emuopt.files.sheets import read_sheets
from emuopt.files.writing import as_csv
from emuopt.simulators.columns import Columns
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space


def predict(study: Path, points: Path, output: Path | None) -> int:
    result = load(study)
    if output and output.resolve() == points.resolve():
        raise InputError(f"--output: {output} is the table of points; name another file")
    try:
        rows = _points(points, result._workspace.space)
    except InputError as error:
        raise InputError(f"{points}: {error}") from None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        text = as_csv(result.predict_all(rows).to_dict("records"))
    for warning in (one for one in caught if one.category is UserWarning):
        print(f"Warning: {warning.message}.", file=sys.stderr)
    if output:
        write_text(output, text)
    else:
        print(text, end="")
    return 0


def _points(path: Path, space: Space) -> list[dict[str, Any]]:
    # A column of numbers tells a row from a note more surely than one of words does.
    names = sorted(space.free, key=lambda name: not isinstance(space.kinds[name], Continuous))
    sheets = read_sheets(path, None, None)
    table = Columns.read(sheets, records.Request(names), None, "write plain numbers")
    for reason, lines in table.left_out.items():
        print(f"Note: left out as {reason}: {records.lines_in_words(lines)}.", file=sys.stderr)
    rows: list[dict[str, Any]] = [{} for _ in table.rows]
    for name, kind in space.kinds.items():
        levels = () if isinstance(kind, Continuous) else kind.levels
        words = {str(x).lower(): x for x in levels if isinstance(x, str | bool)}
        for row, (_, cell) in zip(
            rows, table.cells(name) if table.table.column(name) is not None else (), strict=False
        ):
            number = cell_number(cell, table.decimal)
            row[name] = words.get(str(cell).lstrip("'").lower(), cell if number is None else number)
    return rows
