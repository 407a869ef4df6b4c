"""What a stored study reads differently now, be it after an edit or after an upgrade."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from emuopt.execution.ledger import Ledger
from emuopt.execution.runs import Run
from emuopt.files import read_json, write_json
from emuopt.simulators.command import Command
from emuopt.simulators.series import Series
from emuopt.study import earlier_runs, simulator
from emuopt.study.config.study import Study

READERS = 2  # their version: raise it when a reader of series would give a stored run other values

_MARK = "stages/readers.json"


def correct(ledger: Ledger, study: Study, folder: Path) -> str | None:
    """Read the series of each run again from its folder, once for each version of the readers.

    A run that comes out differently gets a second entry. Returns a note, if any did.
    """
    output = (folder / study.output).resolve()
    readers = simulator.readers(study)
    names = [name for name, one in readers.items() if one.is_series or one.instructions]
    mark = {"version": READERS, "fingerprint": ledger.fingerprint}
    if not names or ((output / _MARK).exists() and read_json(output / _MARK) == mark):
        return None
    command = simulator.build(study, folder, output / "runs")
    assert isinstance(command, Command)
    changes = []
    for run in ledger.runs:
        place = output / str(run.log)
        if not all((place / readers[name].file).is_file() for name in names):
            continue
        now = earlier_runs.reread(run, command, place, readers.keys() - set(names), names)
        if change := _change(run, now, names):
            ledger.append(now)
            changes.append(change)
    write_json(output / _MARK, mark)
    if not changes:
        return None
    return (
        f"{len(changes)} stored runs were misread by an earlier release, and have been read again "
        f"from their folders: {changes[0]}"
    )


def _change(then: Run, now: Run, names: Sequence[str]) -> str | None:
    if bool(then.error) != bool(now.error):
        return f"one now fails, since {now.error}" if now.error else "one had failed, and is sound"
    for name in names:
        both = name in then.series and name in now.series
        if both and (difference := _difference(then.series[name], now.series[name])):
            return f"in {name}, {difference}"
    return None


def _difference(then: Series, now: Series) -> str | None:
    if len(then.values) != len(now.values):
        return f"there are {len(now.values)} values, and not {len(then.values)}"
    if then.index and now.index:
        index = now.index if now.index.kind == then.index.kind else now.index.as_numbers()
        if not index or index.kind != then.index.kind:
            return f"the index has a {now.index.kind}, and not a {then.index.kind}"
        if (moved := index.labels != then.index.labels).any():
            row = int(moved.argmax())
            return f"the value that was at {then.index.text(row)} is at {index.text(row)}"
    same = np.isclose(then.values, now.values, rtol=0, atol=0, equal_nan=True)
    if not same.all():
        return f"{then.values[same.argmin()]:g} is now {now.values[same.argmin()]:g}"
    return None


def changed_data(design: Path, runs: Sequence[Run]) -> Iterator[str]:
    """Against the imported runs that the last design was built around."""
    try:
        then = {(run["id"], str(run["outputs"])) for run in read_json(design)["runs"]}
    except (OSError, LookupError, ValueError):
        return
    now = {(run.id, str(run.outputs)) for run in runs}
    if then and now and then != now:
        yield (
            f"`data` gives other runs than it last did: {len(then - now)} are gone, and "
            f"{len(now - then)} are new"
        )
