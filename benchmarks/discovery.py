"""Discovery with many workers, with many parameters, and when it says that it has finished."""

import functools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import ndimage, optimize, stats
from scipy.spatial.distance import cdist

import emuopt
from benchmarks.harness import arguments, print_table
from benchmarks.schubert import MINIMA
from emuopt.jobs.robust.discovery import DISCOVERIES
from emuopt.problems import hartman6, modified_schubert
from emuopt.results.optima import EXHAUSTED


def rounds(problem, budget: int, seed: int) -> list[float]:
    """Of 16 workers: how many, how busy they are, and whether Schubert's minima are all found."""
    low, high = np.transpose(problem.bounds)
    engine, count = DISCOVERIES["auto"](len(low), budget, np.random.default_rng(seed), 16), 0
    while len(points := engine.ask()):
        engine.tell(points, [problem(low + (high - low) * point) for point in points])
        count += 1
    found = [low + (high - low) * minimum.point for minimum in engine.minima]
    exact = len(found) == 8 and len(low) == 2 and cdist(found, MINIMA).min(axis=0).max() < 0.005
    return [count, len(engine.archive), len(engine.archive) / count / 16, exact]


def workers(seed: int) -> list[float]:
    return [*rounds(modified_schubert, 300, seed), *rounds(hartman6, 600, seed)[:3]]


def basins(d: int, seed: int) -> list[float]:
    """Four rotated ones: bowls for an even seed, and bells for an odd one."""
    rng = np.random.default_rng([seed, d])
    centres, depths = rng.uniform(0.15, 0.85, (4, d)), rng.uniform(0.8, 1, 4)
    turns = stats.ortho_group.rvs(d, 4, rng) * rng.uniform(0.7, 1.5, (4, 1, d))

    def fun(x):
        squares = np.sum(np.einsum("ki,kij->kj", x - centres, turns) ** 2, axis=1) / d
        return np.min(-depths * np.exp(-squares / 0.05) if seed % 2 else 8 * squares - depths)

    found = emuopt.find_optima(fun, [(0, 1)] * d, 60 * d, seed=seed)
    gaps = cdist([optimum.x for optimum in found.optima], centres, "chebyshev")
    return [np.mean(gaps.min(axis=0) < 0.03), np.sum(gaps.min(axis=1) >= 0.03)]


def landscape(seed: int):
    """Bells of all widths, a smooth random field, or a rippled bowl."""
    rng, d = np.random.default_rng(seed), 2 + seed // 3 % 2
    count = rng.integers(2, 9)
    centres, widths = rng.random((count, d)), rng.uniform(0.06, 0.2, count)
    depths, phases = rng.uniform(0.4, 1, count), rng.uniform(0, 7, 12)
    waves, ripples = rng.normal(0, rng.uniform(4, 10), (d, 12)), rng.uniform(15, 45, d)

    def fun(x):
        if seed % 3 == 0:
            squares = np.sum((x[..., None, :] - centres) ** 2, axis=-1)
            return -np.exp(-squares / widths**2 / 2) @ depths
        if seed % 3 == 1:
            return np.cos(x @ waves + phases).sum(axis=-1)
        shifted = x - 0.3 - 0.4 * centres[0]
        return np.sum(shifted**2 - 0.06 * depths[0] ** 2 * np.cos(ripples * shifted), axis=-1)

    return fun, d, rng.choice([0.1, 0.3, 0.5, 0.8])


def stopping(seed: int) -> list[float]:
    """Whether it claims to have finished, and how many optima a grid shows that it has missed."""
    fun, d, ratio = landscape(seed)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 200 if d == 2 else 60)] * d), axis=-1)
    values = fun(grid)
    starts = grid[values == ndimage.minimum_filter(values, 3, mode="nearest")]
    ends = [
        optimize.minimize(fun, x, bounds=[(max(a - 0.03, 0), min(a + 0.03, 1)) for a in x])
        for x in starts
    ]
    ends = [
        e
        for e in ends
        if np.abs(optimize.minimize(fun, e.x, bounds=[(0, 1)] * d).x - e.x).max() < 0.01
    ]
    lowest = min(end.fun for end in ends)
    # Those at the very threshold may fairly fall on either side.
    good = [end.x for end in ends if end.fun < lowest + 0.9 * ratio * (values.mean() - lowest)]
    found = emuopt.find_optima(fun, [(0, 1)] * d, 150 * d, ratio, seed=seed)
    missed = np.sum(cdist(good, [optimum.x for optimum in found.optima]).min(axis=1) > 0.04)
    return [found.message == EXHAUSTED, missed, found.remaining, seed % 3]


def main() -> None:
    parts = ["workers", "basins", "stopping"]
    given = arguments(
        __doc__, parts=parts, first=0, seeds=6, landscapes=102, dimensions=[10, 16, 20]
    )
    seeds = range(given.first, given.first + given.seeds)
    with ProcessPoolExecutor(given.cores) as pool:
        if "workers" in given.parts:
            header = ["rounds", "runs", "busy"]
            header = [
                *(f"Schubert: {h}" for h in [*header, "all eight"]),
                *(f"Hartman 6: {h}" for h in header),
            ]
            print_table(header, [np.mean(list(pool.map(workers, seeds)), axis=0)])
        if "basins" in given.parts:
            rows = [
                [d, *np.mean(list(pool.map(functools.partial(basins, d), seeds)), axis=0)]
                for d in given.dimensions
            ]
            print_table(["d", "share found", "false optima"], rows)
        if "stopping" in given.parts:
            seeds = range(given.first, given.first + given.landscapes)
            claimed, missed, remaining, kind = np.array(list(pool.map(stopping, seeds))).T
            groups = {
                "bells": kind == 0,
                "fields": kind == 1,
                "ripples": kind == 2,
                "all": kind >= 0,
            }
            print_table(
                ["landscapes", "count", "claims", "true claims", "missed", "estimated to remain"],
                (
                    [
                        name,
                        own.sum(),
                        int(claimed[own].sum()),
                        int((claimed * (missed == 0))[own].sum()),
                        missed[own].mean(),
                        remaining[own].mean(),
                    ]
                    for name, own in groups.items()
                ),
            )


if __name__ == "__main__":
    main()
