"""`auto` beside its peers on BBOB: the share of COCO's 51 targets reached."""

from collections.abc import Sequence

import ioh
import numpy as np

from benchmarks import profiles
from benchmarks.harness import Trace, Trial, arguments, group, print_table, run
from emuopt.problems import Problem

TARGETS = np.logspace(2, -8, 51)
CHECKPOINTS = (10, 20, 50)  # runs for each dimension


def bbob(function: int, instance: int, dimension: int) -> Problem:
    """Shifted to a minimum of zero."""
    problem = ioh.get_problem(function, instance, dimension)
    return Problem(f"f{function}", lambda x: problem(x) - problem.optimum.y, ((-5, 5),) * dimension)


def share(traces: Sequence[Trace], runs: int) -> float:
    return float(np.mean([trace.best[runs - 1] <= TARGETS for trace in traces]))


def main() -> None:
    given = arguments(
        __doc__,
        dimensions=[5, 10, 20],
        instances=[6, 7, 8, 9, 10],  # tune on 1 to 5
        solvers=["auto", "lq-CMA-ES", "BOBYQA", "pySOT", "PyBADS"],
    )
    for d in given.dimensions:
        trials = [
            Trial(solver, bbob, (function, instance, d), 50 * d, seed=100 * instance + function)
            for instance in given.instances
            for solver in given.solvers
            for function in range(1, 25)
            if solver != "PyBADS" or d <= 5
        ]
        traces = run(trials, given.cores)
        print_table(
            [f"d = {d}", *(f"{k} d runs" for k in CHECKPOINTS), "CPU seconds"],
            (
                [name, *(share(own, k * d) for k in CHECKPOINTS), np.mean([t.seconds for t in own])]
                for name, own in group(traces, lambda trial: trial.name).items()
            ),
        )
        profiles.draw(f"bbob-{d}", traces)


if __name__ == "__main__":
    main()
