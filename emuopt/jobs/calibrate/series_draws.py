"""Posterior draws of a whole series, kept as components so that a long one fits in memory."""

from dataclasses import dataclass

import numpy as np

from emuopt.space.domain import Array

_ENDS = 0.05, 0.95
_VALUES_AT_ONCE = 10_000  # with 400 draws, an array of them takes 32 MB


@dataclass(frozen=True)
class SeriesDraws:
    """Draw i is `level + sigmas * (components[i] @ basis)`."""

    level: Array  # (m,)
    sigmas: Array  # (m,)
    basis: Array  # (k, m)
    components: Array  # (n, k)

    def bands(self, factors: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The 90% intervals, (2, m), of the simulator's value and of a new measurement.

        In each draw, the errors' sizes are `sigmas` times one of the `factors`, (n, 1).
        """
        simulated, measured = np.empty((2, len(_ENDS), len(self.level)))
        for start in range(0, len(self.level), _VALUES_AT_ONCE):
            part = slice(start, start + _VALUES_AT_ONCE)
            values = self.level[part] + self.sigmas[part] * (self.components @ self.basis[:, part])
            errors = self.sigmas[part] * factors * rng.standard_normal(values.shape)
            simulated[:, part] = np.quantile(values, _ENDS, axis=0)
            measured[:, part] = np.quantile(values + errors, _ENDS, axis=0)
        return simulated, measured
