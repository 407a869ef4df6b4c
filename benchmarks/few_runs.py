"""Who finds the global minimum in 20 d runs, on random surfaces and on real simulators.

Regret is a share of the depth, which is the way from the least feasible value up to the mean over
the box, and is capped at one. A simulator's least value is the lowest that any solver has found,
with a search of 60 d runs among them.
"""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import stats

import emuopt
from benchmarks.harness import Spent, arguments, print_table
from benchmarks.peers import lq_cma_es
from benchmarks.random_surfaces import Surface
from benchmarks.simulators import SIMULATED

RUNS_PER_AXIS = 20
CLOSE = 0.01
Outputs = Callable[[np.ndarray], tuple[float, float]]  # the cost, and the excess over a limit


def ours(entry: Callable, **settings: Any) -> Callable:
    def solve(outputs: Outputs, d: int, budget: int, seed: int, constrained: bool) -> None:
        def fun(x: np.ndarray) -> dict[str, float]:
            return dict(zip(("cost", "excess"), outputs(x), strict=True))

        limits = [{"output": "excess", "max": 0}] if constrained else None
        entry(fun, [(0, 1)] * d, budget, seed=seed, constraints=limits, **settings)

    return solve


def optuna_gp(outputs: Outputs, d: int, budget: int, seed: int, constrained: bool) -> None:
    """Told that the objective is deterministic, and with its own handling of constraints."""
    import optuna
    import torch

    def objective(trial: Any) -> float:
        cost, excess = outputs(np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(d)]))
        trial.set_user_attr("excess", excess)
        return cost

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: [trial.user_attrs["excess"]]) if constrained else None
    sampler = optuna.samplers.GPSampler(
        seed=seed, deterministic_objective=True, constraints_func=limits
    )
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=budget)


def penalised_cma(outputs: Outputs, d: int, budget: int, seed: int, constrained: bool) -> None:
    """A breach costs ten times as much as the costs' spread, for each of its own spreads."""
    seen = []

    def fun(x: np.ndarray) -> float:
        seen.append(outputs(np.asarray(x)))
        cost_spread, excess_spread = np.std(seen[: 2 * d + 2], axis=0) + 1e-12
        return seen[-1][0] + 10 * cost_spread * max(seen[-1][1], 0) / excess_spread

    lq_cma_es(fun, np.array([(0.0, 1.0)] * d), budget, seed, None)


SOLVERS = {
    "auto": ours(emuopt.minimize),
    "find_optima": ours(emuopt.find_optima),
    "ego": ours(emuopt.minimize, method="ego"),
    "Optuna": optuna_gp,
    "lq-CMA-ES": penalised_cma,
}


def best_of(solver: str, problem: Any, seed: int, per_axis: int = RUNS_PER_AXIS) -> list[float]:
    """The least feasible cost, and the solver's own CPU seconds for each run."""
    budget, runs, simulating = per_axis * problem.dimension, [], 0.0

    def outputs(x: np.ndarray) -> tuple[float, float]:
        nonlocal simulating
        if len(runs) == budget:
            raise Spent
        before = time.process_time()
        runs.append(tuple(map(float, problem.outputs(x))))
        simulating += time.process_time() - before
        return runs[-1]

    start = time.process_time()
    with suppress(Spent), warnings.catch_warnings(action="ignore"):
        SOLVERS[solver](outputs, problem.dimension, budget, seed, problem.constrained)
    own = (time.process_time() - start - simulating) / len(runs)
    return [min((cost for cost, excess in runs if excess <= 0), default=np.inf), own]


def on_surface(solver: str, seed: int) -> list[float]:
    surface = Surface(seed)
    (best, seconds), (least, depth) = best_of(solver, surface, seed), surface.truth
    return [min((best - least) / depth, 1), surface.dimension, seconds]


def on_simulator(name: str, solvers: list[str], seeds: int) -> list[Any]:
    problem = SIMULATED[name]
    ends = np.array([[best_of(one, problem, seed)[0] for seed in range(seeds)] for one in solvers])
    least = min(ends.min(), best_of("auto", problem, seeds, 3 * RUNS_PER_AXIS)[0])
    sample = stats.qmc.Sobol(problem.dimension, rng=0).random_base2(6)
    depth = np.mean([problem.outputs(x)[0] for x in sample]) - least
    return [name, problem.dimension, *np.minimum((ends - least) / depth, 1).mean(axis=1)]


def main() -> None:
    given = arguments(
        __doc__,
        parts=["surfaces", "simulators"],
        solvers=list(SOLVERS),
        first=0,  # tune from 1000 on
        count=100,
        seeds=3,
    )
    with ProcessPoolExecutor(given.cores) as pool:
        if "surfaces" in given.parts:
            seeds, rows = range(given.first, given.first + given.count), []
            for solver in given.solvers:
                trials = pool.map(on_surface, [solver] * len(seeds), seeds)
                regrets, dimensions, seconds = np.transpose(list(trials))
                at_six = np.median(seconds[dimensions == 6])
                rows.append([solver, np.mean(regrets <= CLOSE), regrets.mean(), at_six])
            print_table(["solver", "within 1%", "mean regret", "CPU seconds a run, d = 6"], rows)
        if "simulators" in given.parts:
            jobs = [pool.submit(on_simulator, one, given.solvers, given.seeds) for one in SIMULATED]
            print_table(["mean regret", "d", *given.solvers], [job.result() for job in jobs])


if __name__ == "__main__":
    main()
