"""From a study's `objective` section to a simulator, and to its fingerprint."""

import os
from pathlib import Path, PurePosixPath

from emuopt.evaluation import shell
from emuopt.evaluation.command import Command
from emuopt.evaluation.fingerprints import digest, of_path
from emuopt.evaluation.functions import LibraryFunction, StudyFunction, source_of
from emuopt.evaluation.readers import Output
from emuopt.evaluation.runs import SOLE_OUTPUT, Simulator
from emuopt.files import read_text
from emuopt.problems import PROBLEMS
from emuopt.space import Space
from emuopt.study.config import Study
from emuopt.study.objective import TEMPLATE_MEGABYTES, Objective

_SCRIPTS = {".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".tcl", ".jar"}


def build(study: Study, folder: Path, runs: Path) -> Simulator:
    objective = study.objective
    if objective.builtin:
        return LibraryFunction(PROBLEMS[objective.builtin], Space(study.kinds))
    if objective.python:
        return StudyFunction(objective.python, folder, runs)
    beside = [word for word in _programs(objective, folder) if _stays_inside(word)]
    return Command(
        command=str(objective.command),
        templates=_templates(objective, folder),
        copies=_placed(objective.files, folder),
        links=_placed([*objective.links, *beside], folder),
        outputs=objective.outputs or {SOLE_OUTPUT: Output()},
        folder=folder,
        runs=runs,
        keep=objective.keep,
    )


def fingerprint(study: Study, folder: Path) -> str:
    """A digest of what decides a run's outcome, and so of no location, bound or time limit."""
    objective = study.objective
    declared = _placed([*objective.files, *objective.links], folder)
    common = sorted(study.parameters), {name: of_path(path) for name, path in declared.items()}
    if not (objective.python or objective.command):
        return digest(objective.builtin, list(study.parameters))
    if objective.python:
        source = source_of(objective.python, folder)
        return digest(*common, objective.python.rpartition(":")[2], source and of_path(source))
    return digest(
        *common,
        str(objective.command).replace(f"{folder}/", "{study}/"),
        [of_path(path) for path in _programs(objective, folder).values()],
        _templates(objective, folder),
        {name: out.model_dump(exclude_defaults=True) for name, out in objective.outputs.items()},
    )


def _templates(objective: Objective, folder: Path) -> dict[str, str]:
    sources = objective.templates.items()
    return {name: read_text(folder / source, TEMPLATE_MEGABYTES) for name, source in sources}


def _programs(objective: Objective, folder: Path) -> dict[str, Path]:
    """The words of the command that name the user's own programs and scripts."""
    found = {}
    words = shell.words(str(objective.command))
    for before, word in zip(["", *words], words, strict=False):
        path = folder / word.replace("{study}", str(folder))
        if ">" in before or word in objective.templates or not os.path.isfile(path):  # noqa: PTH113
            continue
        program = before in ("", ";", "&&", "||", "|") or word.startswith("./")
        ours = program and path.is_relative_to(folder) and os.access(path, os.X_OK)
        if ours or path.suffix.lower() in _SCRIPTS:
            found[word] = path
    return found


def _stays_inside(name: str) -> bool:
    return not name.startswith(("/", "{study}")) and ".." not in PurePosixPath(name).parts


def _placed(names: list[str], folder: Path) -> dict[str, Path]:
    """Each path, by its place in a run's folder: the same, or for one from outside, its name."""
    paths = {name: PurePosixPath(name) for name in names}
    return {str(p) if _stays_inside(name) else p.name: folder / name for name, p in paths.items()}
