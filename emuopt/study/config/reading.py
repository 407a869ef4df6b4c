"""From a YAML file and its overrides to a validated study."""

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.constructor import DuplicateKeyError, SafeConstructor
from ruamel.yaml.error import YAMLError

from emuopt.errors import InputError
from emuopt.files.text import assumed_encoding, read_bytes, read_text
from emuopt.jobs.sections import with_empty_sections
from emuopt.settings import Faults, validate
from emuopt.study.config.parameter_table import with_table
from emuopt.study.config.study import Study

MEGABYTES = 1
NESTING = 30
MOST_FAULTS = 30  # that are listed, since a table can repeat one in every row
VALUES = 200_000  # with aliases expanded, since a few lines of them can stand for billions


def read_yaml(path: Path) -> dict[str, Any]:
    data = parse_yaml(read_text(path, MEGABYTES), str(path))
    if not isinstance(data, dict):
        raise InputError(f"{path} holds no `key: value` pairs; `emuopt init` writes an example")
    return data


def read_study(path: Path, overrides: Sequence[Mapping[str, Any]] = ()) -> Study:
    data = read_yaml(path)
    for override in overrides:
        data = merged(data, override)
    try:
        return study_of(data, path.parent, str(path))
    except InputError as error:
        if guess := assumed_encoding(read_bytes(path, MEGABYTES)):
            raise InputError(
                f"{error}\nThe file {guess}; if that is wrong, save it as UTF-8."
            ) from None
        raise


def study_of(data: Mapping[str, Any], folder: Path, source: str) -> Study:
    data = with_table(with_empty_sections(data), folder)
    try:
        return validate(Study, data, context={"folder": folder.resolve(), "study": data})
    except Faults as error:
        count = f"{len(error.faults)} faults" if len(error.faults) > 1 else "a fault"
        listed = "".join(f"\n  {fault}" for fault in error.faults[:MOST_FAULTS])
        if unlisted := len(error.faults[MOST_FAULTS:]):
            listed += f"\n  and {unlisted} more"
        raise InputError(f"{source} has {count}:{listed}") from None


def parse_override(text: str) -> dict[str, Any]:
    """`key.sub=value`, as nested dicts."""
    path, equals, value = text.partition("=")
    if not equals or not all(path.split(".")):
        raise InputError(f"--set: got {text!r}; write key=value, such as search.budget=80")
    nested = parse_yaml(value, f"--set {path}")
    nested = _Whole(nested) if isinstance(nested, dict) else nested
    for key in reversed(path.strip().split(".")):
        nested = {key: nested}
    return nested


class _Whole(dict[str, Any]):
    """A mapping that replaces the one in the file, where others are merged into it."""


def merged(data: Any, override: Any) -> Any:
    if isinstance(override, _Whole) or not isinstance(override, Mapping):
        return override
    data = data if isinstance(data, dict) else {}
    return data | {key: merged(data.get(key), value) for key, value in override.items()}


class _Constructor(SafeConstructor):
    """USGS heads a column 51605_00060_00003, which is no number. 10_000 is one."""

    def whole_number(self, node: Any) -> Any:
        if "_" in node.value and not re.fullmatch(r"[-+]?[1-9]\d{0,2}(_\d{3})+", node.value):
            return str(node.value)
        return self.construct_yaml_int(node)


_Constructor.add_constructor("tag:yaml.org,2002:int", _Constructor.whole_number)


def parse_yaml(text: str, source: str) -> Any:
    """YAML 1.2, in which `no` and `on` are words and 1e-3 is a number."""
    try:
        with warnings.catch_warnings(action="ignore"):
            _require_modest(text, source)
            yaml = YAML(typ="safe", pure=True)
            yaml.Constructor = _Constructor
            return yaml.load(text)
    except InputError:
        raise
    except (YAMLError, ValueError, TypeError, AssertionError, LookupError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{source}, line {mark.line + 1}" if mark else source
        problem = getattr(error, "problem", None) or str(error).split("\n")[0]
        if isinstance(error, DuplicateKeyError):
            raise InputError(f"{place}: {problem.split(' with value')[0]}; keep one") from None
        raise InputError(
            f"{place}: {problem}; indent with spaces, and put single quotes around a value that "
            "has a colon, a brace or a backslash"
        ) from None


def dump_yaml(data: Any, compact: bool = False) -> str:
    """If `compact`, each innermost mapping or list is on one line."""
    yaml, text = YAML(), io.StringIO()
    if compact:
        yaml.default_flow_style, yaml.width = None, 200
    yaml.dump(data, text)
    return text.getvalue()


def _require_modest(text: str, source: str) -> None:
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = 0
    for event in YAML(typ="safe", pure=True).parse(text):
        count += sizes.get(event.anchor, 1) if isinstance(event, events.AliasEvent) else 1
        if isinstance(event, events.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = VALUES  # an alias inside its own anchor has no end
        elif isinstance(event, events.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = count - start
        if len(opened) > NESTING or count > VALUES:
            raise InputError(
                f"{source} passes the limit of {NESTING} levels of nesting or {VALUES} values; "
                "simplify it"
            )
