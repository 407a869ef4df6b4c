"""What a search for a front gives back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from emuopt.errors import InputError, require_choice
from emuopt.jobs.pareto.points import DenseFront, FrontPoint
from emuopt.results.display import Row, Tabular, as_text, show
from emuopt.results.history import History
from emuopt.settings import validate
from emuopt.space.constraints import Constraint

_MOST_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class Front(Tabular):
    """The runs that no other beats in every objective.

    Attributes
    ----------
    objectives : dict
        By name, "minimize" or "maximize".
    optima : list of FrontPoint
        In order of the first objective, from its best. There are none if no run was feasible.
    knee : FrontPoint or None
        The compromise: where a gain in one objective starts to cost much in the others, or if the
        front has no such bend, the design whose worst objective is least bad.
    conflict : bool
        False if one design is the best in every objective. It is then the only one in `optima`.
    settled : bool
        Whether more runs are unlikely to move the front.
    dense : DenseFront
        The emulator's own front, which no run has checked: its `values` and `errors`, each of
        shape (points, objectives), and its `inputs`.
    findings, warnings : list of str
        In plain sentences.
    nfev : int
        The runs that count against the budget, with any earlier ones in the ledger.
    message : str
        Why the search stopped.
    history : History
        Every run. Its `fun` is the first objective.
    """

    objectives: dict[str, str]
    optima: list[FrontPoint]
    knee: FrontPoint | None
    conflict: bool
    settled: bool
    dense: DenseFront
    nfev: int
    message: str
    history: History
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def choose(self, objective: str, constraints: Any = None) -> FrontPoint:
        """The design that is best in one objective, within limits on the others.

        Parameters
        ----------
        objective : str
            Its name.
        constraints : dict or list of dict, optional
            Limits on objectives, such as {"output": "quality", "min": 8.3}.

        Returns
        -------
        FrontPoint
            One of `optima`. If none keeps to the limits, an InputError says how near they come.
        """
        require_choice("objective", objective, self.objectives)
        kept = self.optima
        listed = [constraints] if isinstance(constraints, Mapping) else constraints or []
        for index, given in enumerate(listed):
            limit = validate(Constraint, given, f"constraints[{index}]").limit()
            require_choice(f"constraints[{index}].output", limit.output, self.objectives)
            values = [point.values[limit.output] for point in kept]
            kept = [
                p for p, x in zip(kept, values, strict=True) if max(limit.constraint_values(x)) <= 0
            ]
            if values and not kept:
                raise InputError(
                    f"constraints[{index}]: no design on the front has {limit}; those that are "
                    f"left give from {show(min(values))} to {show(max(values))}"
                )
        if not kept:
            raise InputError("there is nothing to choose from, since no run was feasible")
        sign = 1 if self.objectives[objective] == "minimize" else -1
        return min(kept, key=lambda point: sign * point.values[objective])

    def rows(self) -> list[Row]:
        """Of optima.csv."""
        return [self._row(rank, point) for rank, point in enumerate(self.optima, 1)]

    def _row(self, rank: int, point: FrontPoint) -> Row:
        figures: Row = {}
        for name, value in point.values.items():
            figures[name] = value
            further = {"error": point.errors, "mean": point.means, "worst": point.worst}
            further["worst_error"] = point.worst_errors
            figures |= {f"{name}_{kind}": one[name] for kind, one in further.items() if one}
        if not math.isnan(point.risk):
            low, high = point.risk_interval
            figures |= {"risk": point.risk, "risk_low": low, "risk_high": high}
            figures["fragile"] = point.fragile
        figures["knee"] = point is self.knee
        row = {"rank": rank, **point.inputs}
        return row | {f"output.{name}" if name in row else name: x for name, x in figures.items()}

    def __repr__(self) -> str:
        table = as_text(abridged(self.rows()))
        return "\n".join([*self.findings, table, *(f"Warning: {w}" for w in self.warnings)])

    def pictures(self) -> list[str]:
        """For a notebook, as SVG."""
        from emuopt.jobs.pareto import figures  # matplotlib is slow to import

        return figures.pictures(self)

    def _repr_html_(self) -> str:
        from emuopt.report import notebook  # matplotlib is slow to import

        return notebook.as_html(self, self.findings)


def abridged(rows: list[Row]) -> list[Row]:
    """Evenly spaced ones, with the last and the knee."""
    step = -(-len(rows) // _MOST_SHOWN)
    return [row for i, row in enumerate(rows) if not i % step or row is rows[-1] or row.get("knee")]
