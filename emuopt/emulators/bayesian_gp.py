"""A fully Bayesian Gaussian process as a scikit-learn regressor. Shapes: X (n, d), y (n,)."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data
from threadpoolctl import threadpool_limits

from emuopt.domain import Array
from emuopt.emulators.correlations import CORRELATIONS
from emuopt.emulators.posterior import Posterior, most_probable
from emuopt.errors import require_choice, require_count

_MEMBERS = 40  # posterior samples that predictions average over


class BayesianGP(RegressorMixin, BaseEstimator):
    """A GP whose length scales and nugget are sampled by NUTS.

    Parameters
    ----------
    kernel : "matern52", "squared-exponential", or "auto" for the more probable of the two.
    draws, tune, chains : kept and discarded iterations of each chain, and how many chains.
    random_state : seeds the sampler, and `sample_y` unless that is given its own.

    Attributes
    ----------
    kernel_ : the kernel in use.
    length_scales_ : (d,) posterior medians, in the units of X.
    nugget_ : the posterior median, as a share of the process variance.
    rhat_, ess_ : (d + 1,) R-hat and bulk effective sample size of each length scale and the nugget.
    divergences_ : how many trajectories diverged.
    inference_data_ : the chains, for ArviZ. Its length scales are shares of each column's range.
    """

    def __init__(
        self,
        kernel: str = "auto",
        draws: int = 400,
        tune: int = 150,
        chains: int = 2,
        random_state: Any = None,
    ) -> None:
        self.kernel = kernel
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        require_choice("kernel", self.kernel, ["auto", *CORRELATIONS])
        require_count("draws", self.draws, least=4)
        require_count("tune", self.tune, least=0)
        require_count("chains", self.chains)
        points, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        from emuopt.emulators.sampling import sample  # PyMC takes seconds to import

        self._origin, span = points.min(axis=0), np.ptp(points, axis=0)
        self._span = np.where(span > 0, span, 1.0)
        points, values = (points - self._origin) / self._span, values.astype(float)
        rng = np.random.default_rng(self.random_state)
        # Threads slow matrices this small, and would make the chains depend on the core count.
        with threadpool_limits(1):
            kernels = None if self.kernel == "auto" else {self.kernel: None}
            mode = most_probable(points, values, kernels)
            posterior = Posterior(points, values, mode.kernel)
            chains = sample(posterior, mode.theta, self.draws, self.tune, self.chains, rng)
            theta = chains.theta.reshape(-1, len(mode.theta))
            spaced = np.linspace(0, len(theta) - 1, min(_MEMBERS, len(theta)), dtype=int)
            self._members = [posterior.at(row) for row in theta[spaced]]
        self._draw_seed = int(rng.integers(2**63))
        median = np.exp(np.median(theta, axis=0))
        self.kernel_ = mode.kernel
        self.length_scales_, self.nugget_ = median[:-1] * self._span, float(median[-1])
        self.rhat_, self.ess_, self.divergences_ = chains.rhat, chains.ess, chains.divergences
        self.inference_data_ = chains.inference_data
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The posterior predictive mean, and optionally its standard deviation."""
        queries = self._scaled(X)
        if not return_std:
            return np.mean([member.mean(queries) for member in self._members], axis=0)
        means, sds = np.swapaxes([member.predict(queries) for member in self._members], 0, 1)
        return means.mean(axis=0), np.sqrt(np.mean(sds**2, axis=0) + means.var(axis=0))

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = None) -> Array:
        """Posterior predictive draws, (len(X), n_samples). Each column is one whole function."""
        require_count("n_samples", n_samples)
        queries = self._scaled(X)
        rng = np.random.default_rng(self._draw_seed if random_state is None else random_state)
        owners = rng.permutation(max(n_samples, len(self._members)))[:n_samples]
        owners %= len(self._members)
        draws = np.empty((len(queries), n_samples))
        for index in np.unique(owners):
            own = owners == index
            draws[:, own] = self._members[index].draw(queries, int(own.sum()), rng)
        return draws

    def _scaled(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return (validate_data(self, X, dtype=np.float64, reset=False) - self._origin) / self._span
