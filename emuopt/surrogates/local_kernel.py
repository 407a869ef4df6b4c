"""The local model's prior: a Gaussian process whose parts are weighted by marginal likelihood.

Beside a cubic and quintic RBF of fixed weight, there are five parts:

- any quadratic; one that is a multiple of the metric; and one that is diagonal in the user's axes.
  With few runs the last two carry the fit, so it is of use straight after a minimal design;
- a bend, t^2 z and t^4, where t is the distance along the line on which the nearest runs lie. Those
  d + 1 terms are what a curved valley adds to a quadratic;
- slack, by which the fit may miss a value. It grows with that value's rise above the centre.

The quintic is a covariance only near the centre, where the quadratics outweigh it. A kernel that is
valid everywhere (r^3 and a multiquadric) took shorter steps, and did worse on BBOB.

Shapes: nodes (n, d) in the model's coordinates z, nearest first; weights (5,), in the order above;
coefficients (k, n), a row for each output.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri, dgetrs

from emuopt.space.domain import Array


@dataclass(frozen=True)
class LocalKernelTuning:
    """Tuned on BBOB's instances 1 to 5, and past 20 dimensions on the DYCORS problems.

    Weights are beside one for the cubic RBF.
    """

    quintic_weight: float = 450.0
    full_weight: float = 2e5  # in up to five dimensions
    full_decay: float = 3.5  # in more, it falls as this power of d, since the runs show less of it
    round_weight: float = 1.4e6
    diagonal_weight: float = 4e4
    bend_weight: float = 1.6e3
    slack_weight: float = 0.3
    # For a model whose weights are not fitted: all but a quadratic through its runs.
    fixed_weights: tuple[float, ...] = (1.2e7, 6e8, 4e7, 1.6e3, 0.09)
    # The number of axes at which a model's runs are half way to sparse; see `sparseness`.
    sparse_axes: float = 30.0
    sparse_steepness: float = 8.0
    smoothing_power: float = 8.0  # of that, since a little smoothing spoils a model that is dense
    quartic_size: float = 0.25  # of t^4, beside t^2 z
    line_share: float = 0.4  # of the nodes, whose principal axis is the valley's line
    update_rate: float = 1.45  # of the weights, where one is MacKay's fixed point
    update_pull: float = 0.2  # toward the weights above, for each unit of their log ratio
    update_limit: float = 8.0  # of that log ratio


TUNING = LocalKernelTuning()


def fixed_weights() -> Array:
    return np.array(TUNING.fixed_weights)


def sparseness(dimension: int) -> float:
    """From 0 to 1: how far the most runs that a model holds fall short of fixing a quadratic.

    It is the one measure by which the trust region adapts to very many axes.
    """
    odds = (dimension / TUNING.sparse_axes) ** TUNING.sparse_steepness
    return odds / (1 + odds)


def prior_weights(dimension: int) -> Array:
    """Where fitted weights start, and are drawn back to.

    Sparse runs are all but orthogonal, so that "any quadratic" acts as slack at far runs, which
    smooths ripples. It and the round one then lean toward their fixed weights.
    """
    full = TUNING.full_weight * min(5 / dimension, 1) ** TUNING.full_decay
    dense = np.array([full, TUNING.round_weight])
    share = sparseness(dimension) ** TUNING.smoothing_power
    quadratics = dense ** (1 - share) * fixed_weights()[:2] ** share
    return np.append(quadratics, [TUNING.diagonal_weight, TUNING.bend_weight, TUNING.slack_weight])


class TailedSystem:
    """A kernel's equations with a linear tail, factorised. A singular one gives zeros."""

    def __init__(self, kernel: Array, slack: Array | float, nodes: Array) -> None:
        n, d = nodes.shape
        system = np.zeros((n + d + 1, n + d + 1))
        system[:n, :n], system[:n, n], system[:n, n + 1 :] = kernel, 1, nodes
        system[n:, :n] = system[:n, n:].T
        # The tail is ridged a little, since the runs need not span the space.
        ridge = np.append(1e-15 * kernel.diagonal() + 1e-14 + slack, np.full(d + 1, -1e-10))
        system.flat[:: len(system) + 1] += ridge
        self._lu, self._pivots, self._singular = dgetrf(system.T, overwrite_a=True)
        self._count = n

    def solve(self, targets: Array) -> tuple[Array, Array]:
        """For each column of targets, its coefficients and tail, and how rough that fit is."""
        right = np.zeros((len(self._lu), targets.shape[1]))
        right[: self._count] = targets
        solution = dgetrs(self._lu, self._pivots, right)[0]
        if self._singular or not np.isfinite(solution).all():
            solution = np.zeros_like(right)
        return solution, np.abs(np.sum(solution * right, axis=0)) + 1e-300

    def precision(self) -> Array:
        """The inverse of the kernel, with the tail integrated out."""
        inverse = dgetri(self._lu, self._pivots, lwork=64 * len(self._lu))[0]
        return inverse[: self._count, : self._count]


class LocalKernel:
    """`axes` (d, d) takes z to the user's axes, and `rises` (n,) are the values above the centre's,
    as multiples of a typical one.
    """

    def __init__(self, nodes: Array, axes: Array, rises: Array) -> None:
        self.nodes = z = nodes
        dots = z @ z.T
        lengths = dots.diagonal().copy()
        inner = z[: int(TUNING.line_share * len(z)) + 1]
        self.line = np.linalg.eigh(inner.T @ inner)[1][:, -1]
        along, offsets = z @ self.line, z @ axes.T
        # So that the diagonal quadratics are, on the whole, as large as the round one.
        self._axes = axes * np.sqrt(lengths.sum() / (np.sum(offsets**2) or 1))
        self._round, self._diagonal = lengths[:, None], (z @ self._axes.T) ** 2
        self._bend = np.column_stack([along[:, None] ** 2 * z, TUNING.quartic_size * along**4])
        self._slack = np.minimum(np.abs(rises), 1e8) ** 2
        squares = np.maximum(lengths[:, None] + lengths - 2 * dots, 0)
        self._radial = squares * np.sqrt(squares) * (1 - TUNING.quintic_weight * squares)
        self._full = dots * dots

    def system(self, weights: Array) -> TailedSystem:
        full, *sizes, slack = weights
        parts = zip(sizes, (self._round, self._diagonal, self._bend), strict=True)
        features = np.hstack([size**0.5 * part for size, part in parts])
        kernel = features @ features.T
        kernel += self._radial
        kernel += full * self._full
        return TailedSystem(kernel, slack * self._slack, self.nodes)

    def polynomial(self, coefficients: Array, weights: Array) -> tuple[Array, Array]:
        """Of one output: its quadratic's Hessian, (d, d), and its terms in t^2 z and t^4."""
        z, (full, round_, diagonal, bend, _) = self.nodes, weights
        quadratic = (
            full * (z.T * coefficients) @ z
            + round_ * (coefficients @ self._round) * np.eye(z.shape[1])
            + diagonal * (self._axes.T * (coefficients @ self._diagonal)) @ self._axes
        )
        bends = bend * coefficients @ self._bend
        bends[-1] *= TUNING.quartic_size
        return 2 * quadratic, bends

    def likelier(
        self, weights: Array, system: TailedSystem, coefficients: Array, roughness: float
    ) -> Array:
        """Weights under which an output is more probable, by a step of MacKay's (1992) iteration.

        A part grows if the fit draws on it more than chance would, and otherwise shrinks.
        """
        (n, d), precision = self.nodes.shape, system.precision()
        parts = self._round, self._diagonal, self._bend
        drawn = [
            coefficients @ self._full @ coefficients,
            *(np.sum((coefficients @ part) ** 2) for part in parts),
            self._slack @ coefficients**2,
        ]
        expected = [
            np.sum(precision * self._full),
            *(np.sum(part * (precision @ part)) for part in parts),
            self._slack @ precision.diagonal(),
        ]
        # One is added to each, so that a part which the runs cannot judge keeps its weight.
        counts = 1 + weights * np.array([np.multiply(drawn, (n - d - 1) / roughness), expected])
        if not ((counts > 0.5) & (counts < np.inf)).all():  # as the quintic can cause, far out
            counts = np.ones_like(counts)
        logs = np.log(weights / (prior := prior_weights(d)))
        logs += TUNING.update_rate * (np.log(counts[0] / counts[1]) - TUNING.update_pull * logs)
        return prior * np.exp(np.clip(logs, -TUNING.update_limit, TUNING.update_limit))
