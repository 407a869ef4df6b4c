"""Stated risks against brute force, on random designs for a load.

Each problem has one to three sizes, a cost that grows with them, and one or two limits on products
of powers of the sizes and of some uncertain inputs. Up to two traits make it unfriendly. The truth
comes from SciPy's own distributions and half a million weighted runs of the true model.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import emuopt
from benchmarks.harness import arguments, print_table

TRAITS = ("bound", "noise", "stock", "crash")
EXTRAS = ("skewed", "correlated", "kink", "ripple", None)
BUDGET = 250  # for the selection, after 15 runs a size (30 with noise) for the optimum


def marginal(tolerance: Any, value: float) -> Any:
    """As a frozen distribution of SciPy's, worked out here and not by the package."""
    if not isinstance(tolerance, dict):
        return stats.uniform(value - tolerance, 2 * tolerance)
    name, size = tolerance.get("distribution"), tolerance.get("sd") or tolerance["half_width"]
    size = value * float(size[:-1]) / 100 if isinstance(size, str) else size
    if name == "triangular":
        return stats.triang(0.5, value - size, 2 * size)
    if name == "gumbel":
        unit = stats.gumbel_r()
        return stats.gumbel_r(value - unit.mean() * size / unit.std(), size / unit.std())
    if name is None:
        return stats.norm(value, size)
    family = {"lognormal": stats.lognorm, "weibull": stats.weibull_min}[name]
    ends = {"lognormal": (1e-3, 2), "weibull": (1, 500)}[name]
    shape = optimize.brentq(lambda s: family.std(s) / family.mean(s) - size / value, *ends)
    return family(shape, scale=value / family.mean(shape))


def true_risk(
    breaks: Any, design: dict, tolerance: dict, correlations: dict | None = None
) -> float:
    """`breaks` takes arrays of inputs, by name. A wide sample finds where, and a second weighs."""
    names = [name for name, one in tolerance.items() if one]
    matrix = np.eye(len(names))
    for pair, value in (correlations or {}).items():
        first, second = map(names.index, pair)
        matrix[first, second] = matrix[second, first] = value
    marginals = [marginal(tolerance[name], design[name]) for name in names]
    normals = special.ndtri(stats.qmc.Sobol(len(names), rng=0).random_base2(18).clip(1e-12))

    def broken(scores: np.ndarray) -> np.ndarray:
        own = (scores @ np.linalg.cholesky(matrix).T).clip(-8, 8).T
        values = {
            name: np.where(z < 0, one.ppf(special.ndtr(z)), one.isf(special.ndtr(-z)))
            for name, one, z in zip(names, marginals, own, strict=True)
        }
        with np.errstate(all="ignore"):
            return breaks(design | values)

    def density(scores: np.ndarray, centre: Any = 0, sd: float = 1) -> np.ndarray:
        return np.exp(-np.sum((scores - centre) ** 2, axis=1) / (2 * sd**2)) / sd ** len(names)

    wide = 2.2 * normals
    hit = broken(wide)
    weights = hit * density(wide) / density(wide, sd=2.2)
    if not weights.any():
        return 0.0
    centre = weights @ wide / weights.sum()
    scores = np.vstack([wide, centre + 1.1 * normals])
    mixture = (density(scores, sd=2.2) + density(scores, centre, 1.1)) / 2
    return float(np.mean(np.append(hit, broken(scores[len(wide) :])) * density(scores) / mixture))


class Design:
    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng([22, seed])
        self.traits = [str(t) for t in rng.choice(TRAITS, rng.choice([0, 1, 1, 2, 2]), False)]
        self.traits += filter(None, [EXTRAS[rng.integers(len(EXTRAS))]])
        self.allowed = float(rng.choice([1e-2, 1e-3, 1e-4, 1e-5, 1e-6]))
        count = int(rng.integers(1 + ("bound" in self.traits), 4))
        self.sizes = [f"x{i}" for i in range(count)]
        self.loads = [f"q{i}" for i in range(rng.integers(1, 4))]
        self.bounds: dict[str, Any] = {name: {"low": 1.0, "high": 6.0} for name in self.sizes}
        self.bounds |= {name: {"value": 1.0} for name in self.loads}
        self.tolerance = self._tolerances()
        self.correlations = {}
        straying = [name for name, one in self.tolerance.items() if one]
        if "correlated" in self.traits and straying[1:]:
            self.correlations = {tuple(straying[-2:]): float(rng.uniform(-0.7, 0.7))}
        self.prices, self.growth = rng.uniform(0.7, 1.5, count), rng.uniform(1, 2, count)
        self.laws = [self._law() for _ in range(3)]
        self.limits = int(rng.integers(1, 3))
        self.noise = rng.uniform(0.003, 0.02) if "noise" in self.traits else 0
        self.phase, self.crash_level = rng.uniform(0, 6), rng.uniform(0.9, 1.3)
        if "bound" in self.traits:  # so dear that it is made as small as is allowed
            self.prices[0] *= 30
            self.bounds["x0"]["low"] = 2.0
        if "stock" in self.traits:
            self.bounds[self.sizes[-1]]["step"] = float(rng.choice([0.25, 0.5]))

    def _tolerances(self) -> dict[str, Any]:
        rng, found = self.rng, {}
        for name in self.sizes:
            forms = [0, {"sd": rng.uniform(0.01, 0.07)}, {"sd": "2%"}, rng.uniform(0.03, 0.15)]
            forms.append({"sd": rng.uniform(0.001, 0.005)})
            found[name] = forms[rng.integers(name == "x0" and "bound" in self.traits, 5)]
        for name in self.loads:
            found[name] = {"sd": rng.uniform(0.03, 0.1)}
            if "skewed" in self.traits:
                kind = str(rng.choice(["lognormal", "weibull", "gumbel", "triangular"]))
                key = "half_width" if kind == "triangular" and name != "q0" else "sd"
                kind = "gumbel" if kind == "triangular" and key == "sd" else kind
                found[name] = {"distribution": kind, key: found[name]["sd"]}
        return found

    def _law(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Powers of the sizes and the loads, and a factor that puts the limit near sizes of 2."""
        rng = self.rng
        signs = np.append(1, rng.choice([-1, 1], len(self.loads) - 1))
        of_loads = signs * rng.uniform(0.4, 1.2, len(self.loads))
        return rng.uniform(0.7, 2, len(self.sizes)), of_loads, rng.uniform(0.85, 1.15)

    def _use(self, law: int, p: dict) -> Any:
        of_sizes, of_loads, use = self.laws[law]
        for name, power in zip(self.sizes, of_sizes, strict=True):
            use = use * (2 / np.maximum(p[name], 1e-3)) ** power
        for name, power in zip(self.loads, of_loads, strict=True):
            use = use * np.maximum(p[name], 1e-3) ** power
        return use

    def uses(self, p: dict) -> list[Any]:
        uses = [self._use(law, p) for law in range(self.limits)]
        if "kink" in self.traits:  # the worse of two ways to break, in one output
            uses[0] = np.maximum(uses[0], self._use(2 if "crash" not in self.traits else 1, p))
        if "ripple" in self.traits:
            uses[0] = uses[0] * (1 + 0.03 * np.sin(9 * p["q0"] + 3 * p["x0"] + self.phase))
        return uses

    def crashes(self, p: dict) -> Any:
        return ("crash" in self.traits) & (self._use(2, p) > self.crash_level)

    def breaks(self, p: dict) -> Any:
        return self.crashes(p) | (np.max(self.uses(p), axis=0) > 1)

    def __call__(self, p: dict, seed: int = 0) -> dict | None:
        if self.crashes(p):
            return None
        luck = self.noise * np.random.default_rng(seed).standard_normal(3)
        cost = self.prices @ np.array([p[name] for name in self.sizes]) ** self.growth
        uses = {f"use{i}": float(use + luck[i]) for i, use in enumerate(self.uses(p))}
        return {"cost": float(cost * (1 + luck[2]))} | uses


@dataclass(frozen=True)
class Record:
    seed: int
    traits: list[str]
    allowed: float
    stated: float
    interval: tuple[float, float]
    true: float
    acceptable: bool
    binds: bool  # whether it is a continuous design that was moved for the sake of its risk
    runs: int

    @property
    def is_close(self) -> bool:
        return 0.5 <= max(self.stated, 1e-9) / max(self.true, 1e-9) <= 2

    @property
    def is_held(self) -> bool:
        """With 2% for the error of the truth itself."""
        return self.interval[0] <= 1.02 * self.true and self.true <= 1.02 * self.interval[1]


def record(seed: int) -> Record:
    design = Design(seed)
    limits = [{"output": f"use{i}", "max": 1} for i in range(design.limits)]
    how = {"constraints": limits, "noise": bool(design.noise), "progress": False}
    budget = (30 if design.noise else 15) * len(design.sizes) + 10
    with warnings.catch_warnings(action="ignore"):
        found = emuopt.minimize(design, design.bounds, budget, seed=seed, **how)
        how |= {"robust": True, "risk": design.allowed, "correlations": design.correlations}
        how |= {"budget": BUDGET, "base": 3 * found.fun}
        ranking = emuopt.select_optimum(design, design.bounds, found, design.tolerance, seed, **how)
    first = ranking.optima[0]
    true = true_risk(design.breaks, first.inputs, design.tolerance, design.correlations)
    binds = first.acceptable and first.parent is not None and "stock" not in design.traits
    binds = binds and not ranking.optima[first.parent].acceptable
    stated = first.risk, first.intervals["risk"]
    return Record(
        seed, design.traits, design.allowed, *stated, true, first.acceptable, binds, ranking.nfev
    )


def trial(seed: int) -> tuple[list[str], list[str] | None, bool]:
    """A figure is doubted if no design is recommended, or its interval spans a factor of 4."""
    one, faults = record(seed), []
    if not one.is_close:
        faults.append(f"the risk is {one.true:.2g}, not {one.stated:.2g}")
    if one.acceptable and one.true > 1.3 * one.allowed:
        faults.append(f"it is {one.true / one.allowed:.2g} times the allowed")
    low, high = one.interval
    return (
        one.traits,
        faults,
        not one.acceptable or (high > 4 * low and one.is_held and high > 1e-8),
    )


def main() -> None:
    given = arguments(__doc__, count=100, first=0)
    seeds = range(given.first, given.first + given.count)
    with ProcessPoolExecutor(given.cores) as pool:
        records = list(pool.map(record, seeds))
    heading = ["seed", "traits", "allowed", "stated", "low", "high", "true", "acceptable", "runs"]
    rows = [
        [
            one.seed,
            " ".join(one.traits),
            one.allowed,
            *(f"{x / one.allowed:.3g}" for x in (one.stated, *one.interval, one.true)),
            one.acceptable,
            one.runs,
        ]
        for one in records
        if not (one.is_close and one.is_held and one.acceptable)
        or not one.binds * one.allowed / 5 <= one.true <= 1.3 * one.allowed
    ]
    print("Risks are shares of the allowed one.")
    print_table(heading, rows)
    overs = np.array([one.true / one.allowed for one in records if one.acceptable])
    binding = np.array([one.true / one.allowed for one in records if one.binds])
    figures = {
        "problems": len(records),
        "within a factor of 2": sum(one.is_close for one in records),
        "the interval holds the truth": sum(one.is_held for one in records),
        "both": sum(one.is_close and one.is_held for one in records),
        "a design is recommended": len(overs),
        "of those, over 1.3 times the allowed": int(np.sum(overs > 1.3)),
        "the most, as a share of the allowed": overs.max(initial=0),
        "a continuous design's limit binds": len(binding),
        "of those, under a fifth of the allowed": int(np.sum(binding < 0.2)),
        "their median share of the allowed": np.median(binding) if len(binding) else None,
        "median runs": np.median([one.runs for one in records]),
    }
    print_table(["figure", "result"], figures.items())


if __name__ == "__main__":
    main()
