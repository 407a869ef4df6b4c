"""Discovery beside restarted BOBYQA: the runs needed to find a share of the optima.

The optima are the local minima within 80% of the way from the lowest to the mean, from 3000
gradient descents. One counts as found by BOBYQA as soon as any run is within 0.2% of each range of
it; for `auto`, that run must also lie at an optimum which it reports in the end.
"""

import functools
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import ioh
import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

import emuopt
from benchmarks.harness import Spent, arguments, print_table
from emuopt import problems
from emuopt.problems import Problem

CLOSE = 0.002
_CEC2013 = {1102: 1, 1103: 1, 1104: 2, 1105: 2, 1110: 2}  # the dimension of each of ioh's ids
BUDGETS = {1: 100, 2: 250, 3: 250, 4: 500, 6: 500}


@functools.cache
def suite() -> dict[str, Problem]:
    own = [problems.modified_schubert, problems.branin, problems.hartman3, problems.hartman6]
    found = {p.name: p for p in [*own, problems.shekel5, problems.shekel7, problems.shekel10]}
    for number, dimension in _CEC2013.items():
        f = ioh.get_problem(number, 1, dimension)
        box = tuple(zip(f.bounds.lb, f.bounds.ub, strict=True))
        found[f.meta_data.name] = Problem(f.meta_data.name, lambda x, f=f: -f(x), box)
    return found


def in_cube(name: str) -> tuple:
    problem = suite()[name]
    low, high = np.array(problem.bounds, dtype=float).T
    return lambda unit: problem(low + np.clip(unit, 0, 1) * (high - low)), len(low)


@functools.cache
def true_optima(name: str) -> np.ndarray:
    (f, d), rng = in_cube(name), np.random.default_rng(0)
    starts = rng.random((3000, d))
    values, minima = np.array([f(x) for x in starts]), np.empty((0, d))
    for x in starts[:: 10 if d < 3 else 3]:  # small steps first, so as to stay in the basin
        end = optimize.minimize(lambda z: f(z / 50), 50 * x, bounds=[(0, 50)] * d, tol=1e-12).x / 50
        around = np.clip(end + 1e-3 * np.vstack([np.eye(d), -np.eye(d)]), 0, 1)
        if cdist([end], minima).min(initial=1) > 0.01 and f(end) <= min(map(f, around)):
            minima = np.vstack([minima, end])
    depths = np.array([f(x) for x in minima])
    return minima[depths <= depths.min() + 0.8 * (values.mean() - depths.min())]


def bobyqa_runs(name: str, budget: int, seed: int) -> np.ndarray:
    """Each descent stops at the accuracy that is asked for, so that none is wasted."""
    import nlopt

    (f, d), rng, points = in_cube(name), np.random.default_rng(seed), []
    while len(points) < budget:
        solver = nlopt.opt(nlopt.LN_BOBYQA, d)
        solver.set_min_objective(lambda x, _: points.append(x.copy()) or f(x))
        solver.set_lower_bounds(0)
        solver.set_upper_bounds(1)
        solver.set_initial_step(0.1)
        solver.set_xtol_abs(CLOSE / 4)
        with suppress(nlopt.RoundoffLimited, Spent):
            solver.optimize(rng.uniform(0.1, 0.9, d))
    return np.array(points[:budget])


def first_hits(name: str, seed: int, truth: np.ndarray) -> tuple:
    """Each solver's run that first found each optimum, and what `auto` spent and got wrong."""
    f, d = in_cube(name)
    found = emuopt.find_optima(f, [(0, 1)] * d, BUDGETS[d], seed=seed)
    gaps = cdist(truth, [optimum.x for optimum in found.optima], "chebyshev")
    hits = []
    for points in (found.history.x, bobyqa_runs(name, 20 * BUDGETS[d], seed)):
        close = cdist(truth, points, "chebyshev") <= CLOSE
        hits.append(np.where(close.any(axis=1), close.argmax(axis=1) + 1.0, np.inf))
    hits[0][gaps.min(axis=1) > CLOSE] = np.inf
    return *hits, found.nfev, np.sum(gaps.min(axis=0) > 0.01)


def runs_for(hits: int, ours: np.ndarray, theirs: np.ndarray) -> str:
    """After how many runs each solver has that many hits, over all the seeds."""
    own, other = (np.sort(runs.ravel())[max(hits - 1, 0)] for runs in (ours, theirs))
    return f"{own:.0f} / {other:.0f} = {own / other:.2f}"


def main() -> None:
    given, rows = arguments(__doc__, seeds=20, first=0, problems=list(suite())), []
    seeds = range(given.first, given.first + given.seeds)
    with ProcessPoolExecutor(given.cores) as pool:
        for name in given.problems:
            truth = true_optima(name)
            jobs = [pool.submit(first_hits, name, seed, truth) for seed in seeds]
            ours, theirs, spent, false = map(
                np.array, zip(*(j.result() for j in jobs), strict=True)
            )
            count = int(np.isfinite(ours).sum())
            row = [name, truth.shape[1], len(truth), count / ours.size, int(false.sum())]
            costs = [runs_for(hits, ours, theirs) for hits in (ours.size * 3 // 4, count)]
            every = " / ".join(f"{np.median(runs.max(axis=1)):.0f}" for runs in (ours, theirs))
            rows.append([*row, int(np.median(spent)), *costs, every])
    header = ["problem", "d", "optima", "share found", "false", "runs until `auto` stops"]
    costs = ["runs to 75%: `auto` / BOBYQA", "to the share found", "to all, in the median seed"]
    print_table([*header, *costs], rows)


if __name__ == "__main__":
    main()
