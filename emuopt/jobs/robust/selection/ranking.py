"""From each region's measures to the ranking, with its warnings."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuopt.errors import InputError
from emuopt.execution.runs import Goal
from emuopt.jobs.robust.selection.allowed_risks import (
    FAILED_RUNS,
    Parts,
    RiskLimit,
    risk_limits,
)
from emuopt.jobs.robust.selection.designs import possible_gain
from emuopt.jobs.robust.selection.measures import Measures
from emuopt.jobs.robust.selection.tolerances import Tolerances
from emuopt.jobs.robust.selection.tuning import TUNING
from emuopt.jobs.robust.selection.utility import (
    MEASURES,
    Weights,
    probability_best,
    score,
    switches,
    utilities,
)
from emuopt.results.display import risk_in_words, scalars, show
from emuopt.results.history import History
from emuopt.results.optima import Optimum
from emuopt.results.ranking import ConstraintRisk, RankedOptimum, Ranking
from emuopt.space.domain import Array
from emuopt.surfaces.tails import LEAST_RISK

_TIE = 0.05  # a rival that beats the leader in this share of the draws is tied with it
_SAME_UTILITY = 0.005  # and so is one that is closer than this, however surely
_SETTLING = 2.5  # standard errors: a true gap of this size ends the tie four times in five
_NOTABLE_RISK = 0.005  # where no allowed risk is set
_NOTABLE_OUTSIDE = 0.001  # of an input's scatter, or the allowed risk if that is less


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
    constraint_risks: Sequence[float | None] = ()

    @property
    def limits(self) -> list[RiskLimit]:
        return risk_limits(self.risk, self.constraint_risks, self.robust)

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
        excesses = np.array([max(self._excesses(m), default=0.0) for m in measures])
        eligible = excesses <= 1
        # Those over a limit come last, and the nearest to passing first among them.
        order = np.lexsort([-draws.mean(axis=1), np.maximum(excesses, 1)])
        chances = probability_best(np.where(eligible[:, None], draws, -np.inf)) * eligible
        gaps = draws[order[0]] - draws
        tied = eligible & (((gaps < 0).mean(axis=1) >= _TIE) | (gaps.mean(axis=1) < _SAME_UTILITY))
        tied[order[0]] = tied.sum() > 1
        ranked, warnings = [], ["every run has the same value"] if flat else []
        for place, i in enumerate(order, 1):
            parent = optima[i].parent
            optimum = replace(
                optima[i], parent=parent if parent is None else list(order).index(parent)
            )
            standing = {"rank": place, "acceptable": bool(eligible[i]), "tied": bool(tied[i])}
            ranked.append(
                self._ranked(optimum, measures[i], scores[i], draws[i], chances[i], standing)
            )
            improved = any(other.parent == i for other in optima)
            notes = self._warnings(ranked[-1], measures[i], improved, i in unsearched)
            warnings += [f"optimum {place}: {note}" for note in notes]
        if tied.any() and measures[order[0]].spread:
            rival = next(i for i in order[1:] if tied[i])
            warnings.insert(0, _to_settle(gaps[rival], measures[rival].runs * len(optima)))
        rivals = order[: max(int(eligible.sum()), 1)]
        overall = [limit.allowed for limit in self.limits if limit.parts is None]
        return Ranking(
            optima=ranked,
            weights=dict(zip(MEASURES, weights.shares.tolist(), strict=True)),
            base=self.base,
            switches=switches(scores[rivals], risks[rivals], weights.shares),
            warnings=warnings,
            history=history,
            nfev=len(history),
            tolerances=self.tolerances.describe(),
            allowed_risk=overall[0] if overall else None,
        )

    def _limited(self, m: Measures) -> list[tuple[RiskLimit, Array]]:
        """Each limit, with draws of the risk that it applies to."""
        return [
            (limit, m.risk if limit.parts is None or m.limited is None else m.limited[index])
            for index, limit in enumerate(self.limits)
        ]

    def _excesses(self, m: Measures) -> list[float]:
        return [limit.excess(draws) for limit, draws in self._limited(m)]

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
        low, high = space.inputs_at(region.low), space.inputs_at(region.high)
        varying = [name for name in space.names if region.axes[space.axes[name]].any()]
        limits = [str(side) for limit in self.goal.limits for side in limit.sides()]
        limits += space.constraint_names(optimum.inputs)
        causes: dict[str, float] = {}
        for name, share in zip([*limits, FAILED_RUNS], m.causes.tolist(), strict=True):
            causes[name] = causes.get(name, 0) + share
        draws = {"mean": sign * m.mean, "worst": sign * m.worst, "risk": m.risk, "utility": utility}
        risk, leading = float(m.risk.mean()), sorted(causes.items(), key=lambda pair: -pair[1])
        given: dict[str, Any] = {
            name: getattr(optimum, name) for name in Optimum.__dataclass_fields__
        }
        given |= {name: float(values.mean()) for name, values in draws.items()}
        intervals = {name: _interval(values) for name, values in draws.items()}
        intervals["risk"] = _risk_interval(m.risk, m.runs if varying or m.spread else 0)
        way = np.empty((0, 4)) if m.trade_off is None else m.trade_off * [sign, 1, 1, 1]
        return RankedOptimum(
            **given,
            **standing,
            best=sign * float(m.best.mean()),
            sd=float(m.sd.mean()),
            probability_best=float(chance),
            intervals=intervals,
            risk_causes={
                name: share for name, share in leading if share > max(risk / 100, LEAST_RISK)
            },
            risk_drivers=dict(zip(varying, m.risk_drivers.tolist(), strict=True))
            if m.risk_drivers.any() and risk
            else {},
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
            constraint_risks=self._constraint_risks(optimum, m),
            extrapolated=self.tolerances.outside(optimum.inputs),
            trade_off=way,
        )

    def _constraint_risks(self, optimum: Optimum, m: Measures) -> list[ConstraintRisk]:
        if m.parts is None or m.margins is None:
            return []
        parts = Parts.of(self.goal, self.tolerances.space, optimum.inputs)
        found = []
        for index, (name, draws) in enumerate(zip(parts.names, m.parts, strict=True)):
            if name == FAILED_RUNS and not m.causes[-1]:
                continue
            allowed = next((one.allowed for one in self.limits if one.parts == (index,)), None)
            risk = ConstraintRisk(name, float(draws.mean()), _risk_interval(draws), allowed)
            if index < len(self.goal.limits):
                limit, margins = self.goal.limits[index], m.margins[parts.causes[index].argmax()]
                values = margins + (limit.high or 0) if limit.low is None else limit.low - margins
                risk = replace(risk, output=limit.output, sample=values)
                risk = replace(risk, limits=(limit.low, limit.high))
            found.append(risk)
        return found

    def _warnings(
        self, optimum: RankedOptimum, measures: Measures, improved: bool, unsearched: bool
    ) -> list[str]:
        notes = [f"its model is poor: {doubt}" for doubt in measures.doubts]
        risky = not optimum.acceptable if self.limits else optimum.risk >= _NOTABLE_RISK
        if risky and not (improved and optimum.rank > 1):
            notes.append(self._too_risky(optimum, measures))
        notable = min([_NOTABLE_OUTSIDE, *(limit.allowed for limit in self.limits)])
        beyond = [name for name, share in optimum.extrapolated.items() if share > notable]
        if beyond and optimum.rank == 1:
            notes.append(self._extrapolated(optimum, beyond))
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

    def _too_risky(self, optimum: RankedOptimum, m: Measures) -> str:
        limited = self._limited(m) or [(RiskLimit(None, 1), m.risk)]
        limit, draws = max(limited, key=lambda pair: pair[0].excess(pair[1]))
        risk, allowed = risk_in_words(float(draws.mean())), risk_in_words(limit.allowed)
        names = Parts.of(self.goal, self.tolerances.space, optimum.inputs).names
        constraints = [names[part] for part in limit.parts or () if names[part] != FAILED_RUNS]
        what = "fail or be infeasible"
        if limit.parts and len(constraints) == len(limit.parts):
            what = f"break {' or '.join(constraints)}"
        if _interval(draws)[0] < 0.01 and _interval(draws)[1] > 0.99:
            return "the runs near it are too few to tell its risk; more would"
        if draws.mean() <= limit.allowed and self.limits:
            top = risk_in_words(_interval(draws)[1])
            return (
                f"the runs cannot tell whether it is within the {allowed} that is allowed: as many "
                f"as {top} of the runs within tolerance may {what}; more runs would narrow that"
            )
        cause = f" ({m.failed} of {m.runs} failed)" if m.failed else ""
        broken = [name for name in list(optimum.risk_causes)[:1] if name != FAILED_RUNS]
        if broken and not cause and limit.parts is None:
            cause = f", mostly by breaking {broken[0]}"
        over = f"; {allowed} is allowed" if self.limits else ""
        if risk == allowed:  # as they are rounded
            risk = f"just over {risk}"
        return f"{risk} of the runs within tolerance would {what}{cause}{over}"

    def _extrapolated(self, optimum: RankedOptimum, names: Sequence[str]) -> str:
        shares = (f"{name} ({risk_in_words(optimum.extrapolated[name])})" for name in names)
        remedy = "If it cannot really stray so far, give its tolerance a min or a max"
        if self.simulated:
            remedy += "; if the simulator can be run there, set `run_outside`"
        return (
            f"some of the scatter of {', '.join(shares)} lies beyond the bounds, where no run was "
            f"made, so its figures extrapolate. {remedy}"
        )


def _risk_interval(draws: Array, runs: int = 0) -> tuple[float, float]:
    """With no constraint and no failed run there is no model, and the count of `runs` bounds it."""
    if not draws.any():
        return 0.0, 1 - 0.05 ** (1 / runs) if runs else 0.0
    low, high = _interval(draws)
    return 0.0 if low <= 1.001 * LEAST_RISK else low, high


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
