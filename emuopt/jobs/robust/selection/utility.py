"""Expected utility of tolerance regions (Guenther, Lee and Gray 2014, section 3).

A value y scores 100 (y - B) / (G - B): 100 at the global minimum G and 0 at the base B. The paper
takes the absolute value, which would reward a worst case beyond B; here that scores below zero.
Each percent of a region where a run would fail or be infeasible costs one point of utility.

Shapes: scores are (optima, 4, draws), in the order of MEASURES; risks and utilities are
(optima, draws).
"""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from emuopt.results.ranking import Switch
from emuopt.settings import Number, Settings
from emuopt.space.domain import Array

MEASURES = ("best", "mean", "worst", "range")

_Weight = Annotated[Number, Field(ge=0)]


class Weights(Settings):
    """Only their ratios matter. One that is left out is zero."""

    best: _Weight = 0
    """Of the best value within tolerance."""
    mean: _Weight = 0
    """Of the mean."""
    worst: _Weight = 0
    """Of the worst."""
    range: _Weight = 0
    """Of a small gap between the best and the worst."""

    @model_validator(mode="after")
    def _not_all_zero(self) -> Self:
        if not any(self.model_dump().values()):
            raise ValueError(f"all are zero; give a positive one to any of {', '.join(MEASURES)}")
        return self

    @property
    def shares(self) -> Array:
        weights = np.array([getattr(self, name) for name in MEASURES], dtype=float)
        return weights / weights.sum()


EQUAL_WEIGHTS = dict.fromkeys(MEASURES, 0.25)


def score(measures: Sequence[Any], lowest: float, base: float) -> Array:
    values = np.array([[m.best, m.mean, m.worst] for m in measures])
    # A constant objective has no depth, and then every optimum is as good as can be.
    depth = base - lowest if base - lowest > 1e-9 * (abs(lowest) or 1e-2) else np.inf
    scaled = 100 * (1 - (values - lowest) / depth)
    return np.concatenate([scaled, 100 - (scaled[:, :1] - scaled[:, 2:])], axis=1)


def utilities(scores: Array, risks: Array, shares: Array) -> Array:
    return np.einsum("m,om...->o...", shares, scores) - 100 * risks


def switches(scores: Array, risks: Array, shares: Array) -> list[Switch]:
    """For each measure, the nearest weights above and below at which the winner changes."""
    means, risk, found = scores.mean(axis=2), risks.mean(axis=1), []
    now = utilities(means, risk, shares)
    for index, alone in enumerate(np.eye(len(MEASURES))):
        others = shares * (1 - alone) if shares[index] < 1 else 1 - alone
        for end in (others / others.sum(), alone):
            # Utility is linear along the way, so each rival crosses the leader at most once.
            behind, ahead = now.max() - now, utilities(means, risk, end)
            ahead -= ahead[now.argmax()]
            with np.errstate(divide="ignore", invalid="ignore"):
                when = np.where(ahead > 1e-9, behind / (behind + ahead), np.inf)
            if when.min() <= 1:
                weight = shares[index] + when.min() * (end[index] - shares[index])
                found.append(Switch(MEASURES[index], float(weight), int(when.argmin())))
    return found


def probability_best(draws: Array) -> Array:
    """The share of draws that each optimum wins; ties are split."""
    wins = draws == draws.max(axis=0)
    return (wins / wins.sum(axis=0)).mean(axis=1)
