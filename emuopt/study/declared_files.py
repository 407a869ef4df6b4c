"""The files that a study reads, from a config that cannot be checked until they have been made."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from emuopt.jobs.registry import JOBS
from emuopt.stages.job import section_of
from emuopt.study.config.objective import Objective
from emuopt.study.named_files import named_files


def files_read(config: Mapping[str, Any], folder: Path) -> list[str]:
    """Relative to `folder`. Those that a command only names are seen if they are there already."""
    names = [*_declared(config), *_named(config, folder.resolve())]
    return list(dict.fromkeys(str(name) for name in names if name))


def _listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _declared(config: Mapping[str, Any]) -> Iterator[Any]:
    objective = section_of(config, "objective")
    yield config.get("parameter_table")
    yield from _listed(objective.get("files"))
    yield from _listed(objective.get("links"))
    yield from section_of(objective, "templates").values()
    outputs = section_of(objective, "outputs")
    yield from (section_of(outputs, name).get("instructions") for name in outputs)
    constraints = [one for one in _listed(config.get("constraints")) if isinstance(one, Mapping)]
    functions = [
        objective.get("python"),
        *(x for job in JOBS for x in job.declared_functions(config)),
    ]
    for function in [*functions, *(one.get("python") for one in constraints)]:
        if (source := str(function).rpartition(":")[0]).endswith(".py"):
            yield source
    for table in (config.get("data"), *(x for job in JOBS for x in job.declared_tables(config))):
        if not isinstance(table, Mapping):
            yield table
        elif not table.get("package"):
            yield table.get("file")


def _named(config: Mapping[str, Any], folder: Path) -> Iterator[Path]:
    with suppress(ValueError):  # the study itself will say what is wrong
        objective = Objective.model_validate(section_of(config, "objective"))
        parameters = section_of(config, "parameters")
        choices = {name: section_of(parameters, name).get("choices") for name in parameters}
        if objective.command:
            found = named_files(objective, folder, {n: x for n, x in choices.items() if x})
            for path in (*found.programs.values(), *found.data.values()):
                yield path.relative_to(folder) if path.is_relative_to(folder) else path
