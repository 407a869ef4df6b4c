"""The optimiser's own CPU time and memory, beside pySOT's in the same run."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import emuopt
from benchmarks.harness import Trial, arguments, perform, print_table
from emuopt.problems import ackley


def measured(solver: str, dimension: int, budget: int) -> tuple[float, float]:
    """CPU seconds and peak megabytes. The first call loads whatever the solver imports."""
    perform(Trial(solver, ackley, (2,), 20, 0))
    seconds = perform(Trial(solver, ackley, (dimension,), budget, 0)).seconds
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def growth(budget: int) -> tuple[list[list[float]], float]:
    """The time of a DYCORS step at 30-D as the runs mount up, and the peak megabytes."""
    problem, clock = ackley(30), []

    def note(result: object) -> None:
        clock.append(time.process_time())

    emuopt.minimize(problem, problem.bounds, budget, "dycors", 0, callback=note)
    marks = [budget // 8, budget // 4, budget // 2, budget]
    steps = [1000 * float(np.median(np.diff(clock[n - 50 : n]))) for n in marks]
    powers = ["", *np.diff(np.log2(steps))]
    rows = [list(row) for row in zip(marks, steps, powers, strict=True)]
    return rows, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    given = arguments(__doc__, runs=5000, repeats=3)
    cases = [("pySOT", 30, 500), ("dycors", 30, 500), ("auto", 30, 500), ("dycors", 200, 1000)]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        rounds = [
            [fresh.submit(measured, *case).result() for case in cases] for _ in range(given.repeats)
        ]
        figures = np.median(rounds, axis=0)
        print_table(
            ["solver", "d", "runs", "CPU seconds", "pySOT's at 30-D / this", "peak MB"],
            (
                [*case, seconds, figures[0][0] / seconds, int(megabytes)]
                for case, (seconds, megabytes) in zip(cases, figures, strict=True)
            ),
        )
        rows, megabytes = fresh.submit(growth, given.runs).result()
    print_table(["runs", "milliseconds a step", "power of n since the last row"], rows)
    print(f"Peak memory at {given.runs} runs: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
