"""`calibrate` with many parameters, against the true posterior and beside ES-MDA.

`--part accuracy` gives the root mean square error of the posterior mean in true standard
deviations, and that of the standard deviations as a share. ES-MDA is shown at the number of steps,
and the radius of localisation, that turned out best for each problem. `--part coverage` counts how
often 90% intervals hold the truth. `--part meeting` runs both of emuopt's methods where either can
be used. `--part scale` times the largest problem.
"""

import functools
import itertools
import resource
import time
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

import emuopt
from benchmarks.field_problems import MODELS, Case, Epidemic, Network, Spectrum, reference
from benchmarks.harness import arguments, print_table

BUDGET = 300
STEPS, RADII = (1, 2, 3, 4, 6), (np.inf, 1.0, 0.6, 0.4)
SMALL = {
    "network": Network,
    "spectrum": lambda d: Spectrum(d // 3),
    "epidemic": lambda d: Epidemic(knots=d),
}


def calibrated(case, seed, budget=BUDGET, **keys):
    model = case.model
    prior = stats.multivariate_normal(np.zeros(model.dimension), model.covariance)
    observed = {"measured": case.observed}
    return emuopt.calibrate(
        model, case.bounds, observed, model.sigma, budget, seed, priors=prior, **keys
    )


def true_moments(case, label, cache):
    path = Path(cache or "", f"{label}.npz")
    if cache and path.exists():
        return np.load(path)["mean"], np.load(path)["sd"]
    draws = reference(case, 6000)
    if cache:
        np.savez(path, mean=draws.mean(axis=0), sd=draws.std(axis=0))
    return draws.mean(axis=0), draws.std(axis=0)


def errors(draws, case, mean, sd):
    """Of the means, of the standard deviations, and of the fit when the draws are run."""
    if not len(draws):
        return [np.nan] * 3
    parts = (draws.mean(axis=0) - mean) / sd, draws.std(axis=0) / sd - 1
    misfit = np.median(case.mean_square(draws[:: max(len(draws) // 50, 1)]))
    return [*(np.sqrt(np.mean(part**2)) for part in parts), misfit]


def smoothed(case, steps, radius, seed):
    """Its last update is not run, so all its runs go into the updates."""
    from iterative_ensemble_smoother import LocalizedESMDA

    model, rng = case.model, np.random.default_rng(seed)
    scores = rng.standard_normal((model.dimension, BUDGET // steps))
    members = np.linalg.cholesky(model.covariance) @ scores
    variances = np.full(len(case.observed), model.sigma**2)
    smoother = LocalizedESMDA(variances, case.observed, alpha=steps, seed=rng)
    taper = np.ones(1)
    if radius < np.inf:
        distances = cdist(model.places, model.places[model.measured]) / np.ptp(model.places)
        taper = np.exp(-((distances / radius) ** 2))
    for _ in range(steps):
        smoother.prepare_assimilation(Y=np.array([model(x)["measured"] for x in members.T]).T)
        members = smoother.assimilate_batch(X=members, localization_callback=taper.__mul__)
    return members.T


def accuracy(given, seeds):
    rows = []
    for name in given.problems:
        model, ours, theirs, verdicts = MODELS[name](), [], {}, []
        settings = itertools.product(STEPS, RADII if hasattr(model, "places") else RADII[:1])
        settings = list(settings) if given.peer else []
        for seed in seeds:
            case = Case.drawn(model, seed)
            truth = true_moments(case, f"{name}{seed}", given.cache)
            fit = calibrated(case, seed)
            ours.append(errors(fit.draws, case, *truth))
            verdicts.append(fit.verdict)
            for setting in settings:
                found = errors(smoothed(case, *setting, seed), case, *truth)
                theirs.setdefault(setting, []).append(found)
        said = ", ".join(f"{verdicts.count(one)} {one}" for one in dict.fromkeys(verdicts))
        rows.append([name, "emuopt", *_medians(ours), f"{np.max(ours, axis=0)[0]:.2f}", said])
        for label, local in (("ES-MDA", False), ("ES-MDA, localised", True)):
            if own := {key: x for key, x in theirs.items() if (key[1] < np.inf) == local}:
                best = min(own, key=lambda key: np.median(own[key], axis=0)[0])
                worst = f"{np.max(own[best], axis=0)[0]:.2f}"
                rows.append([name, label, *_medians(own[best]), worst, f"steps, radius {best}"])
    print_table(["problem", "method", "mean", "sd", "misfit", "worst mean", "notes"], rows)


def _medians(found):
    return [f"{x:.2f}" for x in np.median(found, axis=0)]


def coverage(given, seeds):
    rows = []
    for name in given.problems:
        model, held, untold = MODELS[name](), {}, 0
        for seed in seeds:
            case = Case.drawn(model, seed)
            if not len((fit := calibrated(case, seed, draws=1000)).draws):
                untold += 1
                continue
            low, high = np.quantile(fit.draws, [0.05, 0.95], axis=0)
            held.setdefault("parameters", []).append((low <= case.truth) & (case.truth <= high))
            for output, value in model(case.truth).items():
                band = fit.forecast(output)
                held.setdefault(output, []).append((band.low <= value) & (value <= band.high))
        shares = ", ".join(f"{output} {np.mean(inside):.0%}" for output, inside in held.items())
        rows.append([name, len(seeds), untold, shares])
        print(rows[-1], flush=True)
    print_table(["problem", "truths", "no intervals", "held by the 90% intervals"], rows)


def meeting(given, seeds):
    rows = []
    sizes = itertools.product(SMALL, given.dimensions, given.runs)
    for name, d, runs in sizes:
        model, found = SMALL[name](d), {"gp": [], "ensemble": []}
        for seed, method in itertools.product(seeds, found):
            case = Case.drawn(model, seed)
            truth = true_moments(case, f"{name}-{d}-{seed}", given.cache)
            fit = calibrated(case, seed, runs * d, method=method, draws=1000)
            found[method].append(np.nan_to_num(errors(fit.draws, case, *truth)[:2], nan=np.inf))
        rows.append([name, d, runs * d, *(" / ".join(_medians(own)) for own in found.values())])
        print(rows[-1], flush=True)
    print_table(["problem", "parameters", "runs", "gp: mean / sd", "ensemble: mean / sd"], rows)


def scale(given, seeds):
    """A smooth field of 2000 values, seen through 10,000 overlapping windows and a bend."""
    rng = np.random.default_rng(seeds[0])
    places, windows = rng.random((2000, 2)), rng.random((10_000, 2))
    weights = np.exp(-cdist(windows, places, "sqeuclidean") / 0.01).astype(np.float32)
    weights /= weights.sum(axis=1, keepdims=True)
    covariance, simulating = np.exp(-cdist(places, places) / 0.3), []

    def model(x):
        began = time.process_time()
        values = np.log(weights @ np.exp(0.3 * x).astype(np.float32)).astype(float)
        simulating.append(time.process_time() - began)
        return {"measured": values, "mean": x.mean()}

    truth = np.linalg.cholesky(covariance) @ rng.standard_normal(2000)
    observed = {"measured": model(truth)["measured"] + 0.05 * rng.standard_normal(10_000)}
    prior = stats.multivariate_normal(np.zeros(2000), covariance)
    run = functools.partial(emuopt.calibrate, model, [(-6, 6)] * 2000, observed, priors=prior)
    began = time.process_time()
    fit = run(0.05 if given.sigma == "given" else None, 1000, seeds[0])
    band = fit.forecast("mean")
    seconds = time.process_time() - began - sum(simulating)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    low, high = np.quantile(fit.draws, [0.05, 0.95], axis=0)
    print(fit, band, f"The true mean is {truth.mean():.4f}.", sep="\n")
    print(f"The intervals hold {np.mean((low <= truth) & (truth <= high)):.0%} of the parameters.")
    print(f"It took {seconds:.0f} s of CPU time and {gigabytes:.2f} GB.")


PARTS = {"accuracy": accuracy, "coverage": coverage, "meeting": meeting, "scale": scale}


def main():
    given = arguments(
        __doc__,
        part="accuracy",
        problems=list(MODELS),
        seeds=8,
        first=0,
        peer=1,  # 0 leaves it out
        cache="",  # a folder that keeps the true posteriors' moments
        dimensions=[9, 15, 24],
        runs=[8, 20],  # for each parameter, where the methods meet
        sigma="given",  # or "estimated", at the largest scale
    )
    PARTS[given.part](given, range(given.first, given.first + given.seeds))


if __name__ == "__main__":
    main()
