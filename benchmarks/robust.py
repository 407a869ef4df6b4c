"""Robust designs against brute force: the share of the possible gain in the worst case won."""

import functools
import itertools
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import optimize

import emuopt
from benchmarks.harness import arguments, print_table
from emuopt.problems.robust import bertsimas


def gain(
    function: Callable, bounds: list, optimum: np.ndarray, half_width: float, seed: int
) -> list[float]:
    """`function` takes rows of points."""
    d = len(bounds)
    box = half_width * np.array(
        list(itertools.product(np.linspace(-1, 1, 41 if d == 2 else 2), repeat=d))
    )

    def worst(x: np.ndarray) -> float:
        return float(function(np.clip(x + box, *np.transpose(bounds))).max())

    ranked = emuopt.select_optimum(
        lambda x: function(x[None])[0],
        bounds,
        [optimum],
        half_width,
        seed,
        {"worst": 1},
        base=worst(optimum) + 1,
        robust=True,
    )
    starts = [
        ranked.optima[0].x,
        optimum,
        *(optimum + half_width * np.random.default_rng(0).uniform(-1, 1, (4, d))),
    ]
    least = min(
        optimize.minimize(worst, x, method="Nelder-Mead", options={"adaptive": True}).fun
        for x in starts
    )
    found = worst(ranked.optima[0].x)
    return [
        (worst(optimum) - found) / (worst(optimum) - least),
        ranked.nfev / d,
        abs(ranked.optima[0].worst - found) / (worst(optimum) - least),
    ]


def polynomial(seed: int) -> list[float]:
    return gain(
        lambda x: bertsimas.function(x.T), bertsimas.bounds, np.array([-0.390, 0.089]), 0.4, seed
    )


def cliff(kind: str, seed: int) -> list[float]:
    """A bowl whose bottom lies at the foot of a slanted cliff, in 3 to 6 parameters."""
    rng, d = np.random.default_rng(seed), 3 + seed % 4
    normal, height, curvatures = rng.standard_normal(d), rng.uniform(5, 20), rng.uniform(1, 3, d)
    normal /= np.abs(normal).sum()

    def function(x: np.ndarray) -> np.ndarray:
        beyond = x @ normal / 0.1
        wall = {
            "steep": np.maximum(beyond, 0),
            "exponential": (np.exp(3 * beyond) - 1 - 3 * beyond) * (beyond > 0) / 16,
            "sheer": beyond > 0.05,
        }[kind]
        return (x / 0.1) ** 2 @ curvatures / curvatures.sum() * 0.3 + height * wall

    return gain(function, [(-1, 1)] * d, np.zeros(d), 0.1, seed)


def main() -> None:
    given = arguments(
        __doc__, seeds=12, first=0, problems=["polynomial", "steep", "exponential", "sheer"]
    )
    seeds = range(given.first, given.first + given.seeds)
    with ProcessPoolExecutor(given.cores) as pool:
        for name in given.problems:
            trial = polynomial if name == "polynomial" else functools.partial(cliff, name)
            table = np.array(list(pool.map(trial, seeds)), dtype=float)
            rows = [
                [label, *take(table, axis=0)]
                for label, take in (("least", np.min), ("mean", np.mean), ("most", np.max))
            ]
            print_table([name, "share of the gain", "runs / d", "error of the stated worst"], rows)


if __name__ == "__main__":
    main()
