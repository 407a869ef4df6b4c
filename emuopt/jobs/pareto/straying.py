"""Where the inputs of a design may lie, given their tolerances.

Shapes: a design is (d,), in the cube. The points that it strays to may lie beyond the cube.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from emuopt.design import sobol
from emuopt.errors import InputError
from emuopt.space.domain import Array
from emuopt.space.parameters import Continuous, Integer
from emuopt.space.space import Space
from emuopt.space.tolerance_forms import GivenTolerance, distribution_at

SAMPLE = 256
_REACH = 3.0  # in normal scores, of the worst case of an input that has tails


class Straying:
    """It is false if no input strays."""

    def __init__(self, space: Space, tolerances: Mapping[str, GivenTolerance | None]) -> None:
        self._space = space
        self._tolerances = {name: given for name, given in tolerances.items() if given}
        for name, given in self._tolerances.items():
            if not isinstance(space.kinds[name], Continuous):
                raise InputError(
                    f"the tolerance of {name}: got {given}, but on a front only a parameter with "
                    "bounds can stray; remove it, and check the chosen design with `uncertainty`"
                )

    def __bool__(self) -> bool:
        return bool(self._tolerances)

    def sample(self, design: Array) -> Array:
        """Equally likely points."""
        return self._points(design, self._scores, extreme=False)

    def extremes(self, design: Array) -> Array:
        """Corners of the inputs that have ends, on the ellipsoid of three sds of the others."""
        return self._points(design, self._scores, extreme=True)

    @cached_property
    def _scores(self) -> Array:
        shares = sobol(SAMPLE, len(self._tolerances), np.random.default_rng(0))
        return ndtri(np.clip(shares, 1e-9, 1 - 1e-9))

    def _points(self, design: Array, scores: Array, extreme: bool) -> Array:
        inputs, points = self._space.decode(design), np.tile(design, (len(scores), 1))
        spreads = {n: distribution_at(given, inputs[n]) for n, given in self._tolerances.items()}
        if extreme:
            has_ends = np.array([not x or np.isfinite(x.support).all() for x in spreads.values()])
            lengths = np.linalg.norm(scores[:, ~has_ends], axis=1, keepdims=True) + 1e-300
            scores = np.where(has_ends, 8 * np.sign(scores), _REACH * scores / lengths)
        for (name, spread), own in zip(spreads.items(), scores.T, strict=True):
            kind = self._space.kinds[name]
            if spread and isinstance(kind, Continuous):
                values = (
                    np.round(spread.values(own)) if type(kind) is Integer else spread.values(own)
                )
                values = np.maximum(values, 1e-6 * kind.low) if kind.log else values
                points[:, self._space.axes[name].start] = kind.coordinates(values)
        return points
