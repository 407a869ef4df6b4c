"""Random unfriendly calibrations, for `benchmarks.audit`.

A model is a sum of terms in time, each with one or two parameters. The measurements may hold a term
that the model lacks, and the model may fail in part of its box. The last fifth of the times is
forecast. Shapes: parameters (n, d), each from 0 to 1; times (m,).
"""

import numpy as np

from benchmarks.harness import RESULTS
from benchmarks.inverse import Inverse, brute_force, distance, is_doubted
from emuopt.simulators.fingerprints import digest

RUNS_PER_AXIS = 40

# Each takes two columns of parameters, the times, and a random number of its own.
TERMS = {
    "decay": lambda a, b, t, c: 2 * a * np.exp(-(0.5 + 8 * b) * t),
    "pulse": lambda a, b, t, c: 2 * a * np.exp(-(((t - 0.8 * b) / (0.06 + 0.15 * c)) ** 2)),
    "threshold": lambda a, b, t, c: 3 * a * np.maximum(np.sin((5 + 9 * c) * t) + 0.5 - 1.3 * b, 0),
    "switch": lambda a, b, t, c: (0.3 + a) * (t > 0.1 + 0.6 * b),
    "ridge": lambda a, b, t, c: 2 * (0.1 + a) * (0.1 + b) * np.cos((2 + 5 * c) * t),
    "mirror": lambda a, b, t, c: 8 * (a - 0.35 - 0.3 * c) ** 2 * np.cos(9 * t) + b * t,
    "swap": lambda a, b, t, c: np.sin((1 + 5 * a) * t) + np.sin((1 + 5 * b) * t),
    "wave": lambda a, b, t, c: (0.2 + a) * np.sin((8 + 25 * b) * t + 6 * c),
}
ERRORS = {
    "": {},
    "correlation": {"correlation": True},
    "growth": {"growth": True},
    "heavy tails": {"tails": "heavy"},
    "detection limit": {},
}


def problem_of(seed: int) -> tuple[Inverse, list[str]]:
    """With its traits."""
    rng = np.random.default_rng([seed, 21])
    names = rng.choice(list(TERMS), rng.choice([1, 2, 2, 3]), replace=False).tolist()
    offset = bool(rng.integers(2)) and len(names) < 3
    d, shapes = 2 * len(names) + offset, rng.random(len(names))
    t = np.linspace(0, 1, rng.choice([20, 50, 120]))
    truth, edge = rng.uniform(0.03, 0.97, d), rng.standard_normal(d)
    reach = rng.uniform(0.03, 0.4) * np.linalg.norm(edge) if rng.random() < 0.3 else np.inf

    def simulate(x):
        columns = x.T[:, :, None]
        values = 5 + (columns[-1] if offset else 0)
        for number, (name, shape) in enumerate(zip(names, shapes, strict=True)):
            values = values + TERMS[name](columns[2 * number], columns[2 * number + 1], t, shape)
        return np.where((x - truth) @ edge[:, None] > reach, np.nan, values)[:, None]

    kind, size = rng.choice(list(ERRORS), p=[0.4, 0.3, 0.1, 0.1, 0.1]), 10 ** rng.uniform(-2, -0.7)
    structural = rng.random() < 0.6
    exact = simulate(truth[None])[0, 0]
    observed = exact + size * _errors(kind, exact, rng)
    observed += structural * rng.uniform(0.05, 0.3) * np.sin(rng.uniform(3, 30) * t + seed)
    errors = dict(ERRORS[kind])
    if kind == "detection limit":
        errors["detection_limit"] = float(np.quantile(observed, 0.25))
        observed = np.maximum(observed, errors["detection_limit"])
    sigma = size if not structural and rng.random() < 0.6 else None
    problem = Inverse(
        simulate, [(0, 1)] * d, observed[None], fitted=4 * len(t) // 5, sigma=sigma, errors=errors
    )
    traits = {kind: kind, "structural error": structural, "failures": reach < np.inf}
    return problem, [*names, *(name for name, holds in traits.items() if holds)]


def _errors(kind: str, exact: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    errors = rng.standard_t(3, len(exact)) if kind == "heavy tails" else rng.normal(size=len(exact))
    for row in range(1, len(errors) if kind == "correlation" else 0):
        errors[row] = 0.8 * errors[row - 1] + 0.6 * errors[row]
    return errors * (1 + exact / 5 if kind == "growth" else 1)


def reference(seed: int, problem: Inverse) -> np.ndarray:
    path = RESULTS / "references" / f"audit-{digest(seed, problem.observed.tolist())}.npy"
    if not path.exists():
        sample = brute_force(problem, 2000, moves=2 * problem.dimension + 4)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, sample)
    return np.load(path)


def faults_of(fit, problem: Inverse, true: np.ndarray) -> list[str]:
    """A median is wrong if it is off by a true standard deviation, and an interval if it holds
    under half of the true posterior. A fit's share is wrong if it is off by a quarter.
    """
    later = slice(problem.fitted, None)
    band, values = fit.forecast(), problem.simulate(true)[:, 0, later]
    varied = values.std(axis=0) > 1e-6
    printed = {
        "parameter": (np.transpose(list(fit.intervals.values())), true),
        "forecast": (
            np.array([band.low, band.median, band.high])[:, later][:, varied],
            values[:, varied],
        ),
    }
    faults = []
    for what, ((low, median, high), sample) in printed.items():
        if (worst := distance(median[None], sample).max(initial=0)) > 1:
            faults.append(f"a {what}'s median is {worst:.1f} sd off")
        if (held := np.mean((low <= sample) & (sample <= high), axis=0).min(initial=1)) < 0.5:
            faults.append(f"a {what}'s 90% interval holds {held:.0%}")
    fits = np.array([one.x for one in fit.optima])
    shares = [
        np.bincount(np.linalg.norm(x[:, None] - fits, axis=2).argmin(axis=1), minlength=len(fits))
        / len(x)
        for x in (fit.draws, true)
    ]
    if (gap := np.abs(shares[0] - shares[1]).max()) > 0.25:
        faults.append(f"a fit's share is off by {gap:.2f}")
    return faults


def trial(seed: int) -> tuple[list[str], list[str] | None, bool]:
    problem, traits = problem_of(seed)
    fit = problem.calibrate(RUNS_PER_AXIS, seed, draws=2000)
    if fit.verdict == "no intervals":
        return traits, None, True
    true = problem.parameters(reference(seed, problem))
    return traits, faults_of(fit, problem, true), is_doubted(fit)
