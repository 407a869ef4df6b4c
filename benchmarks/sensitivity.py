"""Sobol indices after 20 d runs, beside SALib and OpenTURNS's sparse chaos; and small risks.

The true indices are from a million quasi-random runs of each function, and the true risks from ten
million plain ones or, for the least, a weighted sample.
"""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import special, stats

import emuopt
from benchmarks.harness import arguments, print_table


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def sobol_g(x):
    sizes = (0, 1, 4.5, 9, 99, 99, 99, 99)
    return np.prod(
        [(np.abs(4 * one - 2) + a) / (1 + a) for one, a in zip(x, sizes, strict=True)], 0
    )


def borehole(x):
    well, reach, upper, upper_head, lower, lower_head, length, conductivity = x
    log = np.log(reach / well)
    resistance = log * (1 + 2 * length * upper / (log * well**2 * conductivity) + upper / lower)
    return 2 * np.pi * upper * (upper_head - lower_head) / resistance


def wing_weight(x):
    area, fuel, aspect, sweep, pressure, taper, thickness, load, weight, paint = x
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    size = area**0.758 * fuel**0.0035 * pressure**0.006 * (load * weight) ** 0.49
    return 0.036 * shape * size + area * paint


def piston(x):
    mass, area, volume, spring, pressure, ambient, filling = x
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * ambient / filling
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / swept**2))


FUNCTIONS = {
    "Ishigami": (ishigami, [(-np.pi, np.pi)] * 3),
    "Sobol g": (sobol_g, [(0, 1)] * 8),
    "Borehole": (
        borehole,
        [
            *[(0.05, 0.15), (100, 50000), (63070, 115600), (990, 1110)],
            *[(63.1, 116), (700, 820), (1120, 1680), (9855, 12045)],
        ],
    ),
    "Wing weight": (
        wing_weight,
        [
            *[(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45)],
            *[(0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)],
        ],
    ),
    "Piston": (
        piston,
        [
            *[(30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000)],
            *[(90000, 110000), (290, 296), (340, 360)],
        ],
    ),
}


def true_indices(fun, marginals, power: int = 16) -> np.ndarray:
    """First-order and total, (2, d), by the estimators of Saltelli and others (2010)."""
    d = len(marginals)
    shares = stats.qmc.Sobol(2 * d, rng=0).random_base2(power).clip(1e-12).T
    a, b = (
        np.array([one.ppf(row) for one, row in zip(marginals, half, strict=True)])
        for half in np.split(shares, 2)
    )
    at_a, at_b = fun(a), fun(b)
    changes = [fun(np.where(np.arange(d)[:, None] == i, b, a)) - at_a for i in range(d)]
    both = np.append(at_a, at_b)
    first = np.mean((at_b - both.mean()) * changes, axis=1)
    return np.array([first, np.mean(np.square(changes), axis=1) / 2]) / both.var()


def ours(fun, box, budget, seed):
    found = emuopt.propagate(fun, box, budget, seed)
    return found.first, found.total


def salib(fun, box, budget, seed):
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as sampling

    problem = {"num_vars": len(box), "names": list(map(str, range(len(box)))), "bounds": box}
    # The power of two that gives it the nearest number of runs.
    size = 2 ** round(np.log2(budget / (len(box) + 2)))
    points = sampling.sample(problem, size, calc_second_order=False, seed=seed)
    found = analysis.analyze(problem, fun(points.T), calc_second_order=False, seed=seed)
    return found["S1"], found["ST"]


def chaos(fun, box, budget, seed):
    """Least-angle regression, with the degree that has the least error at left-out runs."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    d, (low, high) = len(box), np.transpose(box)
    design = stats.qmc.LatinHypercube(d, optimization="random-cd", rng=seed).random(budget)
    points = low + (high - low) * design
    joint = ot.JointDistribution([ot.Uniform(*map(float, ends)) for ends in box])
    order = ot.HyperbolicAnisotropicEnumerateFunction(d, 0.75)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d, order)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    fits = []
    for degree in range(2, 13):
        if (size := order.getBasisSizeFromTotalDegree(degree)) > 1000:
            break
        strategies = ot.FixedStrategy(basis, size), ot.LeastSquaresStrategy(selection)
        algorithm = ot.FunctionalChaosAlgorithm(points, fun(points.T)[:, None], joint, *strategies)
        algorithm.run()
        fits.append(algorithm.getResult())
    indices = ot.FunctionalChaosSobolIndices(min(fits, key=lambda fit: min(fit.getErrorHistory())))
    return [[of(i) for i in range(d)] for of in (indices.getSobolIndex, indices.getSobolTotalIndex)]


SOLVERS = {"propagate": ours, "OpenTURNS": chaos, "SALib": salib}


def worst_error(name: str, solver: str, seed: int) -> tuple[float, float]:
    """And the CPU seconds."""
    fun, box = FUNCTIONS[name]
    truth = true_indices(fun, [stats.uniform(low, high - low) for low, high in box], 17)
    start = time.process_time()
    found = SOLVERS[solver](fun, box, 20 * len(box), seed)
    return np.abs(found - truth).max(), time.process_time() - start


def four_branches(x, margin):
    """Echard, Gayton and Lemaire (2011), as is the oscillator. Each fails below zero."""
    bend, along, across = 0.1 * (x[0] - x[1]) ** 2, (x[0] + x[1]) / 2**0.5, x[0] - x[1]
    sides = [3 + bend - along, 3 + bend + along, margin / 2**0.5 + across, margin / 2**0.5 - across]
    return np.min(sides, axis=0)


def oscillator(x):
    mass, first, second, reach, force, duration = x
    rate = np.sqrt((first + second) / mass)
    return 3 * reach - np.abs(2 * force / (mass * rate**2) * np.sin(rate * duration / 2))


def oscillator_inputs(force: float, sd: float) -> list:
    moments = [(1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (force, sd), (1, 0.2)]
    return [stats.norm(*pair) for pair in moments]


RISKS = {
    "Four branches": (lambda x: four_branches(x, 6), [stats.norm()] * 2),
    "Four branches, wider apart": (lambda x: four_branches(x, 7), [stats.norm()] * 2),
    "Oscillator": (oscillator, oscillator_inputs(1, 0.2)),
    "Oscillator, with less force": (oscillator, oscillator_inputs(0.7, 0.13)),
    "Two tails of a skewed product": (
        lambda x: 1.3 - np.abs(np.log(x[0] * x[1] / x[2]) - 0.1),
        [stats.lognorm(0.25), stats.gumbel_r(1, 0.15), stats.weibull_min(9)],
    ),
}


def true_risk(fun, marginals) -> float:
    """From a million runs that are spread 1.6 times as widely, and weighted."""
    scores = special.ndtri(stats.qmc.Sobol(len(marginals), rng=0).random_base2(20).clip(1e-12)).T
    wide = np.clip(1.6 * scores, -8, 8)
    weights = np.prod(1.6 * np.exp((scores**2 - wide**2) / 2), axis=0)
    values = [one.ppf(special.ndtr(row)) for one, row in zip(marginals, wide, strict=True)]
    with np.errstate(invalid="ignore"):
        return float(np.mean(weights * (fun(np.array(values)) < 0)))


def risk_ratio(name: str, seed: int) -> tuple[float, float, bool]:
    fun, marginals = RISKS[name]
    truth = true_risk(fun, marginals)
    found = emuopt.propagate(fun, marginals, 70, seed, constraints=[{"output": "value", "min": 0}])
    return truth, found.risk / truth, found.risk_interval[0] <= truth <= found.risk_interval[1]


def main() -> None:
    given = arguments(__doc__, parts=["indices", "risks"], solvers=list(SOLVERS), first=0, seeds=5)
    seeds, rows = range(given.first, given.first + given.seeds), []
    with ProcessPoolExecutor(given.cores) as pool:
        for name in FUNCTIONS if "indices" in given.parts else ():
            jobs = [
                [pool.submit(worst_error, name, one, s) for s in seeds] for one in given.solvers
            ]
            errors, seconds = np.median([[job.result() for job in own] for own in jobs], axis=1).T
            rows.append([name, *errors, seconds[0]])
        print_table(["median of the worst error", *given.solvers, "CPU seconds of the first"], rows)
        rows = []
        for name in RISKS if "risks" in given.parts else ():
            truths, ratios, held = np.transpose(
                list(pool.map(risk_ratio, [name] * len(seeds), seeds))
            )
            errors = np.abs(ratios - 1)
            rows.append([name, truths[0], np.median(errors), errors.max(), int(held.sum())])
        print_table(["70 runs", "risk", "median error", "worst error", "intervals that hold"], rows)


if __name__ == "__main__":
    main()
