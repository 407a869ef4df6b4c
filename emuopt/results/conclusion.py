"""All that a finished study has to say: what the result files and the report are made from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from emuopt.emulators.diagnostics import RHAT_LIMIT, Errors
from emuopt.emulators.sensitivity import Sensitivity
from emuopt.engines.engine import BUDGET_SPENT
from emuopt.execution.runs import Goal
from emuopt.execution.stopping import TIME_IS_UP
from emuopt.results import Evaluation, History
from emuopt.results.calibration import Calibration
from emuopt.results.display import Row, Tabular, odds, percent, scalars, show
from emuopt.results.optima import Optimum, noise_columns, remaining_in_words
from emuopt.results.ranking import STATISTICS, RankedOptimum, Ranking
from emuopt.simulators.outcomes import SOLE_OUTPUT
from emuopt.space.space import Space

SHARE_SPENT = "its share of the budget is spent"


@dataclass(frozen=True, eq=False)
class Assessment:
    """Of the emulator of the whole box, in the sign that is minimised."""

    kind: str
    leave_one_out: Errors
    held_out: Errors | None  # of the emulator as it was before discovery, at discovery's runs
    sensitivity: Sensitivity
    names: list[str]  # of its parameters
    rhat: float
    ess: float
    leaves: float | None
    rbf_rmse: float | None

    def doubts(self) -> list[str]:
        doubts = [
            f"the emulator is poor: {doubt}, so there may be optima that it cannot see"
            for doubt in self.leave_one_out.doubts()
        ]
        if self.rhat > RHAT_LIMIT:
            # Chains that sit in different trees seldom meet, however long they run.
            other = ", or for a smooth objective set emulator.kind to gp" if self.leaves else ""
            doubts.append(
                f"the emulator's chains have not converged (R-hat {self.rhat:.2f}), so its surface "
                f"and sensitivities are rough; raise emulator.tune and emulator.draws{other}"
            )
        return doubts

    def summary(self) -> dict[str, Any]:
        sobol = {
            which: dict(zip(self.names, self.sensitivity.intervals(which).T.tolist(), strict=True))
            for which in ("first", "total")
        }
        return {
            **{key: getattr(self, key) for key in ("kind", "rhat", "ess", "leaves", "rbf_rmse")},
            "leave_one_out": self.leave_one_out.summary(),
            "held_out": self.held_out and self.held_out.summary(),
            "sobol": sobol,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Conclusion(Tabular):
    """It has a `ranking` and an `assessment`, or a `calibration`, or if plain, none of them."""

    name: str
    space: Space
    goal: Goal
    history: History
    engines: list[str]  # what chose each run, if anything did
    units: dict[str, str]  # of each parameter
    unit: str  # of the objective
    reasons: dict[str, str]  # why each adaptive stage stopped
    notes: list[str]
    config: dict[str, Any]
    versions: dict[str, str]
    fingerprint: str
    ranking: Ranking | None = None
    assessment: Assessment | None = None
    calibration: Calibration | None = None
    estimate: Optimum | None = None  # of a plain optimisation with noise
    remaining: float | None = None  # roughly how many good optima have not been found
    alarms: Sequence[str] = ()  # that undo all the rest

    @property
    def objective(self) -> str:
        """The name of what is optimised."""
        name = self.goal.name(scalars(self.best_run.outputs))
        return "the objective" if name == SOLE_OUTPUT else name

    @property
    def best_run(self) -> Evaluation:
        best = self.history.best(self.goal.sign)
        assert best is not None, "a study with no feasible run stops before it concludes"
        return best

    @property
    def chosen(self) -> Optimum | Evaluation:
        table = self.ranking or self.calibration
        return table.optima[0] if table else self.estimate or self.best_run

    @property
    def warnings(self) -> list[str]:
        """Those about the recommended optimum come first, and those about its rivals last."""
        if self.calibration:
            return [*self.alarms, *self.calibration.warnings, *self.notes]
        each = self.ranking.warnings if self.ranking else []
        warnings = [*self.alarms, *(one for one in each if one.startswith("optimum 1:"))]
        rest = [warning for warning in each if warning not in warnings]
        if self.ranking and not self.ranking.optima[0].confirmed:
            warnings.append(
                "optimum 1 is not confirmed: no runs have shown its neighbours to be worse"
            )
        warnings += self.assessment.doubts() if self.assessment else []
        if (reason := self.reasons.get("discovery", "")).startswith(
            (BUDGET_SPENT, SHARE_SPENT, TIME_IS_UP)
        ):
            warnings.append(
                f"discovery stopped because {reason}, so {remaining_in_words(self.remaining)}"
            )
        if failed := len(self.history.failed):
            warnings.append(f"{failed} of the {len(self.history)} runs failed")
        return warnings + self.notes + rest

    def rows(self) -> list[Row]:
        if table := self.ranking or self.calibration:
            return table.rows()
        best = self.chosen
        row = {"rank": 1, **best.inputs, "value": best.fun, **dict.fromkeys(STATISTICS)}
        return [row | (noise_columns(self.estimate, row) if self.estimate else {})]

    def amount(self, value: Any, name: str | None = None) -> str:
        """A value of the objective, or of the parameter `name`, with its unit."""
        if name is None:
            return f"{show(value)} {self.unit}".strip()
        return f"{show(value, self.space.spans.get(name))} {self.units[name]}".strip()

    def recommendation(self) -> list[str]:
        """In plain sentences."""
        chosen = self.chosen
        settings = [f"{n} = {self.amount(chosen.inputs[n], n)}" for n in self.space.free]
        place = ", ".join(settings) if len(settings) <= 6 else "the inputs listed below"
        there = f"There, {self.objective} is {self.amount(chosen.fun)}"
        if isinstance(chosen, Optimum) and chosen.spread:
            error, spread = (
                self.amount(float(f"{x:.2g}")) for x in (chosen.fun_error, chosen.spread)
            )
            there += f" on average (standard error {error}); single runs scatter by {spread}"
        if self.calibration:
            sole = not (self.calibration.undetermined or self.calibration.optima[1:])
            opening = "The best fit is at" if sole else "Several fits are about as good. One is at"
            return [f"{opening} {place}.", *self._scores(self.calibration)]
        if not self.ranking:
            basis = "" if self.estimate else f": the best of {len(self.history)} runs"
            return [f"Use {place}.", f"{there}{basis}."]
        opening = "Use optimum 1"
        if ties := self.ranking.ties:
            numbers = " and ".join(str(optimum.rank) for optimum in ties[:5])
            opening = (
                f"Optimum 1 is tied with {numbers}: the runs cannot tell which is best. It is at"
            )
        elif not self.ranking.optima[0].acceptable:
            opening = "No design found is within the allowed risk. The highest utility is at"
        opening = "These results are not to be trusted. The best is at" if self.alarms else opening
        return [f"{opening}: {place}.", f"{there}.", *self._case_for(self.ranking)]

    def interval(self, optimum: RankedOptimum, measure: str) -> str:
        """A measure's 95% interval, unless it is too narrow to show."""
        form = percent if measure == "risk" else show
        low, high = map(form, optimum.intervals[measure])
        return "" if low == high else f"{low} to {high}"

    def tolerances(self) -> list[str]:
        """As they were used."""
        used = self.ranking.tolerances.items() if self.ranking else ()
        return [
            f"{name} {one}{'' if isinstance(one.size, str) else ' ' + self.units[name]}".strip()
            + (" (default)" if one.defaulted else "")
            for name, one in used
        ]

    def particulars(self) -> list[str]:
        """What limits the recommended design."""
        if self.calibration:
            return [*self.calibration.findings, *self._gain()]
        chosen, facts = self.chosen, self._gain()
        if len(numbers := scalars(chosen.outputs)) > 1:
            outputs = (f"{name} = {show(value)}" for name, value in numbers.items())
            facts.append(f"Outputs there: {', '.join(outputs)}.")
        if on_bounds := self.space.on_bounds(chosen.inputs):
            facts.append(f"On a bound, which may be worth widening: {', '.join(on_bounds)}.")
        if not isinstance(chosen, RankedOptimum):
            return facts
        if chosen.binding:
            facts.append(f"Binding constraints: {', '.join(chosen.binding)}.")
        if chosen.risk_causes:
            causes = (f"{name} ({percent(risk)})" for name, risk in chosen.risk_causes.items())
            facts.append(f"The risk comes from {', '.join(causes)}.")
        if chosen.costliest_tolerance and len(chosen.region) > 1:
            facts.append(f"The tolerance that costs most is that of {chosen.costliest_tolerance}.")
        return facts

    def _gain(self) -> list[str]:
        """On the user's own design."""
        starts = self.config.get("start", [])[:1]
        if not (start := next((run for run in self.history if run.inputs in starts), None)):
            return []
        if start.status == "failed":
            return [f"The starting design failed: {start.error}."]
        gain, luck = (
            self.goal.sign * (start.fun - self.chosen.fun),
            getattr(self.chosen, "spread", 0),
        )
        was = f"the starting design's {self.amount(start.fun)}" + " (one noisy run)" * bool(luck)
        was += f", though {start.error}" if start.error else ""
        if abs(gain) <= 2 * luck:
            return [f"The runs show no gain on {was}."]
        share = f" ({percent(abs(gain / start.fun))})" if abs(gain) < 10 * abs(start.fun) else ""
        size, verb = (
            self.amount(float(f"{abs(gain):.{2 if luck else 4}g}")),
            "gains" if gain > 0 else "gives up",
        )
        what = "In misfit, that" if self.calibration else "That"
        return [f"{what} {verb} {size}{share} {'on' if gain > 0 else 'to'} {was}."]

    @staticmethod
    def _scores(calibration: Calibration) -> Iterator[str]:
        for name, series in list(calibration.series.items())[:4]:
            periods = [
                f"{scores['nse']:.3f}" + " on the held-out values" * (period != "fitted")
                for period, scores in series.scores.items()
                if scores["nse"] is not None
            ]
            if periods:
                yield f"For {name}, the Nash-Sutcliffe efficiency is {', and '.join(periods)}."

    def _with_interval(self, optimum: RankedOptimum, measure: str) -> str:
        value = getattr(optimum, measure)
        text = percent(value) if measure == "risk" else self.amount(value)
        return f"{text} ({interval})" if (interval := self.interval(optimum, measure)) else text

    def _case_for(self, ranking: Ranking) -> list[str]:
        optima, chosen = ranking.optima, ranking.optima[0]
        peak = min(optima, key=lambda optimum: self.goal.sign * optimum.fun)
        mean, worst, risk = (
            self._with_interval(chosen, name) for name in ("mean", "worst", "risk")
        )
        sentences = [f"Within tolerance, expect {mean} on average and {worst} at worst."]
        if chosen.risk:
            sentences.append(f"The chance that a run fails or is infeasible is {risk}.")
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
                f" and whose risk is {percent(peak.risk)}" if peak.risk > 1.5 * chosen.risk else ""
            )
            sentences.append(
                f"At exact inputs it gives up {loss} to the global optimum (number {peak.rank}), "
                f"whose worst case is {self.amount(peak.worst)}{riskier}."
            )
        if self.alarms:
            return sentences
        chance = chosen.probability_best
        if ranking.ties and chance > 0.95:
            return [*sentences, "Its lead in utility is too small to matter."]
        best = f"The chance that it is the best choice for these weights is {odds(chance)}."
        return [*sentences, best]
