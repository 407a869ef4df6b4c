"""What searches return, in the user's names, units and sign."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from emuopt.domain import Array
from emuopt.evaluation.runs import Goal, Run
from emuopt.space import Inputs, Space

if TYPE_CHECKING:
    import pandas as pd

    from emuopt.optima.discovery import Discovery

Row = dict[str, Any]

_DIGITS = 5


class Tabular:
    def rows(self) -> list[Row]:
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows())

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(max_rows=30, index=False))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One simulator run. `status` is "ok", "infeasible" or "failed"; `error` says why, and `fun`
    is NaN if it failed.
    """

    x: Array
    fun: float
    status: str
    error: str | None
    stage: str
    inputs: Inputs = field(repr=False)
    outputs: dict[str, float | None] = field(repr=False)
    seconds: float = field(repr=False)
    log: str | None = field(repr=False)


class History(Tabular, list[Evaluation]):
    """Runs in the order they were asked for. `x` is (n, d) and `fun` is (n,)."""

    @classmethod
    def of(cls, runs: Sequence[Run], space: Space, goal: Goal) -> "History":
        return cls(
            Evaluation(
                x=space.vector(run.inputs),
                fun=goal.value(run),
                status="failed" if fault else "infeasible" if broken else "ok",
                error=fault or " and ".join(f"it breaks {limit}" for limit in broken) or None,
                stage=run.stage,
                inputs={name: run.inputs[name] for name in space.names},
                outputs=run.outputs,
                seconds=run.seconds,
                log=run.log,
            )
            for run in runs
            for fault in [goal.fault(run)]
            for broken in [[] if fault else goal.broken(run)]
        )

    @property
    def x(self) -> Array:
        return np.array([run.x for run in self])

    @property
    def fun(self) -> Array:
        return np.array([run.fun for run in self])

    @property
    def failed(self) -> list[Evaluation]:
        return [run for run in self if run.status == "failed"]

    def best(self, sign: int = 1) -> Evaluation | None:
        """The best feasible run, if there is one."""
        feasible = (run for run in self if run.status == "ok")
        return min(feasible, key=lambda run: sign * run.fun, default=None)

    def rows(self) -> list[Row]:
        rows = [
            {**r.inputs, "value": r.fun, "status": r.status, "stage": r.stage, "error": r.error}
            for r in self
        ]
        names = dict.fromkeys(name for run in self for name in run.outputs)
        for row, run in zip(rows, self, strict=True) if len(names) > 1 else ():
            row |= {f"output.{n}" if n in row else n: run.outputs.get(n) for n in names}
        return rows

    def __repr__(self) -> str:
        return f"<History of {len(self)} runs, {len(self.failed)} failed>"


@dataclass(frozen=True, eq=False)
class Optimum:
    """`confirmed` says that no neighbour in a final poll was better."""

    x: Array
    fun: float
    confirmed: bool
    inputs: Inputs = field(repr=False)
    # What discovery learnt of the whole box, so that selection need not spend runs on it.
    base: float | None = field(default=None, repr=False, kw_only=True)
    correlation_length: float | None = field(default=None, repr=False, kw_only=True)

    def row(self) -> Row:
        return {**self.inputs, "value": self.fun, "confirmed": self.confirmed}


@dataclass(frozen=True, eq=False, repr=False)
class Found(Tabular):
    """The optima, best first, that are no worse than `threshold`."""

    optima: list[Optimum]
    nfev: int
    message: str
    history: History
    base: float
    threshold: float

    def rows(self) -> list[Row]:
        return [optimum.row() for optimum in self.optima]

    def __repr__(self) -> str:
        return f"Found in {self.nfev} runs; {self.message}\n{as_text(self.rows())}"


def found_by(
    engine: "Discovery", runs: Sequence[Run], space: Space, goal: Goal, reason: str
) -> Found:
    """What a discovery has concluded from `runs`."""
    history, points = History.of(runs, space, goal), space.encode([run.inputs for run in runs])
    base = goal.sign * engine.landscape.base
    length = engine.landscape.correlation_length
    optima = []
    for minimum in engine.minima:
        run = history[np.abs(points - minimum.point).max(axis=1).argmin()]
        optima.append(
            Optimum(
                run.x, run.fun, minimum.confirmed, run.inputs, base=base, correlation_length=length
            )
        )
    reason = reason if optima else f"no run was feasible, and {reason}"
    spent = sum(run.stage != "data" for run in runs)
    return Found(optima, spent, reason, history, base, goal.sign * engine.threshold)


def as_text(rows: Sequence[Row], spans: Mapping[str, float] | None = None) -> str:
    if not rows:
        return ""
    columns = [
        [name, *(show(row[name], (spans or {}).get(name)) for row in rows)] for name in rows[0]
    ]
    widths = [max(map(len, column)) for column in columns]
    lines = zip(*columns, strict=True)
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def show(value: Any, span: float | None = None) -> str:
    """For people to read: five digits of the value, or of its range's `span` if that is less."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float) or not math.isfinite(value):
        return "" if value is None else str(value)
    digits = _DIGITS
    if span and abs(value) > 10 * span:
        digits = min(digits + math.floor(math.log10(abs(value) / span)), 15)
    if not 1e5 <= abs(float(text := f"{value:.{digits}g}")) < 1e15:
        return text
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    return f"{value:,.{decimals}f}"
