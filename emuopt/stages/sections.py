"""The sections of a study that set up shared stages. Docstrings are entries in the reference."""

from collections.abc import Mapping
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


def require_unused(study: Mapping[str, Any], job: str, *more: str) -> None:
    """Raises a ValueError if a job that has no best run is given the settings of a search for one,
    or any of the keys `more`. `study` has the sections that have been checked.
    """
    stop, objective = study.get("stop"), study["objective"]
    given = {
        "discovery": study.get("discovery"),
        "search": study.get("search", SearchSection()) != SearchSection(),
        "objective.goal": objective.goal == "maximize",
        "stop.target": stop and stop.target is not None,
        "stop.stall": stop and stop.stall,
    }
    optional = {
        "design": study.get("design", DesignSection()) != DesignSection(),
        "objective.output": objective.output,
    }
    given |= {key: optional[key] for key in more}
    if keys := [key for key, is_given in given.items() if is_given]:
        raise ValueError(f"{job} has no use for {' or '.join(keys)}; remove that")
