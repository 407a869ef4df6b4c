"""The final sample of a posterior, by PyMC's sequential Monte Carlo.

PyMC's own kernels evaluate one particle at a time, and propose from a single normal. This one
evaluates them all in one product of matrices, and makes the moves of `annealing.py`.

Shapes: a sample is (chains, draws, dimension), in the unit cube.
"""

from typing import Any

import numpy as np
from scipy.special import softmax

from emuopt.emulators.convergence import quiet
from emuopt.jobs.calibrate.annealing import Bridge, next_rise
from emuopt.space.domain import Array

with quiet():
    import pymc as pm
    import pytensor
    from pymc.smc.kernels import SMC_KERNEL

CHAINS = 2
_MOVES = 8  # in a sweep, whose proposals are fitted to the particles at its start
_LAST_SWEEPS = 10  # at least, at the last temperature; the others have one


class _Kernel(SMC_KERNEL):
    beta: float

    def __init__(self, *args: Any, bridge: Bridge, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._bridge = bridge

    def setup_kernel(self) -> None:
        self.tempered_posterior = self._bridge.first(self.draws, self.rng)
        self.likelihood_logp = self._bridge.log_ratio(self.tempered_posterior)

    def update_beta_and_weights(self) -> None:
        """PyMC finds the next power only to 1e-6, which a sharp likelihood overshoots at once."""
        assert self.likelihood_logp is not None
        rise = next_rise(self.likelihood_logp, 1 - self.beta)
        self.beta = 1 if rise == 1 - self.beta else self.beta + rise
        self.weights = softmax(rise * self.likelihood_logp)
        self.iteration += 1

    def mutate(self) -> None:
        assert self.likelihood_logp is not None
        state = self.tempered_posterior, self.likelihood_logp
        if self.beta == 1:
            state = self._bridge.settle(*state, _LAST_SWEEPS, _MOVES, self.rng)
        else:
            state = self._bridge.move(*state, self.beta, _MOVES, self.rng)
        self.tempered_posterior, self.likelihood_logp = state

    def sample_stats(self) -> Any:
        return {"log_marginal_likelihood": np.nan, "beta": self.beta}

    def sample_settings(self) -> Any:
        return {"_n_draws": self.draws, "threshold": self.threshold}


def sample(bridge: Bridge, draws: int, rng: np.random.Generator) -> Array:
    flags = pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")
    with quiet(), flags, pm.Model():
        pm.Uniform("unit", 0, 1, shape=bridge.start.dimension, default_transform=None)
        trace = pm.sample_smc(
            draws,
            _Kernel,
            chains=CHAINS,
            cores=1,
            random_seed=int(rng.integers(2**31)),
            progressbar=False,
            compute_convergence_checks=False,
            bridge=bridge,
        )
    return np.asarray(trace["posterior"]["unit"].values)
