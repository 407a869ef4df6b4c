"""BBOB under constraints that never bind, and under ones that do.

The active suite is built as COCO's `bbob-constrained` is (Dufossé, Atamna, Hansen and others 2022):
a point away from the function's minimum is made the constrained optimum, by planes through it whose
normals add up to minus the gradient. One of them is bent. The figure is the share of COCO's 51
targets, above that optimum, that feasible runs reach.
"""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import optimize

import emuopt
from benchmarks.bbob import CHECKPOINTS, TARGETS, bbob
from benchmarks.constrained import cobyqa
from benchmarks.harness import arguments, print_table
from benchmarks.peers import nomad_runs

IDLE = {
    "none": [],
    "on an output": [{"output": "load", "max": 1e4}],
    "on the inputs": [lambda x: x.sum() - 1e4],
}
UNIMODAL = (1, 2, 10, 11, 12, 14)


def idle(case: tuple) -> list[float]:
    kind, function, instance, d = case
    problem = bbob(function, instance, d)

    def outputs(x):
        return {"value": problem(x), "load": x @ x}

    found = emuopt.minimize(outputs, problem.bounds, 50 * d, seed=function, constraints=IDLE[kind])
    return _shares(found.history.fun, d)


class Active:
    def __init__(self, function: int, count: int, instance: int, d: int) -> None:
        rng = np.random.default_rng([function, count, instance])
        self.problem, self.bounds = bbob(function, instance, d), [(-5, 5)] * d
        self.optimum = rng.uniform(-3, 3, d)
        slope = optimize.approx_fprime(self.optimum, self.problem, 1e-7)
        self.unit = np.linalg.norm(slope) / 10
        aside = rng.normal(size=(count, d))
        aside -= np.outer(aside @ slope, slope) / (slope @ slope)
        self.normals = (aside - aside.mean(axis=0)) / d**0.5 - slope / np.linalg.norm(slope)
        self.constraints = [{"output": f"g{i}", "max": 0} for i in range(count)]

    def __call__(self, x):
        offset = x - self.optimum
        limits = self.normals @ offset + 0.02 * (offset @ offset) * np.eye(len(self.normals))[0]
        value = (self.problem(x) - self.problem(self.optimum)) / self.unit
        return {"value": value} | {f"g{i}": g for i, g in enumerate(limits)}


def active(case: tuple) -> list[float]:
    solver, function, count, instance, d = case
    problem, budget = Active(function, count, instance, d), 50 * d
    if solver == "COBYQA":
        costs = cobyqa(problem, budget, instance)
    elif solver == "NOMAD":
        runs = nomad_runs(
            lambda x: list(problem(x).values()), np.array(problem.bounds), budget, instance, count
        )
        costs = [run[0] if max(run[1:]) <= 0 else np.inf for run in runs]
    else:
        found = emuopt.minimize(
            problem, problem.bounds, budget, seed=instance, constraints=problem.constraints
        )
        costs = [run.fun if run.status == "ok" else np.inf for run in found.history]
    return _shares(costs, d)


def _shares(costs, d: int) -> list[float]:
    return [np.mean(np.min(costs[: k * d]) <= TARGETS) for k in CHECKPOINTS]


def main() -> None:
    given = arguments(
        __doc__, d=5, instances=[6, 7], kinds=list(IDLE), solvers=["auto", "COBYQA", "NOMAD"]
    )
    with ProcessPoolExecutor(given.cores) as pool:
        for name, trial, labels, axes in (
            ("idle constraint", idle, given.kinds, [range(1, 25)]),
            ("active constraints", active, given.solvers, [UNIMODAL, (1, 2, 4)]),
        ):
            cases = {
                x: itertools.product([x], *axes, given.instances, [given.d]) for x in labels if x
            }
            print_table(
                [name, *(f"{k} d runs" for k in CHECKPOINTS)],
                ([x, *np.mean(list(pool.map(trial, c)), axis=0)] for x, c in cases.items()),
            )


if __name__ == "__main__":
    main()
