"""The modified Schubert function over many seeds: all eight minima, and the robust one first."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.spatial.distance import cdist

import emuopt
from benchmarks.harness import arguments, print_table
from emuopt.problems import modified_schubert as schubert

_SOME = np.array([[0.6837, 0.1653], [1.7154, 1.2048], [0.1653, 1.7154]])
MINIMA = np.vstack([[0.6837, 1.2048], [1.2022, 0.6816], _SOME, _SOME[:, ::-1]])
UTILITIES = [98.50, 98.20, *[77.98, 67.15, 57.93] * 2]
WEIGHTS = {"best": 0.2, "mean": 0.2, "worst": 0.2, "range": 0.4}
BUDGETS = {"auto": 200, "ridge": 600}


def trial(method: str, seed: int) -> list[float]:
    found = emuopt.find_optima(schubert, schubert.bounds, BUDGETS[method], 0.8, method, seed)
    gaps = cdist([optimum.x for optimum in found.optima], MINIMA, "chebyshev")
    exact = len(gaps) == len(MINIMA) and gaps.min(axis=0).max() <= 0.003
    if method != "auto":
        return [exact, found.nfev]
    ranked = emuopt.select_optimum(schubert, schubert.bounds, found.optima, 0.02, seed, WEIGHTS)
    rows = cdist([optimum.x for optimum in ranked.optima], MINIMA).argmin(axis=1)
    error = max(abs(o.utility - UTILITIES[row]) for o, row in zip(ranked.optima, rows, strict=True))
    return [exact, found.nfev, rows[0] == 0, ranked.nfev, error]


def main() -> None:
    given, rows = arguments(__doc__, methods=list(BUDGETS), seeds=20), []
    with ProcessPoolExecutor(given.cores) as pool:
        for method in given.methods:
            jobs = [pool.submit(trial, method, seed) for seed in range(given.seeds)]
            exact, runs, *chosen = np.array([job.result() for job in jobs]).T
            spent = f"{np.median(runs):.0f} ({runs.min():.0f} to {runs.max():.0f})"
            choice = [chosen[0].sum(), *np.median(chosen[1:], axis=1)] if chosen else [""] * 3
            rows.append([method, int(exact.sum()), spent, *choice])
    header = ["method", f"all eight and no other, of {given.seeds}", "runs: median (range)"]
    print_table(
        [*header, "robust one first", "selection's runs", "median largest utility error"], rows
    )


if __name__ == "__main__":
    main()
