"""The `pareto` section of a study. Docstrings are entries in the reference."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from emuopt.errors import InputError, suggestion
from emuopt.jobs.pareto.objectives import Objectives
from emuopt.jobs.pareto.straying import Straying
from emuopt.settings import Faults, Number, Settings
from emuopt.space.constraints import Limit
from emuopt.space.parameters import Kind
from emuopt.space.space import Space
from emuopt.stages.sections import require_unused

_LEAST, _MOST = 2, 4  # objectives


class ParetoSection(Settings):
    objectives: dict[str, Literal["minimize", "maximize"]]
    """Two to four of the simulator's outputs, each with `minimize` or `maximize`."""
    worst: dict[str, Number] = Field(default_factory=dict)
    """By objective, any value beyond which a design is of no interest."""

    @model_validator(mode="after")
    def _several(self) -> Self:
        if not _LEAST <= len(self.objectives) <= _MOST:
            raise Faults(
                f"objectives: got {len(self.objectives)}; give {_LEAST} to {_MOST}. One is a plain "
                "optimisation, and others can be limited by constraints"
            )
        for name in self.worst.keys() - self.objectives.keys():
            raise Faults(f"worst.{name}: it is no objective; {suggestion(name, self.objectives)}")
        return self

    def goal(self, limits: Sequence[Limit]) -> Objectives:
        signs = {name: 1 if way == "minimize" else -1 for name, way in self.objectives.items()}
        worst = (sign * self.worst.get(name, sign * math.inf) for name, sign in signs.items())
        first = next(iter(signs))
        several = tuple(signs), tuple(signs.values()), tuple(worst)
        return Objectives(first, signs[first] < 0, tuple(limits), *several)

    def require_fit_for(self, study: Mapping[str, Any], kinds: Mapping[str, Kind]) -> None:
        """`study` has the other sections, as they have been checked."""
        require_unused(study, "a study of several objectives", "objective.output")
        if getattr(study.get("tolerance"), "correlations", None):
            raise ValueError("a front takes its tolerances as independent; remove the correlations")
        for name in self.objectives:
            for fault in study["objective"].output_faults(name):
                raise Faults(f"objectives.{name}: the {fault}")
        try:
            Straying(Space(kinds), {n: one.tolerance for n, one in study["parameters"].items()})
        except InputError as error:
            raise ValueError(str(error)) from None
