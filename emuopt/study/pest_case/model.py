"""How the case runs its model: the command, templates, instructions and the files that it reads."""

import os
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from emuopt.errors import InputError
from emuopt.files.text import read_bytes
from emuopt.simulators.pest.control import Record
from emuopt.simulators.pest.instructions import read_instructions
from emuopt.simulators.pest.templates import PestTemplate, TemplateField
from emuopt.simulators.pest.words import locate
from emuopt.simulators.templates import TEMPLATE_MEGABYTES
from emuopt.study.named_files import stays_inside
from emuopt.study.pest_case.draft import Draft, some_of, unused
from emuopt.study.pest_case.parameters import Parameters

_WINDOWS = (".bat", ".cmd", ".exe")
_PESTS_OWN = r"\.(rec|rei|jc[ob]|jac|jst|rs[dt]|i?sen|seo|svd|mtt|cnd|rm[fr]|iobj|ipar)(\.\d+)?"
_OTHER_COMMAND = "give one that runs here, with --command"


def command_of(draft: Draft, given: str | None) -> str:
    """`given` is the user's, in place of the case's own."""
    if given is not None and not given.strip():
        raise InputError("--command is empty; give the command that runs the model")
    if given is None and len(commands := draft.control.commands) != 1:
        raise InputError(f"it has {len(commands)} model command lines; give one, with --command")
    if given:
        draft.notes.append(f"The model is run by {given!r}, in place of the case's own command.")
    command = (given or draft.control.commands[0]).strip()
    is_quoted = re.fullmatch(r"([\"'])[^\"']*\w[^\"']*\1", command)
    if is_quoted and not os.path.isfile(draft.folder / command[1:-1]):  # noqa: PTH113 - if too long
        command = command[1:-1].strip()
    program = command.split()[0]
    path = draft.folder / program
    is_runnable = os.path.isfile(path) and os.access(path, os.X_OK)  # noqa: PTH113
    is_for_windows = program.lower().strip("\"'").endswith(_WINDOWS) or "\\" in program
    if is_for_windows and not is_runnable and not given:
        raise InputError(f"the model command {program} is for Windows; {_OTHER_COMMAND}")
    if re.search(r"(^|[\s=<>])\.\./", command):
        raise InputError(
            f"the model command {command!r} leaves the case's folder, of which each run gets a "
            "copy; use a full path"
        )
    return f"./{command}" if is_runnable and "/" not in program else command


def read_templates(draft: Draft, parameters: Parameters) -> dict[str, str]:
    """As `objective.templates`."""
    sources, templates = dict[str, str](), dict[str, PestTemplate]()
    widths: dict[str, int] = {}
    rows, read = draft.control.rows("model input"), 0
    for row in rows:
        with draft.going_on():
            source, made = _pests_file(draft, row), _models_file(draft, row)
            if sources.setdefault(made, source) != source:
                raise InputError(f"{row.place}: two templates write {made}; keep one")
            template = PestTemplate(read_bytes(draft.folder / source, TEMPLATE_MEGABYTES))
            try:
                for name, width in template.spaces():
                    widths[name] = min(width, widths.get(name, width))
            except InputError as error:
                raise InputError(f"{source}: {error}") from None
            templates[made] = template
            read += 1
    is_all_read = read == len(rows) and "model input" not in draft.control.damaged
    if (absent := [name for name in parameters.rows if name not in widths]) and is_all_read:
        draft.faults.append(f"{_are(absent)} not in any template; add each there, or remove it")
    if unknown := [name for name in widths if name not in parameters.rows]:
        if "parameter data" not in draft.control.damaged:
            draft.faults.append(
                f"{_are(unknown)} not in the control file; add each there, or remove it"
            )
    elif not any(map(parameters.is_faulty, parameters.rows)):
        for made, template in templates.items():
            with draft.going_on():
                _require_room(sources[made], replace(template, widths=widths), parameters)
    return sources


def _are(names: list[str]) -> str:
    return f"the parameters {some_of(names)} are" if names[1:] else f"the parameter {names[0]} is"


def _require_room(source: str, template: PestTemplate, parameters: Parameters) -> None:
    """At the start and at the bounds. A study tries more values each time that it is read."""
    free = parameters.free.values()
    template = replace(
        template,
        fields={name: TemplateField(**one) for name, one in parameters.fields.items()},
        spans={one.name: one.high - one.low for one in free if not one.log},
    )
    fixed = {parameters.renamed(name): value for name, value in parameters.fixed.items()}
    for key in ("start", "low", "high"):
        try:
            template.texts(fixed | {one.name: getattr(one, key) for one in free})
        except InputError as error:
            raise InputError(f"{source}: {error}") from None


def read_outputs(draft: Draft, observed: Collection[str]) -> tuple[dict[str, Any], dict[str, str]]:
    """`objective.outputs`, one for each instruction file, and the output of each observation."""
    outputs, readers = dict[str, Any](), dict[str, str]()
    rows = draft.control.rows("model output")
    for row in rows:
        with draft.going_on():
            source, file = _pests_file(draft, row), _models_file(draft, row)
            names = read_instructions(draft.folder / source).names
            output = unused(PurePosixPath(source).stem, outputs)
            outputs[output] = {"file": file, "instructions": source}
            odd = []
            for name in names:
                if name in readers or name not in observed:
                    odd.append(name)
                readers.setdefault(name, output)
            if odd and "observation data" not in draft.control.damaged:
                raise InputError(
                    f"{source}: the observation {some_of(odd)} is read twice, or is not in the "
                    "control file; list it there, and read it once"
                )
    is_all_read = len(outputs) == len(rows) and "model output" not in draft.control.damaged
    if (unread := [name for name in observed if name not in readers]) and is_all_read:
        draft.faults.append(f"no instruction reads {some_of(unread)}; add one")
    return outputs, readers


def files_to_copy(draft: Draft, left_out: set[str]) -> list[str]:
    """The model may read anything in its folder."""
    left_out = left_out | {draft.own_folder, *draft.control.external, "__pycache__"}
    own = re.compile(rf"{re.escape(draft.control.path.stem)}{_PESTS_OWN}|\..*|.*\.pst", re.I)
    names = sorted(path.name for path in draft.folder.iterdir() if path.exists())
    return [name for name in names if name not in left_out and not own.fullmatch(name)]


def _pests_file(draft: Draft, row: Record) -> str:
    """The template or the instruction file, as it is spelt on disk."""
    path = locate(draft.folder, row.text("pest_file"))
    return str(path.relative_to(draft.folder) if path.is_relative_to(draft.folder) else path)


def _models_file(draft: Draft, row: Record) -> str:
    file = str(PurePosixPath(row.text("model_file").replace("\\", "/")))
    if not stays_inside(file) or ":" in file:
        draft.faults.append(
            f"{row.place}: {file} is outside the case's folder, where runs would overwrite one "
            "another's; move it in"
        )
    return file
