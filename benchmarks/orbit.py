"""ORBIT on the 240 problems of Wild, Regis and Shoemaker (2008): who has gone down the most?

The paper does not give its starts. These are uniform on [-5, 5], with a first step of 2.
"""

import numpy as np

from benchmarks import profiles
from benchmarks.dycors import builtin
from benchmarks.harness import Trial, arguments, group, print_table, run
from emuopt.problems import MORE_GARBOW_HILLSTROM

SOLVERS = {
    "orbit": ("orbit", {}),
    "orbit, 2-norm": ("orbit", {"options": {"norm": 2}}),
    "BOBYQA": ("BOBYQA", {}),
    "pattern search": ("pattern", {"options": {"search": False}}),
    "BFGS": ("BFGS", {}),
}


def main() -> None:
    given = arguments(__doc__, runs=30, starts=30)
    trials = [
        Trial(solver, builtin, (problem.name,), given.runs, seed, {"x0": x0, **settings}, label)
        for problem in MORE_GARBOW_HILLSTROM
        for seed in range(given.starts)
        for x0 in [np.random.default_rng(seed).uniform(-5, 5, len(problem.bounds)).tolist()]
        for label, (solver, settings) in SOLVERS.items()
    ]
    traces = run(trials, given.cores)
    ends = np.array([[t.best[-1] for t in own] for own in group(traces, lambda t: t.name).values()])

    def wins(rows: list[int]) -> dict[int, str]:
        shares = np.mean(ends[rows] == ends[rows].min(axis=0), axis=1)
        return {row: f"{share:.1%}" for row, share in zip(rows, shares, strict=True)}

    fields = [wins([0, 1, 2, 3, 4]), wins([0, 2, 3, 4]), wins([1, 2, 3, 4])]
    print_table(
        ["largest decrease", "among all", "without the 2-norm", "without the infinity norm"],
        ([name, *(field.get(row, "") for field in fields)] for row, name in enumerate(SOLVERS)),
    )
    profiles.draw("orbit", traces)


if __name__ == "__main__":
    main()
