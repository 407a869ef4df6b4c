"""From each region's measures to the ranking, with its warnings."""

from collections.abc import Sequence

import numpy as np

from emuopt.emulators.diagnostics import RHAT_LIMIT
from emuopt.errors import InputError
from emuopt.results import History, Optimum
from emuopt.results.display import show
from emuopt.results.ranking import RankedOptimum, Ranking
from emuopt.selection.measures import Measures
from emuopt.selection.regions import Region
from emuopt.selection.utility import MEASURES, Weights, probability_best, score, switches, utilities
from emuopt.space.space import Space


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
