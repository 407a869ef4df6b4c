"""Close contests between two optima, against brute force: are the chances and intervals true?"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import emuopt
from benchmarks.harness import arguments, print_table
from benchmarks.shapes import KINDS, shape, worst

TOLERANCE = 0.1


def contest(seed: int) -> dict[str, list[float]]:
    """Both optima are zero. Their means within tolerance are 5 to 15% apart."""
    rng, k = np.random.default_rng(seed), 2 + seed % 7
    kinds = [KINDS[seed % 6], rng.choice(KINDS)]
    shapes, means = (
        [shape(kind, k, rng) for kind in kinds],
        rng.permutation([1, rng.uniform(1.05, 1.15)]),
    )
    centres = np.outer([-1, 1], np.ones(k))

    def fun(x: np.ndarray) -> float:
        i = int(x[0] > 0)
        return means[i] * shapes[i]((x - centres[i])[None] / TOLERANCE)[0]

    given = {"weights": {"mean": 1}, "base": 10, "budget": 24 * k}
    ranked = emuopt.select_optimum(fun, [(-2, 2)] * k, centres, TOLERANCE, seed, **given)
    figures: dict[str, list[float]] = {}
    for one in ranked.optima:
        i = int(one.x[0] > 0)
        truth = {
            "mean": means[i],
            "worst": means[i] * worst(shapes[i], k),
            "utility": 100 - 10 * means[i],
        }
        for name, value in truth.items():
            low, high = one.intervals[name]
            slack = (
                1e-4 if name == "mean" else 1e-6
            ) * value  # rounding, and the brute force's error
            figures.setdefault(f"{name}: interval holds", []).append(
                low - slack <= value <= high + slack
            )
        for name in ("mean", "worst"):
            figures.setdefault(f"{name}: error", []).append(
                abs(getattr(one, name) / truth[name] - 1)
            )
    chance = next(one.probability_best for one in ranked.optima if (one.x[0] > 0) == means.argmin())
    return figures | {
        "sure and wrong": [chance < 0.1],
        "Brier score": [(1 - chance) ** 2],
        "ties": [bool(ranked.ties)],
        "runs a region / k": [ranked.nfev / 2 / k],
    }


def main() -> None:
    given = arguments(__doc__, contests=126, first=0)
    with ProcessPoolExecutor(given.cores) as pool:
        results = list(pool.map(contest, range(given.first, given.first + given.contests)))
    print_table(["figure", "mean"], ([n, np.mean([r[n] for r in results])] for n in results[0]))


if __name__ == "__main__":
    main()
