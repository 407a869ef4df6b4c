"""The user's parameters and their constraints, and the map from their units to the unit cube.

Shapes: a point of the unit cube is (d,), with no axis for a fixed parameter and several for a
categorical one.
"""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from emuopt import labels
from emuopt.errors import InputError, is_number, suggestion
from emuopt.settings import validate
from emuopt.space.domain import Array, Domain
from emuopt.space.parameters import (
    Categorical,
    Continuous,
    Integer,
    Kind,
    Lines,
    ParameterRange,
    Stepped,
)

Inputs = dict[str, Any]  # one run's parameter values, by name
InputConstraint = Callable[[Inputs], Sequence[float]]  # it holds if none is above zero

MOST_PARAMETERS = 2000  # that are free
MOST_FIXED = 20_000


class Space(Domain):
    def __init__(
        self, kinds: Mapping[str, Kind], constraints: Sequence[InputConstraint] = ()
    ) -> None:
        self.kinds, self.constraints, self.names = dict(kinds), tuple(constraints), tuple(kinds)
        self.declared_kinds = dict(kinds)
        if not any(kind.width for kind in kinds.values()):  # one point, but engines need an axis
            self.kinds[self.names[0]] = Categorical(kinds[self.names[0]].levels)
        ends = [0, *itertools.accumulate(kind.width for kind in self.kinds.values())]
        self.axes = dict(zip(self.names, map(slice, ends, ends[1:]), strict=True))
        super().__init__(ends[-1])
        self.constrained = bool(constraints)
        self._linear = {n: k for n, k in self.kinds.items() if type(k) is Continuous and not k.log}
        self._lines = Lines(list(self._linear.values()))
        self._linear_axes = np.array([self.axes[name].start for name in self._linear], dtype=int)
        self._stepped = {
            name: kind
            for name, kind in self.kinds.items()
            if isinstance(kind, Integer | Categorical)
        }
        for name, kind in self._stepped.items():
            self.steps[self.axes[name]] = 0.5 if type(kind) is Categorical else 1 / len(kind.levels)
        words = (k.levels for k in self.kinds.values() if not isinstance(k, Continuous))
        self._worded = any(isinstance(level, str) for levels in words for level in levels)
        if self.steps.all():
            self.size = math.prod(len(kind.levels) for kind in self._stepped.values())

    @classmethod
    def from_bounds(cls, bounds: Any) -> Self:
        """From a `scipy.optimize.Bounds`, or from a list or dict whose entries are (low, high)
        pairs or `ParameterRange` settings. The names in a list are x1, x2, ...
        """
        entries = labels.by_name(bounds)
        if hasattr(bounds, "lb"):
            entries = np.column_stack([bounds.lb, bounds.ub]).tolist()
        try:
            listed = dict(entries) if isinstance(entries, Mapping) else dict(enumerate(entries))
            given = {
                key: entry
                if isinstance(entry, Mapping)
                else dict(zip(("low", "high"), map(float, entry), strict=True))
                for key, entry in listed.items()
            }
        except (TypeError, ValueError):
            given = {}
        if not 0 < len(given) <= MOST_PARAMETERS + MOST_FIXED:
            raise InputError(
                f"bounds: got {bounds!r:.200}; give a (low, high) pair for each of 1 to "
                f"{MOST_PARAMETERS} parameters, such as [(0, 1), (-5, 5)]"
            )
        named = isinstance(entries, Mapping)
        kinds = {}
        for key, entry in given.items():
            name = str(key) if named else f"x{key + 1}"
            kinds[name] = validate(ParameterRange, dict(entry), f"bounds[{key!r}]").kind()
        try:
            require_few_enough(list(kinds.values()))
        except ValueError as error:
            raise InputError(f"bounds: {error}") from None
        return cls(kinds)

    @property
    def free(self) -> list[str]:
        """The names of the parameters that are not fixed."""
        return [name for name, kind in self.kinds.items() if kind.width]

    @cached_property
    def spans(self) -> dict[str, float]:
        """The width of each continuous parameter's range."""
        return {n: k.high - k.low for n, k in self.kinds.items() if type(k) is Continuous}

    def on_bounds(self, inputs: Inputs) -> list[str]:
        """The numeric parameters that lie at an end of their ranges."""
        numeric = {name: kind for name, kind in self.kinds.items() if isinstance(kind, Continuous)}
        gaps = {
            name: 0.5 - abs(kind.encode(inputs[name])[0] - 0.5) for name, kind in numeric.items()
        }
        return [
            n for n, kind in numeric.items() if gaps[n] < 1e-4 or inputs[n] in (kind.low, kind.high)
        ]

    def encode(self, inputs: Sequence[Inputs]) -> Array:
        """Where these inputs lie in the unit cube, (n, d)."""
        kinds = self.kinds.items()
        rows = [[x for name, kind in kinds for x in kind.encode(one[name])] for one in inputs]
        return np.array(rows, dtype=float).reshape(-1, self.dimension)

    def decode(self, point: Array) -> Inputs:
        inputs = dict(zip(self._linear, self._lines.decode(point[self._linear_axes]), strict=True))
        if len(inputs) == len(self.names):
            return inputs
        return {
            name: inputs[name] if name in inputs else kind.decode(point[self.axes[name]].tolist())
            for name, kind in self.kinds.items()
        }

    def contains(self, inputs: Inputs) -> bool:
        """Whether the inputs are within the bounds, whatever the constraints say."""
        return inputs.keys() == self.kinds.keys() and all(
            kind.contains(inputs[name]) for name, kind in self.kinds.items()
        )

    def admits(self, inputs: Inputs) -> bool:
        """Whether the inputs are within the bounds and keep to the constraints."""
        return self.contains(inputs) and all(
            margin <= 0 for margin in self._constraint_values(inputs)
        )

    def is_told_of_by(self, inputs: Inputs) -> bool:
        """Whether a run with those inputs is of use to a job that uses every run."""
        return self.admits(inputs)

    def named(self, x: Any, key: str, bounded: bool = True) -> Inputs:
        """The inputs for a vector, a dict or a pandas row that the user gave as `key`."""
        x = labels.as_pandas(x)
        keys = set(x.keys()) if hasattr(x, "keys") else set()
        # If the bounds were a list, the user's own labels can only count by position.
        unnamed = all(re.fullmatch(r"x\d+", name) for name in self.names)
        worded = not unnamed and any(isinstance(label, str) for label in keys)
        by_name = isinstance(x, Mapping) or worded or set(self.names) <= keys
        if by_name and (missing := [name for name in self.names if name not in x]):
            raise InputError(f"{key}: got {x!r:.200}, with no {missing[0]!r}; add it")
        try:
            values = np.ravel(
                np.array([x[name] for name in self.names] if by_name else x, dtype=object)
            )
            inputs = dict(zip(self.names, values, strict=True))
        except (TypeError, ValueError):
            inputs = {}
        if not inputs:
            raise InputError(f"{key}: got {x!r:.200}; give {len(self.names)} values")
        single = getattr(x, "dtype", None) == np.float32
        inputs = {name: _plain(self.kinds[name], value, single) for name, value in inputs.items()}
        for name, kind in self.kinds.items():
            if kind.contains(inputs[name]):
                continue
            if not bounded:
                return inputs
            raise InputError(f"{key}: {name} is {inputs[name]!r:.60}; {_remedy(kind)}")
        return {
            name: kind.decode(kind.encode(inputs[name])) if kind.levels else float(inputs[name])
            for name, kind in self.kinds.items()
        }

    def completed(self, given: Mapping[str, Any], key: str, bounded: bool = True) -> Inputs:
        """As `named`, but a fixed parameter may be left out, and no other name may be there."""
        for name in given.keys() - self.kinds.keys():
            raise InputError(f"{key}: {name!r} is not a parameter; {suggestion(name, self.names)}")
        fixed = {name: kind.levels[0] for name, kind in self.kinds.items() if len(kind.levels) == 1}
        return self.named(fixed | dict(given), key, bounded)

    def vector(self, inputs: Inputs) -> Array:
        """The values in order: floats, or objects if any choice is a word."""
        values = [inputs[name] for name in self.names]
        return np.array(values, dtype=object if self._worded else float)

    def snap(self, points: Array) -> Array:
        points = super().snap(points)
        for name, kind in self._stepped.items():
            points[:, self.axes[name]] = kind.snap(points[:, self.axes[name]])
        return points

    def rounded(self, points: Array) -> Array:
        points = points.copy()
        for name, kind in self._stepped.items():
            columns = points[:, self.axes[name]]
            columns[:] = kind.whole(columns) if type(kind) is Integer else kind.snap(columns)
        return points

    def neighbours(self, point: Array) -> Array:
        found = []
        for name, kind in self._stepped.items():
            for value in kind.beside(kind.decode(point[self.axes[name]].tolist())):
                found.append(point.copy())
                found[-1][self.axes[name]] = kind.encode(value)
        return np.reshape(found, (-1, self.dimension))

    def every_point(self) -> Array:
        levels = [[kind.encode(value) for value in kind.levels] for kind in self._stepped.values()]
        return np.array([list(itertools.chain(*parts)) for parts in itertools.product(*levels)])

    def constraint_values(self, points: Array) -> Array:
        if not self.constraints or not len(points):
            return super().constraint_values(points)
        return np.array(
            [self._constraint_values(self.decode(point)) for point in points], dtype=float
        )

    def constraint_names(self, inputs: Inputs) -> list[str]:
        """One for each constraint value."""
        return [str(one) for one in self.constraints for _ in one(inputs)]

    def _constraint_values(self, inputs: Inputs) -> list[float]:
        return [margin for constraint in self.constraints for margin in constraint(inputs)]


def require_few_enough(kinds: Sequence[Kind]) -> None:
    free = sum(kind.width > 0 for kind in kinds)
    if free > MOST_PARAMETERS:
        raise ValueError(f"got {free} free parameters; give 1 to {MOST_PARAMETERS}, and fix others")
    if len(kinds) - free > MOST_FIXED:
        raise ValueError(f"got {len(kinds) - free} fixed parameters; give at most {MOST_FIXED}")


def _plain(kind: Kind, value: Any, single: bool) -> Any:
    """As a Python value. One in single precision is taken for the bound that rounds to it."""
    if single or isinstance(value, np.float32):
        ends = (kind.low, kind.high) if isinstance(kind, Continuous) else kind.levels
        with np.errstate(over="ignore"):
            value = next((x for x in ends if is_number(x) and np.float32(x) == value), value)
    return value.item() if isinstance(value, np.generic) else value


def _remedy(kind: Kind) -> str:
    if not isinstance(kind, Continuous):
        return f"give {' or '.join(map(repr, kind.levels))}"
    if isinstance(kind, Stepped):
        return (
            f"give {kind.low:.15g}, or a multiple of {kind.step:.15g} more, up to {kind.high:.15g}"
        )
    number = "a whole number" if kind.levels else "a number"
    return f"give {number} within the bounds, {kind.low:.15g} to {kind.high:.15g}"
