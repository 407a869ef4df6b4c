"""Validated settings, and their faults put into words: the key, the value and the remedy."""

import math
import re
import reprlib
import typing
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)
from pydantic_core import core_schema

from emuopt.errors import InputError, suggestion


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"got {str(value).lower()}; give a number")
    return value


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Fraction = Annotated[Number, Field(gt=0, le=1)]
Whole = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1)]
Year = Annotated[Whole, Field(ge=1, le=9900)]

listed = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
Heading = Annotated[str, Field(coerce_numbers_to_str=True)]  # a column may be headed by a year
Codes = Annotated[list[Number | str], listed]


@dataclass(frozen=True, eq=False)
class OneOf:
    """Annotates a field that holds one of `names`."""

    names: Collection[str]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return core_schema.no_info_before_validator_function(self._check, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"enum": list(self.names)}

    def _check(self, value: Any) -> str:
        if not isinstance(value, str) or value not in self.names:
            raise ValueError(f"{value!r} is not known; {suggestion(value, self.names)}")
        return value


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=Settings)


class Faults(InputError):
    """Several faults at once. Each starts with its key, and validation adds the keys above."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = list(faults)

    def __str__(self) -> str:
        return "\n".join(self.faults)


def validate(model: type[S], data: object, key: str = "", context: Any = None) -> S:
    """Build `model` from `data`, found under `key`, or raise all that is wrong with it."""
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        raise Faults(*_describe(model, error.errors(), key)) from None


def _describe(model: type[Settings], errors: Sequence[Any], prefix: str) -> Iterator[str]:
    remedies = {
        error["loc"]: suggestion(error["loc"][-1], _keys_at(model, error["loc"][:-1]))
        for error in errors
        if error["type"] in ("extra_forbidden", "invalid_key")
    }
    for error in errors:
        path, kind = error["loc"], error["type"]
        key, got = _join(prefix, *path), f"got {reprlib.repr(error['input'])}"
        if path in remedies:
            problem = f"unknown key; {remedies[path]}"
        elif kind == "missing":
            misspelt = (r for other, r in remedies.items() if other[:-1] == path[:-1])
            if f"did you mean {path[-1]!r}?" in misspelt:
                continue
            problem = "missing; add it"
        elif kind == "value_error" and isinstance(inner := error["ctx"]["error"], Faults):
            yield from (_join(key, fault) for fault in inner.faults)
            continue
        elif kind == "value_error":
            problem = str(error["ctx"]["error"])
        elif kind == "literal_error":
            problem = f"{got}; give {error['ctx']['expected']}"
        elif kind in ("model_type", "dict_type"):
            keys = ", ".join(_keys_at(model, path))
            problem = f"{got}; give `key: value` pairs" + (f" ({keys})" if keys else "")
        else:
            problem = f"{got}; " + error["msg"].replace("Input should", "it should")
        yield f"{key}: {problem}" if key else problem


def _join(*parts: object) -> str:
    return ".".join(str(part) for part in parts if part not in ("", "[key]"))


def _keys_at(annotation: Any, path: Sequence[Any]) -> list[str]:
    """The keys that are valid at `path` below a type."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        if not path:
            return list(fields)
        return _keys_at(fields[path[0]].annotation, path[1:]) if path[0] in fields else []
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) in (dict, Mapping):
        return _keys_at(arguments[1], path[1:]) if path else []
    return [key for argument in arguments for key in _keys_at(argument, path)]


_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_MEGABYTES = {"": 1, "m": 1, "mb": 1, "mib": 1.048576, "g": 1e3, "gb": 1e3, "gib": 1073.741824}


def _measure(given: Any, units: Mapping[str, float], remedy: str) -> float:
    match = re.fullmatch(r"([\d.]+(?:e[-+]?\d+)?) *([a-z]*)", str(given).strip().lower())
    try:
        size = float(match[1]) * units[match[2]] if match else math.nan
    except (KeyError, ValueError):
        size = math.nan
    if not 0 < size < math.inf:
        raise ValueError(f"got {given!r}; {remedy}")
    return size


def seconds(given: Any) -> float:
    return _measure(
        given, _SECONDS, "give a number of seconds above 0, or such as 90s, 30min, 2h or 1d"
    )


def megabytes(given: Any) -> float:
    return _measure(
        given, _MEGABYTES, "give a number of megabytes above 0, or such as 500MB or 8GB"
    )


NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
Duration = Annotated[Any, PlainValidator(seconds), NUMBER_OR_TEXT]
Memory = Annotated[Any, PlainValidator(megabytes), NUMBER_OR_TEXT]
