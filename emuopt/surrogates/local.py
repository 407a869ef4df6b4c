"""A model of the objective, and of any constraints, around one run.

An RBF with a linear tail through the nearest runs, on the kernel of `local_kernel`. The objective
is modelled on whichever of a few power scales makes its values most probable, which turns a cone or
a quartic bowl into a parabola. So is each constraint, which may be a million times farther from its
limit at one run than at the next.

Shapes: points (n, d), values (n,), constraint_values (n, k), metric (d, d). Outputs are the
objective and then the k constraints. The model is a function of z = metric @ (x - centre) / reach.
"""

from dataclasses import dataclass

import numpy as np

from emuopt.space.domain import Array, Indices
from emuopt.surrogates import local_kernel
from emuopt.surrogates.local_kernel import LocalKernel, fixed_weights
from emuopt.surrogates.warping import Warp


@dataclass(frozen=True)
class LocalModelTuning:
    """Tuned on BBOB's instances 1 to 5, and past 20 dimensions on the DYCORS problems."""

    runs_per_coefficient: float = 1.9  # of a full quadratic
    most_runs: int = 400  # or 4 d, if that is more
    value_exponent: float = 0.2  # of a run's rise, beside its distance; beyond d = 5, times 5 / d
    spare_runs: int = 24  # beyond d, from which the kernel's weights are fitted; or d + 4, if less
    knee_quantile: float = 0.3  # of a constraint's sizes; tuned on `benchmarks.shares --first 100`
    # Each power, with how many median rises its origin lies below the lowest value.
    warps: tuple[tuple[float, float], ...] = (
        (0.5, 0.1),
        (0.01, 0.3),
        (0.01, 3),
        (2, 0.3),
        (2, 0.03),
    )


TUNING = LocalModelTuning()


class LocalModel:
    """`weights` are those of the objective's kernel."""

    def __init__(
        self,
        points: Array,
        values: Array,
        index: int,
        constraint_values: Array | None = None,
        metric: Array | None = None,
        warp: bool = True,
        weights: Array | None = None,
    ) -> None:
        self.centre, d = points[index], points.shape[1]
        self.metric = np.eye(d) if metric is None else metric
        self._weights = fixed_weights() if weights is None else weights
        limits = np.empty((len(points), 0)) if constraint_values is None else constraint_values
        turned, rises = (points - self.centre) @ self.metric.T, values - values[index]
        distances = np.sqrt(np.einsum("nd,nd->n", turned, turned))
        near = _nearest(distances, rises, d)
        self.reach = distances[near[min(len(near) // 2 + 1, len(near) - 1)]] or 1.0
        self.nodes, rises = turned[near] / self.reach, rises[near]
        typical = float(np.median(rises - rises.min()))
        axes = np.linalg.norm(self.metric, axis=0)[:, None] * np.linalg.inv(self.metric)
        self._kernel = LocalKernel(self.nodes, axes, rises / typical if typical > 0 else 0 * rises)
        fits = [
            self._fit_objective(rises, typical, warp),
            *self._fit_constraints(limits[near], limits[index]),
        ]
        n, solutions = len(near), np.array([solution for solution, _ in fits])
        self._coefficients, self._slopes = solutions[:, :n], solutions[:, n + 1 :]
        terms = [self._kernel.polynomial(solution[:n], own) for solution, own in fits]
        self._curvatures, self._bends = map(np.array, zip(*terms, strict=True))
        self._levels = np.zeros(len(fits))
        self._levels = self.at(np.zeros(d))[0]

    def _fit_objective(self, rises: Array, typical: float, warping: bool) -> tuple[Array, Array]:
        """Its solution, and the weights of its kernel."""
        n, d = self.nodes.shape
        warps = [Warp(1, 0, np.abs(rises).max() or 1.0)]
        if warping and n > d + 3 and typical > 1e-12 * warps[0].unit:
            warps += [Warp(p, rises.min() - shift * typical, typical) for p, shift in TUNING.warps]
        self._system = self._kernel.system(self._weights)
        solutions, roughness = self._system.solve(np.column_stack([warp(rises) for warp in warps]))
        evidence = [warp.log_slope(rises) for warp in warps] - np.log(roughness) / 2
        evidence[0] += 1 / max(n - d - 1, 1)  # the plain scale wins a near tie
        best = int(np.argmax(evidence))
        self.warp, self._roughness = warps[best], float(roughness[best])
        return solutions[:, best], self._weights

    def _fit_constraints(self, limits: Array, own: Array) -> list[tuple[Array, Array]]:
        """Each is tried as it is, and then with its extremes drawn in. What suits the objective
        says nothing of them, so their kernel has fixed weights.
        """
        self.constraint_values = self.constraint_units = self._knees = own
        if not len(own):
            return []
        (n, d), sizes = self.nodes.shape, np.abs(limits)
        knees = np.quantile(sizes, TUNING.knee_quantile, axis=0) + 1e-6 * sizes.max(axis=0) + 1e-300
        levels = np.append(own, _tamed(own, knees))
        changes = np.hstack([limits, _tamed(limits, knees)]) - levels
        units = np.abs(changes).max(axis=0) + 1e-300
        weights = fixed_weights()
        solutions, roughness = self._kernel.system(weights).solve(changes / units)
        plain, drawn_in = np.split(np.log(units) + np.log(roughness) / 2, 2)
        drawn_in = drawn_in + np.log(np.hypot(1, limits / knees)).mean(axis=0)
        tamed = (drawn_in + 1 / max(n - d - 1, 1) < plain) & (n > d + 3)
        chosen = np.arange(len(own)) + len(own) * tamed
        self.constraint_values, self.constraint_units = levels[chosen], units[chosen]
        self._knees = np.where(tamed, knees, 0)
        return [(solutions[:, column], weights) for column in chosen]

    def likelier_weights(self) -> Array:
        """For the next model of this objective."""
        n, d = self.nodes.shape
        # Too few runs are left over from the tail to judge by.
        if n - d < min(d + 4, TUNING.spare_runs):
            return self._weights
        fit = self._system, self._coefficients[0], self._roughness
        return self._kernel.likelier(self._weights, *fit)

    def local(self, points: Array) -> Array:
        return (points - self.centre) @ self.metric.T / self.reach

    def at(self, z: Array) -> tuple[Array, Array]:
        """Each output's change from the centre, (1 + k,), and its gradient, (1 + k, d).

        The objective's is on the scale of `warp`, and the constraints' in `constraint_units`.
        """
        offsets, line, quintic = (
            z - self.nodes,
            self._kernel.line,
            local_kernel.TUNING.quintic_weight,
        )
        squares = np.einsum("nd,nd->n", offsets, offsets)
        r, turn = np.sqrt(squares), self._curvatures @ z
        values = self._coefficients @ (r * squares * (1 - quintic * squares))
        gradients = (self._coefficients * (r * (3 - 5 * quintic * squares))) @ offsets
        t, cubic, quartic = z @ line, self._bends[:, :-1], self._bends[:, -1]
        across = cubic @ z
        values += (self._slopes + turn / 2) @ z + t**2 * across + quartic * t**4
        gradients += self._slopes + turn + t**2 * cubic
        gradients += (2 * t * across + 4 * quartic * t**3)[:, None] * line
        return values - self._levels, gradients

    def constraints_at(self, point: Array) -> Array:
        """The constraints, in their own units."""
        values = self.constraint_values + self.at(self.local(point))[0][1:] * self.constraint_units
        tamed, knees = self._knees > 0, self._knees[self._knees > 0]
        values[tamed] = knees * np.sinh(np.clip(values[tamed] / knees, -50, 50))
        return values

    def hessian(self, output: int = 0, z: Array | None = None) -> Array:
        """By default the objective's, at the centre."""
        z = 0 * self.centre if z is None else z
        offsets, line, quintic = (
            z - self.nodes,
            self._kernel.line,
            local_kernel.TUNING.quintic_weight,
        )
        r, coefficients = (
            np.sqrt(np.einsum("nd,nd->n", offsets, offsets)),
            self._coefficients[output],
        )
        outward = np.divide(3, r, out=np.zeros_like(r), where=r > 0) - 15 * quintic * r
        radial = (offsets.T * (coefficients * outward)) @ offsets
        radial.flat[:: len(z) + 1] += coefficients @ (r * (3 - 5 * quintic * r * r))
        t, cubic, quartic = z @ line, self._bends[output, :-1], self._bends[output, -1]
        half = np.outer(line, 2 * t * cubic + (cubic @ z + 6 * quartic * t**2) * line)
        return self._curvatures[output] + radial + half + half.T


def _nearest(distances: Array, rises: Array, dimension: int) -> Indices:
    """The runs to fit, nearest first. A low one counts as nearer than it is."""
    coefficients = (dimension + 1) * (dimension + 2) / 2
    count = min(
        int(TUNING.runs_per_coefficient * coefficients), max(TUNING.most_runs, 4 * dimension)
    )
    exponent = TUNING.value_exponent * min(5 / dimension, 1)
    floor = np.abs(rises).max() * 1e-30 + 1e-300
    near = np.argsort(distances * (np.abs(rises) + floor) ** exponent, kind="stable")[:count]
    return near[np.argsort(distances[near], kind="stable")]


def _tamed(values: Array, knees: Array) -> Array:
    """Unchanged near zero, and logarithmic beyond the knee."""
    return knees * np.arcsinh(values / knees)
