"""`auto` beside its peers on the CEC 2022 suite, which played no part in its tuning.

The figure is the share of 51 targets, from 1e4 to 1e-6 above the minimum, after 50 d runs.
"""

import ioh
import numpy as np

from benchmarks.bbob import CHECKPOINTS, TARGETS
from benchmarks.harness import Trial, arguments, group, print_table, run
from emuopt.problems import Problem


def cec2022(function: int, dimension: int) -> Problem:
    problem = ioh.problem.CEC2022.create(1000 + function, 1, dimension)
    box = ((-100, 100),) * dimension
    return Problem(f"F{function}", lambda x: problem(x) - problem.optimum.y, box)


def main() -> None:
    given = arguments(__doc__, d=10, seeds=2, solvers=["auto", "lq-CMA-ES", "NOMAD", "BOBYQA"])
    trials = [
        Trial(solver, cec2022, (function, given.d), 50 * given.d, seed)
        for solver in given.solvers
        for function in range(1, 13)
        for seed in range(given.seeds)
    ]
    rows = [
        [
            name,
            *(
                np.mean([t.best[k * given.d - 1] <= 100 * TARGETS for t in own])
                for k in CHECKPOINTS
            ),
        ]
        for name, own in group(run(trials, given.cores), lambda trial: trial.name).items()
    ]
    print_table([f"d = {given.d}", *(f"{k} d runs" for k in CHECKPOINTS)], rows)


if __name__ == "__main__":
    main()
