"""`calibrate` beside brute force and PyVBMC, with 30 d runs.

The figure is the mean total variation of the marginals, over 20 bins, from a long random-walk
Metropolis run with parallel tempering on the true likelihood. `--coverage N` instead counts how
often the 90% intervals hold the truth, over N data sets whose truths are drawn from the prior.
"""

import functools
import itertools
import logging
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import emuopt
from benchmarks.harness import arguments, print_table

T = np.linspace(0.1, 5, 30)[:, None]


class Case(NamedTuple):
    model: Callable  # from (d, n) parameters to (m, n) values
    bounds: list
    truth: list
    sigma: float


def spill(x):
    """Bliznyuk, Ruppert, Shoemaker and others (2008), on a logarithmic scale."""
    mass, diffusion, place, delay = x
    s, t = (a.reshape(-1, 1) for a in np.meshgrid([0, 0.5, 1, 1.5, 2.5], np.linspace(3, 60, 20)))
    late = np.maximum(t - delay, 1e-9)
    first = np.exp(-(s**2) / (4 * diffusion * t)) / np.sqrt(diffusion * t)
    second = np.exp(-((s - place) ** 2) / (4 * diffusion * late)) / np.sqrt(diffusion * late)
    return np.log(1 + mass * (first + (t > delay) * second))


def two_modes(x):
    """The two rates of a chain of reactions can change places."""
    a, b, dose = x
    gap = np.where(a == b, 1e-9, b - a)
    return dose * a * b * np.exp(-b * T) * np.expm1(gap * T) / gap


def ridge(x):
    return x[0] * x[1] * T / (1 + 0.02 * x[1] * T) + x[2]


def unseen(x):
    return x[0] * np.exp(-x[1] * T) + x[2] + 0 * x[3]


def oscillator(x):
    return x[0] * np.exp(-x[1] * T) * np.cos(x[2] * T + x[3]) + x[4] + x[5] * T


def peaks(x):
    shapes = (x[i] * np.exp(-(((T - x[i + 1]) / x[i + 2]) ** 2)) for i in (0, 3, 6))
    return sum(shapes) + x[9]


PEAK_BOUNDS = [b for mid in (1, 2.5, 4) for b in ((0.5, 3), (mid - 0.5, mid + 0.5), (0.3, 0.9))]
CASES = {
    "spill": Case(
        spill, [(7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295)], [10, 0.07, 1.505, 30.15], 0.1
    ),
    "two modes": Case(two_modes, [(0.2, 3), (0.2, 3), (1, 10)], [0.6, 1.8, 5], 0.03),
    "curved ridge": Case(ridge, [(0.2, 4), (0.2, 4), (-1, 1)], [1.5, 1.2, 0.2], 0.3),
    "unseen parameter": Case(
        unseen, [(0.5, 5), (0.1, 3), (-1, 1), (0, 1)], [2, 0.8, 0.1, 0.5], 0.05
    ),
    "saturation": Case(lambda x: x[0] * T / (x[1] + T), [(0.5, 5), (0.1, 8)], [2, 3], 0.1),
    "oscillator": Case(
        oscillator,
        [(0.5, 3), (0.05, 1), (1, 6), (-1.5, 1.5), (-1, 1), (-0.3, 0.3)],
        [1.8, 0.35, 3.7, 0.4, 0.2, -0.1],
        0.1,
    ),
    "three peaks": Case(
        peaks, [*PEAK_BOUNDS, (-0.5, 0.5)], [2, 1.1, 0.5, 1.2, 2.4, 0.6, 1.7, 3.9, 0.45, 0.1], 0.05
    ),
}


def measure(case: Case, truth, seed: int) -> np.ndarray:
    exact = case.model(np.reshape(truth, (-1, 1)))[:, 0]
    return exact + np.random.default_rng([seed, 1]).normal(0, case.sigma, len(exact))


def brute_force(case: Case, observed: np.ndarray, steps: int = 2500) -> np.ndarray:
    """Many walkers at each of several temperatures, which exchange places."""
    rng, (low, high), walkers = np.random.default_rng(0), np.transpose(case.bounds), 60
    powers = np.geomspace(1, 1e-4, 10)[:, None]

    def log_likelihood(x):
        values = case.model(np.clip(x, low, high).reshape(-1, len(low)).T).T
        misfit = np.sum((values - observed) ** 2, axis=1).reshape(x.shape[:2]) / case.sigma**2
        return np.where(((x >= low) & (x <= high)).all(axis=2), -misfit / 2, -np.inf)

    x = rng.uniform(low, high, (len(powers), walkers, len(low)))
    values, kept = log_likelihood(x), []
    for step in range(steps):
        scales = 10 ** rng.uniform(-1.3, 0.1, (*values.shape, 1))
        trials = x + scales * (x[:, rng.permutation(walkers)] - x[:, rng.permutation(walkers)])
        new = log_likelihood(trials)
        taken = powers * (new - values) > np.log(rng.random(values.shape))
        x[taken], values[taken] = trials[taken], new[taken]
        for i in range(step % 2, len(powers) - 1, 2):
            gain = (powers[i] - powers[i + 1]) * (values[i + 1] - values[i])
            swap = gain > np.log(rng.random(walkers))
            for array in (x, values):
                array[i, swap], array[i + 1, swap] = array[i + 1, swap], array[i, swap]
        if step > steps // 2:
            kept.append(x[0].copy())
    return np.vstack(kept)


def total_variation(draws: np.ndarray, reference: np.ndarray) -> float:
    gaps = []
    for own, true in zip(draws.T, reference.T, strict=True):
        edges = np.linspace(*np.quantile(true, [0.001, 0.999]), 21)
        shares = [np.bincount(np.digitize(x, edges), minlength=22) / len(x) for x in (own, true)]
        gaps.append(np.abs(shares[0] - shares[1]).sum() / 2)
    return float(np.mean(gaps))


def fit(case: Case, observed: np.ndarray, seed: int):
    def model(x):
        return case.model(x[:, None])[:, 0]

    return emuopt.calibrate(model, case.bounds, observed, case.sigma, 30 * len(case.bounds), seed)


def by_pyvbmc(case: Case, observed: np.ndarray, seed: int) -> np.ndarray:
    from pyvbmc import VBMC

    def log_density(x):
        return (
            -np.sum((case.model(np.reshape(x, (-1, 1)))[:, 0] - observed) ** 2) / case.sigma**2 / 2
        )

    np.random.seed(seed)  # noqa: NPY002
    low, high = np.transpose(case.bounds)[:, None].astype(float)
    box = low, high, 0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high
    options = {"max_fun_evals": 30 * low.size, "display": "off"}
    logging.disable()
    with warnings.catch_warnings(action="ignore"):
        return (
            VBMC(log_density, (low + high) / 2, *box, options=options).optimize()[0].sample(4000)[0]
        )


def accuracy(name: str, seed: int, peer: bool) -> list[float]:
    case = CASES[name]
    observed = measure(case, case.truth, seed)
    reference, start = brute_force(case, observed), time.process_time()
    found = fit(case, observed, seed)
    seconds = time.process_time() - start
    others = total_variation(by_pyvbmc(case, observed, seed), reference) if peer else np.nan
    return [total_variation(found.draws, reference), others, found.nfev, len(found.optima), seconds]


def covered(seed: int) -> list[bool]:
    case = [c for c in CASES.values() if len(c.bounds) <= 4][seed % 5]
    truth = np.random.default_rng([seed, 2]).uniform(*np.transpose(case.bounds))
    low, high = np.quantile(fit(case, measure(case, truth, seed), seed).draws, [0.05, 0.95], axis=0)
    return list((low <= truth) & (truth <= high))


def main() -> None:
    given = arguments(__doc__, seeds=1, first=0, coverage=0, peer=0, cases=list(CASES))
    with ProcessPoolExecutor(given.cores) as pool:
        if given.coverage:
            seeds = range(given.first, given.first + given.coverage)
            held = list(itertools.chain(*pool.map(covered, seeds)))
            print(f"{np.mean(held):.1%} of {len(held)} intervals hold the truth")
            return
        seeds, rows = range(given.first, given.first + given.seeds), []
        for name in given.cases:
            one = functools.partial(accuracy, name, peer=bool(given.peer))
            rows.append(
                [name, len(CASES[name].bounds), *np.mean(list(pool.map(one, seeds)), axis=0)]
            )
    print_table(["model", "d", "calibrate", "PyVBMC", "runs", "fits", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
