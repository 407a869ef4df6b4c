"""How often the 90% intervals of `propagate` hold the truth, on random unfriendly functions.

Each has 2 to 8 inputs, some of them skewed or whole numbers, and is a sum of effects of very
different sizes with products among them. An effect may be smooth, or have a kink or a step. The
truth is from a quarter of a million quasi-random runs, and an interval may miss it by their error.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import emuopt
from benchmarks.harness import arguments, print_table
from benchmarks.sensitivity import true_indices

TRAITS = ("kinks", "steps", "skewed", "crease", "whole")
FIGURES = ("first", "total", "mean", "sd", "quantile")
_TRUTH_ERROR = 5e-4


class Function:
    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([24, seed])
        self.traits = [str(t) for t in rng.choice(TRAITS, rng.integers(0, 4), replace=False)]
        d = int(rng.integers(2, 9))
        self.marginals = [self._marginal(rng) for _ in range(d)]
        shapes = ["line", "wave", "bend", *({"kinks", "steps"} & set(self.traits))]
        self._shapes = rng.choice(sorted(shapes), d)
        self._knots, self._rates = rng.uniform(-0.8, 0.8, d), rng.uniform(0.5, 2.2, d)
        self._sizes = rng.choice([-1, 1], d) * np.exp(rng.normal(0, 1.1, d))
        self._pairs = [(rng.choice(d, 2, replace=False), rng.normal()) for _ in range(1 + d // 3)]
        self._crease = rng.normal(size=d) * (rng.random(d) < 0.6) * ("crease" in self.traits)

    def _marginal(self, rng: np.random.Generator):
        choices = [stats.uniform(1, 3), stats.norm(5, 2), stats.triang(0.3, 0, 2)]
        if "skewed" in self.traits:
            choices += [stats.lognorm(rng.uniform(0.3, 0.7)), stats.gamma(2), stats.gumbel_r()] * 2
        if "whole" in self.traits:
            choices += [stats.randint(1, 6), stats.poisson(3)]
        return choices[rng.integers(len(choices))]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        z = [(row - one.mean()) / one.std() for row, one in zip(x, self.marginals, strict=True)]
        effects = [
            {
                "line": own,
                "wave": 1.4 * np.sin(rate * own + knot),
                "bend": 0.6 * (own - knot) ** 2,
                "kinks": 1.6 * np.abs(own - knot),
                "steps": 2.0 * (own > knot),
            }[shape]
            for own, shape, knot, rate in zip(
                z, self._shapes, self._knots, self._rates, strict=True
            )
        ]
        products = sum(size * effects[a] * np.tanh(effects[b]) for (a, b), size in self._pairs)
        return (
            self._sizes @ np.array(effects) + products + np.maximum(self._crease @ np.array(z), 0)
        )


def record(seed: int) -> dict:
    """For each figure, its true values, and their stated ones with the ends of their intervals."""
    function = Function(seed)
    d = len(function.marginals)
    found = emuopt.propagate(function, function.marginals, 20 * d, seed)
    shares = stats.qmc.Sobol(d, rng=1).random_base2(18).clip(1e-12).T
    values = function(
        np.array([m.ppf(row) for m, row in zip(function.marginals, shares, strict=True)])
    )
    first, total = true_indices(function, function.marginals)
    levels, unit = [0.05, 0.5, 0.95], values.std()
    quantiles = (
        np.quantile(values, levels),
        found.quantile(levels),
        *found.quantile_interval(levels),
    )
    return {
        "traits": function.traits,
        "first": np.array([first, found.first, *found.first_interval]),
        "total": np.array([total, found.total, *found.total_interval]),
        "mean": np.array([[values.mean(), found.mean, *found.mean_interval]]).T / unit,
        "sd": np.array([[unit, found.sd, *found.sd_interval]]).T / unit,
        "quantile": np.array(quantiles) / unit,
    }


def holds(figure: np.ndarray) -> np.ndarray:
    """An end that is not given cannot be wrong."""
    truth, _, low, high = figure
    return ~((truth < low - _TRUTH_ERROR) | (truth > high + _TRUTH_ERROR))


def trial(seed: int) -> tuple[list[str], list[str] | None, bool]:
    """A figure is wrong if it is outside its interval by that width again, and by 0.02."""
    one, faults = record(seed), []
    for name in FIGURES:
        for truth, stated, low, high in one[name].T:
            if max(low - truth, truth - high) > max(high - low, 0.02):
                faults.append(f"{name} is {truth:.3g}, not {stated:.3g}")
    return one["traits"], faults, False


def main() -> None:
    given = arguments(__doc__, count=60, first=0)
    with ProcessPoolExecutor(given.cores) as pool:
        records = list(pool.map(record, range(given.first, given.first + given.count)))
    rows = []
    for name in FIGURES:
        table = np.hstack([one[name] for one in records])
        errors, widths = np.abs(table[1] - table[0]), table[3] - table[2]
        rows.append([name, holds(table).mean(), *map(np.nanmedian, (errors, widths))])
    print("The last three are in true standard deviations.")
    print_table(["figure", "intervals that hold", "median error", "median width"], rows)
    rows = [
        [trait, np.mean(holds(np.hstack([one[kind] for one in own for kind in FIGURES[:2]])))]
        for trait in TRAITS
        if (own := [one for one in records if trait in one["traits"]])
    ]
    print_table(["functions with", "indices' intervals that hold"], rows)


if __name__ == "__main__":
    main()
