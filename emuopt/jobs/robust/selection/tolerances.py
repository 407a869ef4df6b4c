"""From tolerances to regions of the unit cube. Bounds limit a design, and not how it strays."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from emuopt.errors import InputError
from emuopt.jobs.robust.selection.regions import Region
from emuopt.jobs.robust.selection.straying_space import StrayingSpace
from emuopt.results.ranking import UsedTolerance
from emuopt.space.correlations import Correlation, correlation_matrix
from emuopt.space.distributions import Distribution
from emuopt.space.domain import Array, Mask
from emuopt.space.parameters import Categorical, Continuous, Fixed, Integer, Stepped
from emuopt.space.scatter import SCORES, Scatter, standard_deviation
from emuopt.space.space import Inputs, Space
from emuopt.space.tolerance_forms import (
    GivenTolerance,
    Size,
    as_form,
    can_stray,
    declared_range,
    distribution_at,
    size_at,
)

_NORMAL_REACH = 10  # standard deviations to which an axis is extended for a normal input
_FIXED_REACH = 2  # half-widths to which that of a fixed, uniform input is
_LEAST_SHARE = 0.01  # of a positive lower bound: no run goes nearer to zero
_DEFAULT_SHARE = 0.25  # of the correlation length (Guenther, Lee and Gray 2014, section 3)
_NARROW = 7.0  # standard deviations: an input whose whole range is less can be at either end
_LEAST_SCATTER = 1e-8  # of an axis, between the scores of -1 and 1
_NOTHING = 1e-8  # of the cube: a share of a value that is all but zero leaves nothing to vary


@dataclass(frozen=True)
class Tolerances:
    """A parameter with None gets a quarter of `correlation_length`, the emulator's shortest as a
    share of the range; or if it is an integer, none. `run_outside` names the parameters with which
    the simulator may be run beyond their bounds.
    """

    design_space: Space
    given: Sequence[GivenTolerance | None]  # for each parameter
    correlation_length: float = 0.0
    correlations: Sequence[Correlation] = ()
    run_outside: Collection[str] = ()

    @cached_property
    def _by_name(self) -> dict[str, GivenTolerance | None]:
        return dict(zip(self.design_space.names, self.given, strict=True))

    @cached_property
    def uncertain(self) -> dict[str, Any]:
        """The value of each fixed parameter that has a tolerance."""
        return {
            name: kind.value
            for name, kind in self.design_space.declared_kinds.items()
            if isinstance(kind, Fixed) and (given := self._by_name[name])
            if distribution_at(given, kind.value)
        }

    @cached_property
    def space(self) -> StrayingSpace:
        """The design space, with an axis for each of those. A stock size that has a tolerance
        strays off its steps.
        """
        kinds, runnable = dict(self.design_space.declared_kinds), {}
        for name, kind in self.design_space.declared_kinds.items():
            given = self._by_name[name]
            if given and name in self.uncertain:
                kinds[name] = Continuous(*_reach(given, self.uncertain[name], _FIXED_REACH))
            elif given and isinstance(kind, Stepped):
                # Its axis is wide in any case, since stored studies have runs out there.
                kinds[name] = Continuous(*_widened(given, kind), kind.log)
                if name not in self.run_outside:
                    runnable[name] = kind.low, kind.high
            elif given and isinstance(kind, Continuous) and name in self.run_outside:
                low, high = _widened(given, kind)
                if kind.levels:
                    low, high = math.ceil(low), math.floor(high)
                kinds[name] = replace(kind, low=low, high=high)
        return StrayingSpace(kinds, self.design_space, runnable)

    @cached_property
    def movable(self) -> Mask:
        """The axes along which a robust design may slide off its optimum."""
        movable = np.zeros(self.space.dimension, dtype=bool)
        for name, kind in self.design_space.declared_kinds.items():
            is_word = type(kind) is Categorical  # which has no near neighbour
            movable[self.space.axes[name]] = kind.width and not is_word
        return movable

    @cached_property
    def discrete(self) -> Mask:
        """The axes on which a design has levels."""
        discrete = np.zeros(self.space.dimension, dtype=bool)
        for name, kind in self.design_space.declared_kinds.items():
            discrete[self.space.axes[name]] = bool(kind.width and kind.levels)
        return discrete

    @property
    def stepped(self) -> Mask:
        """Those of them whose levels are in order."""
        return self.discrete & self.movable

    @cached_property
    def design_bounds(self) -> tuple[Array, Array]:
        """Of a design, in the cube of `space`."""
        low, high = np.zeros(self.space.dimension), np.ones(self.space.dimension)
        for name, kind in self.design_space.declared_kinds.items():
            if isinstance(kind, Continuous):
                axis, wide = self.space.axes[name].start, self.space.kinds[name]
                (low[axis],), (high[axis],) = wide.encode(kind.low), wide.encode(kind.high)
        return low, high

    def design_at(self, point: Array) -> Inputs:
        inputs = self.space.decode(point) | self.uncertain
        for name, kind in self.design_space.declared_kinds.items():
            if isinstance(kind, Continuous) and kind != self.space.kinds[name]:
                inputs[name] = kind.decode(kind.encode(inputs[name]))
        return inputs

    def on_design(self, point: Array) -> Array:
        """The nearest point that is a design."""
        return self.space.encode([self.design_at(point)])[0]

    def neighbours(self, point: Array) -> Array:
        """The designs that differ by one level of one parameter."""
        inputs = self.design_at(point)
        others = [
            inputs | {name: level}
            for name, kind in self.design_space.declared_kinds.items()
            if isinstance(kind, Integer | Categorical)
            for level in kind.beside(inputs[name])
        ]
        return self.space.encode(others)

    def step_sizes(self, point: Array) -> Array:
        """From a design to its next levels, along each axis that is stepped."""
        gaps = np.abs(self.neighbours(point) - self.on_design(point))
        return gaps.max(axis=0, initial=0) * self.stepped

    def levels_beside(self, point: Array, axis: int) -> tuple[float, float]:
        """The two levels of a stepped axis that are nearest to a point."""
        levels = np.unique(np.append(self.neighbours(point)[:, axis], self.on_design(point)[axis]))
        nearest = levels[np.argsort(np.abs(levels - point[axis]))]
        return float(nearest[0]), float(nearest[1])

    def region_at(self, point: Array) -> Region:
        return self.region(self.design_at(point))

    def region(self, inputs: Inputs) -> Region:
        space, centre = self.space, self.space.encode([inputs])[0]
        tables = {name: self._table(name, inputs[name]) for name in space.names}
        varying = {name: table for name, table in tables.items() if table is not None}
        axes = np.zeros(space.dimension, dtype=bool)
        axes[[space.axes[name].start for name in varying]] = True
        correlation = correlation_matrix(self.correlations, list(varying))
        correlated = np.count_nonzero(correlation, axis=1) > 1
        rows = np.reshape(list(varying.values()), (-1, len(SCORES)))
        sds = np.array([standard_deviation(row) for row in rows])
        in_ball = correlated | (np.ptp(rows, axis=1) > _NARROW * sds)
        scatter = Scatter(centre, axes, rows, correlation if correlated.any() else None)
        return Region.of(scatter, sds * in_ball, space)

    def outside(self, inputs: Inputs) -> dict[str, float]:
        """The chance that each input strays to where the simulator may not be run, if any."""
        space, shares = self.space, {}
        for name in space.names:
            if (table := self._table(name, inputs[name])) is None:
                continue
            axis = space.axes[name].start
            margin = _NOTHING / 10
            below = ndtr(np.interp(space.low[axis] - margin, table, SCORES, left=-np.inf))
            above = ndtr(-np.interp(space.high[axis] + margin, table, SCORES, right=np.inf))
            if below + above > 0:
                shares[name] = float(below + above)
        return shares

    def require_resolvable(self) -> None:
        """Inputs are rounded to 12 digits of their axis, which must leave their scatter whole."""
        for name, kind in self.design_space.declared_kinds.items():
            given = self._by_name[name]
            if not given or not can_stray(kind) or type(kind) is Integer:
                continue
            ends = (kind.low, kind.high) if isinstance(kind, Continuous) else kind.levels
            value, axis = max(ends, key=abs), self.space.kinds[name]
            if not (distribution := distribution_at(given, value)):
                continue
            assert isinstance(axis, Continuous)
            low, high = distribution.values(np.array([-1.0, 1.0]))
            if (high - low) * axis.slope(value) > _LEAST_SCATTER:
                continue
            fault = "it is too fine beside the range; narrow the bounds, or make it 0"
            if name in self.uncertain:
                fault = "its tails are too long to model; give it a min and a max"
            raise InputError(f"the tolerance of {name}: got {given}, but {fault}")

    def describe(self) -> dict[str, UsedTolerance]:
        """Of each parameter that may be off."""
        used = {}
        for name, kind in self.design_space.declared_kinds.items():
            if given := self._by_name[name]:
                used[name] = _described(given)
            elif given is None and type(kind) is Continuous and self.correlation_length:
                size: Size = self._default_share * (kind.high - kind.low)
                if kind.log:
                    size = f"{100 * ((kind.high / kind.low) ** self._default_share - 1):.3g}%"
                used[name] = UsedTolerance("uniform", size, defaulted=True)
        return used

    @property
    def _default_share(self) -> float:
        return _DEFAULT_SHARE * min(self.correlation_length, 1)

    def _table(self, name: str, value: Any) -> Array | None:
        """A parameter's coordinate at each of SCORES. None if it does not vary."""
        kind, given = self.space.kinds[name], self._by_name[name]
        if not isinstance(kind, Continuous) or (given is None and kind.levels):
            return None
        if given is None:
            # It only compares how broad the optima are, so nothing beyond the bounds is assumed.
            (centre,) = kind.encode(value)
            low, high = max(centre - self._default_share, 0), min(centre + self._default_share, 1)
            table = low + (high - low) * ndtr(SCORES)
        elif distribution := _distribution(given, kind, value):
            values = distribution.values(SCORES)
            table = kind.coordinates(np.maximum(values, 1e-6 * value) if kind.log else values)
        else:
            return None
        return table if np.ptp(table) > _NOTHING else None


def _distribution(given: GivenTolerance, kind: Continuous, value: float) -> Distribution | None:
    distribution = distribution_at(given, value)
    if distribution and kind.log:
        distribution = distribution.cut(low=0)
    if not (distribution and kind.levels):
        return distribution
    # Each whole number owns half a step to either side.
    low, high = distribution.support
    first, last = np.ceil(low - 1e-9), np.floor(high + 1e-9)
    if first >= last:
        return None
    if distribution.family == "uniform":
        return Distribution.uniform(first - 0.499, last + 0.499)
    return replace(distribution, low=first - 0.499, high=last + 0.499)


def _reach(given: GivenTolerance, value: float, half_widths: float = 1) -> tuple[float, float]:
    """The least and greatest value that an input could need to be run at."""
    if not isinstance(given, dict):
        size = half_widths * size_at(given, value)
    elif given.keys() == {"sd"}:
        size = _NORMAL_REACH * size_at(given["sd"], value)
    elif distribution := distribution_at(given, value):
        low, high = distribution.values(SCORES[[0, -1]])
        return min(float(low), value), max(float(high), value)
    else:
        size = 0
    return value - size, value + size


def _widened(given: GivenTolerance, kind: Continuous) -> tuple[float, float]:
    """The bounds, and as far beyond them as a design's input strays."""
    least, most = declared_range(given)
    if kind.low > 0:
        least = max(least, _LEAST_SHARE * kind.low)
    reaches = [_reach(given, value) for value in (kind.low, kind.high)]
    if not isinstance(given, dict):  # as release 0.2 had it
        size = size_at(given, max(abs(kind.low), abs(kind.high)))
        reaches.append((kind.low - size, kind.high + size))
    return max(min(low for low, _ in reaches), least), min(max(high for _, high in reaches), most)


def _described(given: GivenTolerance) -> UsedTolerance:
    form = as_form(given)
    name = form.pop("distribution")
    if "below" in form and form["below"] == form["above"]:
        form["half_width"] = form.pop("below")
        del form["above"]
    size = form.pop("sd", None) or form.pop("half_width", 0.0)
    return UsedTolerance(name, size, False, form.pop("parameters", {}) | form)
