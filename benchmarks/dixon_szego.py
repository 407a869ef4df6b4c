"""The study of Regis and Shoemaker (2007): Dixon and Szegö's functions, and Schoen's.

It draws each solver's mean best value against the runs made, with 95% intervals. The paper's Schoen
instances are unpublished, so these are generated.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.harness import RESULTS, Trial, arguments, group, print_table, run
from emuopt.problems import DIXON_SZEGO, Problem, schoen

PROBLEMS = (*DIXON_SZEGO, *(schoen(d, 20, seed=d) for d in (3, 4, 5, 6, 10)))


def numbered(index: int) -> Problem:
    return PROBLEMS[index]


def main() -> None:
    solvers = ["global-msrbf", "local-msrbf", "gorbit", "ego", "auto"]
    given = arguments(__doc__, solvers=solvers, seeds=8, runs=150)
    trials = [
        Trial(solver, numbered, (index,), given.runs, seed)
        for index in range(len(PROBLEMS))
        for solver in given.solvers
        for seed in range(given.seeds)
    ]
    traces = group(run(trials, given.cores), lambda trial: (*trial.case, trial.solver))
    figure, rows = Figure(figsize=(12, 8), layout="constrained"), []
    for (index, problem), ax in zip(enumerate(PROBLEMS), figure.subplots(3, 4).flat, strict=True):
        rows.append([problem.name, problem.minimum])
        first = 2 * len(problem.bounds) + 2
        for solver in given.solvers:
            best = np.array([trace.best[first:] for trace in traces[index, solver]])
            mean, half = best.mean(axis=0), stats.sem(best) * stats.t.isf(0.025, len(best) - 1)
            ax.plot(runs := first + 1 + np.arange(len(mean)), mean, label=solver)
            ax.fill_between(runs, mean - half, mean + half, alpha=0.15)
            rows[-1].append(f"{mean[-1]:.3f} \N{PLUS-MINUS SIGN} {half[-1]:.3f}")
        ax.axhline(problem.minimum, color="black", linewidth=0.6)
        ax.set(
            title=problem.name, xlabel="runs", yscale="log" if problem.minimum > 0.1 else "linear"
        )
    figure.axes[0].legend(frameon=False)
    figure.savefig(RESULTS / "dixon-szego.png", dpi=80)
    print_table(["problem", "minimum", *given.solvers], rows)


if __name__ == "__main__":
    main()
