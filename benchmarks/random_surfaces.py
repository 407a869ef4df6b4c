"""Random smooth surfaces with a few basins, and their global minima by brute force.

A seed gives 2 to 6 parameters, and either a sum of waves or wells of mixed widths. Half have a
trend beneath them, and a quarter have a constraint on a second output.

Shapes: x is (..., d), in the unit cube.
"""

import functools

import numpy as np
from scipy import optimize, stats

_SAMPLE = 14  # the base-2 logarithm of the points that brute force starts from
_DESCENTS = 60


class Surface:
    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([23, seed])
        self.dimension = d = 2 + seed % 5
        self.bounds = [(0, 1)] * d
        self.kind = ("waves", "wells")[seed // 5 % 2]
        self.constrained = rng.random() < 0.25
        self._trend = rng.uniform(0.3, 1.5) * (rng.random() < 0.5) / d
        self._bottom = rng.random(d)

        count = rng.integers(4, 11)
        self._frequencies = rng.normal(0, rng.uniform(6, 12) / d**0.7, (d, count))
        self._phases = rng.uniform(0, 2 * np.pi, count)
        self._heights = rng.uniform(0.4, 1, count)

        count = rng.integers(3, 8)
        self._centres = rng.uniform(0.1, 0.9, (count, d))
        widths = rng.uniform(0.06, 0.15, (count, 1)) * d**0.38
        self._widths = widths * rng.uniform(0.75, 1.33, (count, d))
        self._depths = rng.uniform(0.5, 1, count)

        self._normal = stats.ortho_group.rvs(d, random_state=rng)[:2]
        self._offset = rng.uniform(0, 0.25)

    def cost(self, x: np.ndarray) -> np.ndarray:
        trend = self._trend * np.sum((x - self._bottom) ** 2, axis=-1)
        if self.kind == "waves":
            return np.cos(x @ self._frequencies + self._phases) @ self._heights + 4 * trend
        squares = np.sum(((x[..., None, :] - self._centres) / self._widths) ** 2, axis=-1)
        return trend - np.exp(-squares / 2) @ self._depths

    def excess(self, x: np.ndarray) -> np.ndarray:
        """At most zero where the constraint holds. Its edge is wavy, and cuts off under a half."""
        across, along = np.moveaxis((x - 0.5) @ self._normal.T, -1, 0)
        return across + 0.1 * np.sin(5 * along) - self._offset if self.constrained else 0 * across

    def outputs(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.cost(x), self.excess(x)

    @functools.cached_property
    def truth(self) -> tuple[float, float]:
        """The least feasible cost, and the depth: how far that lies below the mean."""
        points = stats.qmc.Sobol(self.dimension, rng=0).random_base2(_SAMPLE)
        costs = self.cost(points)
        order = np.argsort(np.where(self.excess(points) <= 0, costs, np.inf))
        # The lowest of all, and an even spread of the low ones, in case those share a basin.
        starts = points[np.append(order[:10], order[: 20 * _DESCENTS : 20])]
        inside = [{"type": "ineq", "fun": lambda x: -self.excess(x)}] if self.constrained else []
        ends = [
            optimize.minimize(self.cost, x, method="SLSQP", bounds=self.bounds, constraints=inside)
            for x in starts
        ]
        least = min(end.fun for end in ends if self.excess(end.x) < 1e-6)
        return float(least), float(costs.mean() - least)
