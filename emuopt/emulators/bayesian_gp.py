"""A fully Bayesian Gaussian process as a scikit-learn regressor. Shapes: X (n, d), y (n,)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from emuopt.emulators.emulator import Emulator
from emuopt.emulators.kriging import Kriging
from emuopt.emulators.posterior import Posterior, most_probable
from emuopt.space.domain import Array

_WARM_DRAWS = 100


class BayesianGP(Emulator):
    """A Gaussian process whose length scales and nugget are sampled by NUTS.

    Parameters
    ----------
    kernel : {"auto", "matern52", "squared-exponential"}
        "auto" takes the more probable of the two.
    draws, tune, chains : int
        Kept and discarded iterations of each chain, and how many chains.
    random_state : int or Generator, optional
        Seeds the sampler, and `sample_y` unless that is given its own.
    noise : bool
        Whether the simulator is stochastic. Predictions then include its noise.
    max_points : int
        The most runs that the sampler sees. Predictions use them all.
    warm_start : bool
        A further `fit` moves the last chains on by short Metropolis runs, without PyMC.

    Attributes
    ----------
    kernel_ : str
        The kernel in use.
    length_scales_ : ndarray of shape (d,)
        Posterior medians, in the units of X.
    nugget_ : float
        The posterior median, as a share of the process variance.
    rhat_, ess_ : ndarray of shape (d + 1,)
        R-hat and bulk effective sample size of each length scale and the nugget.
    divergences_ : int
        How many trajectories diverged.
    inference_data_ : ArviZ data
        The chains. Their length scales are shares of each column's range.

    Examples
    --------
    >>> import numpy as np
    >>> from emuopt.emulators import BayesianGP
    >>> x = np.linspace(0, 3, 12)[:, None]
    >>> model = BayesianGP(draws=20, tune=20, random_state=1).fit(x, np.sin(x[:, 0]))
    >>> print(model.predict([[1.0]]).round(2))
    [0.84]
    """

    def __init__(
        self,
        kernel: str = "auto",
        draws: int = 400,
        tune: int = 150,
        chains: int = 2,
        random_state: Any = None,
        noise: bool = False,
        warm_start: bool = False,
        max_points: int = 300,
    ) -> None:
        self.kernel = kernel
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.random_state = random_state
        self.noise = noise
        self.warm_start = warm_start
        self.max_points = max_points

    def _sample(self, points: Array, values: Array, rng: np.random.Generator, warm: bool) -> None:
        starts: Any = None if self.kernel == "auto" else {self.kernel: None}
        if warm:
            starts = {self.kernel_: np.mean([theta for _, theta in self._states], axis=0)}
        mode = most_probable(points, values, starts, self.noise)
        posterior = Posterior(points, values, mode.kernel, self.noise)
        if warm:
            theta = posterior.metropolis(mode.theta, min(self.draws, _WARM_DRAWS), self.chains, rng)
            diverging = np.zeros(theta.shape[:2], dtype=bool)
        else:
            from emuopt.emulators.sampling import sample  # PyMC takes seconds to import

            theta, diverging = sample(
                posterior, mode.theta, self.draws, self.tune, self.chains, rng
            )
        self._states = [(mode.kernel, row) for row in self._spread_out(list(map(list, theta)))]
        self.traces_ = {
            "length_scale": np.exp(theta[..., :-1]),
            "nugget": np.exp(theta[..., -1]),
            "diverging": diverging,
        }

    def _condition(self, state: Any, points: Array, values: Array) -> Kriging:
        return Kriging(points, values, state[0], np.asarray(state[1]))

    def _converging(self) -> Iterable[Array]:
        return [*np.moveaxis(self.traces_["length_scale"], -1, 0), self.traces_["nugget"]]

    @property
    def kernel_(self) -> str:
        return self._states[0][0]

    @property
    def length_scales_(self) -> Array:
        return np.median(self.traces_["length_scale"], axis=(0, 1)) * self._span

    @property
    def nugget_(self) -> float:
        return float(np.median(self.traces_["nugget"]))

    @property
    def divergences_(self) -> int:
        return int(self.traces_["diverging"].sum())
