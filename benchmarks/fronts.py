"""Hypervolume regret after 20 d runs, beside Optuna's GP sampler, its TPE and pymoo's NSGA-II.

Objectives are scaled to the true front, which is from a long search by NSGA-II, and the reference
point is 1.1. The regret is the share of the true front's hypervolume that the feasible runs miss.
"""

import functools
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import emuopt
from benchmarks.front_problems import PROBLEMS
from benchmarks.harness import RESULTS, arguments, print_table


def sizes(name: str) -> tuple[int, int]:
    """Of its objectives and its constraints."""
    fun, box = PROBLEMS[name]
    costs, excesses = fun(np.mean(box, axis=1))
    return len(costs), len(excesses)


def ours(name: str, budget: int, seed: int, batch_size: int = 1) -> np.ndarray:
    (fun, box), (count, limits) = PROBLEMS[name], sizes(name)

    def outputs(x: np.ndarray) -> dict[str, float]:
        costs, excesses = fun(x)
        return dict(zip(map(str, range(count + limits)), [*costs, *excesses], strict=True))

    objectives = dict.fromkeys(map(str, range(count)), "minimize")
    constraints = [{"output": str(count + index), "max": 0} for index in range(limits)]
    how = {"constraints": constraints, "batch_size": batch_size}
    return emuopt.find_front(outputs, box, objectives, budget, seed, **how).history.x


def by_optuna(name: str, budget: int, seed: int, gp: bool = True) -> np.ndarray:
    import optuna

    (fun, box), (count, limits), points = PROBLEMS[name], sizes(name), []

    def objective(trial: Any) -> list[float]:
        points.append([trial.suggest_float(f"x{i}", *ends) for i, ends in enumerate(box)])
        costs, excesses = fun(np.array(points[-1]))
        trial.set_user_attr("excesses", list(map(float, excesses)))
        return list(map(float, costs))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    how = {"constraints_func": lambda trial: trial.user_attrs["excesses"]} if limits else {}
    if gp:
        sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True, **how)
    else:
        sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, **how)
    study = optuna.create_study(directions=["minimize"] * count, sampler=sampler)
    study.optimize(objective, n_trials=budget)
    return np.array(points)


def nsga2(name: str, budget: int, seed: int, population: int = 10) -> np.ndarray:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    (fun, box), (count, limits), points = PROBLEMS[name], sizes(name), []

    class Posed(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, **_: Any) -> None:
            points.extend(x)
            costs, excesses = fun(x.T)
            out["F"] = np.transpose(costs)
            if limits:
                out["G"] = np.transpose(excesses)

    low, high = np.transpose(box).astype(float)
    posed = Posed(len(box), count, limits, xl=low, xu=high)
    minimize(posed, NSGA2(population), ("n_eval", budget), seed=seed)
    return np.array(points[:budget])


SOLVERS = {
    "find_front": ours,
    "in batches of 8": functools.partial(ours, batch_size=8),
    "Optuna GP": by_optuna,
    "TPE": functools.partial(by_optuna, gp=False),
    "NSGA-II": nsga2,
}


def feasible_costs(name: str, points: np.ndarray) -> np.ndarray:
    costs, excesses = PROBLEMS[name][0](points.T)
    return np.transpose(costs)[np.all(np.reshape(excesses, (-1, len(points))) <= 0, axis=0)]


def true_front(name: str) -> np.ndarray:
    """Points that only rounding keeps from being dominated are left out, or they set the scale."""
    import moocore

    if not (path := RESULTS / "fronts" / f"{name}.npy").exists():
        costs = moocore.filter_dominated(feasible_costs(name, nsga2(name, 60_000, 0, 300)[30_000:]))
        scaled = costs / np.ptp(costs, axis=0)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, costs[moocore.is_nondominated(scaled + 1e-3 * scaled.sum(1, keepdims=True))])
    return np.load(path)


def regret(name: str, solver: str, seed: int) -> tuple[float, float]:
    """And the CPU seconds."""
    import moocore

    truth, start = true_front(name), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        points = SOLVERS[solver](name, 20 * len(PROBLEMS[name][1]), seed)
    seconds = time.process_time() - start
    best, found = (
        moocore.hypervolume((costs - truth.min(axis=0)) / np.ptp(truth, axis=0), ref=1.1)
        if len(costs)
        else 0
        for costs in (truth, feasible_costs(name, points))
    )
    return 1 - found / best, seconds


def main() -> None:
    given = arguments(__doc__, problems=list(PROBLEMS), solvers=list(SOLVERS), first=0, seeds=3)
    seeds, table = range(given.first, given.first + given.seeds), []
    with ProcessPoolExecutor(given.cores) as pool:
        list(pool.map(true_front, given.problems))
        for name in given.problems:
            jobs = [[pool.submit(regret, name, one, s) for s in seeds] for one in given.solvers]
            table.append(np.median([[job.result() for job in own] for own in jobs], axis=1))
    regrets, seconds = np.moveaxis(table, -1, 0)
    rows = [[name, *row] for name, row in zip(given.problems, regrets, strict=True)]
    rows.append(["Geometric mean", *np.exp(np.log(regrets).mean(axis=0))])
    rows.append(["CPU seconds in all", *seconds.sum(axis=0)])
    print_table(["median regret", *given.solvers], rows)


if __name__ == "__main__":
    main()
