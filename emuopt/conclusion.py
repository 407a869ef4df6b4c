"""All that a finished study has to say: what the result files and the report are made from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuopt.engines.engine import BUDGET_SPENT
from emuopt.evaluation.runs import Goal
from emuopt.ranking import STATISTICS, Ranking
from emuopt.results import Evaluation, History, Row, Tabular, show
from emuopt.space import Space


@dataclass(frozen=True, eq=False, repr=False)
class Conclusion(Tabular):
    """`ranking` and `emulator` are None for a plain optimisation."""

    name: str
    space: Space
    goal: Goal
    history: History
    reasons: dict[str, str]  # why each adaptive stage stopped
    config: dict[str, Any]
    versions: dict[str, str]
    fingerprint: str
    ranking: Ranking | None = None
    emulator: dict[str, Any] | None = None
    doubts: list[str] = field(default_factory=list)

    @property
    def objective(self) -> str:
        """The name of what is optimised."""
        return self.goal.name(self.best_run.outputs)

    @property
    def best_run(self) -> Evaluation:
        return self.history[int(np.nanargmin(self.goal.sign * self.history.fun))]

    @property
    def warnings(self) -> list[str]:
        warnings = [*(self.ranking.warnings if self.ranking else []), *self.doubts]
        if self.reasons.get("discovery") == BUDGET_SPENT:
            warnings.append("discovery ran out of budget, so there may be more optima")
        if failed := len(self.history.failed):
            warnings.append(f"{failed} of the {len(self.history)} runs failed")
        return warnings

    def rows(self) -> list[Row]:
        if self.ranking:
            return self.ranking.rows()
        best = self.best_run
        return [{"rank": 1, **best.inputs, "value": best.fun, **dict.fromkeys(STATISTICS)}]

    def recommendation(self) -> list[str]:
        """In plain sentences."""
        name = self.objective
        if not self.ranking:
            best = self.best_run
            return [f"The best of {len(self.history)} runs has {name} {show(best.fun)}."]
        optima = self.ranking.optima
        chosen, peak = optima[0], min(optima, key=lambda optimum: self.goal.sign * optimum.fun)
        sentences = [
            f"Optimum 1 has {name} {show(chosen.fun)}. With its inputs off by up to their "
            f"tolerances, expect {show(chosen.mean)} on average and {show(chosen.worst)} at worst."
        ]
        if len(optima) == 1:
            return [*sentences, "It is the only good optimum found."]
        if chosen is peak:
            sentences.append(f"It is also the best of the {len(optima)} optima at exact inputs.")
        else:
            sentences.append(
                f"At exact inputs it gives up {abs(chosen.fun - peak.fun):.3g} to the global "
                f"optimum (number {peak.rank}), whose worst case is {show(peak.worst)}."
            )
        chance = chosen.probability_best
        odds = "over 99%" if chance > 0.99 else f"{chance:.0%}"
        return [*sentences, f"The chance that it is the best choice for these weights is {odds}."]
