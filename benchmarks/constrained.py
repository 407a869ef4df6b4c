"""Constraints on the outputs: `auto` and `dycors` beside SciPy's COBYQA, from infeasible starts.

COBYQA starts at a random point and is restarted until the budget is spent. It nears a constraint
from either side, so its runs may break one by a millionth of that constraint's typical size; ours
may not at all. It has no integers, so its runs of the pressure vessel are rounded.
"""

from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import numpy as np
from scipy import optimize

import emuopt
from benchmarks.harness import Spent, arguments, print_table
from emuopt.problems import CONSTRAINED
from emuopt.space.space import Space


def cobyqa(problem, budget: int, seed: int) -> np.ndarray:
    space, rng, seen = Space.from_bounds(problem.bounds), np.random.default_rng(seed), {}

    def outputs(unit: np.ndarray) -> np.ndarray:
        return np.array(list(problem(space.vector(space.decode(unit))).values()))

    sizes = np.median(np.abs([outputs(x) for x in rng.random((200, space.dimension))]), axis=0)

    def run(unit: np.ndarray) -> np.ndarray:
        if unit.tobytes() not in seen:
            if len(seen) == budget:
                raise Spent
            seen[unit.tobytes()] = outputs(unit)
        return seen[unit.tobytes()] / sizes

    limits = optimize.NonlinearConstraint(lambda x: run(x)[1:], -np.inf, 0)
    how = {"bounds": [(0, 1)] * space.dimension, "options": {"initial_tr_radius": 0.2}}
    with suppress(Spent):
        while True:
            start = rng.random(space.dimension)
            optimize.minimize(
                lambda x: run(x)[0], start, method="COBYQA", constraints=limits, **how
            )
    table = np.array(list(seen.values()))
    return np.where((table[:, 1:] <= 1e-6 * sizes[1:]).all(axis=1), table[:, 0], np.inf)


def errors(index: int, solver: str, budget: int, seed: int) -> np.ndarray:
    """Relative, of the best feasible run so far."""
    problem = CONSTRAINED[index]
    if solver == "COBYQA":
        costs = cobyqa(problem, budget, seed)
    else:
        given = {"constraints": problem.constraints}
        history = emuopt.minimize(problem, problem.bounds, budget, solver, seed, **given).history
        costs = [run.fun if run.status == "ok" else np.inf for run in history]
    best = np.minimum.accumulate(np.append(costs, np.full(budget - len(costs), np.inf)))
    return np.abs(best / problem.minimum - 1)


def main() -> None:
    given, rows = arguments(__doc__, solvers=["auto", "dycors", "COBYQA"], seeds=10, runs=200), []
    with ProcessPoolExecutor(given.cores) as pool:
        for index, problem in enumerate(CONSTRAINED):
            for solver in given.solvers:
                jobs = [
                    pool.submit(errors, index, solver, given.runs, s) for s in range(given.seeds)
                ]
                table = np.array([job.result() for job in jobs])
                medians = np.median(table, axis=0)[[given.runs // 4 - 1, given.runs // 2 - 1, -1]]
                rows.append([problem.name, solver, *medians, int(np.isfinite(table[:, -1]).sum())])
    marks = [f"median error, {given.runs // part} runs" for part in (4, 2, 1)]
    print_table(["problem", "solver", *marks, f"feasible of {given.seeds}"], rows)


if __name__ == "__main__":
    main()
