"""From a PEST case to a study that runs it unchanged; see docs/pest.md."""

import os
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from emuopt.errors import InputError
from emuopt.files import write_text
from emuopt.files.numbers import parse_number
from emuopt.files.text import read_bytes
from emuopt.files.writing import as_csv
from emuopt.jobs.calibrate.problem import MOST_AXES
from emuopt.simulators.pest.control import ControlFile, Record
from emuopt.simulators.pest.instructions import read_instructions
from emuopt.simulators.pest.templates import PestTemplate
from emuopt.simulators.templates import TEMPLATE_MEGABYTES
from emuopt.study.config.parameters import RESERVED
from emuopt.study.config.reading import dump_yaml, study_of
from emuopt.study.named_files import stays_inside

MOST_OBSERVATIONS = 100_000
_RUNS_PER_PARAMETER = 40
_MOST_GROUPS = 40  # beyond which the observations of an instruction file are taken together
# These change what is computed, and not merely how PEST searches.
_REFUSED = ("obscov", "parcov", "observation_covariance", "parameter_covariance")
_REFUSED_TOO = (
    "additional_ins_delimiters",
    "tpl_force_decimal",
    "fill_tpl_zeros",
    "enforce_tied_bounds",
)
_INEQUALITIES = ("l_", "g_", "less_", "greater_", "<@", ">@")
_PESTS_OWN = r"\.(rec|rei|jc[ob]|jac|jst|rs[dt]|i?sen|seo|svd|mtt|cnd|rm[fr]|iobj|ipar)(\.\d+)?"
_TERM = re.compile(r"\s*([-+])?\s*(\S+)\s*\*\s*(log\(\s*[^\s)]+\s*\)|\S+)\s*", re.I)
_HEADING = """# Imported from {name}. emuopt's docs/pest.md says how each part is carried over.
# Each sigma is 1 / weight. The intervals are right only if that is the size of the errors.
"""


def import_case(
    path: Path, command: str | None = None, say: Callable[[str], object] = lambda _: None
) -> Path:
    """Writes the study, and its observations, beside the control file."""
    target = path.with_suffix(".yaml")
    control = ControlFile(path)
    if command is not None:
        if not command.strip():
            raise InputError("--command is empty; give the command that runs the model")
        control.commands = [command]
        say(f"The model is run by {command!r}, in place of the case's own command.")
    case = _Case(control)
    for taken in (target, path.parent / case.observed_folder):
        if os.path.lexists(taken):
            raise InputError(f"{taken} is there already; move it away, and import again")
    study = case.study()
    study_of(study, path.parent, path.name)
    for name, rows in case.observations.items():
        write_text(path.parent / name, as_csv(rows))
    write_text(
        target, _HEADING.format(name=" ".join(path.name.split())) + dump_yaml(study, compact=True)
    )
    return target


class _Case:
    def __init__(self, control: ControlFile) -> None:
        self._control, self._folder = control, control.path.parent
        self.observed_folder = f"{control.path.stem}-observed"
        self.observations: dict[str, list[dict[str, Any]]] = {}  # the rows of each file to write
        self._rows = _by_name(control.rows("parameter data"), "parnme")
        self._free = [n for n, row in self._rows.items() if row.name("partrans") in ("none", "log")]
        self._names = {name: f"{name}_" if name in RESERVED else name for name in self._rows}
        self._refuse_what_cannot_be_honoured()

    def study(self) -> dict[str, Any]:
        parameters, fields = self._parameters()
        templates, (outputs, observed) = self._templates(), self._outputs()
        output = (
            "results"
            if not os.path.lexists(self._folder / "results")
            else f"{self._control.path.stem}-results"
        )
        made = [
            *templates,
            *templates.values(),
            *(x for one in outputs.values() for x in one.values()),
        ]
        objective: dict[str, Any] = {
            "command": self._command(),
            "files": self._files({output, *made}),
        }
        objective |= {"templates": templates, "fields": fields, "outputs": outputs}
        calibration = {"observed": observed, "equations": self._equations()}
        return {
            "seed": 1,
            "budget": _RUNS_PER_PARAMETER * max(len(self._free), 2),
            "output": output,
            "start": [
                {self._names[name]: self._rows[name].number("parval1") for name in self._free}
            ],
            "parameters": parameters,
            "objective": {key: value for key, value in objective.items() if value},
            "calibration": {key: value for key, value in calibration.items() if value},
        }

    def _refuse_what_cannot_be_honoured(self) -> None:
        control, faults = self._control, []
        if (mode := control.options.get("pestmode", "estimation").lower()) != "estimation":
            faults.append(
                f"PESTMODE is {mode}; only estimation, with its fixed weights, can be honoured"
            )
        for option in (*_REFUSED, *_REFUSED_TOO):
            if control.options.get(option, "").strip("\"'").lower() not in ("", "false", "0"):
                faults.append(f"the option {option} cannot be honoured; remove it")
        if len(control.commands) != 1:
            faults.append(f"it has {len(control.commands)} model command lines; give one")
        if not 0 < len(self._free) <= MOST_AXES:
            faults.append(
                f"it has {len(self._free)} adjustable parameters; fix or tie them down to 1 to "
                f"{MOST_AXES}"
            )
        if len(rows := control.rows("observation data")) > MOST_OBSERVATIONS:
            faults.append(f"it has {len(rows)} observations, and the limit is {MOST_OBSERVATIONS}")
        for row in control.rows("observation groups"):
            if file := row.text("covfle", ""):
                faults.append(
                    f"the group {row.name('obgnme')} has a covariance file or target, {file}; use "
                    "weights"
                )
        weighted = (row for row in rows + control.rows("prior information") if row.number("weight"))
        for group in dict.fromkeys(row.name("obgnme", "") for row in weighted):
            if group.startswith(_INEQUALITIES):
                faults.append(
                    f"PEST++ takes the group {group} for inequalities; rename it, or zero its "
                    "weights"
                )
        for row in rows + control.rows("parameter data"):
            if keys := [
                k
                for k in ("less_than", "greater_than", "cycle")
                if row.name(k, "") not in ("", "nan")
            ]:
                faults.append(f"{row.place}: the column {keys[0]} cannot be honoured; remove it")
                break
        if faults:
            raise InputError("\n  ".join([f"{control.path.name} cannot be imported:", *faults]))

    def _parameters(self) -> tuple[dict[str, Any], dict[str, Any]]:
        parameters, fields = dict[str, Any](), dict[str, Any]()
        for name, row in self._rows.items():
            transform, source, ratio = row.name("partrans"), self._names[name], 1.0
            if transform == "fixed":
                parameters[source] = {"value": row.number("parval1")}
            elif name in self._free:
                parameters[source] = {"low": row.number("parlbnd"), "high": row.number("parubnd")}
                parameters[source] |= {"scale": "log"} if transform == "log" else {}
            elif transform != "tied":
                raise InputError(
                    f"{row.place}: partrans is {transform!r}; give none, log, fixed or tied"
                )
            elif (parent := row.name("partied")) not in self._free or not self._rows[parent].number(
                "parval1"
            ):
                raise InputError(
                    f"{row.place}: {name} is tied to {parent}; tie it to an adjustable parameter "
                    "that does not start at 0"
                )
            else:
                source, ratio = (
                    self._names[parent],
                    row.number("parval1") / self._rows[parent].number("parval1"),
                )
            scale, offset = ratio * row.number("scale", "1"), row.number("offset", "0")
            if (source, scale, offset) != (name, 1, 0):
                fields[name] = {"parameter": source, "scale": scale, "offset": offset}
        return parameters, fields

    def _templates(self) -> dict[str, str]:
        templates, cited = {}, set()
        for row in self._control.rows("model input"):
            source, made = _paths(row)
            templates[made] = source
            try:
                spaces = PestTemplate(
                    read_bytes(self._folder / source, TEMPLATE_MEGABYTES)
                ).spaces()
                cited |= {name for name, _ in spaces}
            except InputError as error:
                raise InputError(f"{source}: {error}") from None
        if odd := cited ^ self._rows.keys():
            where = "the control file" if min(odd) in cited else "any template"
            raise InputError(
                f"the parameter {min(odd)} is not in {where}; add it there, or remove it"
            )
        return templates

    def _outputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """An output for each instruction file, and a gauge for each weighted group in it."""
        unread = _by_name(self._control.rows("observation data"), "obsnme")
        outputs, groups = dict[str, Any](), defaultdict[tuple[str, str], list[Record]](list)
        for row in self._control.rows("model output"):
            source, file = _paths(row)
            output = _unused(PurePosixPath(source).stem, outputs)
            outputs[output] = {"file": file, "instructions": source}
            for name in read_instructions(self._folder / source).names:
                if name not in unread:
                    raise InputError(
                        f"{source}: the observation {name} is read twice, or is not in the control "
                        "file"
                    )
                if _weight(found := unread.pop(name)):
                    groups[found.name("obgnme", "observed"), output].append(found)
        if unread or not groups:
            raise InputError(
                f"no instruction reads {min(unread)}; add one"
                if unread
                else "no observation has a weight"
            )
        if len(groups) > _MOST_GROUPS:
            each, groups = groups, defaultdict(list)
            for (_, output), rows in each.items():
                groups[output, output] += rows
        observed: dict[str, Any] = {}
        for (group, output), rows in groups.items():
            name = _unused(re.sub(r"[^\w-]", "_", group)[:80], observed)
            self.observations[file := f"{self.observed_folder}/{name}.csv"] = [
                {
                    "name": row.name("obsnme"),
                    "value": row.number("obsval"),
                    "sigma": 1 / _weight(row),
                }
                for row in rows
            ]
            observed[name] = {
                "output": output,
                "file": file,
                "column": "value",
                "names": "name",
                "sigma": "sigma",
            }
        return outputs, observed

    def _equations(self) -> dict[str, Any]:
        equations = {}
        for label, row in _by_name(self._control.rows("prior information"), "pilbl").items():
            left, _, right = row.name("equation").partition("=")
            terms: dict[str, float] = defaultdict(float)
            if (value := parse_number(right)) is None or _TERM.sub("", left) or not left:
                raise InputError(f"{row.place}: write the equation as 1.0 * log(a) - 2.0 * b = 3.0")
            for sign, factor, term in _TERM.findall(left):
                name = term[4:-1].strip() if (logged := term.startswith("log(")) else term
                if name not in self._free or (size := parse_number(factor)) is None:
                    raise InputError(
                        f"{row.place}: {factor} * {term} is not a number times an adjustable "
                        "parameter"
                    )
                terms[f"log({self._names[name]})" if logged else self._names[name]] += (
                    -size if sign == "-" else size
                )
            if weight := _weight(row):
                equations[label] = {"terms": dict(terms), "value": value, "sigma": 1 / weight}
        return equations

    def _command(self) -> str:
        command = self._control.commands[0]
        if (
            re.fullmatch(r"([\"'])[^\"']*\1", command)
            and not (self._folder / command[1:-1]).is_file()
        ):
            command = command[1:-1]
        program = command.split()[0]
        here = (self._folder / program).is_file()
        runnable = here and os.access(self._folder / program, os.X_OK)
        if program.lower().endswith((".bat", ".cmd", ".exe")) and not runnable:
            raise InputError(f"the model command {program} is for Windows; give one that runs here")
        if re.search(r"(^|[\s=<>])\.\./", command):
            raise InputError(
                f"the model command {command!r} leaves the case's folder, of which each run gets a "
                "copy; use a full path"
            )
        return f"./{command}" if runnable and "/" not in program else command

    def _files(self, left_out: set[str]) -> list[str]:
        """The model may read anything in its folder."""
        left_out = left_out | {self.observed_folder, *self._control.external, "__pycache__"}
        own = re.compile(rf"{re.escape(self._control.path.stem)}{_PESTS_OWN}|\..*|.*\.pst", re.I)
        names = sorted(path.name for path in self._folder.iterdir() if path.exists())
        return [name for name in names if name not in left_out and not own.fullmatch(name)]


def _by_name(rows: list[Record], column: str) -> dict[str, Record]:
    named: dict[str, Record] = {}
    for row in rows:
        if named.setdefault(row.name(column), row) is not row:
            raise InputError(f"{row.place}: {row.name(column)} is there twice; keep one")
    return named


def _weight(row: Record) -> float:
    if (weight := row.number("weight")) < 0:
        raise InputError(f"{row.place}: the weight is {weight:g}; give 0 or more")
    return weight


def _paths(row: Record) -> tuple[str, str]:
    ours, models = (
        str(PurePosixPath(row.text(key).replace("\\", "/"))) for key in ("pest_file", "model_file")
    )
    if not stays_inside(models) or ":" in models:
        raise InputError(
            f"{row.place}: {models} is outside the case's folder, where runs would overwrite one "
            "another's; move it in"
        )
    return ours, models


def _unused(name: str, taken: dict[str, Any]) -> str:
    return next(
        one
        for one in (name, *(f"{name}-{n}" for n in range(2, len(taken) + 3)))
        if one not in taken
    )
