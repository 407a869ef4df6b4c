"""Writes the config reference, the methods' options and the JSON Schema from the models.

python docs/generate.py [FOLDER]
"""

import json
import sys
import typing
from pathlib import Path

from emuopt.settings import OneOf, Settings

# Before the models are defined. It reads their source, which no study should have to wait for.
Settings.model_config["use_attribute_docstrings"] = True

from emuopt.discovery import DISCOVERIES  # noqa: E402
from emuopt.engines import ENGINES  # noqa: E402
from emuopt.study.config.study import Study  # noqa: E402

CONFIG = """# Config reference

Generated from the model by `python docs/generate.py`. Only `budget`, `parameters` and `objective`
are required; d is the number of free parameters. For completion and checks in an editor, start the
study with `# yaml-language-server: $schema=PATH/study.schema.json`, from [this
schema](study.schema.json).

`emuopt run --set search.budget=80` overrides any key. [options.md](options.md) lists the keys of
`search.options` and `discovery.options`.
"""
OPTIONS = """# Options of the methods

Generated from the models by `python docs/generate.py`. Give them as `options=` in the library, and
as `search.options` or `discovery.options` in a study.
"""
STEPS = {"parameters": ".NAME", "constraints": "[]", "outputs": ".NAME"}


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


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parent)
    methods = {f"`{name}`": engine for name, engine in ENGINES.items()}
    methods |= {f"Discovery: `{name}`": engine for name, engine in DISCOVERIES.items()}
    options = [f"## {title}\n\n{table(engine.Options)}" for title, engine in methods.items()]
    (folder / "config.md").write_text("\n".join([CONFIG, *sections(Study)]))
    (folder / "options.md").write_text("\n".join([OPTIONS, *options]))
    (folder / "study.schema.json").write_text(json.dumps(schema(), indent=1) + "\n")
