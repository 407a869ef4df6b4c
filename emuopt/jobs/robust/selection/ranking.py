"""From each region's measures to the ranking, with its warnings."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuopt.errors import InputError
from emuopt.execution.runs import Goal
from emuopt.jobs.robust.selection.estimate import Measures
from emuopt.jobs.robust.selection.sampler import TUNING, possible_gain
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.jobs.robust.selection.utility import (
    MEASURES,
    Weights,
    probability_best,
    score,
    switches,
    utilities,
)
from emuopt.results.display import percent, scalars, show
from emuopt.results.history import History
from emuopt.results.optima import Optimum
from emuopt.results.ranking import RankedOptimum, Ranking
from emuopt.space.domain import Array

DEFAULT_RISK = 0.01

_TIE = 0.05  # a rival that beats the leader in this share of the draws is tied with it
_SAME_UTILITY = 0.005  # and so is one that is closer than this, however surely
_SETTLING = 2.5  # standard errors: a true gap of this size ends the tie four times in five
_NOTABLE_RISK = 0.005  # where no allowed risk is set


def require_base(key: str, base: float, values: Sequence[float], sign: int) -> None:
    best = sign * min(sign * value for value in values)
    if sign * base <= sign * best:
        raise InputError(
            f"{key}: got {show(base)}; give a value worse than the best optimum's, {show(best)}"
        )


@dataclass(frozen=True)
class Ranker:
    tolerances: Tolerances
    goal: Goal
    base: float
    robust: bool = False
    risk: float | None = None  # the allowed one
    simulated: bool = True

    def __call__(
        self,
        optima: Sequence[Optimum],
        measures: Sequence[Measures],
        weights: Weights,
        history: History,
        unsearched: Collection[int] = (),
    ) -> Ranking:
        sign = self.goal.sign
        optima = [self._estimated(one, m) for one, m in zip(optima, measures, strict=True)]
        nominal = min(sign * optimum.fun for optimum in optima)
        lowest = min(nominal, *(m.best.mean() for m in measures))
        flat = len(history) > 1 and len({run.fun for run in history if run.status != "failed"}) == 1
        scores = score(measures, lowest, lowest if flat else max(sign * self.base, nominal))
        risks = np.array([m.risk for m in measures])
        draws = utilities(scores, risks, weights.shares)
        acceptable = risks.mean(axis=1) <= (1 if self.risk is None else self.risk + 1e-9)
        eligible = acceptable | ~acceptable.any()
        order = np.lexsort([-draws.mean(axis=1), ~eligible])
        chances = probability_best(np.where(eligible[:, None], draws, -np.inf))
        gaps = draws[order[0]] - draws
        tied = eligible & (((gaps < 0).mean(axis=1) >= _TIE) | (gaps.mean(axis=1) < _SAME_UTILITY))
        tied[order[0]] = tied.sum() > 1
        ranked, warnings = [], ["every run has the same value"] if flat else []
        for place, i in enumerate(order, 1):
            parent = optima[i].parent
            optimum = replace(
                optima[i], parent=parent if parent is None else list(order).index(parent)
            )
            standing = {"rank": place, "acceptable": bool(acceptable[i]), "tied": bool(tied[i])}
            ranked.append(
                self._ranked(optimum, measures[i], scores[i], draws[i], chances[i], standing)
            )
            improved = any(other.parent == i for other in optima)
            notes = self._warnings(ranked[-1], measures[i], improved, i in unsearched)
            warnings += [f"optimum {place}: {note}" for note in notes]
        if tied.any() and measures[order[0]].spread:
            rival = next(i for i in order[1:] if tied[i])
            warnings.insert(0, _to_settle(gaps[rival], measures[rival].runs * len(optima)))
        rivals = order[: int(eligible.sum())]
        return Ranking(
            optima=ranked,
            weights=dict(zip(MEASURES, weights.shares.tolist(), strict=True)),
            base=self.base,
            switches=switches(scores[rivals], risks[rivals], weights.shares),
            warnings=warnings,
            history=history,
            nfev=len(history),
            tolerances=self.tolerances.describe(),
            allowed_risk=self.risk,
        )

    def _estimated(self, optimum: Optimum, m: Measures) -> Optimum:
        if m.value is None:
            return optimum
        value, error = self.goal.sign * float(m.value.mean()), float(m.value.std())
        outputs = optimum.outputs | {self.goal.name(scalars(optimum.outputs)): value}
        return replace(optimum, fun=value, fun_error=error, spread=m.spread, outputs=outputs)

    def _ranked(
        self,
        optimum: Optimum,
        m: Measures,
        scores: Array,
        utility: Array,
        chance: float,
        standing: dict[str, Any],
    ) -> RankedOptimum:
        space, sign = self.tolerances.space, self.goal.sign
        region = self.tolerances.region(optimum.inputs)
        low, high = space.decode(region.low), space.decode(region.high)
        varying = [name for name in space.names if region.axes[space.axes[name]].any()]
        limits = [str(side) for limit in self.goal.limits for side in limit.sides()]
        limits += space.constraint_names(optimum.inputs)
        causes: dict[str, float] = {}
        for name, share in zip([*limits, "failed runs"], m.causes.tolist(), strict=True):
            causes[name] = causes.get(name, 0) + share
        draws = {"mean": sign * m.mean, "worst": sign * m.worst, "risk": m.risk, "utility": utility}
        risk, leading = float(m.risk.mean()), sorted(causes.items(), key=lambda pair: -pair[1])
        given: dict[str, Any] = {
            name: getattr(optimum, name) for name in Optimum.__dataclass_fields__
        }
        given |= {name: float(values.mean()) for name, values in draws.items()}
        return RankedOptimum(
            **given,
            **standing,
            best=sign * float(m.best.mean()),
            sd=float(m.sd.mean()),
            probability_best=float(chance),
            intervals={name: _interval(values) for name, values in draws.items()},
            risk_causes={name: share for name, share in leading if risk and share > risk / 100},
            risk_drivers=dict(zip(varying, m.risk_drivers.tolist(), strict=True)) if risk else {},
            binding=list(dict.fromkeys(itertools.compress(limits, m.binding))),
            on_bounds=self.tolerances.design_space.on_bounds(optimum.inputs),
            tolerance_costs=dict(zip(varying, m.costs.tolist(), strict=True)),
            utility_error=float(utility.std()),
            probability_error=float(np.sqrt(chance * (1 - chance) / len(utility))),
            runs=m.runs,
            region={name: (low[name], high[name]) for name in varying},
            risks=m.risk,
            scores=scores,
            sample=sign * m.sample,
            paths=sign * m.paths,
        )

    def _warnings(
        self, optimum: RankedOptimum, measures: Measures, improved: bool, unsearched: bool
    ) -> list[str]:
        notes = [f"its model is poor: {doubt}" for doubt in measures.doubts]
        risky = optimum.risk >= _NOTABLE_RISK if self.risk is None else not optimum.acceptable
        if risky and not (improved and optimum.rank > 1):
            failed = f" ({measures.failed} of {measures.runs} failed)" if measures.failed else ""
            cause = next((f", mostly by breaking {name}" for name in optimum.risk_causes), "")
            over = "" if self.risk is None else f"; {percent(self.risk)} is allowed"
            notes.append(
                f"{percent(optimum.risk)} of the runs within tolerance would fail or be infeasible"
                + (failed or cause)
                + over
            )
        gain = possible_gain(measures, self.goal.sign * optimum.fun)
        seekable = self.simulated and not self.robust and optimum.rank == 1
        if unsearched:
            more = TUNING.robust_runs_per_axis * self.tolerances.space.dimension
            notes.append(
                "no runs were left to seek a robust design near it; raise the budget by about "
                f"{more}"
            )
        elif seekable and (risky or gain > TUNING.gain_to_join):
            what = "have less risk" if risky else f"cut its loss within tolerance by {gain:.0%}"
            notes.append(f"a design nearby may {what}; turn `robust` on to seek it")
        if optimum.region and measures.value is None and measures.runs <= 2 * len(optimum.region):
            notes.append(
                f"too few runs lie within tolerance ({measures.runs}), so its worst case rests on "
                "the emulator alone; more runs there would settle it"
            )
        return notes


def _interval(draws: Array) -> tuple[float, float]:
    """The central 95%, widened if need be to hold the mean."""
    low, high = np.quantile(draws, [0.025, 0.975])
    return float(min(low, draws.mean())), float(max(high, draws.mean()))


def _to_settle(gaps: Array, runs: int) -> str:
    """Errors shrink as the square root of the runs. `gaps` are draws of the lead in utility."""
    lead, error = float(gaps.mean()), float(gaps.std())
    sought = max(lead, error / 2)
    more = float(f"{max(runs, 4) * max((_SETTLING * error / (sought or 1)) ** 2 - 1, 0.5):.2g}")
    return (
        f"optimum 1: its lead in utility, {lead:.2g} \N{PLUS-MINUS SIGN} {error:.2g}, is within "
        f"the noise; about {more:.0f} more tolerance runs would settle a true gap of {sought:.2g}"
    )
