"""The runs that a search has made."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emuopt.execution.runs import Goal, Run
from emuopt.results.display import Row, Tabular, output_columns, scalars
from emuopt.space.domain import Array
from emuopt.space.space import Inputs, Space


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One simulator run.

    Attributes
    ----------
    x : ndarray of shape (d,)
        The point, in the user's units.
    fun : float
        The objective's value; NaN if the run failed.
    status : {"ok", "infeasible", "failed"}
        What came of it.
    error : str or None
        Why it is not ok.
    stage : str
        The stage that made it.
    inputs : dict
        The same point, by name.
    outputs : dict
        All that the simulator gave: numbers, and an array for each series.
    seconds : float
        How long it took.
    log : str or None
        Its folder or log, within a study's output folder.
    seed : int or None
        That a stochastic simulator was given.
    series : dict
        The package's own form of each series, which keeps its labels when a history is passed as
        `data`.
    """

    x: Array
    fun: float
    status: str
    error: str | None
    stage: str
    inputs: Inputs = field(repr=False)
    outputs: dict[str, Any] = field(repr=False)
    seconds: float = field(repr=False)
    log: str | None = field(repr=False)
    seed: int | None = field(default=None, repr=False)
    series: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def labelled_outputs(self) -> dict[str, Any]:
        return self.outputs | self.series


class History(Tabular, list[Evaluation]):
    """A list of `Evaluation`, in the order in which they were asked for.

    Attributes
    ----------
    x : ndarray of shape (n, d)
        The points.
    fun : ndarray of shape (n,)
        Their values.
    failed : list of Evaluation
        The runs that failed.
    """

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
                outputs=run.every_output(),
                seconds=run.seconds,
                log=run.log,
                seed=run.seed or None,
                series=run.series,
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
        """The best feasible run.

        Parameters
        ----------
        sign : {1, -1}
            -1 for the highest value.

        Returns
        -------
        Evaluation or None
            None if no run is feasible.
        """
        feasible = (run for run in self if run.status == "ok")
        return min(feasible, key=lambda run: sign * run.fun, default=None)

    def rows(self) -> list[Row]:
        rows = [
            {**r.inputs, "value": r.fun, "status": r.status, "stage": r.stage, "error": r.error}
            for r in self
        ]
        names = dict.fromkeys(name for run in self for name in scalars(run.outputs))
        seeded = any(run.seed for run in self)
        for row, run in zip(rows, self, strict=True):
            row |= {"run.seed" if "seed" in row else "seed": run.seed} if seeded else {}
            row |= output_columns({name: run.outputs.get(name) for name in names}, row)
        return rows

    def __repr__(self) -> str:
        return f"<History of {len(self)} runs, {len(self.failed)} failed>"


def mean_outputs(runs: Sequence[Evaluation]) -> dict[str, Any]:
    """Of replicates. An output that some lack, or whose length varies, is the first run's."""
    means = dict(runs[0].outputs)
    for name in means:
        values: list[Any] = [run.outputs.get(name) for run in runs]
        if all(x is not None and np.shape(x) == np.shape(values[0]) for x in values):
            mean = np.mean(np.array(values), axis=0)
            means[name] = mean if mean.ndim else float(mean)
    return means
