"""The goal of a study with several objectives."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emuopt.execution.runs import Goal, Run
from emuopt.simulators.outcomes import Outputs
from emuopt.space.domain import Array


@dataclass(frozen=True)
class Objectives(Goal):
    """`output` and `maximize` are those of the first."""

    has_best: ClassVar[bool] = False

    names: tuple[str, ...] = ()
    signs: tuple[int, ...] = ()  # -1 for one that is maximised
    worst: tuple[float, ...] = ()  # the costs beyond which a design is of no interest

    def needs(self, outputs: Outputs) -> list[str]:
        return [*self.names, *(limit.output for limit in self.limits)]

    def costs(self, run: Run) -> Array:
        """NaN if the run failed."""
        if self.fault(run):
            return np.full(len(self.names), math.nan)
        return np.array([run.outputs[name] for name in self.names], dtype=float) * self.signs

    def residuals(self, run: Run) -> Array | None:
        """An engine is told the costs in their place."""
        return None if self.fault(run) else self.costs(run)
