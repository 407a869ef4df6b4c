"""How a result is shown in a notebook. The package sets that, since results lie below reports."""

from collections.abc import Callable
from typing import Any

renderers: list[Callable[[Any], str]] = []


def as_html(result: Any) -> str:
    return renderers[-1](result)
