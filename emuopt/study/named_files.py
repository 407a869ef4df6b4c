"""The user's files that a command names, and so needs in its folder."""

import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from emuopt.simulators import shell
from emuopt.study.config.objective import Objective

_SCRIPTS = {".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".tcl", ".jar"}
_MORE_SCRIPTS = {".awk", ".sed", ".zsh", ".csh", ".ksh", ".gp", ".sce"}
_SEPARATORS = ("", ";", "&&", "||", "|")
_WRITERS = ("-o", "--output", "--out", "--log", "-log", "tee", "touch")
_MOST_VARIANTS = 1000  # of a name that has choices in it


@dataclass(frozen=True)
class NamedFiles:
    """Each mapping is by the name that the command uses."""

    programs: dict[str, Path] = field(default_factory=dict)  # and scripts, wherever they lie
    data: dict[str, Path] = field(default_factory=dict)  # other files beside the study
    folders: list[Path] = field(default_factory=list)  # named by way of {study}
    untracked: list[str] = field(default_factory=list)  # other files that are named that way


def programs(objective: Objective, folder: Path) -> dict[str, Path]:
    """The words of the command that name the user's own programs and scripts.

    Format 1's fingerprint rests on this, so it must not change.
    """
    found = {}
    words = shell.words(str(objective.command))
    for before, word in zip(["", *words], words, strict=False):
        path = folder / word.replace("{study}", str(folder))
        if ">" in before or word in objective.templates or not _is_file(path):
            continue
        program = before in _SEPARATORS or word.startswith("./")
        ours = program and path.is_relative_to(folder) and os.access(path, os.X_OK)
        if ours or path.suffix.lower() in _SCRIPTS:
            found[word] = path
    return found


def named_files(
    objective: Objective, folder: Path, choices: Mapping[str, Sequence[Any]]
) -> NamedFiles:
    """Files that the command is seen to write are left out, since an old one would mislead."""
    found, words = NamedFiles(programs(objective, folder)), _words(str(objective.command))
    pairs = list(zip(["", *words], words, strict=False))
    made = {word for before, word in pairs if ">" in before or before in _WRITERS}
    made |= {*objective.templates, *(output.file for output in objective.outputs.values())}
    made |= {before for before, word in pairs if re.fullmatch(r"\{study\}(/\.?)?", word)} - {"cd"}
    declared = [PurePosixPath(name) for name in (*objective.files, *objective.links)]
    elsewhere = any(before == "cd" and not stays_inside(word) for before, word in pairs)
    for name in dict.fromkeys(n for word in words for n in _names(word, folder, choices)):
        path = folder / name.replace("{study}", str(folder))
        if name in found.programs or PurePosixPath(name) in map(PurePosixPath, made):
            continue
        if name.startswith("{study}/") and path != folder and os.path.isdir(path):  # noqa: PTH112
            found.folders.append(path)
        if not _is_file(path) or not path.is_relative_to(folder):
            continue
        if any(path.is_relative_to(folder / one) for one in declared):
            continue
        if path.suffix.lower() in _SCRIPTS | _MORE_SCRIPTS:
            found.programs[name] = path
        elif stays_inside(name) and not elsewhere:
            found.data[name] = path
        else:
            found.untracked.append(name)
    return found


def stays_inside(name: str) -> bool:
    return not name.startswith(("/", "{study}")) and ".." not in PurePosixPath(name).parts


def _words(command: str) -> list[str]:
    """Those inside quotes too, as in `sh -c "awk -f post.awk"`."""
    words: list[str] = []
    for word in shell.words(command):
        inner = re.findall(r"[<>;&|]+|[^\s<>;&|()`'\"]+", word)
        words += [word, *inner] if inner != [word] else [word]
    return words


def _names(word: str, folder: Path, choices: Mapping[str, Sequence[Any]]) -> Iterator[str]:
    """The names that a word may hold, as in `--deck=in.txt`, `@args`, `*.inc` and `{alloy}.dat`."""
    used = [name for name in choices if f"{{{name}}}" in word]
    for values in itertools.islice(itertools.product(*map(choices.get, used)), _MOST_VARIANTS):  # type: ignore[arg-type]
        filled = word
        for name, value in zip(used, values, strict=True):
            filled = filled.replace(f"{{{name}}}", str(value))
        attached = filled[2:] if re.match(r"-[^-o]\S*\.", filled) else ""
        output = filled.partition("=")[0] in _WRITERS
        for name in [] if output else [filled, attached, *re.split(r"[=,@:]", filled)]:
            if name.startswith("{study}/"):
                yield name.removesuffix("/*")
            elif re.fullmatch(r"[^*\s]*\*[^*\s/]*\.\w+", name) and stays_inside(name):
                yield from sorted(str(path.relative_to(folder)) for path in folder.glob(name))
            elif name:
                yield name


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - a long word is no error here
