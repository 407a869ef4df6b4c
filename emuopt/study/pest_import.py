"""From a PEST case to a study that runs it unchanged; see docs/pest.md."""

import os
import shutil
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from emuopt.errors import InputError
from emuopt.files import write_text
from emuopt.files.numbers import parse_number
from emuopt.files.writing import as_csv
from emuopt.jobs.calibrate.misfit import Misfit
from emuopt.jobs.calibrate.problem import MOST_RESIDUALS
from emuopt.simulators.pest.control import ControlFile
from emuopt.study.config.reading import MEGABYTES, dump_yaml
from emuopt.study.pest_case import equations, model, observations
from emuopt.study.pest_case.draft import Draft, some_of
from emuopt.study.pest_case.options import review_options
from emuopt.study.pest_case.parameters import Free, Parameters, read_parameters
from emuopt.study.pest_case.priors import MOST_UNIFORM, Priors, read_priors
from emuopt.study.workspace import Workspace

MOST_OBSERVATIONS = 100_000

_MOST_LISTED = 30  # parameters in the study's own file; more go to a table
# Budgets, as docs/calibration.md advises for few parameters and for many.
_RUNS_PER_PARAMETER = 40
_LEAST_RUNS, _MOST_RUNS = 300, 1000
_TABLE_COLUMNS = ("name", "low", "high", "scale", "value", "start", "group", "x", "y")
_PRIOR_COLUMNS = ("mean", "median", "sd")
_COMMENT_WIDTH = 100
_HEADING = """# Imported from {name}. emuopt's docs/pest.md says how each part is carried over.
# Each sigma is 1 / weight. The intervals are right only if that is the size of the errors.
"""


def import_case(
    path: Path, command: str | None = None, say: Callable[[str], object] = lambda _: None
) -> Path:
    """Writes the study, and its tables, beside the control file.

    `command` runs the model in place of the case's own. `say` is given a sentence on each thing
    that is carried over in another form, or not at all.
    """
    target = path.with_suffix(".yaml")
    draft = Draft(ControlFile(path))
    for taken in (target, draft.folder / draft.own_folder):
        if os.path.lexists(taken):
            raise InputError(f"{taken} is there already; move it away, and import again")
    text = dump_yaml(_study(draft, command), compact=True)
    _write(draft, target, _heading(draft) + text)
    for note in draft.notes:
        say(note)
    return target


def _study(draft: Draft, given_command: str | None) -> dict[str, Any]:
    command = ""
    with draft.going_on():
        command = model.command_of(draft, given_command)
    parameters = read_parameters(draft)
    rows = draft.by_name("observation data", "obsnme")
    if len(rows) > MOST_OBSERVATIONS:
        draft.faults.append(
            f"it has {len(rows)} observations, and the limit is {MOST_OBSERVATIONS}; read fewer"
        )
    measurements = observations.read_measurements(draft, rows)
    priors = read_priors(draft, parameters, {one.group for one in measurements})
    templates = model.read_templates(draft, parameters)
    outputs, readers = model.read_outputs(draft, rows)
    review_options(draft)
    draft.require_no_faults()

    is_taken = os.path.lexists(draft.folder / "results")
    output = f"{draft.control.path.stem}-results" if is_taken else "results"
    made = {output, *templates, *templates.values()}
    made |= {file for one in outputs.values() for file in one.values()}
    objective = {
        "command": command,
        "files": model.files_to_copy(draft, made),
        "templates": templates,
        "fields": parameters.fields,
        "outputs": outputs,
    }
    is_listed = len(parameters.free) + len(parameters.fixed) <= _MOST_LISTED
    calibration = {
        "observed": observations.gauges(draft, measurements, readers),
        "priors": priors.single() if is_listed else {},
        "joint_priors": priors.joint(draft),
        "equations": equations.as_settings(priors.equations, parameters),
    }
    return {
        "seed": 1,
        "budget": _budget(len(parameters.free), len(measurements) + len(priors.equations)),
        "output": output,
        **(_listed(parameters) if is_listed else _tabled(draft, parameters, priors)),
        "objective": {key: value for key, value in objective.items() if value},
        "calibration": {key: value for key, value in calibration.items() if value},
    }


def _budget(free: int, measurements: int) -> int:
    if free <= MOST_UNIFORM:
        runs = _RUNS_PER_PARAMETER * max(free, 2)
    else:
        runs = min(max(free, _LEAST_RUNS), _MOST_RUNS)
    return min(runs, MOST_RESIDUALS // measurements)


def _entries(parameters: Parameters) -> dict[str, dict[str, Any]]:
    """As the section `parameters`, in the order of the case."""
    entries: dict[str, dict[str, Any]] = {}
    for name in parameters.rows:
        if one := parameters.free.get(name):
            scale = {"scale": "log"} if one.log else {}
            entries[one.name] = {"low": one.low, "high": one.high, **scale}
        elif name in parameters.fixed:
            entries[parameters.renamed(name)] = {"value": parameters.fixed[name]}
    return entries


def _listed(parameters: Parameters) -> dict[str, Any]:
    start = {one.name: one.start for one in parameters.free.values()}
    return {"start": [start], "parameters": _entries(parameters)}


def _tabled(draft: Draft, parameters: Parameters, priors: Priors) -> dict[str, Any]:
    entries, single = _entries(parameters), priors.single()
    for one in parameters.free.values():
        entries[one.name] |= {"start": one.start, "group": one.row.name("pargp", "")}
        entries[one.name] |= _place(one) | single.get(one.name, {})
    rows = [{"name": name, **entry} for name, entry in entries.items()]
    columns = [key for key in (*_TABLE_COLUMNS, *_PRIOR_COLUMNS) if any(key in row for row in rows)]
    table = as_csv([{key: row.get(key) for key in columns} for row in rows])
    return {"parameter_table": draft.add_file("parameters.csv", table)}


def _place(parameter: Free) -> dict[str, float]:
    """pyEMU writes the coordinates of pilot points and cells in an external table."""
    x, y = (parse_number(parameter.row.text(axis, "")) for axis in "xy")
    return {} if x is None or y is None else {"x": x, "y": y}


def _heading(draft: Draft) -> str:
    heading = _HEADING.format(name=" ".join(draft.control.path.name.split()))
    for note in draft.notes:
        printable = "".join(letter if letter.isprintable() else " " for letter in note)
        heading += textwrap.fill(
            printable, _COMMENT_WIDTH, initial_indent="# - ", subsequent_indent="#   "
        )
        heading += "\n"
    return heading


def _write(draft: Draft, target: Path, text: str) -> None:
    """Nothing is left behind unless the study can be read as `emuopt check` will read it."""
    if len(text.encode()) > MEGABYTES * 2**20:
        draft.faults.append(
            f"its equations and its tied or scaled parameters need a study's file of over "
            f"{MEGABYTES} MB; give fewer"
        )
    draft.require_no_faults()
    try:
        for name, content in draft.files.items():
            write_text(draft.folder / name, content)
        write_text(target, text)
        with draft.going_on():
            _require_every_measurement(draft, Workspace.read(target))
        draft.require_no_faults()
    except BaseException:
        target.unlink(missing_ok=True)
        shutil.rmtree(draft.folder / draft.own_folder, ignore_errors=True)
        raise


def _require_every_measurement(draft: Draft, workspace: Workspace) -> None:
    """A table's reader takes a row for a comment if its name starts with a mark such as %."""
    goal = workspace.goal
    assert isinstance(goal, Misfit)
    read = {label for gauge in goal.gauges if gauge.index for label in gauge.index.labels}
    if lost := sorted(draft.measured - read):
        raise InputError(
            f"a table cannot hold the name of the observation {some_of(lost)}; start it with a "
            "letter or a digit"
        )
