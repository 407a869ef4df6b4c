"""A study's outputs at points that it has not run."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from emuopt.emulators.thinning import evenly, thin
from emuopt.errors import InputError, is_number, require_choice
from emuopt.jobs.robust.stages.fit import make_emulator
from emuopt.labels import as_pandas, by_name
from emuopt.results.display import scalars
from emuopt.results.history import History
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous
from emuopt.space.space import Inputs
from emuopt.study.workspace import Workspace

_MOST_RUNS = 1000
_SPACING = 1e-3  # of each range: of closer runs, one is enough


class Predictor:
    """Each output gets an emulator of the study's kind, fitted when it is first asked for."""

    def __init__(self, workspace: Workspace, history: History) -> None:
        self._workspace, self._tolerances = workspace, workspace.tolerances()
        self._space = self._tolerances.space
        runs = [
            run for run in history if run.status != "failed" and self._space.contains(run.inputs)
        ]
        if len(runs) < self._space.dimension + 2:
            raise InputError(
                f"only {len(runs)} runs have succeeded; wait for {self._space.dimension + 2} to "
                "predict from"
            )
        self._points = self._space.encode([run.inputs for run in runs])
        self.objective = workspace.goal.name(scalars(runs[0].outputs))
        self._rows = [{self.objective: run.fun} | scalars(run.outputs) for run in runs]
        self.outputs = list(dict.fromkeys(name for row in self._rows for name in row))
        self._emulators: dict[str, Any] = {}

    def inputs(self, given: Any) -> list[Inputs]:
        """From a dict, a table, or a list of dicts or of vectors."""
        given = by_name(as_pandas(given))
        rows: Any = given.to_dict("records") if hasattr(given, "columns") else given
        rows = [rows] if isinstance(rows, Mapping | str) or not np.iterable(rows) else list(rows)
        if rows and np.isscalar(rows[0]) and self._space.names[1:]:
            rows = [rows]
        points = [self._inputs(row, f"point {number}") for number, row in enumerate(rows, 1)]
        for name, kind in self._space.kinds.items():
            outside = isinstance(kind, Continuous) and sum(
                not kind.low <= one[name] <= kind.high for one in points
            )
            if outside:
                warnings.warn(
                    f"{name} is outside its bounds at {outside} of the {len(points)} points, where "
                    "no run supports the prediction",
                    stacklevel=3,
                )
        return points

    def __call__(self, points: list[Inputs], output: str) -> tuple[Array, Array]:
        require_choice("output", output, self.outputs)
        if not points:
            return np.empty(0), np.empty(0)
        if output not in self._emulators:
            self._emulators[output] = self._fit(output)
        return self._emulators[output].predict(self._space.encode(points), return_std=True)

    def _inputs(self, given: Any, key: str) -> Inputs:
        space = self._space
        if not isinstance(given, Mapping):
            given = space.named(given, key, bounded=False)
        inputs = space.completed(self._tolerances.uncertain | dict(given), key, bounded=False)
        for name, kind in space.kinds.items():
            value = inputs[name]
            beyond = (
                isinstance(kind, Continuous) and is_number(value) and (value > 0 or not kind.log)
            )
            if not (beyond or kind.contains(value)):
                raise InputError(
                    f"{key}: {name} is {value!r:.60}, which no run tells of; give another"
                )
        return inputs

    def _fit(self, output: str) -> Any:
        values = np.array([row.get(output) for row in self._rows], dtype=float)
        points, values = self._points[np.isfinite(values)], values[np.isfinite(values)]
        if len(values) < 3:
            raise InputError(f"output: only {len(values)} runs gave {output!r}; choose another")
        study = self._workspace.study
        kept = (
            evenly(len(values), _MOST_RUNS)
            if study.noisy
            else thin(points, 0 * values, _SPACING, _MOST_RUNS)
        )
        return make_emulator(study, self._workspace.rng("predict")).fit(points[kept], values[kept])
