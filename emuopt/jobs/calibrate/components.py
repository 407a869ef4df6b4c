"""One gauge's errors as principal components, which are what the emulator predicts.

They are components of the whitened errors, so at the estimated error parameters a normal deviance
is their sum of squares. Shapes: errors (n, m); components (n, k).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from emuopt.jobs.calibrate.error_model import ErrorModel, ErrorParameters
from emuopt.jobs.calibrate.series_emulator import principal_components
from emuopt.space.domain import Array

_NEGLIGIBLE = 0.003  # in sigmas: a component that varies less is not emulated
_VALUES_AT_ONCE = 100_000  # so that the arrays of a deviance stay in the processor's cache


class Components:
    """`values` are those of the `whitened` errors of the runs, of which one is the `best`."""

    def __init__(self, model: ErrorModel, whitened: Array, best: int) -> None:
        self.model = model
        self._basis = _basis(whitened, whitened[best])
        self.values = whitened @ self._basis.T

    def errors(self, components: Array) -> Array:
        return components @ self._directions

    def roots(self, components: Array) -> Array:
        """Residuals whose squares add up to the deviance at the estimate, less a constant."""
        return components if self.model.is_quadratic else self.model.roots(self.errors(components))

    def misfit(self, components: Array) -> Array:
        """That sum of squares."""
        parts = self._parts(len(components))
        return np.concatenate([np.sum(self.roots(components[rows]) ** 2, axis=1) for rows in parts])

    def deviance(self, components: Array, at: ErrorParameters) -> Array:
        if self.model.is_quadratic:
            return self._normal_deviance(components, at)
        return np.concatenate(
            [
                self.model.deviances(self.errors(components[rows]), at.rows(rows)).sum(axis=1)
                for rows in self._parts(len(components))
            ]
        )

    def _parts(self, count: int) -> Iterator[slice]:
        size = max(count if self.model.is_quadratic else _VALUES_AT_ONCE // self._basis.shape[1], 1)
        return (slice(start, start + size) for start in range(0, max(count, 1), size))

    def _normal_deviance(self, components: Array, at: ErrorParameters) -> Array:
        """The sum of `ErrorModel.deviances`, at a cost that does not grow with the record."""
        follows, rho = self.model.gauge.follows, np.ravel(at.correlation)
        if self.model.gauge.correlation is None:
            first, later, earlier, lagged = (
                np.sum(components @ products * components, axis=1) for products in self._products
            )
            squares = first + (later - 2 * rho * lagged + rho**2 * earlier) / (1 - rho**2)
        else:
            squares = np.sum(components**2, axis=1) * self.model.estimate.sigma**2
        variance = np.ravel(at.sigma) ** 2
        widths = len(follows) * np.log(2 * np.pi * variance) + follows.sum() * np.log(1 - rho**2)
        return np.asarray(squares / variance + widths)

    @cached_property
    def _directions(self) -> Array:
        """The errors that each component stands for."""
        return self.model.unwhitened(self._basis)

    @cached_property
    def _products(self) -> list[Array]:
        follows = self.model.gauge.follows
        first, later = self._directions[:, ~follows], self._directions[:, follows]
        earlier = self._directions[:, np.roll(follows, -1)]
        return [first @ first.T, later @ later.T, earlier @ earlier.T, later @ earlier.T]


def _basis(block: Array, best: Array) -> Array:
    """The first direction is that of the `best` residuals. If they are large, a small change along
    it moves the likelihood much, and so it is emulated on its own.
    """
    along = best / length if (length := np.linalg.norm(best)) else np.eye(1, len(best))[0]
    if len(best) == 1:
        return along[None]
    others = principal_components(block - np.outer(block @ along, along), _NEGLIGIBLE)
    return np.vstack([along, others[np.abs(others @ along) < 1e-6]])
