"""The points of a front: those that were run, and the emulator's."""

import math
from dataclasses import dataclass, field

from emuopt.results.optima import Optimum
from emuopt.space.domain import Array
from emuopt.space.space import Inputs


@dataclass(frozen=True, eq=False, kw_only=True)
class FrontPoint(Optimum):
    """A design on the front, which has been run. It is an `Optimum` whose `fun` is the first
    objective.

    Attributes
    ----------
    values : dict
        Each objective there. With noise these are estimates, which `outputs` then has too.
    errors : dict
        With noise, their standard errors.
    means, worst, worst_errors : dict
        With tolerances: each objective's mean and worst case, and the standard error of the last.
    risk : float
        With tolerances, the chance of a broken constraint or a failed run; or else NaN.
    risk_interval : tuple
        Its lower and upper end, at 90%.
    fragile : bool
        Whether its risk is over 10%, or a worst case loses over a tenth of the front's span and
        three times as much as the front's typical design does.
    x, inputs, outputs, fun, fun_error : various
        As for an `Optimum`.
    confirmed, spread, kind, parent, base, correlation_length : various
        An `Optimum`'s other attributes, which mean nothing on a front.
    """

    values: dict[str, float]
    errors: dict[str, float] = field(default_factory=dict, repr=False)
    means: dict[str, float] = field(default_factory=dict, repr=False)
    worst: dict[str, float] = field(default_factory=dict, repr=False)
    worst_errors: dict[str, float] = field(default_factory=dict, repr=False)
    risk: float = field(default=math.nan, repr=False)
    risk_interval: tuple[float, float] = field(default=(math.nan, math.nan), repr=False)
    fragile: bool = field(default=False, repr=False)


@dataclass(frozen=True, eq=False)
class DenseFront:
    inputs: list[Inputs]
    values: Array  # (points, objectives), in the user's signs
    errors: Array
