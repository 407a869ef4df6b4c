"""What is known of one design within tolerance. Each measure has one value a draw."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emuopt.space.domain import Array, Mask

DRAWS = 1000
PATH_POINTS = 17


@dataclass(frozen=True)
class Measures:
    best: Array  # (draws,), as are the next four
    mean: Array
    sd: Array
    worst: Array
    risk: Array  # the chance that a run would fail or be infeasible
    sample: Array  # values at random points of random draws
    paths: Array  # (k, PATH_POINTS): the model's mean along each axis that varies
    costs: Array  # (k,): how much better the worst would be, were each input exact
    risk_drivers: Array  # (k,): each input's share in the risk
    causes: Array  # the risk from each constraint value of the outputs and inputs, and failure
    binding: Mask  # whether each of those constraint values binds
    asymmetry: float  # the part of the worst that a move could undo, at most
    runs: int  # inside the region
    failed: int
    doubts: list[str]  # about its model
    value: Array | None = None  # with noise: (draws,), of the expected outcome at the design itself
    spread: float = 0.0  # and its standard deviation from run to run
    limited: Array | None = None  # for each limit on risk, draws of the risk that it applies to
    parts: Array | None = None  # for each constraint, and for failure, draws of its risk
    margins: Array | None = None  # each constraint value of the outputs, as the inputs stray
    trade_off: Array | None = None  # rows of a cost, and a risk with its interval, on the way here

    @classmethod
    def exact(cls, value: float, draws: int, binding: Mask) -> Self:
        """Of a design whose inputs do not vary."""
        level, zeros, none = np.full(draws, value), np.zeros(draws), np.empty(0)
        return cls(
            best=level,
            mean=level,
            sd=zeros,
            worst=level,
            risk=zeros,
            sample=level,
            paths=np.empty((0, PATH_POINTS)),
            costs=none,
            risk_drivers=none,
            causes=np.zeros(len(binding) + 1),
            binding=binding,
            asymmetry=0,
            runs=1,
            failed=0,
            doubts=[],
        )
