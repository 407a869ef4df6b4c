"""Three designs from the literature of reliability, beside brute force and OpenTURNS's FORM.

Each is solved at its published risk and at 1e-4, for each constraint. Brute force minimises the
cost under quantiles of the true model. FORM's runs are those of a nested search, by SLSQP on the
reliability indices that Abdo and Rackwitz's method finds, with forward differences.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special, stats

import emuopt
from benchmarks.audit_risk import marginal, true_risk
from benchmarks.harness import arguments, print_table
from emuopt.problems.robust import CANTILEVER_BOUNDS, CANTILEVER_TOLERANCE, cantilever

BUDGET, SEARCH = 250, 40  # runs in all, and of those, for the optimum at exact inputs
PRECISIONS = 1e-2, 1e-3, 1e-4, 1e-6  # FORM gets the one with fewest runs that comes within 1%


def youn_choi(p: dict) -> dict:
    """Youn and Choi (2004), with its constraints turned to be at most zero."""
    a, b = p["a"], p["b"]
    return {
        "cost": a + b,
        "g1": 1 - a**2 * b / 20,
        "g2": 1 - (a + b - 5) ** 2 / 30 - (a - b - 12) ** 2 / 120,
        "g3": 1 - 80 / (a**2 + 8 * b + 5),
    }


def short_column(p: dict) -> dict:
    """Kuschel and Rackwitz (1997): a section b by h, under a force P and a moment M."""
    b, h, strength = p["b"], p["h"], p["Y"]
    use = 4 * p["M"] / (b * h**2 * strength) + (p["P"] / (b * h * strength)) ** 2
    return {"area": b * h, "overuse": use - 1}


@dataclass(frozen=True)
class Case:
    model: Callable[[dict], dict]
    bounds: dict
    tolerance: dict
    index: float  # of reliability, as published
    start: tuple[float, ...]  # for brute force and FORM
    correlations: dict = field(default_factory=dict)

    @property
    def sizes(self) -> list[str]:
        return [name for name, one in self.bounds.items() if isinstance(one, tuple)]

    @property
    def straying(self) -> list[str]:
        return [name for name, one in self.tolerance.items() if one]

    @property
    def outputs(self) -> list[str]:
        """Those that must be at most zero."""
        return list(self.model(self.design(self.start)))[1:]

    def design(self, sizes) -> dict:
        fixed = {name: one["value"] for name, one in self.bounds.items() if isinstance(one, dict)}
        return dict(zip(self.sizes, sizes, strict=True)) | fixed

    def cost(self, sizes) -> float:
        return next(iter(self.model(self.design(sizes)).values()))

    def correlation(self) -> np.ndarray:
        matrix = np.eye(len(self.straying))
        for pair, value in self.correlations.items():
            first, second = map(self.straying.index, pair)
            matrix[first, second] = matrix[second, first] = value
        return matrix

    def greatest_risk(self, design: dict) -> float:
        return max(
            true_risk(
                lambda p, n=name: self.model(p)[n] > 0, design, self.tolerance, self.correlations
            )
            for name in self.outputs
        )

    def least_cost(self, margins: Callable) -> np.ndarray:
        """The sizes, under `margins` of them that must be at least zero."""
        return optimize.minimize(
            lambda sizes: self.cost(sizes) / self.cost(self.start),
            self.start,
            method="SLSQP",
            bounds=[self.bounds[name] for name in self.sizes],
            constraints={"type": "ineq", "fun": margins},
            options={"eps": 1e-3, "ftol": 1e-5},
        ).x


CASES = {
    "cantilever": Case(cantilever, CANTILEVER_BOUNDS, CANTILEVER_TOLERANCE, 3, (2.5, 3.5)),
    "youn-choi": Case(
        youn_choi, {"a": (0, 10), "b": (0, 10)}, {"a": {"sd": 0.3}, "b": {"sd": 0.3}}, 3, (5, 5)
    ),
    "column": Case(
        short_column,
        {"b": (5, 15), "h": (15, 25), "P": {"value": 500}, "M": {"value": 2000}, "Y": {"value": 5}},
        {"b": 0, "h": 0, "P": {"sd": 100}, "M": {"sd": 400}}
        | {"Y": {"distribution": "lognormal", "sd": 0.5}},
        2.5,
        (10, 20),
        {("P", "M"): 0.5},
    ),
}


@functools.cache
def brute_force(name: str, risk: float) -> float:
    case = CASES[name]
    normals = special.ndtri(stats.qmc.Sobol(len(case.straying), rng=1).random_base2(19))
    scores = 1.8 * normals
    weights = np.exp(-np.sum(scores**2 - normals**2, axis=1) / 2)
    own = (scores @ np.linalg.cholesky(case.correlation()).T).clip(-8, 8).T
    nominal = case.design(case.start)
    offsets = {
        n: marginal(case.tolerance[n], nominal[n]).ppf(special.ndtr(z)) - nominal[n]
        for n, z in zip(case.straying, own, strict=True)
    }

    def margins(sizes: np.ndarray) -> list[float]:
        design = case.design(sizes)
        outputs = case.model(design | {n: design[n] + offset for n, offset in offsets.items()})
        quantiles = []
        for values in map(outputs.get, case.outputs):
            order = np.argsort(-values)
            top = np.interp(risk, weights[order].cumsum() / weights.sum(), values[order])
            quantiles.append(-top / values.std())
        return quantiles

    return case.cost(case.least_cost(margins))


def ours(name: str, risk: float, seed: int) -> list[float]:
    case = CASES[name]
    limits = [{"output": output, "max": 0, "risk": risk} for output in case.outputs]
    how = {"constraints": limits, "progress": False}
    found = emuopt.minimize(case.model, case.bounds, SEARCH, seed=seed, **how)
    how |= {"base": 2 * found.fun, "budget": BUDGET - found.nfev, "robust": True}
    how |= {"correlations": case.correlations}
    ranking = emuopt.select_optimum(case.model, case.bounds, found, case.tolerance, seed, **how)
    first = ranking.optima[0]
    cost = first.fun if first.acceptable else np.inf
    return [cost, case.greatest_risk(first.inputs), found.nfev + ranking.nfev]


def form(name: str, risk: float, precision: float) -> list[float]:
    import openturns as ot

    case, runs, starts = CASES[name], {}, {}

    def run(design: dict, values: tuple) -> dict:
        inputs = design | dict(zip(case.straying, values, strict=True))
        return runs.setdefault(tuple(inputs.values()), case.model(inputs))

    def index(design: dict, output: str) -> float:
        marginals = [
            ot.LogNormalMuSigma(design[n], case.tolerance[n]["sd"]).getDistribution()
            if "distribution" in case.tolerance[n]
            else ot.Normal(design[n], case.tolerance[n]["sd"])
            for n in case.straying
        ]
        copula = ot.NormalCopula(ot.CorrelationMatrix(case.correlation()))
        joint = ot.JointDistribution(marginals, copula)
        limit = ot.PythonFunction(len(marginals), 1, lambda x: [run(design, tuple(x))[output]])
        steps = 1e-5 * joint.getStandardDeviation()
        limit.setGradient(ot.NonCenteredFiniteDifferenceGradient(steps, limit.getEvaluation()))
        vector = ot.CompositeRandomVector(limit, ot.RandomVector(joint))
        solver = ot.AbdoRackwitz()
        # Each search starts at the last one's end, which keeps its runs few.
        for error in ("Absolute", "Relative", "Residual"):
            getattr(solver, f"setMaximum{error}Error")(precision)
        solver.setMaximumConstraintError(
            precision * abs(run(design, tuple(joint.getMean()))[output])
        )
        solver.setStartingPoint(starts.get(output, joint.getMean()))
        solver.setCheckStatus(False)
        search = ot.FORM(solver, ot.ThresholdEvent(vector, ot.Greater(), 0))
        search.run()
        starts[output] = search.getResult().getPhysicalSpaceDesignPoint()
        return search.getResult().getGeneralisedReliabilityIndex()

    def margins(sizes: np.ndarray) -> list[float]:
        return [index(case.design(sizes), name) + special.ndtri(risk) for name in case.outputs]

    sizes = case.least_cost(margins)
    return [case.cost(sizes), case.greatest_risk(case.design(sizes)), len(runs)]


def main() -> None:
    given = arguments(__doc__, seeds=5, first=0, problems=list(CASES), peer=1)
    rows = []
    with ProcessPoolExecutor(given.cores) as pool:
        for name in given.problems:
            for risk in (float(special.ndtr(-CASES[name].index)), 1e-4):
                seeds = range(given.first, given.first + given.seeds)
                trials = pool.map(functools.partial(ours, name, risk), seeds)
                least = brute_force(name, risk)
                table = np.array(list(trials)) / [least, risk, 1]
                results = {"emuopt, median": np.median(table, 0), "emuopt, most": table.max(0)}
                if given.peer:
                    tries = np.divide([form(name, risk, p) for p in PRECISIONS], [least, risk, 1])
                    results["FORM"] = min(tries, key=lambda row: (abs(row[0] - 1) > 0.01, row[2]))
                rows += [
                    [name, risk, f"{least:.4g}", method, f"{cost - 1:+.2%}", share, int(runs)]
                    for method, (cost, share, runs) in results.items()
                ]
    heading = ["problem", "risk", "least cost", "method", "cost", "true / allowed risk", "runs"]
    print_table(heading, rows)


if __name__ == "__main__":
    main()
