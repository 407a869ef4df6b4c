"""The sections of a study that set up shared stages. Docstrings are entries in the reference."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from emuopt.design import DESIGNS
from emuopt.engines import ENGINES
from emuopt.settings import Count, OneOf, Settings, Whole, validate


class DesignSection(Settings):
    kind: Annotated[str, OneOf(DESIGNS)] = "symmetric-latin-hypercube"
    """How the first runs are spread."""
    size: Count | None = None
    """By default at most a quarter of the budget, less any imported runs; docs/simulators.md has
    the rule. Without discovery, d + 2 for `auto` and 2 (d + 1) for other engines."""


class SearchSection(Settings):
    method: Annotated[str, OneOf(ENGINES)] = "auto"
    """The engine that looks for the global optimum."""
    budget: Whole | None = None
    """By default a tenth to 60% of the budget, the more the more parameters there are; without
    discovery, all that is left."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The engine's own settings."""

    @model_validator(mode="after")
    def _options_suit_method(self) -> Self:
        validate(ENGINES[self.method].Options, self.options, "options")
        return self
