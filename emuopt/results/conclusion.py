"""All that a finished study has to say: what the result files and the report are made from."""

from dataclasses import dataclass
from typing import Any

from emuopt.emulators.diagnostics import RHAT_LIMIT, Errors
from emuopt.emulators.sensitivity import Sensitivity
from emuopt.engines.engine import BUDGET_SPENT
from emuopt.execution.runs import Goal
from emuopt.execution.stopping import TIME_IS_UP
from emuopt.results import Evaluation, History
from emuopt.results.display import Row, Tabular, show
from emuopt.results.ranking import STATISTICS, Ranking
from emuopt.simulators.outcomes import SOLE_OUTPUT
from emuopt.space.space import Space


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
    """`ranking` and `assessment` are None for a plain optimisation."""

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

    @property
    def objective(self) -> str:
        """The name of what is optimised."""
        name = self.goal.name(self.best_run.outputs)
        return "the objective" if name == SOLE_OUTPUT else name

    @property
    def best_run(self) -> Evaluation:
        best = self.history.best(self.goal.sign)
        assert best is not None, "a study with no feasible run stops before it concludes"
        return best

    @property
    def warnings(self) -> list[str]:
        """Those about the recommended optimum come first, and those about its rivals last."""
        each = self.ranking.warnings if self.ranking else []
        warnings = [warning for warning in each if warning.startswith("optimum 1:")]
        rest = [warning for warning in each if warning not in warnings]
        if self.ranking and not self.ranking.optima[0].confirmed:
            warnings.append(
                "optimum 1 is not confirmed: no runs have shown its neighbours to be worse"
            )
        warnings += self.assessment.doubts() if self.assessment else []
        if (reason := self.reasons.get("discovery", "")).startswith((BUDGET_SPENT, TIME_IS_UP)):
            warnings.append(f"discovery stopped because {reason}, so there may be more optima")
        if failed := len(self.history.failed):
            warnings.append(f"{failed} of the {len(self.history)} runs failed")
        return warnings + self.notes + rest

    def rows(self) -> list[Row]:
        if self.ranking:
            return self.ranking.rows()
        best = self.best_run
        return [{"rank": 1, **best.inputs, "value": best.fun, **dict.fromkeys(STATISTICS)}]

    def amount(self, value: Any, name: str | None = None) -> str:
        """A value of the objective, or of the parameter `name`, with its unit."""
        if name is None:
            return f"{show(value)} {self.unit}".strip()
        return f"{show(value, self.space.spans.get(name))} {self.units[name]}".strip()

    def recommendation(self) -> list[str]:
        """In plain sentences."""
        chosen = self.ranking.optima[0] if self.ranking else self.best_run
        settings = [f"{n} = {self.amount(chosen.inputs[n], n)}" for n in self.space.free]
        place = ", ".join(settings) if len(settings) <= 6 else "the inputs listed below"
        there = f"There, {self.objective} is {self.amount(chosen.fun)}"
        if not self.ranking:
            return [f"Use {place}.", f"{there}: the best of {len(self.history)} runs."]
        return [f"Use optimum 1: {place}.", f"{there}.", *self._case_for(self.ranking)]

    def _case_for(self, ranking: Ranking) -> list[str]:
        optima, amount = ranking.optima, self.amount
        chosen, peak = optima[0], min(optima, key=lambda optimum: self.goal.sign * optimum.fun)
        sentences = [
            f"With the inputs off by up to their tolerances, expect {amount(chosen.mean)} on "
            f"average and {amount(chosen.worst)} at worst."
        ]
        if len(optima) == 1:
            return [*sentences, "It is the only good optimum found."]
        if chosen is peak:
            sentences.append(f"It is also the best of the {len(optima)} optima at exact inputs.")
        else:
            risky = peak.risk >= chosen.risk + 0.005
            loss = float(f"{abs(chosen.fun - peak.fun):.3g}")
            sentences.append(
                f"At exact inputs it gives up {amount(loss)} to the global optimum (number "
                f"{peak.rank}), whose worst case is {amount(peak.worst)}"
                + (
                    f" and where {peak.risk:.0%} of runs would fail or be infeasible."
                    if risky
                    else "."
                )
            )
        chance = chosen.probability_best
        odds = "over 99%" if chance > 0.99 else f"{chance:.0%}"
        return [*sentences, f"The chance that it is the best choice for these weights is {odds}."]
