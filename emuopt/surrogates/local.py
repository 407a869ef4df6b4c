"""A model of the objective, and of any constraints, around one run.

A cubic and quintic RBF with a linear tail, plus a heavily weighted quadratic kernel, through the
nearest runs. With enough runs that is a quadratic tail. With too few it takes the least curvature
that fits, favouring first a multiple of the metric and then a diagonal, so that it is of use
straight after a minimal design. The objective is modelled on whichever of a few power scales makes
its values most probable, which turns a cone or a quartic bowl into a parabola. So is each
constraint, which may be a million times farther from its limit at one run than at the next.

Shapes: points (n, d), values (n,), constraint_values (n, k), metric (d, d). Outputs are the
objective and then the k constraints. The model is a function of z = metric @ (x - centre) / reach.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv

from emuopt.space.domain import Array
from emuopt.surrogates.warping import Warp


@dataclass(frozen=True)
class LocalModelTuning:
    """All were tuned on BBOB's instances 1 to 5 (`benchmarks.ablation`)."""

    runs_per_coefficient: float = 2.1  # of a full quadratic
    most_runs: int = 400  # or 4 d, if that is more
    value_exponent: float = 0.15  # how much a low value counts beside nearness, in choosing runs
    quintic_weight: float = 15.0  # beside a weight of one for the cubic kernel
    full_weight: float = 4e5  # of the kernel of all quadratics
    round_weight: float = 2e7  # of those that are a multiple of the metric
    diagonal_weight: float = 1.5e5  # of those that are diagonal
    smoothing: float = 0.003  # the fit may miss a value by more, the higher that value is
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
    def __init__(
        self,
        points: Array,
        values: Array,
        index: int,
        constraint_values: Array | None = None,
        metric: Array | None = None,
        warp: bool = True,
    ) -> None:
        self.centre, d = points[index], points.shape[1]
        self.metric = np.eye(d) if metric is None else metric
        constraint_values = (
            np.empty((len(points), 0)) if constraint_values is None else constraint_values
        )
        offsets, rises = points - self.centre, values - values[index]
        turned = offsets @ self.metric.T
        distances = np.sqrt(np.einsum("nd,nd->n", turned, turned))
        count = min(
            int(TUNING.runs_per_coefficient * (d + 1) * (d + 2) / 2), max(TUNING.most_runs, 4 * d)
        )
        floor = np.abs(rises).max() * 1e-30 + 1e-300
        near = np.argsort(
            distances * (np.abs(rises) + floor) ** TUNING.value_exponent, kind="stable"
        )[:count]
        near = near[np.argsort(distances[near], kind="stable")]
        self.reach = distances[near[min(len(near) // 2 + 1, len(near) - 1)]] or 1.0
        self.nodes = turned[near] / self.reach
        self._fit(
            offsets[near], rises[near], constraint_values[near], constraint_values[index], warp
        )

    def _fit(self, offsets: Array, rises: Array, limits: Array, own: Array, warping: bool) -> None:
        (n, d), z = self.nodes.shape, self.nodes
        dots = z @ z.T
        lengths = dots.diagonal().copy()
        stretch = np.sum(self.metric**2, axis=0)
        squares = offsets**2 * stretch  # along the user's own axes
        unit = squares.sum() / lengths.sum() if n > 1 else 1.0
        squares /= unit
        apart = np.maximum(lengths[:, None] + lengths - 2 * dots, 0)
        kernel = (
            apart * np.sqrt(apart) * (1 - TUNING.quintic_weight * apart)
            + TUNING.full_weight * dots * dots
        )
        features = np.column_stack(
            [TUNING.round_weight**0.5 * lengths, TUNING.diagonal_weight**0.5 * squares]
        )
        kernel += features @ features.T
        typical = np.median(rises - rises.min())
        slack = (
            TUNING.smoothing * np.minimum(np.abs(rises) / typical, 1e8) ** 2 if typical > 0 else 0
        )
        warps = [Warp(1, 0, np.abs(rises).max() or 1.0)]
        if warping and n > d + 3 and typical > 1e-12 * warps[0].unit:
            warps += [Warp(p, rises.min() - shift * typical, typical) for p, shift in TUNING.warps]
        # Each constraint is tried as it is, and then with its extremes drawn in.
        knees = (
            np.quantile(np.abs(limits), TUNING.knee_quantile, axis=0)
            + 1e-6 * np.abs(limits).max(axis=0)
            + 1e-300
            if len(own)
            else own
        )
        levels = np.append(own, _tamed(own, knees))
        changes = np.hstack([limits, _tamed(limits, knees)]) - levels
        units = np.abs(changes).max(axis=0) + 1e-300
        targets = np.column_stack([*(warp(rises) for warp in warps), changes / units])
        solution, roughness = solve_with_tail(kernel, slack, z, targets)
        evidence = [warp.log_slope(rises) for warp in warps] - np.log(roughness[: len(warps)]) / 2
        evidence[0] += 1 / max(n - d - 1, 1)  # the plain scale wins a near tie
        self.warp = warps[best := int(np.argmax(evidence))]
        plain, drawn_in = np.split(np.log(units) + np.log(roughness[len(warps) :]) / 2, 2)
        drawn_in = drawn_in + np.log(np.hypot(1, limits / knees)).mean(axis=0)
        tamed = (drawn_in + 1 / max(n - d - 1, 1) < plain) & (n > d + 3)
        chosen = np.arange(len(own)) + len(own) * tamed
        self.constraint_values, self.constraint_units = levels[chosen], units[chosen]
        self._knees = np.where(tamed, knees, 0)
        solution = solution[:, [best, *(len(warps) + chosen)]].T
        self._weights, self._slopes = solution[:, :n], solution[:, n + 1 :]
        axes = np.linalg.inv(self.metric) * self.reach
        self._curvatures = 2 * np.array(
            [
                TUNING.full_weight * (z.T * weights) @ z
                + TUNING.round_weight * (weights @ lengths) * np.eye(d)
                + TUNING.diagonal_weight * (axes.T * (weights @ squares * stretch / unit)) @ axes
                for weights in self._weights
            ]
        )
        self._levels = np.zeros(len(solution))
        self._levels = self.at(np.zeros(d))[0]

    def local(self, points: Array) -> Array:
        return (points - self.centre) @ self.metric.T / self.reach

    def at(self, z: Array) -> tuple[Array, Array]:
        """Each output's change from the centre, (1 + k,), and its gradient, (1 + k, d).

        The objective's is on the scale of `warp`, and the constraints' in `constraint_units`.
        """
        offsets = z - self.nodes
        squares = np.einsum("nd,nd->n", offsets, offsets)
        r, bends = np.sqrt(squares), self._curvatures @ z
        radial = self._weights @ (r * squares * (1 - TUNING.quintic_weight * squares))
        pull = (self._weights * (r * (3 - 5 * TUNING.quintic_weight * squares))) @ offsets
        return radial + (self._slopes + bends / 2) @ z - self._levels, pull + self._slopes + bends

    def constraints_at(self, point: Array) -> Array:
        """The constraints, in their own units."""
        values = self.constraint_values + self.at(self.local(point))[0][1:] * self.constraint_units
        tamed, knees = self._knees > 0, self._knees[self._knees > 0]
        values[tamed] = knees * np.sinh(np.clip(values[tamed] / knees, -50, 50))
        return values

    def hessian(self, output: int = 0) -> Array:
        """At the centre; by default the objective's."""
        z, weights = self.nodes, self._weights[output]
        r = np.sqrt(np.einsum("nd,nd->n", z, z))
        bend = np.divide(3, r, out=np.zeros_like(r), where=r > 0) - 15 * TUNING.quintic_weight * r
        slope = weights @ (r * (3 - 5 * TUNING.quintic_weight * r * r))
        return self._curvatures[output] + (z.T * (weights * bend)) @ z + slope * np.eye(z.shape[1])


def _tamed(values: Array, knees: Array) -> Array:
    """Unchanged near zero, and logarithmic beyond the knee."""
    return knees * np.arcsinh(values / knees)


def solve_with_tail(
    kernel: Array, slack: Array | float, z: Array, targets: Array
) -> tuple[Array, Array]:
    """For each column of targets, its weights and tail, and how rough that fit is."""
    n, d = z.shape
    system, right = np.zeros((n + d + 1, n + d + 1)), np.zeros((n + d + 1, targets.shape[1]))
    system[:n, :n], system[:n, n], system[:n, n + 1 :], right[:n] = kernel, 1, z, targets
    system[n:, :n] = system[:n, n:].T
    # The tail is ridged a little, since the runs need not span the space.
    ridge = np.append(1e-15 * kernel.diagonal() + 1e-14 + slack, np.full(d + 1, -1e-10))
    system.flat[:: len(system) + 1] += ridge
    *_, solution, singular = dgesv(system.T, right, overwrite_a=True)
    if singular or not np.isfinite(solution).all():
        solution = np.zeros_like(right)
    return solution, np.abs(np.sum(solution * right, axis=0)) + 1e-300
