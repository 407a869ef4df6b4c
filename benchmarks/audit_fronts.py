"""Reported fronts against their own runs and a grid, on random unfriendly problems.

Each has two to four objectives of very different sizes, some of them maximised, over two
parameters. Up to two traits make it unfriendly.
"""

import numpy as np

import emuopt
from emuopt.engines.hypervolume import non_dominated

TRAITS = ("limit", "crash", "whole", "kink", "waves", "batches")
_MOVED = 0.1  # of the front's spans: a gain in every objective that a settled front cannot have


class Problem:
    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([25, seed])
        self.traits = [str(t) for t in rng.choice(TRAITS, rng.integers(0, 3), replace=False)]
        count = int(rng.choice([2, 2, 3, 4]))
        self.signs = rng.choice([-1, 1], count)
        self._centres, self._sizes = rng.random((count, 2)), 10 ** rng.uniform(-4, 4, count)
        self._waves, self._hole = rng.normal(0, 7, (2, count)), rng.random(2)
        self.level = rng.uniform(0.8, 1.3)

    def costs(self, x: np.ndarray) -> np.ndarray:
        power = 1 if "kink" in self.traits else 2
        distances = np.sum(np.abs(x[..., None, :] - self._centres) ** power, axis=-1)
        return self._sizes * (distances + 0.08 * np.sin(x @ self._waves) * ("waves" in self.traits))

    def crashes(self, x: np.ndarray) -> np.ndarray:
        return ("crash" in self.traits) & (np.linalg.norm(x - self._hole, axis=-1) < 0.2)

    def is_feasible(self, x: np.ndarray) -> np.ndarray:
        return ~self.crashes(x) & ((x.sum(axis=-1) <= self.level) | ("limit" not in self.traits))

    def __call__(self, x: np.ndarray) -> dict | None:
        values = {f"f{k}": value for k, value in enumerate(self.signs * self.costs(x))}
        return None if self.crashes(x) else values | {"sum": x.sum()}


def trial(seed: int) -> tuple[list[str], list[str] | None, bool]:
    """A front is doubted if it is said that more runs may move it."""
    problem, faults = Problem(seed), []
    step = 0.1 if "whole" in problem.traits else None
    goals = {f"f{k}": "minimize" if s > 0 else "maximize" for k, s in enumerate(problem.signs)}
    limits = [{"output": "sum", "max": problem.level}] if "limit" in problem.traits else None
    how = {"constraints": limits, "batch_size": 8 if "batches" in problem.traits else 1}
    bounds = [{"low": 0, "high": 1, "step": step}, (0, 1)]
    front = emuopt.find_front(problem, bounds, goals, 40, seed, **how)
    if not front.optima:
        return problem.traits, None, True
    designs, runs = np.array([point.x for point in front.optima]), front.history.x
    costs, others = problem.costs(designs), problem.costs(runs[problem.is_feasible(runs)])
    if not problem.is_feasible(designs).all():
        faults.append("a design is infeasible")
    gaps = others[:, None] - costs
    if front.conflict and np.any((gaps <= 0).all(axis=2) & (gaps < 0).any(axis=2)):
        faults.append("a run dominates a design")
    grid = np.stack(np.meshgrid(np.linspace(0, 1, 11 if step else 81), np.linspace(0, 1, 81)), -1)
    truth = problem.costs(grid[problem.is_feasible(grid)])
    truth = truth[non_dominated(truth)]
    shifts = ((costs[:, None] - truth) / (np.ptp(truth, axis=0) + 1e-300)).min(axis=2).max(axis=1)
    if len(truth) > 1 and np.median(shifts) > _MOVED:
        faults.append(f"the front is {np.median(shifts):.0%} of its span from the true one")
    if len(truth) > 3 and not front.conflict:
        faults.append("the objectives do conflict")
    return problem.traits, faults, not front.settled
