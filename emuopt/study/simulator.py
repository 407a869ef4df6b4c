"""From a study's `objective` section to a simulator, and to its fingerprint."""

import functools
import hashlib
from collections.abc import Collection, Iterable
from pathlib import Path, PurePosixPath

import numpy as np

from emuopt.errors import InputError
from emuopt.execution.recorder import SimulatorFiles
from emuopt.files.text import read_bytes, read_text
from emuopt.problems import PROBLEMS
from emuopt.simulators import format_1
from emuopt.simulators.command import Command
from emuopt.simulators.fingerprints import Fingerprint, digest, of_path
from emuopt.simulators.functions import LibraryFunction, StudyFunction, source_of
from emuopt.simulators.outcomes import SOLE_OUTPUT, Simulator
from emuopt.simulators.pest.instructions import InstructedOutput, read_instructions
from emuopt.simulators.pest.templates import PestTemplate, is_pest_template
from emuopt.simulators.readers import Output
from emuopt.simulators.run_folder import InputFiles
from emuopt.simulators.templates import TEMPLATE_MEGABYTES, Template
from emuopt.space.parameters import Continuous
from emuopt.space.space import Space
from emuopt.study.config.study import Study
from emuopt.study.named_files import NamedFiles, named_files, programs, stays_inside

_READER_DIGITS = 8  # of an output reader's digest
_TRIED_VALUES = 24  # of each parameter, few of which are then round numbers


def build(study: Study, folder: Path, runs: Path) -> Simulator:
    objective = study.objective
    if objective.builtin:
        return LibraryFunction(PROBLEMS[objective.builtin], Space(study.kinds))
    if objective.python:
        return StudyFunction(objective.python, folder, runs)
    beside = named(study, folder)
    inputs = InputFiles(
        templates=_templates(study, folder),
        # A script is linked, so that it finds its own modules. Data are copied, so that the
        # command cannot write to the user's own.
        copies=_placed([*objective.files, *beside.data], folder),
        links=_placed([*objective.links, *filter(stays_inside, beside.programs)], folder),
        named_folders=beside.folders,
    )
    return Command(
        str(objective.command),
        inputs,
        {
            name: InstructedOutput(one.file, read_instructions(folder / one.instructions))
            if one.instructions
            else one
            for name, one in readers(study).items()
        },
        folder,
        runs,
        objective.keep,
        objective.encoding,
    )


def _templates(study: Study, folder: Path) -> dict[str, Template | PestTemplate]:
    objective, widths = study.objective, dict[str, int]()
    ranges = {name: kind for name, kind in study.kinds.items() if isinstance(kind, Continuous)}
    spans = {name: kind.high - kind.low for name, kind in ranges.items() if not kind.log}
    templates: dict[str, Template | PestTemplate] = {}
    for name, path in objective.templates.items():
        templates[name] = plain = Template.read(folder / path, objective.encoding)
        if is_pest_template(plain.data):
            pest = PestTemplate(plain.data, plain.mode, objective.fields, widths, spans)
            templates[name] = pest
            for field, width in pest.spaces():
                widths[field] = min(width, widths.get(field, width))
    return templates


def require_room_in_fields(study: Study, folder: Path) -> None:
    """Try PEST's templates across the box, so that a narrow field stops no study midway."""
    space = Space(study.kinds)
    for name, template in _templates(study, folder).items():
        if not isinstance(template, PestTemplate):
            continue
        for share in np.linspace(0, 1, _TRIED_VALUES):
            inputs = space.decode(space.snap(np.full((1, space.dimension), share))[0])
            try:
                template.texts(inputs)
            except InputError as error:
                raise InputError(f"objective.templates.{name}: {error}") from None


def named(study: Study, folder: Path) -> NamedFiles:
    if not study.objective.command:
        return NamedFiles()
    levels = {name: p.choices or [p.value] for name, p in study.parameters.items()}
    choices = {name: values for name, values in levels.items() if values != [None]}
    return named_files(study.objective, folder, choices)


def readers(study: Study) -> dict[str, Output]:
    """Only a command has them."""
    return (study.objective.outputs or {SOLE_OUTPUT: Output()}) if study.objective.command else {}


def reader_digests(study: Study, folder: Path) -> dict[str, str]:
    digests = {}
    for name, reader in readers(study).items():
        file = [of_path(folder / reader.instructions)] if reader.instructions else []
        digests[name] = digest(name, reader.model_dump(exclude_defaults=True), *file)[
            :_READER_DIGITS
        ]
    return digests


def fingerprint(study: Study, folder: Path) -> str:
    """A digest of what decides a run's outcome, and so of no location, bound or time limit."""
    objective, output = study.objective, (folder / study.output).resolve()
    if objective.manual:
        return digest("manual", sorted(study.parameters))
    if not (objective.python or objective.command):
        return digest(objective.builtin, list(study.parameters))
    beside = named(study, folder)
    placed = _placed([*objective.files, *objective.links, *beside.data], folder)
    parts = [sorted(study.parameters), {n: of_path(path, output) for n, path in placed.items()}]
    if objective.python:
        source = source_of(objective.python, folder)
        parts += [objective.python.rpartition(":")[2], source and of_path(source)]  # type: ignore[list-item]
        return str(Fingerprint(digest(*parts)))
    decks = {
        name: hashlib.sha256(read_bytes(folder / source, TEMPLATE_MEGABYTES)).hexdigest()
        for name, source in objective.templates.items()
    }
    code = [of_path(path) for path in beside.programs.values()]
    fields = [{n: one.model_dump() for n, one in objective.fields.items()}] * bool(objective.fields)
    simulator = digest(*parts, _portable(study, folder), code, decks, objective.encoding, *fields)
    return str(Fingerprint(simulator, tuple(sorted(reader_digests(study, folder).values()))))


def format_1_fingerprint(study: Study, folder: Path, outputs: Collection[str]) -> str:
    """As format 1 took it, had the study only these `outputs`. This must not change."""
    objective = study.objective
    declared = _placed([*objective.files, *objective.links], folder)
    common = sorted(study.parameters), {name: format_1.of_path(p) for name, p in declared.items()}
    if objective.python:
        source = source_of(objective.python, folder)
        return digest(*common, objective.python.rpartition(":")[2], source and of_path(source))
    sources = objective.templates.items()
    return digest(
        *common,
        _portable(study, folder),
        [of_path(path) for path in programs(objective, folder).values()],
        {name: read_text(folder / source, TEMPLATE_MEGABYTES) for name, source in sources},
        {name: objective.outputs[name].model_dump(exclude_defaults=True) for name in outputs},
    )


def files(study: Study, folder: Path) -> SimulatorFiles:
    """All that the fingerprint is taken of."""
    objective, beside = study.objective, named(study, folder)
    paths = [folder / name for name in (*objective.files, *objective.links)]
    paths += [folder / source for source in objective.templates.values()]
    paths += [folder / one.instructions for one in objective.outputs.values() if one.instructions]
    paths += [*beside.programs.values(), *beside.data.values()]
    if objective.python and (source := source_of(objective.python, folder)):
        paths.append(source)
    now = functools.partial(fingerprint, study, folder)
    return SimulatorFiles(paths, now, (folder / study.output).resolve())


def _portable(study: Study, folder: Path) -> str:
    return str(study.objective.command).replace(f"{folder}/", "{study}/")


def _placed(names: Iterable[str], folder: Path) -> dict[str, Path]:
    """Each path, by its place in a run's folder: the same, or for one from outside, its name."""
    paths = {name: PurePosixPath(name) for name in names}
    return {str(p) if stays_inside(name) else p.name: folder / name for name, p in paths.items()}
