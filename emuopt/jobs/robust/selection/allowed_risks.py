"""The limits on a design's risk: for all causes together, and for each constraint.

Causes are numbered as in `surfaces/local.py`. A part is all the causes of one constraint, such as
both of its sides. Parts are in the same order, and failure is the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from emuopt.execution.runs import Goal
from emuopt.space.domain import Array, Mask
from emuopt.space.space import Inputs, Space
from emuopt.surfaces.risk import upper_bound
from emuopt.surfaces.tails import LEAST_RISK

DEFAULT_RISK = 0.01
SLACK = 1.25  # times the allowed risk, that the top of an acceptable design's interval may reach
FAILED_RUNS = "failed runs"


@dataclass(frozen=True)
class Parts:
    names: list[str]
    causes: Mask  # (parts, causes)

    @classmethod
    def of(cls, goal: Goal, space: Space, inputs: Inputs) -> Self:
        sizes = [len(limit.sides()) for limit in goal.limits]
        sizes += [len(constraint(inputs)) for constraint in space.constraints]
        owners = np.repeat(np.arange(len(sizes) + 1), [*sizes, 1])
        names = [*map(str, goal.limits), *map(str, space.constraints), FAILED_RUNS]
        return cls(names, owners == np.arange(len(names))[:, None])


@dataclass(frozen=True)
class RiskLimit:
    parts: tuple[int, ...] | None  # to which it applies together; None for all
    allowed: float

    def causes(self, parts: Parts) -> Mask:
        return np.asarray(parts.causes[list(self.parts) if self.parts else slice(None)].any(axis=0))

    def excess(self, draws: Array) -> float:
        """At most one if a design with these draws of its risk keeps to the limit."""
        allowed = max(self.allowed, LEAST_RISK) * (1 + 1e-9)
        return max(float(draws.mean()), upper_bound(draws) / SLACK) / allowed


def risk_limits(
    overall: float | None, each: Sequence[float | None], robust: bool
) -> list[RiskLimit]:
    """`each` is for the constraints, those on outputs first. A robust search needs some limit on
    every cause, so the default stands for those that the user has left without one.
    """
    limits = [RiskLimit((part,), risk) for part, risk in enumerate(each) if risk is not None]
    if overall is not None:
        return [RiskLimit(None, overall), *limits]
    if not robust:
        return limits
    if not limits:
        return [RiskLimit(None, DEFAULT_RISK)]
    others = tuple(part for part, risk in enumerate([*each, None]) if risk is None)
    return [*limits, RiskLimit(others, DEFAULT_RISK)]


def strictest(limits: Sequence[RiskLimit]) -> float:
    return max(min((limit.allowed for limit in limits), default=DEFAULT_RISK), LEAST_RISK)
