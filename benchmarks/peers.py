"""Other people's solvers behind one signature. Each runs until `fun` raises at its budget."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

Function = Callable[[np.ndarray], float]
Solver = Callable[[Function, np.ndarray, int, int, np.ndarray | None], None]
FIRST_STEP = 0.1  # of each range, for local methods that are given a start


def bobyqa(fun: Function, box: np.ndarray, budget: int, seed: int, x0: Any) -> None:
    """NLopt's, restarted from random points."""
    import nlopt

    rng = np.random.default_rng(seed)
    while True:
        solver = nlopt.opt(nlopt.LN_BOBYQA, len(box))
        solver.set_min_objective(lambda x, _: fun(x))
        solver.set_lower_bounds(box[:, 0])
        solver.set_upper_bounds(box[:, 1])
        solver.set_xtol_abs(1e-9 * np.ptp(box, axis=1))
        if x0 is not None:
            solver.set_initial_step(FIRST_STEP * np.ptp(box, axis=1))
        try:
            solver.optimize(rng.uniform(*box.T) if x0 is None else x0)
        except (nlopt.RoundoffLimited, RuntimeError, SystemError):
            fun(rng.uniform(*box.T))  # raises if it was the budget that ended the search
        x0 = None


def bfgs(fun: Function, box: np.ndarray, budget: int, seed: int, x0: Any) -> None:
    """SciPy's, with finite differences."""
    optimize.minimize(fun, x0, method="BFGS")


def lq_cma_es(fun: Function, box: np.ndarray, budget: int, seed: int, x0: Any) -> None:
    import cma

    rng, span = np.random.default_rng(seed), np.ptp(box, axis=1)
    options = {"bounds": box.T.tolist(), "seed": seed + 1, "verbose": -9, "verb_log": 0}
    cma.fmin_lq_surr2(
        fun,
        lambda: rng.uniform(*(box.T + np.outer([0.1, -0.1], span))),
        0.2 * span[0],
        options,
        restarts=9,
    )


def pysot(fun: Function, box: np.ndarray, budget: int, seed: int, x0: Any) -> None:
    """DYCORS, with median capping and min(100 d, 5000) candidates as in ours."""
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant, median_capping

    np.random.seed(seed)  # noqa: NPY002 - pySOT draws from the global generator
    d, (low, high) = len(box), box.T
    fields = {"dim": d, "lb": low, "ub": high, "int_var": np.array([]), "cont_var": np.arange(d)}
    problem = type("Box", (OptimizationProblem,), {"eval": staticmethod(fun)})()
    vars(problem).update(fields)
    controller = SerialController(fun)
    controller.strategy = DYCORSStrategy(
        max_evals=budget,
        opt_prob=problem,
        exp_design=SymmetricLatinHypercube(d, 2 * (d + 1)),
        surrogate=RBFInterpolant(d, low, high, output_transformation=median_capping),
        num_cand=min(100 * d, 5000),
        asynchronous=False,
        batch_size=1,
    )
    controller.run()


def pybads(fun: Function, box: np.ndarray, budget: int, seed: int, x0: Any) -> None:
    """Restarted from random points."""
    from pybads import BADS

    rng, margin = np.random.default_rng(seed), 0.1 * np.ptp(box, axis=1)
    plausible = box[:, 0] + margin, box[:, 1] - margin
    while True:
        options = {
            "display": "off",
            "uncertainty_handling": False,
            "random_seed": int(rng.integers(2**31)),
        }
        with warnings.catch_warnings(action="ignore"):
            BADS(fun, rng.uniform(*plausible), *box.T, *plausible, options=options).optimize()


def nomad_runs(outputs: Callable, box: np.ndarray, budget: int, seed: int, limits: int = 0) -> list:
    """NOMAD 4, restarted from random points. Returns each run's value and constraints."""
    import PyNomad

    rng, runs = np.random.default_rng(seed), []

    def evaluate(point: Any) -> int:
        runs.append(outputs(np.array([point.get_coord(i) for i in range(len(box))])))
        point.setBBO(" ".join(str(float(x)) for x in runs[-1]).encode())
        return 1

    while len(runs) < budget:
        settings = [f"BB_OUTPUT_TYPE OBJ{' PB' * limits}", f"MAX_BB_EVAL {budget - len(runs)}"]
        settings += ["DISPLAY_DEGREE 0", f"SEED {seed}"]
        PyNomad.optimize(
            evaluate, list(rng.uniform(*box.T)), *box.T.astype(float).tolist(), settings
        )
    return runs


def nomad(fun: Function, box: np.ndarray, budget: int, seed: int, x0: Any) -> None:
    nomad_runs(lambda x: [fun(x)], box, budget, seed)


PEERS: dict[str, Solver] = {
    "BOBYQA": bobyqa,
    "BFGS": bfgs,
    "lq-CMA-ES": lq_cma_es,
    "NOMAD": nomad,
    "pySOT": pysot,
    "PyBADS": pybads,
}
