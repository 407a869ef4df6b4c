"""The library's `bounds` and `constraints`, and its points and runs, in the package's own terms."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuopt import labels
from emuopt.errors import InputError
from emuopt.execution.ledger import Key, key_of
from emuopt.execution.runs import Goal, Run, known_run
from emuopt.files.codes import codes_among
from emuopt.results import History
from emuopt.settings import Faults, validate
from emuopt.simulators.functions import LibraryFunction
from emuopt.simulators.outcomes import attempt
from emuopt.space.constraints import Bounded, Constraint, Limit, require_room
from emuopt.space.space import InputConstraint, Inputs, Space


@dataclass(frozen=True)
class Formulation:
    space: Space
    goal: Goal
    named: bool  # whether the user's functions take a dict
    risks: tuple[float | None, ...] = ()  # allowed for each constraint, those on outputs first

    @classmethod
    def of(cls, bounds: Any, constraints: Any = None) -> "Formulation":
        plain = cls(Space.from_bounds(bounds), Goal(), isinstance(bounds, Mapping))
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        parsed = [
            plain._constraint(given, f"constraints[{index}]")
            for index, given in enumerate([] if constraints is None else listed)
        ]
        limits = tuple(one for one in parsed if isinstance(one, Limit))
        space = Space(
            plain.space.declared_kinds, [one for one in parsed if not isinstance(one, Limit)]
        )
        risks = [
            validate(Constraint, given).risk
            if isinstance(given, Mapping) and "risk" in given and "fun" not in given
            else None
            for given in ([] if constraints is None else listed)
        ]
        order = sorted(range(len(parsed)), key=lambda index: not isinstance(parsed[index], Limit))
        return cls(space, Goal(limits=limits), plain.named, tuple(risks[index] for index in order))

    def bind(self, function: Callable[[Any], Any]) -> LibraryFunction:
        """As a function of a run's inputs."""
        return LibraryFunction(function, Space(self.space.kinds), self.named)

    def points(self, given: Any, key: str, bounded: bool = True) -> list[Inputs]:
        """One point, or several as rows. Columns count by name if the parameters have names."""
        given = labels.as_pandas(given)
        if hasattr(given, "columns"):
            by_name = self.named or set(self.space.names) <= set(given.columns)
            given = given.to_dict("records") if by_name else given.to_numpy()
        whole = hasattr(given, "keys") or isinstance(given, str) or not np.iterable(given)
        rows = [given] if whole else list(given)
        flat = not whole and rows and np.isscalar(rows[0]) and len(self.space.names) > 1
        return [self.space.named(x, key, bounded) for x in ([rows] if flat else rows)]

    def runs(
        self, x: Any, results: Any, key: str, stage: str = "data", first: int | None = None
    ) -> list[Run]:
        """Runs that were made elsewhere. Each result is what `fun` would have returned.

        Replicates are told apart by numbers, from `first` on.
        """
        points = self.points(x, key, bounded=stage != "data")
        if getattr(x, "ndim", 0) == 2:
            results = labels.in_order_of(x, results, key)
        elif len(points) == 1:
            results = labels.by_name(results)
        results = results.to_dict("records") if hasattr(results, "columns") else results
        single = isinstance(results, Mapping) or not np.iterable(results)
        if len(results := [results] if single else list(results)) != len(points):
            raise InputError(
                f"{key}: got {len(points)} points and {len(results)} results; give one each"
            )
        pairs = [pair for pair in zip(points, results, strict=True) if self.space.contains(pair[0])]
        if outside := len(points) - len(pairs):
            warnings.warn(
                f"{key}: {outside} of the runs are outside the bounds, and are left out",
                stacklevel=4,
            )
        numbers = itertools.repeat(0) if first is None else itertools.count(first)
        return [
            known_run(inputs, attempt(lambda *_, r=result: r, inputs, ""), stage, number)  # type: ignore[misc]
            for (inputs, result), number in zip(pairs, numbers, strict=False)
        ]

    def data(self, given: Any, noisy: bool = False) -> list[Run]:
        """The `data` argument: a pair of points and results, or the `history` of a result."""
        if given is None:
            return []
        if isinstance(given, History):
            given = [run.inputs for run in given], [run.labelled_outputs for run in given]
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError(f"data: got a {type(given).__name__}; give a pair, (points, results)")
        made = self.runs(given[0], given[1], "data", first=1 if noisy else None)
        _warn_of_codes(made)
        if noisy:
            return [run for run in made if self.space.admits(run.inputs)]
        runs: dict[Key, Run] = {}
        for run in made:
            other = runs.setdefault(key := key_of(run.inputs), run)
            if other.error:
                runs[key] = run
            elif not run.error and run.outputs != other.outputs:
                raise InputError(
                    f"data: {list(run.inputs.values())} is there twice with different results; "
                    "keep one, or pass noise=True"
                )
        return [run for run in runs.values() if self.space.admits(run.inputs)]

    def _constraint(self, given: Any, key: str) -> InputConstraint | Limit:
        if callable(given):
            return Bounded(key, self.bind(given))
        if isinstance(given, Mapping) and "fun" in given:  # as scipy.optimize.minimize takes them
            if given.get("type") != "ineq":
                raise InputError(f"{key}: got type {given.get('type')!r}; only 'ineq' is supported")
            bound = self.bind(lambda x: given["fun"](x, *given.get("args", ())))
            return Bounded(key, bound, 0.0, math.inf)
        if hasattr(given, "lb"):
            try:
                require_room(given.lb, given.ub)
            except ValueError as error:
                raise InputError(f"{key}: {error}") from None
            function = given.fun if hasattr(given, "fun") else lambda x: given.A @ x.astype(float)
            return Bounded(key, LibraryFunction(function, self.space), given.lb, given.ub)
        constraint = validate(Constraint, given, key)
        if constraint.python:
            raise InputError(f"{key}.python: got {constraint.python!r}; pass the function itself")
        if faults := constraint.faults(self.space.kinds):
            raise Faults(*(f"{key}.{fault}" for fault in faults))
        return constraint.limit() if constraint.output else constraint.on_inputs(key)


def _warn_of_codes(runs: list[Run]) -> None:
    for name in dict.fromkeys(name for run in runs for name in run.outputs):
        values = np.array([run.outputs.get(name) for run in runs], dtype=float)
        for code in codes_among(values):
            warnings.warn(
                f"data: the result {code:.15g} looks like a code, and is used as it stands; if it "
                "marks a missing or failed run, make it NaN",
                stacklevel=4,
            )
