"""The uncertain inputs together, as a space whose random points follow their distribution.

Shapes: scores (m, k), independent and normal, for the k inputs that vary; points (m, d), in the
cube; places (m, k), on the emulator's axes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from emuopt.design import sobol
from emuopt.emulators.marginal_basis import MarginalBasis
from emuopt.errors import InputError
from emuopt.jobs.propagate.variables import Variable
from emuopt.space.correlations import Correlation, correlation_matrix
from emuopt.space.domain import Array
from emuopt.space.parameters import Kind
from emuopt.space.scatter import SCORES, Scatter
from emuopt.space.space import InputConstraint, Inputs, Space

MOST_INPUTS = 200
# The degree and the cosines of each input's basis. Many inputs get fewer, to save time.
_FEW_INPUTS, _FEATURES_OF_FEW, _FEATURES_OF_MANY = 20, (12, 24), (6, 8)
_DRAWS = 64  # for each point wanted, before the constraints on the inputs count as too tight


@dataclass(frozen=True)
class _Scatter(Scatter):
    """Its inputs may be levels, and a choice has several axes."""

    variables: Sequence[Variable] = ()

    def points(self, scores: Array) -> Array:
        pairs = zip(self.variables, self.own_scores(scores).T, strict=True)
        return np.hstack([variable.columns(own) for variable, own in pairs])


class UncertainSpace(Space):
    """`variables` are those of the parameters that vary, and replace their `kinds`."""

    def __init__(
        self,
        kinds: Mapping[str, Kind],
        variables: Mapping[str, Variable],
        constraints: Sequence[InputConstraint] = (),
        correlations: Sequence[Correlation] = (),
    ) -> None:
        if not 0 < len(variables) <= MOST_INPUTS:
            raise InputError(
                f"{len(variables)} inputs are uncertain; give 1 to {MOST_INPUTS} of them a range, "
                "choices, a distribution or a tolerance"
            )
        super().__init__(dict(kinds) | {n: one.kind for n, one in variables.items()}, constraints)
        self.variables = {name: variables[name] for name in self.free}
        self.correlations = [one for one in correlations if one.value]

    @cached_property
    def scatter(self) -> Scatter:
        variables = list(self.variables.values())
        centre = np.hstack([one.columns(np.zeros(1)) for one in variables])[0]
        tables = np.array([one.columns(SCORES)[:, 0] for one in variables])
        matrix = correlation_matrix(self.correlations, self.free) if self.correlations else None
        return _Scatter(centre, np.ones(self.dimension, dtype=bool), tables, matrix, variables)

    @cached_property
    def bases(self) -> list[MarginalBasis]:
        sizes = _FEATURES_OF_FEW if len(self.variables) <= _FEW_INPUTS else _FEATURES_OF_MANY
        return [variable.basis(*sizes) for variable in self.variables.values()]

    def places(self, points: Array) -> Array:
        pairs = self.variables.items()
        return np.column_stack([one.places(points[:, self.axes[name]]) for name, one in pairs])

    def draws(self, count: int, rng: np.random.Generator, widening: float = 1.0) -> Array:
        """Evenly spread over the distribution, whatever the constraints say. More draws from the
        same state of `rng` start with the same ones.
        """
        shares = np.clip(sobol(count, len(self.variables), rng), 1e-12, 1 - 1e-12)
        return self.snap(self.scatter.points(widening * ndtri(shares)))

    def sample(self, count: int, rng: np.random.Generator, widening: float = 1.0) -> Array:
        """As `draws`, of those that keep to the constraints."""
        points = self.draws(count * (_DRAWS if self.constrained else 1), rng, widening)
        kept = points[:0]
        for block in np.array_split(points, len(points) // max(count, 1) or 1):
            kept = np.vstack([kept, block[self.allows(block)]])
            if len(kept) >= count:
                break
        return kept[:count]

    def is_told_of_by(self, inputs: Inputs) -> bool:
        """Whether a run tells of the output within this distribution."""
        return inputs.keys() == self.kinds.keys() and all(
            self.variables[name].is_near(value)
            if name in self.variables
            else self.kinds[name].contains(value)
            for name, value in inputs.items()
        )
