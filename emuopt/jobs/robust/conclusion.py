"""What a robust design has to say."""

import base64
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from emuopt.engines.engine import BUDGET_SPENT
from emuopt.execution.stopping import TIME_IS_UP
from emuopt.jobs.robust.assessment import Assessment
from emuopt.results.display import Row, odds, risk_in_words, show
from emuopt.results.optima import RIPPLED, remaining_in_words
from emuopt.results.ranking import (
    NONE_RECOMMENDED,
    ConstraintRisk,
    RankedOptimum,
    Ranking,
    reliability_index,
)
from emuopt.results.verification import Verification
from emuopt.stages.conclusion import SHARE_SPENT, UNTRUSTED, Conclusion
from emuopt.surfaces.tails import LEAST_RISK

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLIDER_DRAWS = 2000
_MOST_TIES = 5  # that are named


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustConclusion(Conclusion):
    ranking: Ranking
    assessment: Assessment | None = None
    remaining: float | None = None  # roughly how many good optima have not been found
    emulator: Callable[[], Any] | None = None  # loads that of the cost, over the unit cube
    verifications: dict[int, Verification] = field(default_factory=dict)  # by the design's rank

    @property
    def details(self) -> Ranking:
        return self.ranking

    @property
    def optima(self) -> Sequence[RankedOptimum]:
        return self.ranking.optima

    @property
    def warnings(self) -> list[str]:
        """Those about the recommended optimum come first, and those about its rivals last."""
        first = [one for one in self.ranking.warnings if one.startswith("optimum 1:")]
        rivals = [one for one in self.ranking.warnings if one not in first]
        if not self.chosen.confirmed:
            first.append(
                "optimum 1 is not confirmed: no runs have shown its neighbours to be worse"
            )
        general = self.assessment.doubts() if self.assessment else []
        reason = self.reasons.get("discovery", "")
        if reason.startswith((BUDGET_SPENT, SHARE_SPENT, TIME_IS_UP)):
            general.append(
                f"discovery stopped because {reason}, so {remaining_in_words(self.remaining)}"
            )
        elif reason == RIPPLED:
            general.append(RIPPLED)
        return [*self.alarms, *first, *general, *self.failures(), *self.notes, *rivals]

    def rows(self) -> list[Row]:
        return self.ranking.rows()

    def summary(self) -> dict[str, Any]:
        ranking = self.ranking
        return {
            "tolerances": {name: vars(one) for name, one in ranking.tolerances.items()},
            "tolerances_in_words": self.tolerances(),
            "allowed_risk": ranking.allowed_risk,
            "recommended": ranking.recommended is not None,
            "risks": [
                {
                    "name": one.name,
                    "risk": one.risk,
                    "interval": one.interval,
                    "allowed": one.allowed,
                }
                for one in ranking.optima[0].constraint_risks
            ],
            "verifications": [
                {"rank": rank, "trials": one.trials, "broken": one.broken}
                | {"risk_interval": one.risk_interval, "contradicts": one.contradicts}
                for rank, one in self.verifications.items()
            ],
            "weights": ranking.weights,
            "base": ranking.base,
            "switches": [vars(one) | {"winner": one.winner + 1} for one in ranking.switches],
            "remaining_optima": self.remaining,
            "emulator": self.assessment and self.assessment.summary(),
        }

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        from emuopt.jobs.robust import figures, risk_figures  # matplotlib is slow to import

        yield from super().figures()
        yield from figures.of_ranking(self.ranking, self.axis_label)
        yield from risk_figures.of_risk(self.ranking, self.axis_label)
        if assessment := self.assessment:
            yield from figures.of_assessment(assessment, self.axis_label, self.goal.sign)
        if assessment and self.emulator:
            how = self.ranking, assessment, self.emulator(), self.axis_label
            yield "surface", figures.surface(self, *how)

    def page_values(self) -> dict[str, Any]:
        draws = _for_sliders(self.ranking)
        return {"ranking": self.ranking, "assessment": self.assessment, "draws": draws}

    def recommendation(self) -> list[str]:
        opening = "Use optimum 1"
        if self.alarms:
            opening = UNTRUSTED
        elif ties := self.ranking.ties:
            numbers = " and ".join(str(optimum.rank) for optimum in ties[:_MOST_TIES])
            opening = (
                f"Optimum 1 is tied with {numbers}: the runs cannot tell which is best. It is at"
            )
        elif not self.optima[0].acceptable:
            opening = f"{NONE_RECOMMENDED} The nearest to passing is at"
        case = self._case_for(self.ranking)
        return [f"{opening}: {self.place()}.", f"{self.value_there()}.", *case]

    def particulars(self) -> list[str]:
        chosen, facts = self.optima[0], super().particulars()
        if chosen.binding:
            facts.append(f"Binding constraints: {', '.join(chosen.binding)}.")
        if chosen.risk_causes:
            causes = (
                f"{name} ({risk_in_words(risk)})" for name, risk in chosen.risk_causes.items()
            )
            facts.append(f"The risk comes from {', '.join(causes)}.")
        if chosen.costliest_tolerance and len(chosen.region) > 1:
            facts.append(f"The tolerance that costs most is that of {chosen.costliest_tolerance}.")
        if verified := self.verifications.get(1):
            facts += verified.sentences()[: 1 + bool(verified.stated)]
        return facts

    def risk_rows(self) -> list[ConstraintRisk]:
        """Of the first design: each constraint's risk, and if there are several, that of any."""
        first, allowed = self.optima[0], self.ranking.allowed_risk
        rows = first.constraint_risks
        whole = ConstraintRisk("any of these", first.risk, first.intervals["risk"], allowed)
        if len(rows) > 1:
            return [*rows, whole]
        limits = [one for one in (allowed, rows[0].allowed) if one is not None]
        return [replace(whole, name=rows[0].name, allowed=min(limits, default=None))]

    @staticmethod
    def risk_range(interval: tuple[float, float]) -> str:
        """Empty if it is too narrow to show."""
        low, high = map(risk_in_words, interval)
        if low == high or interval[1] <= 1.001 * LEAST_RISK:
            return ""
        return f"{low} to {high}" if interval[0] else f"at most {high}"

    @staticmethod
    def index_of(risk: float) -> str:
        """The reliability index."""
        if risk <= 1.001 * LEAST_RISK:
            return "over 6"
        index = reliability_index(risk)
        return "" if index is None else f"{round(index, 2) + 0.0:.2f}"

    def tolerances(self) -> list[str]:
        """As they were used."""
        texts = []
        for name, used in self.ranking.tolerances.items():
            unit = "" if isinstance(used.size, str) else self.units[name]
            texts.append(f"{name} {used} {unit}".strip() + (" (default)" if used.defaulted else ""))
        return texts

    def interval(self, optimum: RankedOptimum, measure: str) -> str:
        """A measure's 95% interval, unless it is too narrow to show."""
        if measure == "risk":
            return self.risk_range(optimum.intervals["risk"])
        low, high = map(show, optimum.intervals[measure])
        return "" if low == high else f"{low} to {high}"

    def _with_interval(self, optimum: RankedOptimum, measure: str) -> str:
        value = getattr(optimum, measure)
        text = risk_in_words(value) if measure == "risk" else self.amount(value)
        return f"{text} ({interval})" if (interval := self.interval(optimum, measure)) else text

    def _case_for(self, ranking: Ranking) -> list[str]:
        optima, chosen = ranking.optima, ranking.optima[0]
        peak = min(optima, key=lambda optimum: self.goal.sign * optimum.fun)
        mean, worst, risk = (
            self._with_interval(chosen, name) for name in ("mean", "worst", "risk")
        )
        sentences = [f"Within tolerance, expect {mean} on average and {worst} at worst."]
        if chosen.risk:
            index = self.index_of(chosen.risk)
            index = f", a reliability index of {index}" if chosen.risk < 0.5 else ""
            sentences.append(f"The chance that a run fails or is infeasible is {risk}{index}.")
        if len(optima) == 1:
            return [*sentences, "It is the only good optimum found."]
        if chosen.parent is not None:
            sentences.append(
                f"It is a robust design: the one with the {chosen.kind} near optimum "
                f"{chosen.parent + 1}."
            )
        if chosen is peak:
            sentences.append(f"It is also the best of the {len(optima)} at exact inputs.")
        else:
            loss = self.amount(float(f"{abs(chosen.fun - peak.fun):.3g}"))
            riskier = (
                f" and whose risk is {risk_in_words(peak.risk)}"
                if peak.risk > 1.5 * chosen.risk
                else ""
            )
            sentences.append(
                f"At exact inputs it gives up {loss} to the global optimum (number {peak.rank}), "
                f"whose worst case is {self.amount(peak.worst)}{riskier}."
            )
        if self.alarms or not chosen.acceptable:
            return sentences
        chance = chosen.probability_best
        if ranking.ties and chance > 0.95:
            return [*sentences, "Its lead in utility is too small to matter."]
        best = f"The chance that it is the best choice for these weights is {odds(chance)}."
        return [*sentences, best]


def _for_sliders(ranking: Ranking) -> dict[str, Any]:
    """For each optimum, its four scores and its risk: their means, and their draws as doubles."""
    table = np.array([np.vstack([optimum.scores, optimum.risks]) for optimum in ranking.optima])
    draws = np.ascontiguousarray(table[..., :_SLIDER_DRAWS], dtype="<f8")
    return {
        "means": table.mean(axis=2).tolist(),
        "eligible": [one.acceptable for one in ranking.optima],
        "count": draws.shape[2],
        "draws": base64.b64encode(draws.tobytes()).decode(),
    }
