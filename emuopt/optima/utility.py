"""Expected utility of tolerance regions (Guenther, Lee and Gray 2014, section 3).

A value y scores 100 (y - B) / (G - B): 100 at the global minimum G and 0 at the base B. The paper
takes the absolute value, which would reward a worst case beyond B; here that scores below zero.

Shapes: scores are (optima, 4, draws), in the order of MEASURES; utilities are (optima, draws).
"""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from emuopt.domain import Array
from emuopt.optima.measures import Measures
from emuopt.settings import Number, Settings

MEASURES = ("best", "mean", "worst", "range")

_Weight = Annotated[Number, Field(ge=0)]


class Weights(Settings):
    """Only their ratios matter. One that is left out is zero."""

    best: _Weight = 0
    mean: _Weight = 0
    worst: _Weight = 0
    range: _Weight = 0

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


def score(measures: Sequence[Measures], lowest: float, base: float) -> Array:
    values = np.array([[m.best, m.mean, m.worst] for m in measures])
    # A constant objective has no depth, and then every optimum is as good as can be.
    depth = base - lowest if base - lowest > 1e-9 * (abs(lowest) or 1e-2) else np.inf
    scaled = 100 * (1 - (values - lowest) / depth)
    return np.concatenate([scaled, 100 - (scaled[:, :1] - scaled[:, 2:])], axis=1)


def probability_best(utilities: Array) -> Array:
    """The share of draws that each optimum wins; ties are split."""
    wins = utilities == utilities.max(axis=0)
    return (wins / wins.sum(axis=0)).mean(axis=1)
