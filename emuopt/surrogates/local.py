"""A model of the objective, and of any constraints, around one run.

A cubic and quintic RBF with a linear tail, plus a heavily weighted quadratic kernel, through the
nearest runs. With enough runs that is a quadratic tail. With too few it takes the least curvature
that fits, favouring first a multiple of the metric and then a diagonal, so that it is of use
straight after a minimal design. The objective is modelled on whichever of a few power scales makes
its values most probable, which turns a cone or a quartic bowl into a parabola.

Shapes: points (n, d), values (n,), margins (n, k), metric (d, d). Outputs are the objective and
then the k constraints. The model is a function of z = metric @ (x - centre) / reach.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv

from emuopt.domain import Array

_SURPLUS = 2.1  # runs for each coefficient of a quadratic
_MOST_RUNS = 400  # or 4 d, if that is more
_QUINTIC = 15.0
_FULL, _ROUND, _DIAGONAL = 4e5, 2e7, 1.5e5  # weights of the three quadratic kernels
_SLACK = 0.003  # the fit may miss a value by more, the higher that value is
_BY_VALUE = 0.15  # how much a low value counts beside nearness, in choosing the runs
_SCALES = ((1, 0), (0.5, 0.1), (0.01, 0.3), (0.01, 3), (2, 0.3), (2, 0.03))  # power and shift


@dataclass(frozen=True)
class Warp:
    """A power scale for rises above the centre's value. It takes zero to zero."""

    power: float
    origin: float  # a rise below the lowest one
    unit: float

    def __call__(self, rise: Array | float) -> Array:
        if self.power == 1:
            return np.asarray(rise) / self.unit
        above = np.maximum((rise - self.origin) / self.unit, 1e-9)
        return (above**self.power - (-self.origin / self.unit) ** self.power) / self.power

    def log_slope(self, rises: Array) -> float:
        """The mean over `rises`."""
        bend = 0 if self.power == 1 else np.log((rises - self.origin) / self.unit).mean()
        return float((self.power - 1) * bend - np.log(self.unit))


class LocalModel:
    def __init__(
        self,
        points: Array,
        values: Array,
        index: int,
        margins: Array | None = None,
        metric: Array | None = None,
        warp: bool = True,
    ) -> None:
        self.centre, d = points[index], points.shape[1]
        self.metric = np.eye(d) if metric is None else metric
        margins = np.empty((len(points), 0)) if margins is None else margins
        offsets, rises = points - self.centre, values - values[index]
        turned = offsets @ self.metric.T
        distances = np.sqrt(np.einsum("nd,nd->n", turned, turned))
        count = min(int(_SURPLUS * (d + 1) * (d + 2) / 2), max(_MOST_RUNS, 4 * d))
        floor = np.abs(rises).max() * 1e-30 + 1e-300
        near = np.argsort(distances * (np.abs(rises) + floor) ** _BY_VALUE, kind="stable")[:count]
        near = near[np.argsort(distances[near], kind="stable")]
        self.reach = distances[near[min(len(near) // 2 + 1, len(near) - 1)]] or 1.0
        self.nodes = turned[near] / self.reach
        self.margins = margins[index]
        changes = margins[near] - self.margins
        self.margin_units = np.abs(changes).max(axis=0) + 1e-300
        self._fit(offsets[near], rises[near], changes / self.margin_units, warp)

    def _fit(self, offsets: Array, rises: Array, changes: Array, warping: bool) -> None:
        (n, d), z = self.nodes.shape, self.nodes
        dots = z @ z.T
        lengths = dots.diagonal().copy()
        stretch = np.sum(self.metric**2, axis=0)
        squares = offsets**2 * stretch  # along the user's own axes
        unit = squares.sum() / lengths.sum() if n > 1 else 1.0
        squares /= unit
        apart = np.maximum(lengths[:, None] + lengths - 2 * dots, 0)
        kernel = apart * np.sqrt(apart) * (1 - _QUINTIC * apart) + _FULL * dots * dots
        features = np.column_stack([_ROUND**0.5 * lengths, _DIAGONAL**0.5 * squares])
        kernel += features @ features.T
        typical = np.median(rises - rises.min())
        slack = _SLACK * np.minimum(np.abs(rises) / typical, 1e8) ** 2 if typical > 0 else 0
        warps = [Warp(1, 0, np.abs(rises).max() or 1.0)]
        if warping and n > d + 3 and typical > 1e-12 * warps[0].unit:
            warps += [Warp(p, rises.min() - shift * typical, typical) for p, shift in _SCALES[1:]]
        targets = np.column_stack([*(warp(rises) for warp in warps), changes])
        solution, roughness = _solve(kernel, slack, z, targets)
        evidence = [warp.log_slope(rises) for warp in warps] - np.log(roughness[: len(warps)]) / 2
        evidence[0] += 1 / max(n - d - 1, 1)  # the plain scale wins a near tie
        self.warp = warps[best := int(np.argmax(evidence))]
        solution = solution[:, [best, *range(len(warps), targets.shape[1])]].T
        self._weights, self._slopes = solution[:, :n], solution[:, n + 1 :]
        axes = np.linalg.inv(self.metric) * self.reach
        self._curvatures = 2 * np.array(
            [
                _FULL * (z.T * weights) @ z
                + _ROUND * (weights @ lengths) * np.eye(d)
                + _DIAGONAL * (axes.T * (weights @ squares * stretch / unit)) @ axes
                for weights in self._weights
            ]
        )
        self._levels = np.zeros(len(solution))
        self._levels = self.at(np.zeros(d))[0]

    def local(self, points: Array) -> Array:
        return (points - self.centre) @ self.metric.T / self.reach

    def at(self, z: Array) -> tuple[Array, Array]:
        """Each output's change from the centre, (1 + k,), and its gradient, (1 + k, d).

        The objective's is on the scale of `warp`, and the constraints' in `margin_units`.
        """
        offsets = z - self.nodes
        squares = np.einsum("nd,nd->n", offsets, offsets)
        r, bends = np.sqrt(squares), self._curvatures @ z
        radial = self._weights @ (r * squares * (1 - _QUINTIC * squares))
        pull = (self._weights * (r * (3 - 5 * _QUINTIC * squares))) @ offsets
        return radial + (self._slopes + bends / 2) @ z - self._levels, pull + self._slopes + bends

    def margins_at(self, point: Array) -> Array:
        """The constraints, in their own units."""
        return self.margins + self.at(self.local(point))[0][1:] * self.margin_units

    def hessian(self) -> Array:
        """The objective's, at the centre."""
        z, weights = self.nodes, self._weights[0]
        r = np.sqrt(np.einsum("nd,nd->n", z, z))
        bend = np.divide(3, r, out=np.zeros_like(r), where=r > 0) - 15 * _QUINTIC * r
        slope = weights @ (r * (3 - 5 * _QUINTIC * r * r))
        return self._curvatures[0] + (z.T * (weights * bend)) @ z + slope * np.eye(z.shape[1])


def _solve(kernel: Array, slack: Array | float, z: Array, targets: Array) -> tuple[Array, Array]:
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
