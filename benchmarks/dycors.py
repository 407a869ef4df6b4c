"""Both DYCORS variants, and DDS, beside Tables 3 and 4 of Regis and Shoemaker (2013)."""

import numpy as np

from benchmarks import profiles
from benchmarks.harness import Trial, arguments, group, print_table, run
from emuopt.problems import PROBLEMS, Problem

# The paper's mean and standard error for DYCORS-LMSRBF, DYCORS-DDSRBF and DDS.
PAPER = {
    "ackley30": [(-20.39, 0.07), (-20.47, 0.08), (-15.75, 0.18)],
    "rastrigin30": [(-23.51, 0.40), (-21.58, 0.40), (-6.97, 0.62)],
    "griewank30": [(1.36, 0.03), (1.33, 0.02), (23.16, 1.54)],
    "levy30": [(-9.96, 0.20), (-9.24, 0.40), (0.69, 0.65)],
    "keane30": [(-0.37, 0.00), (-0.26, 0.01), (-0.31, 0.01)],
    "michalewicz30": [(-19.50, 0.26), (-19.36, 0.30), (-19.60, 0.26)],
    "ackley200": [(-16.77, 0.11), (-13.97, 0.10), (-8.22, 0.06)],
    "rastrigin200": [(16.15, 5.51), (29.97, 4.39), (336.72, 5.01)],
    "griewank200": [(216.32, 34.71), (102.70, 3.68), (1500.24, 27.32)],
    "keane200": [(-0.21, 0.00), (-0.19, 0.00), (-0.18, 0.00)],
}
COLUMNS = {"dycors": 0, "dycors-dds": 1, "dds": 2}  # any other solver stands beside the first
ROUNDING = 0.005


def builtin(name: str) -> Problem:
    return PROBLEMS[name]


def main() -> None:
    given = arguments(__doc__, dimensions=[30, 200], solvers=list(COLUMNS), seeds=0)
    for d in given.dimensions:
        budget, seeds = {30: (500, 30), 200: (1000, 20)}[d]
        trials = [
            Trial(solver, builtin, (name,), budget, seed)
            for name in PAPER
            for solver in given.solvers
            for seed in range(given.seeds or seeds)
            if len(PROBLEMS[name].bounds) == d
        ]
        traces, rows = run(trials, given.cores), []
        for (name, solver), own in group(traces, lambda t: (t.case[0], t.name)).items():
            ends, (mean, error) = [t.best[-1] for t in own], PAPER[name][COLUMNS.get(solver, 0)]
            within = np.mean(ends) <= mean + ROUNDING + 3 * (error + ROUNDING)
            ours = f"{np.mean(ends):.3f} ± {np.std(ends, ddof=1) / np.sqrt(len(ends)):.3f}"
            rows.append(
                [name, solver, ours, f"{mean:.2f} ± {error:.2f}", "yes" if within else "no"]
            )
        print_table(["problem", "solver", "mean", "paper", "within 3 errors, or better"], rows)
        profiles.draw(f"dycors-{d}", traces)


if __name__ == "__main__":
    main()
