"""The CEC 2014 expensive suite, beside Tables II to IV of Müller, Krityakierne and Shoemaker.

--data is a JSON file of the organisers' shifts and matrices: for each of F1 to F24, its
`function`, `shift`, `matrix` if it has one, and `value_at_ones` from their program.
"""

import json
from pathlib import Path

import numpy as np

from benchmarks import profiles
from benchmarks.harness import Trial, arguments, group, print_table, run
from emuopt.problems import Problem, cec2014

ZERO = 1e-8
# The better median of versions A and B, F1 to F24. Where the paper prints 0.0000, half its last
# digit stands in.
PAPER = [
    *(0, 0, 0, 5e-5, 0.0008, 0.0025, 0.0005, 0.0005, 0.1537, 0, 0, 0),
    *(0.0001, 0.0001, 5e-5, 0.0099, 0.0001, 0.0024, 7.1151, 17.5148, 28.4763),
    *(19.4017, 42.8138, 84.5724),
]


def official(data: Path, number: int) -> Problem:
    entry = json.loads(data.read_text())[f"F{number}"]
    problem = cec2014(entry["function"], entry["shift"], entry.get("matrix"))
    assert np.isclose(problem(np.ones(len(problem.bounds))), entry["value_at_ones"], rtol=1e-9)
    return problem


def main() -> None:
    given = arguments(
        __doc__,
        data=Path("cec2014-expensive.json"),
        solvers=["somods-a", "somods-b", "auto"],
        functions=list(range(1, 25)),
        seeds=5,
    )
    trials = [
        Trial(solver, official, (given.data, n), 50 * len(official(given.data, n).bounds), seed)
        for n in given.functions
        for solver in given.solvers
        for seed in range(given.seeds)
    ]
    traces = run(trials, given.cores)
    medians = {
        key: median if (median := float(np.median([t.best[-1] for t in own]))) > ZERO else 0.0
        for key, own in group(traces, lambda trial: (trial.case[1], trial.name)).items()
    }
    table = np.array([[medians[n, solver] for solver in given.solvers] for n in given.functions])
    paper = np.array(PAPER)[np.array(given.functions) - 1]
    names = [f"F{n} {official(given.data, n).name}" for n in given.functions]
    rows = [[name, *row, theirs] for name, row, theirs in zip(names, table, paper, strict=True)]
    print_table(["median error", *given.solvers, "paper"], rows)
    for solver, column in zip(given.solvers, table.T, strict=True):
        print(f"{solver}: at or below the paper on {np.sum(column <= paper)} of {len(paper)}")
    if versions := [i for i, solver in enumerate(given.solvers) if solver.startswith("somods")]:
        better = table[:, versions].min(axis=1)
        count = np.sum((better <= 2 * paper) | (better < 1e-3))
        print(f"The better SO-MODS: within twice the paper's, or under 1e-3, on {count}")
    profiles.draw("cec2014", traces)


if __name__ == "__main__":
    main()
