"""`least_squares` beside DFO-LS on the problems of Moré and Wild (2009), with up to 12 parameters.

Each gets a random box around its start and its solution, and the start is given. The figure is the
mean share solved, over four accuracies and budgets of 2, 3, 5, 10 and 20 times d + 1.
"""

import functools
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import numpy as np

import emuopt
from benchmarks.harness import Spent, arguments, print_table

ACCURACIES, BUDGETS = (1e-1, 1e-3, 1e-5, 1e-7), (2, 3, 5, 10, 20)


@functools.cache
def suite() -> list[tuple]:
    """Each problem's residuals, start, solution and least value."""
    import optimagic

    problems = optimagic.get_benchmark_problems("more_wild").values()
    return [
        (
            p["noise_free_fun"],
            p["inputs"]["params"] * 1.0,
            p["solution"]["params"],
            p["solution"]["value"],
        )
        for p in problems
        if len(p["inputs"]["params"]) <= 12
    ]


def solved(case: tuple[str, int, int]) -> np.ndarray:
    """For each accuracy and budget."""
    solver, number, seed = case
    function, start, solution, least = suite()[number]
    solution = start if solution is None else np.where(np.isfinite(solution), solution, start)
    reach = np.maximum(np.abs(solution - start), 0.5 * np.maximum(np.abs(start), 0.2))
    below, above = np.random.default_rng([seed, number]).uniform(0.3, 1.2, (2, len(start))) * reach
    box = np.minimum(start, solution) - below, np.maximum(start, solution) + above
    budget, values = BUDGETS[-1] * (len(start) + 1), []

    def residuals(x: np.ndarray) -> np.ndarray:
        if len(values) == budget:
            raise Spent
        found = np.clip(np.nan_to_num(function(x), nan=1e50), -1e50, 1e50)
        values.append(found @ found)
        return found

    with suppress(Spent), warnings.catch_warnings(action="ignore"):
        if solver == "least_squares":
            emuopt.least_squares(residuals, np.transpose(box), budget, seed, start)
        elif solver == "auto":
            emuopt.minimize(
                lambda x: np.sum(residuals(x) ** 2), np.transpose(box), budget, seed=seed, x0=start
            )
        else:
            import dfols

            scaled = solver == "DFO-LS"
            first = (
                0.1
                if scaled
                else min(0.1 * max(np.abs(start).max(), 1), np.ptp(box, axis=0).min() / 2.1)
            )
            dfols.solve(
                residuals,
                start,
                bounds=box,
                rhobeg=first,
                rhoend=1e-10,
                maxfun=budget,
                scaling_within_bounds=scaled,
            )
    best = np.minimum.accumulate(values + values[-1:] * budget)[
        np.multiply(BUDGETS, len(start) + 1) - 1
    ]
    return best - least <= np.array(ACCURACIES)[:, None] * (np.sum(function(start) ** 2) - least)


def main() -> None:
    given = arguments(
        __doc__, seeds=3, first=0, solvers=["least_squares", "DFO-LS", "DFO-LS, unscaled", "auto"]
    )
    seeds, numbers, rows = range(given.first, given.first + given.seeds), range(len(suite())), []
    with ProcessPoolExecutor(given.cores) as pool:
        for solver in given.solvers:
            shares = np.mean(
                list(pool.map(solved, itertools.product([solver], numbers, seeds))), axis=0
            )
            rows.append([solver, *shares.mean(axis=0), shares.mean()])
    print_table([f"{len(numbers)} problems", *(f"{k} (d + 1) runs" for k in BUDGETS), "mean"], rows)


if __name__ == "__main__":
    main()
