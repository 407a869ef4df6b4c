"""The GP with a linear mean that each leaf of a treed GP holds (Gramacy and Lee 2008, section 3).

The mean's coefficients and the variance are integrated out, under proper priors so that trees of
different sizes can be compared. Each leaf samples its own kernel, nugget and prior scale of the
coefficients. A large scale leaves the GP almost nothing to do, which stands in for the paper's
limiting linear model.

Shapes: points (n, d) in the unit cube; values (n,). A leaf's `theta` (d + 3,) holds the logarithms
of the d length scales, the nugget and that scale, and a number whose sign picks the kernel.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.spatial.distance import pdist, squareform

from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.kriging import JITTER, Kriging, Trend, spread_of
from emuopt.emulators.posterior import prior_of
from emuopt.space.domain import Array, Indices

_SCALE_CENTRE, _SCALE_SPREAD = 2.0, 5.0
# The variance's prior. Any vaguer, and a calm leaf is overconfident where it meets a rough one.
_COUNT, _SQUARES = 1.5, 0.03


class LeafModel:
    def __init__(self, points: Array, values: Array, kernel: str, noise: bool) -> None:
        self.points, self.values, self._kernel = points, values, kernel
        centre, spread = prior_of(points.shape[1], noise)
        self.centre = np.append(centre, [_SCALE_CENTRE, 0])
        self.spread = np.append(spread, [_SCALE_SPREAD, 1])
        self._offset, self._scale = float(values.mean()), spread_of(values)
        standard = (values - self._offset) / self._scale
        self._columns = np.column_stack([self.trend(self.centre).basis(points), standard])

    def kernel(self, theta: Array) -> str:
        return list(CORRELATIONS)[int(theta[-1] > 0)] if self._kernel == "auto" else self._kernel

    def trend(self, theta: Array) -> Trend:
        return Trend(self._offset, self._scale, True, math.exp(-theta[-2]), _COUNT, _SQUARES)

    def log_prior(self, theta: Array) -> float:
        return log_normal(theta, self.centre, self.spread)

    def log_evidence(self, rows: Indices, theta: Array) -> float:
        """The multivariate t density of the standardised values in `rows`."""
        n, p = len(rows), self._columns.shape[1] - 1
        scaled = self.points[rows] * np.exp(-theta[:-3])
        matrix = squareform(CORRELATIONS[self.kernel(theta)].value(pdist(scaled, "sqeuclidean")))
        matrix.flat[:: n + 1] = 1 + JITTER + math.exp(theta[-3])
        lower, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            return -math.inf
        white = dtrtrs(lower, self._columns[rows], lower=True)[0]
        # One small factorisation gives both the coefficients' determinant and the residual.
        gram = white.T @ white
        gram.flat[: p * (p + 2) : p + 2] += math.exp(-theta[-2])
        gram[p, p] += _SQUARES
        small, failed = dpotrf(gram, lower=True, clean=False)
        if failed:
            return -math.inf
        logs = np.log(small.diagonal())
        half_determinant = np.log(lower.diagonal()).sum() + logs[:p].sum() + p * theta[-2] / 2
        constant = math.lgamma((n + _COUNT) / 2) - math.lgamma(_COUNT / 2)
        constant += (_COUNT * math.log(_SQUARES) - n * math.log(math.pi)) / 2
        return float(constant - half_determinant - (n + _COUNT) * logs[p])

    def condition(self, points: Array, values: Array, theta: Array) -> Kriging:
        return Kriging(points, values, self.kernel(theta), theta[:-2], self.trend(theta))


def log_normal(x: Array, centre: Array, spread: Array) -> float:
    z = (x - centre) / spread
    return float(-z @ z / 2 - np.log(spread).sum() - len(x) * math.log(2 * math.pi) / 2)
