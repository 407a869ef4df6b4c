"""`minimize(noise=True)` beside PyBADS and Py-BOBYQA in their noisy modes, with 40 d runs.

Each problem has a depth of one from its mean to its minimum, and normal noise of 1% or 10% of that.
Regret is of the noise-free function. `--coverage N` instead checks the reported standard error in N
trials, and `--basins N` what discovery and selection make of one basin, and of two alike.
`--rare N` tries N problems with rare, large losses.
"""

import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import optimize, stats

import emuopt
from benchmarks.harness import arguments, print_table

SHAPES, DIMENSIONS, NOISES = ("smooth", "lopsided", "multimodal"), (2, 5, 10), (0.01, 0.1)


def problem(shape: str, d: int, seed: int):
    """Of the unit cube, with a least value of zero."""
    rng = np.random.default_rng([seed, d, SHAPES.index(shape)])
    centres = rng.uniform(0.2, 0.8, (3, d))
    turn = stats.ortho_group.rvs(d, random_state=rng) * np.geomspace(0.7, 1.6, d)

    def raw(x):
        z = (x - centres[0]) @ turn
        if shape == "smooth":
            return np.sum(z**2, axis=-1)
        if shape == "lopsided":
            return np.sum(np.exp(3 * z) - 3 * z, axis=-1)
        squares = np.sum(((x[..., None, :] - centres) @ turn) ** 2, axis=-1)
        return -np.max([1, 0.8, 0.7] * np.exp(-squares / (0.035 * d)), axis=-1)

    least = optimize.minimize(raw, centres[0]).fun
    depth = raw(rng.random((4000, d))).mean() - least
    return lambda x: float((raw(np.asarray(x)) - least) / depth)


def regret(case: tuple) -> float:
    solver, shape, d, noise, seed = case
    true, rng, box = (
        problem(shape, d, seed),
        np.random.default_rng(seed),
        np.outer([0, 1], [1.0] * d),
    )

    def noisy(x):
        return true(np.ravel(x)) + noise * rng.standard_normal()

    np.random.seed(seed)  # noqa: NPY002
    start = rng.uniform(0.1, 0.9, d)
    with warnings.catch_warnings(action="ignore"):
        if solver == "emuopt":
            x = emuopt.minimize(noisy, box.T, 40 * d, seed=seed, noise=True).x
        elif solver == "PyBADS":
            from pybads import BADS

            # Its final replicates do not move its answer, so it is spared them.
            options = {"max_fun_evals": 40 * d, "uncertainty_handling": True, "display": "off"}
            options |= {"noise_size": noise, "noise_final_samples": 0, "random_seed": seed}
            x = BADS(noisy, start, *box, *(0.05 + 0.9 * box), options=options).optimize()["x"]
        elif solver == "Py-BOBYQA":
            import pybobyqa

            how = {"rhobeg": 0.25, "maxfun": 40 * d, "objfun_has_noise": True, "do_logging": False}
            x = pybobyqa.solve(noisy, start, bounds=tuple(box), **how).x
        else:
            raise SystemExit(f"--solvers takes emuopt, PyBADS and Py-BOBYQA, not {solver}")
    return max(true(np.ravel(x)), 1e-12)


def standard_error(seed: int) -> float:
    """Of one reported value. A third of the trials have skewed noise, which varies over the box."""
    true, rng = problem(SHAPES[seed % 3], 2, seed), np.random.default_rng(seed)

    def noisy(x):
        skewed = (rng.gamma(4) - 4) / 2 * (0.3 + 2 * x[0])
        return true(x) + NOISES[seed % 2] * (skewed if seed // 6 % 3 == 0 else rng.normal())

    found = emuopt.minimize(noisy, [(0, 1)] * 2, 80, seed=seed, noise=True)
    return (found.fun - true(found.x)) / found.fun_error


def rare_losses(seed: int) -> list[float]:
    """Protection has a price, and makes a large loss rarer. Gives the regret, as a share of that of
    no protection, and the reported value's error in standard errors.
    """
    rng, d = np.random.default_rng(seed), 1 + seed % 3
    size, chance, decay = rng.uniform([50, 0.1, 3], [150, 0.3, 6])

    def ordinary(x):
        return 10 * x[0] + 20 * np.sum((x[1:] - 0.4) ** 2)

    def noisy(x):
        is_lost = rng.random() < chance * np.exp(-decay * x[0])
        return ordinary(x) + rng.normal(0, 0.5) + is_lost * size * rng.gamma(9) / 9

    found = emuopt.minimize(noisy, [(0, 1)] * d, 80 + 40 * d, seed=seed, noise=True)
    true = ordinary(found.x) + size * chance * np.exp(-decay * found.x[0])
    grid = np.linspace(0, 1, 1001)
    least = np.min(10 * grid + size * chance * np.exp(-decay * grid))
    return [(true - least) / (size * chance - least), (found.fun - true) / found.fun_error]


def basins(seed: int) -> list[bool]:
    one, box, rng = problem("lopsided", 2, seed), [(0, 1)] * 2, np.random.default_rng(seed)

    def twins(x):
        return 16 * (abs(x[0] - 0.5) - 0.25) ** 2 + 4 * (x[1] - 0.4) ** 2 + 0.07 * rng.normal()

    single = emuopt.find_optima(
        lambda x: one(x) + 0.1 * rng.normal(), box, 150, seed=seed, noise=True
    )
    both = emuopt.find_optima(twins, box, 150, seed=seed, noise=True)
    ranked = emuopt.select_optimum(twins, box, both, 0.04, seed, noise=True)
    return [
        len(single.optima) == 1,
        len(both.optima) == 2,
        ranked.optima[0].probability_best > 0.95,
    ]


def main() -> None:
    solvers = ["emuopt", "PyBADS", "Py-BOBYQA"]
    given = arguments(__doc__, seeds=2, first=0, coverage=0, basins=0, rare=0, solvers=solvers)
    with ProcessPoolExecutor(given.cores) as pool:
        if given.coverage:
            errors = np.array(
                list(pool.map(standard_error, range(given.first, given.first + given.coverage)))
            )
            print(
                f"95% intervals hold: {np.mean(abs(errors) < 1.96):.1%}; bias: {errors.mean():.2f}"
            )
            return
        if given.rare:
            seeds = range(given.first, given.first + given.rare)
            regrets, errors = np.transpose(list(pool.map(rare_losses, seeds)))
            figures = [np.median(regrets), regrets.mean(), np.mean(abs(errors) < 1.96)]
            print_table(["median regret", "mean regret", "95% intervals hold"], [figures])
            return
        if given.basins:
            counts = np.sum(
                list(pool.map(basins, range(given.first, given.first + given.basins))), axis=0
            )
            print_table(["one basin: one optimum", "two: both found", "two: sure of one"], [counts])
            return
        axes = (
            given.solvers,
            SHAPES,
            DIMENSIONS,
            NOISES,
            range(given.first, given.first + given.seeds),
        )
        logs = np.log(list(pool.map(regret, itertools.product(*axes)))).reshape(
            list(map(len, axes))
        )
    rows = [
        [solver, *np.exp([*own.mean(axis=(1, 2, 3)), *own.mean(axis=(0, 2, 3)), own.mean()])]
        for solver, own in zip(given.solvers, logs, strict=True)
    ]
    print_table(["geometric mean regret", *SHAPES, *(f"d = {d}" for d in DIMENSIONS), "all"], rows)


if __name__ == "__main__":
    main()
