"""Lengths of time and sizes of memory, as people write them."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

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


_EITHER = WithJsonSchema({"type": ["number", "string"]})
Duration = Annotated[Any, PlainValidator(seconds), _EITHER]
Memory = Annotated[Any, PlainValidator(megabytes), _EITHER]
