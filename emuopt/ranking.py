"""Optima ranked by expected utility, in the user's names, units and sign."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from emuopt.domain import Array
from emuopt.errors import InputError
from emuopt.optima.measures import Measures
from emuopt.optima.regions import Region
from emuopt.optima.utility import MEASURES, Weights, probability_best, score
from emuopt.results import History, Optimum, Row, Tabular, as_text
from emuopt.space import Space

STATISTICS = ("best", "mean", "sd", "worst", "utility", "probability_best")
RHAT_LIMIT = 1.05


@dataclass(frozen=True, eq=False)
class RankedOptimum(Optimum):
    """`best`, `mean`, `sd` and `worst` are posterior means over the tolerance region."""

    rank: int
    best: float
    mean: float
    sd: float
    worst: float
    utility: float
    probability_best: float
    utility_error: float = field(repr=False)  # Monte Carlo standard error
    region: dict[str, tuple[float, float]] = field(repr=False)  # of the parameters that vary
    scores: Array = field(repr=False)  # (4, draws): best, mean, worst and range
    sample: Array = field(repr=False)  # draws of the objective at random points of the region
    paths: Array = field(repr=False)  # the objective along each parameter of `region`

    def row(self) -> Row:
        statistics = {name: getattr(self, name) for name in STATISTICS}
        first = {"rank": self.rank, **self.inputs, "value": self.fun}
        return {**first, **statistics, "confirmed": self.confirmed}


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Tabular):
    """`optima` has the highest utility first. `base` is the value that scores zero."""

    optima: list[RankedOptimum]
    weights: dict[str, float]
    base: float
    warnings: list[str]
    history: History
    nfev: int

    def rows(self) -> list[Row]:
        return [optimum.row() for optimum in self.optima]

    def __repr__(self) -> str:
        return "\n".join([as_text(self.rows()), *(f"Warning: {w}" for w in self.warnings)])


def require_base(key: str, base: float, values: Sequence[float], sign: int) -> None:
    best = sign * min(sign * value for value in values)
    if sign * base <= sign * best:
        raise InputError(
            f"{key}: got {base:g}; give a value worse than the best optimum's, {best:g}"
        )


def rank(
    optima: Sequence[Optimum],
    regions: Sequence[Region],
    measures: Sequence[Measures],
    space: Space,
    weights: Weights,
    base: float,
    history: History,
    sign: int = 1,
) -> Ranking:
    lowest = min(*(sign * o.fun for o in optima), *(m.best.mean() for m in measures))
    scores = score(measures, lowest, max(sign * base, min(sign * o.fun for o in optima)))
    utilities = np.einsum("m,omd->od", weights.shares, scores)
    chances = probability_best(utilities)
    ranked, warnings = [], []
    for place, i in enumerate(np.argsort(-utilities.mean(axis=1), kind="stable"), 1):
        m, low, high = measures[i], space.decode(regions[i].low), space.decode(regions[i].high)
        optimum = RankedOptimum(
            **{name: getattr(optima[i], name) for name in Optimum.__dataclass_fields__},
            rank=place,
            best=sign * float(m.best.mean()),
            mean=sign * float(m.mean.mean()),
            sd=float(m.sd.mean()),
            worst=sign * float(m.worst.mean()),
            utility=float(utilities[i].mean()),
            probability_best=float(chances[i]),
            utility_error=float(utilities[i].std() / np.sqrt(utilities.shape[1])),
            region={n: (low[n], high[n]) for n in space.names if low[n] != high[n]},
            scores=scores[i],
            sample=sign * m.sample,
            paths=sign * m.paths,
        )
        ranked.append(optimum)
        warnings += [f"optimum {place}: {doubt}" for doubt in _doubts(optimum, m)]
    shares = dict(zip(MEASURES, weights.shares.tolist(), strict=True))
    return Ranking(ranked, shares, base, warnings, history, len(history))


def _doubts(optimum: RankedOptimum, measures: Measures) -> list[str]:
    doubts = []
    if measures.failed:
        doubts.append(f"{measures.failed} of the {measures.runs} runs within tolerance failed")
    if measures.runs <= 2 * len(optimum.region):
        doubts.append(
            f"only {measures.runs} of the runs lie within tolerance, so its worst case is a "
            "guess; raise the budget"
        )
    if measures.rhat > RHAT_LIMIT:
        doubts.append(
            f"its emulator's chains have not converged (R-hat {measures.rhat:.2f}); "
            "raise the emulator's draws"
        )
    return doubts
