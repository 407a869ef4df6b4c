"""The `objective` section of a study, and the checks that spare a wasted simulator run."""

import ast
import difflib
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from typing import Annotated, Literal, Self

import jinja2
from pydantic import Field, ValidationInfo, model_validator

from emuopt.errors import InputError, suggestion
from emuopt.files.text import Encoding
from emuopt.problems import PROBLEMS
from emuopt.settings import Duration, Faults, OneOf, Settings, Whole
from emuopt.simulators import shell
from emuopt.simulators.functions import source_of
from emuopt.simulators.pest.instructions import read_instructions
from emuopt.simulators.pest.templates import PestTemplate, TemplateField, is_pest_template
from emuopt.simulators.readers import Output
from emuopt.simulators.templates import Template

SIMULATORS = ("builtin", "python", "command", "manual")


class Objective(Settings):
    builtin: Annotated[str, OneOf(PROBLEMS)] | None = None
    """A test problem's name. Give one of this and the next three, or none with `data`."""
    python: str | None = None
    """`file.py:function` or `package.module:function`, called with `{name: value}`."""
    command: str | None = None
    """A shell command, run in a fresh folder. `{name}` and `{study}` are filled in."""
    manual: bool = False
    """For a simulator that no script can start. The study writes the runs that it needs to
    next-runs.csv in its output folder and stops; fill in the results, and run it again."""
    templates: dict[str, str] = Field(default_factory=dict)
    """Files to make in a command's folder, each with its template: Jinja2's, or PEST's."""
    fields: dict[str, TemplateField] = Field(default_factory=dict)
    """By name, any fields of PEST templates that are scaled, offset or tied."""
    encoding: Encoding | None = None
    """Of the templates and output files. Needed only for a code page other than Windows-1252, and
    then only if a name or a value is not ASCII, or the code page has characters of two bytes."""
    files: list[str] = Field(default_factory=list)
    """Files and folders that the simulator reads. A command gets copies in its folder."""
    links: list[str] = Field(default_factory=list)
    """As `files`, but linked: for large ones that the command only reads."""
    outputs: dict[str, Output] = Field(default_factory=dict)
    """Where a command's results are, by name. By default, the last number on stdout."""
    output: str | None = None
    """The result to optimise; by default the first."""
    noise: bool = False
    """Whether the simulator is stochastic. Each run then has a seed: `{seed}` in a command,
    `{{ seed }}` in a template, or the argument `seed` of a function that has one."""
    goal: Literal["minimize", "maximize"] = "minimize"
    """Results are shown in the simulator's own sign either way."""
    unit: str | None = None
    """Shown beside its values in the report."""
    timeout: Duration | None = None
    """Seconds, or such as 2h, after which a run is ended and counts as failed. By default, none."""
    retries: Annotated[Whole, Field(le=100)] = 0
    """Further tries of a run that fails. All its tries count as one run."""
    keep: Literal["all", "failed", "none"] = "all"
    """Which runs of a command keep their whole folder. The others keep only stdout and stderr."""

    @property
    def simulated(self) -> bool:
        """False for a study of `data` alone."""
        return any(getattr(self, kind) for kind in SIMULATORS)

    def output_faults(self, name: str) -> list[str]:
        known = list(self.outputs or ["value"])
        if name in known or self.python or self.manual or not self.simulated:
            return []
        return [f"output: {name!r} is not known; {suggestion(name, known)}"]

    @model_validator(mode="after")
    def _usable(self, info: ValidationInfo) -> Self:
        kinds = [kind for kind in SIMULATORS if getattr(self, kind)]
        if len(kinds) > 1 or (not kinds and info.context and not info.context["study"].get("data")):
            got = " and ".join(kinds) or "none"
            raise ValueError(f"got {got}; give one of builtin, python, command and manual")
        if info.context:
            parameters = info.context["study"].get("parameters")
            names = list(map(str, parameters)) if isinstance(parameters, dict) else None
            emulator = info.context["study"].get("emulator")
            noisy = self.noise or (isinstance(emulator, dict) and emulator.get("noise"))
            names = [*names, "seed"] if names and noisy and self.command else names
            if faults := list(self._faults(info.context["folder"], names)):
                raise Faults(*faults)
        return self

    def _faults(self, folder: Path, names: list[str] | None) -> Iterator[str]:
        for key in ("files", "links"):
            for name in getattr(self, key):
                if not (folder / name).exists():
                    yield f"{key}: there is no {name!r} in {folder}; check the path"
        for key in ("templates", "fields", "outputs"):
            if getattr(self, key) and not self.command:
                yield f"{key}: only a command has them; remove them"
        if self.builtin and names and len(names) != (count := len(PROBLEMS[self.builtin].bounds)):
            yield f"builtin: it takes {count} parameters, not {len(names)}; give it {count}"
        if self.output:
            yield from self.output_faults(self.output)
        if self.python:
            yield from (f"python: {fault}" for fault in function_faults(self.python, folder))
        if self.command and names:
            yield from (f"command: {f}" for f in self._command_faults(self.command, folder, names))
            for name, source in self.templates.items():
                faults = _template_faults(name, folder / source, names, self)
                yield from (f"templates.{name}: {fault}" for fault in faults)
            for name, field in self.fields.items():
                if field.parameter not in names:
                    remedy = suggestion(field.parameter, names)
                    yield f"fields.{name}: {field.parameter!r} is not a parameter; {remedy}"
        for name, output in self.outputs.items():
            try:
                _ = output.instructions and read_instructions(folder / output.instructions)
            except InputError as error:
                yield f"outputs.{name}.instructions: {error}"

    def _command_faults(self, command: str, folder: Path, names: list[str]) -> Iterator[str]:
        try:
            program, *_ = shell.words(command)
        except ValueError:
            yield f"{command!r} is empty or leaves a quote open; fix it"
            return
        known = [*names, "study"]
        for name, quoted in shell.placeholders(command):
            near = difflib.get_close_matches(name.strip(), known, cutoff=0.75)
            if name not in known and (near or (name.isidentifier() and not quoted)):
                yield f"{{{name}}} is not a parameter; {_remedy(name, known)}"
        made_here = {
            PurePosixPath(name).name for name in [*self.templates, *self.files, *self.links]
        }
        local = program.startswith("./") and PurePosixPath(program).name not in made_here
        if local and not (folder / program).exists():
            yield f"there is no {program!r} in {folder}; check the path"


def function_faults(reference: str, folder: Path) -> Iterator[str]:
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        yield f"got {reference!r}; write file.py:function, such as model.py:cost"
        return
    source = source_of(reference, folder)
    if source is None:
        yield f"there is no {place!r} in {folder}; check the path"
        return
    if source.suffix != ".py":
        return
    try:
        nodes = list(ast.walk(ast.parse(source.read_bytes())))
    except (SyntaxError, ValueError) as error:
        yield f"{place} is not valid Python ({error}); fix it"
        return
    functions = [node.name for node in nodes if isinstance(node, ast.FunctionDef)]
    bound = {getattr(node, a, None) for node in nodes for a in ("id", "name", "asname")}
    if not bound & {name, "*", "__getattr__"}:
        yield f"{place} has no function {name!r}; {suggestion(name, functions)}"


def _template_faults(
    name: str, source: Path, names: Collection[str], objective: Objective
) -> Iterator[str]:
    if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
        yield "it would be written outside the run's folder; give a plain file name"
    try:
        template = Template.read(source, objective.encoding)
        if is_pest_template(template.data):
            names = [
                name.lower()
                for name in (*names, *objective.fields)
                if name != "seed" or not objective.noise
            ]
            used = {name for name, _ in PestTemplate(template.data).spaces()}
        else:
            used = template.variables()
    except InputError as error:
        yield str(error)
    except jinja2.TemplateSyntaxError as error:
        yield (
            f"{source.name}, line {error.lineno}: {error.message}; fix the template, or put "
            "{% raw %} and {% endraw %} around text that is not a field"
        )
    else:
        for unknown in sorted(used - {*names, "study", "parameters"}):
            yield f"{unknown!r} in {source.name} is not a parameter; {_remedy(unknown, names)}"


def _remedy(name: str, known: Collection[str]) -> str:
    return "set objective.noise to true" if name == "seed" else suggestion(name, known)
