"""NUTS on a GP's posterior with PyMC.

The density and its gradient come from LAPACK through one PyTensor Op, which needs no compiler and
is far quicker than differentiating a Cholesky factorisation symbolically. The chains move in
coordinates whitened by the Laplace approximation, so a short tuning phase is enough.

Shapes: samples of theta are (chains, draws, d + 1).
"""

from typing import Any

import numpy as np

from emuopt.emulators.convergence import quiet
from emuopt.emulators.posterior import Posterior
from emuopt.space.domain import Array, Mask

with quiet():
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import Apply, Op


class _LogDensity(Op):
    """Maps theta to the log density and its gradient."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior

    def make_node(self, theta: Any) -> Any:
        return Apply(self, [pt.as_tensor_variable(theta)], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        value, gradient = self.posterior.log_density(inputs[0])
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    L_op = pullback  # its name before PyTensor 3


def sample(
    posterior: Posterior, mode: Array, draws: int, tune: int, chains: int, rng: np.random.Generator
) -> tuple[Array, Mask]:
    """Samples of theta, and whether the trajectory to each diverged."""
    root = posterior.laplace_root(mode)
    # Chains that start apart give R-hat something to detect.
    starts = [{"whitened": rng.uniform(-1, 1, len(mode))} for _ in range(chains)]
    flags = pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")
    with quiet(), flags, pm.Model():
        theta = mode + pt.dot(root, pm.Flat("whitened", shape=len(mode)))
        pm.Potential("log_density", _LogDensity(posterior)(theta)[0])
        data = pm.sample(
            draws,
            tune=tune,
            chains=chains,
            cores=1,
            step=pm.NUTS(max_treedepth=6, early_max_treedepth=5, step_scale=1.0),
            initvals=starts,
            random_seed=int(rng.integers(2**31)),
            progressbar=False,
            compute_convergence_checks=False,
        )
        samples = mode + data["posterior"]["whitened"].values @ root.T
        if samples.shape[:2] != (chains, draws):  # PyMC swallows Ctrl-C and returns what it has
            raise KeyboardInterrupt
        return samples, data["sample_stats"]["diverging"].values
