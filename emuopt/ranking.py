"""Optima ranked by expected utility, in the user's names, units and sign."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from emuopt.domain import Array
from emuopt.emulators.diagnostics import RHAT_LIMIT
from emuopt.errors import InputError
from emuopt.optima.measures import Measures
from emuopt.optima.regions import Region
from emuopt.optima.utility import (
    MEASURES,
    Switch,
    Weights,
    probability_best,
    score,
    switches,
    utilities,
)
from emuopt.results import History, Optimum, Row, Tabular, as_text, show
from emuopt.space import Space

STATISTICS = ("best", "mean", "sd", "worst", "utility", "probability_best")


@dataclass(frozen=True, eq=False)
class RankedOptimum(Optimum):
    """`best`, `mean`, `sd` and `worst` are posterior means over the tolerance region. `risk` is
    the chance that a run there fails or is infeasible.
    """

    rank: int
    best: float
    mean: float
    sd: float
    worst: float
    utility: float
    probability_best: float
    risk: float
    utility_error: float = field(repr=False)  # Monte Carlo standard errors
    probability_error: float = field(repr=False)
    runs: int = field(repr=False)  # inside the region
    risks: Array = field(repr=False)  # (draws,)
    region: dict[str, tuple[float, float]] = field(repr=False)  # of the parameters that vary
    scores: Array = field(repr=False)  # (4, draws): best, mean, worst and range
    sample: Array = field(repr=False)  # draws of the objective at random points of the region
    paths: Array = field(repr=False)  # the objective along each parameter of `region`

    def row(self) -> Row:
        statistics = {name: getattr(self, name) for name in STATISTICS}
        first = {"rank": self.rank, **self.inputs, "value": self.fun}
        return {
            **first,
            **statistics,
            "risk": self.risk,
            "utility_error": self.utility_error,
            "confirmed": self.confirmed,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Tabular):
    """`optima` has the highest utility first. `base` is the value that scores zero."""

    optima: list[RankedOptimum]
    weights: dict[str, float]
    base: float
    switches: list[Switch]  # whose winners are places in `optima`
    warnings: list[str]
    history: History
    nfev: int

    def rows(self) -> list[Row]:
        return [optimum.row() for optimum in self.optima]

    def sensitivity(self) -> list[str]:
        """The switches, in sentences."""
        return [
            f"Optimum {switch.winner + 1} wins once the weight of {switch.measure} "
            f"{'rises' if switch.weight > self.weights[switch.measure] else 'falls'} from "
            f"{self.weights[switch.measure]:.2f} to {switch.weight:.2f}."
            for switch in self.switches
        ] or ["No change to any one weight changes the winner."]

    def __repr__(self) -> str:
        return "\n".join([as_text(self.rows()), *(f"Warning: {w}" for w in self.warnings)])


def require_base(key: str, base: float, values: Sequence[float], sign: int) -> None:
    best = sign * min(sign * value for value in values)
    if sign * base <= sign * best:
        raise InputError(
            f"{key}: got {show(base)}; give a value worse than the best optimum's, {show(best)}"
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
    centred: bool = False,
) -> Ranking:
    lowest = min(*(sign * o.fun for o in optima), *(m.best.mean() for m in measures))
    flat = len(history) > 1 and len({run.fun for run in history if run.status != "failed"}) == 1
    zero = lowest if flat else max(sign * base, min(sign * o.fun for o in optima))
    scores = score(measures, lowest, zero)
    risks = np.array([m.risk for m in measures])
    draws = utilities(scores, risks, weights.shares)
    chances, order = probability_best(draws), np.argsort(-draws.mean(axis=1), kind="stable")
    ranked, warnings = [], ["every run has the same value"] if flat else []
    for place, i in enumerate(order, 1):
        m, low, high = measures[i], space.decode(regions[i].low), space.decode(regions[i].high)
        optimum = RankedOptimum(
            **{name: getattr(optima[i], name) for name in Optimum.__dataclass_fields__},
            rank=place,
            best=sign * float(m.best.mean()),
            mean=sign * float(m.mean.mean()),
            sd=float(m.sd.mean()),
            worst=sign * float(m.worst.mean()),
            utility=float(draws[i].mean()),
            probability_best=float(chances[i]),
            risk=float(risks[i].mean()),
            utility_error=float(draws[i].std() / np.sqrt(draws.shape[1])),
            probability_error=float(np.sqrt(chances[i] * (1 - chances[i]) / draws.shape[1])),
            runs=m.runs,
            risks=risks[i],
            region={n: (low[n], high[n]) for n in space.names if low[n] != high[n]},
            scores=scores[i],
            sample=sign * m.sample,
            paths=sign * m.paths,
        )
        ranked.append(optimum)
        warnings += [f"optimum {place}: {doubt}" for doubt in _doubts(optimum, m, centred)]
    shares = dict(zip(MEASURES, weights.shares.tolist(), strict=True))
    turns = switches(scores[order], risks[order], weights.shares)
    return Ranking(ranked, shares, base, turns, warnings, history, len(history))


def _doubts(optimum: RankedOptimum, measures: Measures, centred: bool) -> list[str]:
    doubts = [f"its emulator is poor: {doubt}" for doubt in measures.doubts]
    if optimum.risk >= 0.005:
        failed = f" ({measures.failed} of {measures.runs} failed)" if measures.failed else ""
        doubts.append(
            f"{optimum.risk:.0%} of the runs within tolerance would fail or be infeasible{failed}"
            + ("; centring did not clear that, and may need a larger budget" if centred else "")
        )
    if optimum.region and measures.runs <= 2 * len(optimum.region):
        doubts.append(
            f"too few runs lie within tolerance ({measures.runs}), so its worst case rests on "
            "the emulator alone; more runs there would settle it"
        )
    if measures.rhat > RHAT_LIMIT:
        doubts.append(
            f"its emulator's chains have not converged (R-hat {measures.rhat:.2f}); "
            "raise the emulator's draws"
        )
    return doubts
