"""A Bayesian model of one output within one tolerance region.

It is a Gaussian process whose kernel is a sum of parts: a slope, a quadratic, smooth departures
from those, and several kinds of kink at the centre, which is where an optimum has its kinks. The
weight of each part is sampled. So on a bowl the model is all but exact, on a cone or in a narrow
pit it knows that it is no parabola, and with few runs it keeps both chances open.

Shapes: local points (n, k) as in `regions.py`; values (n,); parts (p, n, m); draws (m, count).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.linalg.lapack import dpotrf, dpotri, dtrtrs

from emuopt.space.domain import Array


@dataclass(frozen=True)
class RegionModelTuning:
    """All were tuned on `benchmarks.contests --first 1000`. Weights are shares of the variance."""

    # The prior mean of each part's log weight, in the order of `_parts`.
    log_weights: tuple[float, ...] = (-2, -1, -2, -2, -3, -2, -3, -4, -4, -6, -6, -5, -5)
    spread: float = 3.0  # the prior standard deviation of those
    kinks_on_bound: float = 8.0  # by how much less those of the kinks are, on a bound
    least_log_weight: float = -24.0
    states: int = 8  # of the chain, over which predictions are averaged
    sweeps: int = 3  # through the weights, between states
    anchors: int = 400  # points at which a draw is joint; it is interpolated between them


TUNING = RegionModelTuning()
_CONSTANT = 100.0  # the prior variance of the level, which is all but flat
_SMOOTH_PARTS = 5  # which come first
_JITTER = 1e-11


def _parts(a: Array, b: Array | None = None) -> Array:
    """Between all pairs of two sets of points; or with no `b`, of each point with itself."""
    k = a.shape[1]
    first = np.sqrt(np.sum(a**2, axis=1) / k)  # about one at a typical point
    if b is None:
        second, dots, squares = first, first**2, np.sum(a**4, axis=1) / k
    else:
        first, second = first[:, None], np.sqrt(np.sum(b**2, axis=1) / k)
        dots, squares = a @ b.T / k, a**2 @ (b**2).T / k
    lengths = first * second
    apart = np.maximum(first**2 + second**2 - 2 * dots, 0)
    distance, cosine = np.sqrt(apart), np.clip(dots / (lengths + 1e-300), -1, 1)
    angle, radial = np.arccos(cosine), 3 * np.abs(np.sqrt(first) - np.sqrt(second))
    crease = lengths * (np.sqrt(1 - cosine**2) + (np.pi / 2 - angle) * cosine) * 2 / np.pi
    away = np.minimum(2 * first, 1) * np.minimum(2 * second, 1)
    inner = 10 * lengths * np.exp(-2 * (first**2 + second**2))  # peaks halfway out
    rough = (1 + 2 * distance) * np.exp(-2 * distance)
    return np.array(
        [
            dots,
            lengths**2,  # a round bowl
            squares,  # one with its axes along the parameters'
            dots**2,  # any quadratic
            np.exp(-apart / 4),
            (1 + radial) * np.exp(-radial),  # any profile that is the same in all directions
            crease,  # sums of |w . z|: the even part of the arc-cosine kernel (Cho and Saul 2009)
            lengths * crease * cosine,  # sums of (w . z) |w . z|, which make a bowl lopsided
            away * rough,
            away * cosine**4,  # an even shape that does not grow with the radius, as in a pit
            away * np.exp(-6 * distance),  # whatever is too fine for the runs to resolve
            inner * rough,  # a pit's wall, with a plain beyond it
            inner * cosine**2,
        ]
    )


class RegionModel:
    """`on_bound` says that the runs lie to one side of the centre. They could not then tell a kink
    from a slope, and it is the bound, not a kink, that has put the design there.
    """

    def __init__(
        self, local: Array, values: Array, rng: np.random.Generator, on_bound: bool = False
    ) -> None:
        self._on_bound = on_bound
        self._local = local
        self._offset = float(values.mean())
        self._unit = float(values.std())
        self._values = (values - self._offset) / (self._unit or 1)
        self._own = _parts(local, local)
        self._weights = np.exp(self._sample(rng) if self._unit else self._prior()[None])
        self._factors = [self._factor(weights) for weights in self._weights]
        self._solved = [linalg.cho_solve((lower, True), self._values) for lower in self._factors]

    def mean(self, local: Array) -> Array:
        pull = sum(map(np.outer, self._weights, self._solved)) / len(self._solved)  # (p, n)
        level = _CONSTANT * np.mean([solved.sum() for solved in self._solved])
        blocks = np.array_split(local, len(local) // 500 + 1)
        parts = [np.einsum("pmn,pn->m", _parts(block, self._local), pull) for block in blocks]
        return self._offset + self._unit * (level + np.concatenate(parts))

    def predict(self, local: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        cross, own = _parts(local, self._local), _parts(local)
        means, variances = [], []
        for weights, lower, solved in zip(self._weights, self._factors, self._solved, strict=True):
            covariance = _CONSTANT + np.tensordot(weights, cross, 1)
            white = dtrtrs(lower, covariance.T, lower=True)[0]
            means.append(covariance @ solved)
            variances.append(_CONSTANT + weights @ own - np.sum(white**2, axis=0))
        variance = np.maximum(np.mean(variances, axis=0), 0) + np.var(means, axis=0)
        return self._offset + self._unit * np.mean(means, axis=0), self._unit * np.sqrt(variance)

    def draw(self, local: Array, count: int, rng: np.random.Generator) -> Array:
        """Joint at the first points, and interpolated from those at any further ones."""
        anchors = local[: TUNING.anchors]
        cross, prior = _parts(local, self._local), _parts(local, anchors)
        draws = np.empty((len(local), count))
        for state, (weights, lower) in enumerate(zip(self._weights, self._factors, strict=True)):
            own = draws[:, state :: len(self._weights)]
            covariance = _CONSTANT + np.tensordot(weights, cross, 1)
            white = dtrtrs(lower, covariance.T, lower=True)[0]
            left = _CONSTANT + np.tensordot(weights, prior, 1) - white.T @ white[:, : len(anchors)]
            root = dtrtrs(_cholesky(left[: len(anchors)]), left.T, lower=True)[0].T
            own[:] = (covariance @ self._solved[state])[:, None]
            own += root @ rng.standard_normal((len(anchors), own.shape[1]))
        return self._offset + self._unit * draws

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value minus its prediction from the others, and that error's standard deviation."""
        precisions = np.array([dpotri(f, lower=True)[0].diagonal() for f in self._factors])
        errors = self._solved / precisions
        variances = np.mean(1 / precisions, axis=0) + errors.var(axis=0)
        return self._unit * errors.mean(axis=0), self._unit * np.sqrt(variances)

    def _prior(self) -> Array:
        logs = np.array(TUNING.log_weights, dtype=float)
        if self._on_bound:
            logs[_SMOOTH_PARTS:] -= TUNING.kinks_on_bound
        return logs

    def _factor(self, weights: Array) -> Array:
        return _cholesky(_CONSTANT + np.tensordot(weights, self._own, 1))

    def _log_density(self, logs: Array, lower: Array | None = None) -> float:
        lower = self._factor(np.exp(logs)) if lower is None else lower
        white = dtrtrs(lower, self._values, lower=True)[0]
        prior = np.sum(((logs - self._prior()) / TUNING.spread) ** 2)
        return float(-(white @ white + prior) / 2 - np.log(lower.diagonal()).sum())

    def _cost(self, logs: Array) -> tuple[float, Array]:
        lower = self._factor(weights := np.exp(logs))
        inverse = linalg.cho_solve((lower, True), np.eye(len(lower)), check_finite=False)
        solved = inverse @ self._values
        by_weight = np.tensordot(self._own, np.outer(solved, solved) - inverse, 2) / 2
        gradient = weights * by_weight - (logs - self._prior()) / TUNING.spread**2
        return -self._log_density(logs, lower), -gradient

    def _sample(self, rng: np.random.Generator) -> Array:
        """Log weights, (states, p), by Metropolis steps in one at a time from the mode."""
        box = optimize.Bounds(TUNING.least_log_weight, 8)
        options = {"maxiter": 40, "ftol": 1e-4}
        logs = optimize.minimize(self._cost, self._prior(), jac=True, bounds=box, options=options).x
        density, states = self._log_density(logs), []
        for _ in range(TUNING.states):
            for part in np.tile(np.arange(len(logs)), TUNING.sweeps):
                trial = logs.copy()
                trial[part] += rng.choice([0.7, 3.0]) * rng.standard_normal()
                gain = self._log_density(trial) - density
                if trial[part] > TUNING.least_log_weight and gain > -rng.standard_exponential():
                    logs, density = trial, density + gain
            states.append(logs)
        return np.array(states)


def _cholesky(matrix: Array) -> Array:
    """The lower factor, with the least jitter that lets it exist."""
    jitter = _JITTER
    while True:
        lower, failed = dpotrf(matrix + jitter * np.eye(len(matrix)), lower=True, clean=True)
        if not failed:
            return lower
        jitter *= 30
