"""Writes the references of the config, the methods' options and the API, and the JSON Schema.

python docs/generate.py [FOLDER]
"""

import importlib
import inspect
import json
import re
import sys
import typing
from pathlib import Path

from emuopt.settings import OneOf, Settings

# Before the models are defined. It reads their source, which no study should have to wait for.
Settings.model_config["use_attribute_docstrings"] = True

from emuopt.engines import ENGINES  # noqa: E402
from emuopt.jobs.robust.discovery import DISCOVERIES  # noqa: E402
from emuopt.study.config.study import Study  # noqa: E402

CONFIG = """# Config reference

Generated from the model by `python docs/generate.py`. Only `budget`, `objective`, and
`parameters` or `parameter_table` are required; d is the number of free parameters. For completion
and checks in an editor, start the study with
`# yaml-language-server: $schema=PATH/study.schema.json`, from [this
schema](study.schema.json).

`emuopt run --set search.budget=80` overrides any key. [options.md](options.md) lists the keys of
`search.options` and `discovery.options`.
"""
OPTIONS = """# Options of the methods

Generated from the models by `python docs/generate.py`. Give them as `options=` in the library, and
as `search.options` or `discovery.options` in a study.
"""
API = """# API reference

Generated from the docstrings by `python docs/generate.py`. These names are kept from release to
release. [library.md](library.md) shows them in use.
"""
PUBLIC = [
    "",
    ".results",
    ".emulators",
    ".surrogates",
    ".engines",
    ".design",
    ".problems",
    ".report",
]
STEPS = {
    "parameters": ".NAME",
    "constraints": "[]",
    "correlations": "[]",
    "outputs": ".NAME",
    "fields": ".NAME",
    "observed": ".NAME",
    "priors": ".NAME",
    "joint_priors": ".NAME",
    "distributions": ".NAME",
    "equations": ".NAME",
}


def inner(annotation) -> type[Settings] | None:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(inner, typing.get_args(annotation))), None)


def description(model: type[Settings], name: str) -> str:
    """Its own, or that of the field which it overrides."""
    fields = (getattr(base, "model_fields", {}).get(name) for base in model.__mro__)
    text = next((field.description for field in fields if field and field.description), "")
    field = model.model_fields[name]
    choices = [one for part in field.metadata if isinstance(part, OneOf) for one in part.names]
    if typing.get_origin(field.annotation) is typing.Literal:
        choices = list(typing.get_args(field.annotation))
    if 0 < len(choices) <= 12:
        text += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
    return " ".join(text.split()) or "See below."


def table(model: type[Settings]) -> str:
    lines = ["| key | default | meaning |", "| --- | --- | --- |"]
    for name, field in model.model_fields.items():
        plain = isinstance(field.default, int | float | str | tuple)
        default = f"`{json.dumps(field.default).strip(chr(34))}`" if plain else ""
        lines.append(f"| `{name}` | {default} | {description(model, name)} |")
    return "\n".join(lines) + "\n"


def sections(model: type[Settings], path: str = "") -> list[str]:
    intro = f"{' '.join(model.__doc__.split())}\n\n" if vars(model).get("__doc__") else ""
    found = [f"## {f'`{path[1:]}`' if path else 'Top level'}\n\n{intro}{table(model)}"]
    for name, field in model.model_fields.items():
        if below := inner(field.annotation):
            found += sections(below, f"{path}.{name}{STEPS.get(name, '')}")
    return found


def schema() -> dict:
    """With the short forms that the model accepts before it validates."""
    whole = Study.model_json_schema() | {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    keys = whole["properties"]
    keys["data"]["anyOf"].append({"type": "string"})
    keys["discovery"]["anyOf"].append({"type": "boolean"})
    del whole["required"]
    return whole | {"anyOf": [{"required": ["budget", "objective"]}, {"required": ["data"]}]}


def markdown(docstring: str) -> str:
    """From numpydoc."""
    intro, *parts = re.split(r"^(\w+)\n-{4,}\n", docstring, flags=re.MULTILINE)
    blocks = [intro.strip()]
    for title, body in zip(parts[::2], map(str.strip, parts[1::2]), strict=True):
        if title == "Examples":
            blocks.append(f"```pycon\n{body}\n```")
        elif title == "References":
            blocks.append(f"Source: {body}")
        else:
            lines = [f"| {title} | |", "| --- | --- |"]
            for head, text in re.findall(r"^(\S.*)\n((?: .*\n?)+)", body, re.MULTILINE):
                name, _, kind = head.partition(" : ")
                lines.append(
                    f"| `{name}` | {f'*{kind}*. ' if kind else ''}{' '.join(text.split())} |"
                )
            blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"


def entries(module: str) -> list[str]:
    """A method or a list of parameters that several classes share is given once."""
    package, found, seen = importlib.import_module(module), [f"## `{module}`\n"], {}
    members = {name: getattr(package, name) for name in package.__all__}
    for name, member in sorted(members.items(), key=lambda item: item[0] != "Engine"):
        if not (inspect.isfunction(member) or inspect.isclass(member)):
            continue
        blocks = markdown(inspect.getdoc(member)).split("\n\n")
        for i, block in enumerate(blocks):
            if inspect.isclass(member) and block.startswith("| Parameters"):
                first = seen.setdefault(block.strip(), name)
                blocks[i] = block if first == name else f"It takes the parameters of `{first}`."
        found.append(f"### `{name}`\n\n" + "\n\n".join(blocks).strip() + "\n")
        for method, function in inspect.getmembers(member, inspect.isfunction):
            ours = function.__module__.startswith("emuopt") and "----" in (function.__doc__ or "")
            if ours and seen.setdefault(function, name) == name:
                found.append(f"#### `{name}.{method}`\n\n{markdown(inspect.getdoc(function))}")
    if values := [
        f"`{n}`" for n, x in members.items() if not inspect.isroutine(x) and not inspect.isclass(x)
    ]:
        found.append(f"Also: {', '.join(values)}.\n")
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parent)
    methods = {f"`{name}`": engine for name, engine in ENGINES.items()}
    methods |= {f"Discovery: `{name}`": engine for name, engine in DISCOVERIES.items()}
    options = [f"## {title}\n\n{table(engine.Options)}" for title, engine in methods.items()]
    (folder / "config.md").write_text("\n".join([CONFIG, *sections(Study)]))
    (folder / "options.md").write_text("\n".join([OPTIONS, *options]))
    (folder / "study.schema.json").write_text(json.dumps(schema(), indent=1) + "\n")
    api = [entry for name in PUBLIC for entry in entries(f"emuopt{name}")]
    (folder / "api.md").write_text("\n".join([API, *api]))
