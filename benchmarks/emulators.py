"""TreedGP beside R's btgp (Debian's r-cran-tgp) and scikit-learn's GP: CRPS, coverage and time.

CRPS is on 500 random test points, as a share of their standard deviation. Every emulator is scored
as a normal with its predictive mean and standard deviation, which is all that btgp returns.
"""

import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.stats import norm, qmc
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from benchmarks.harness import arguments, print_table
from emuopt.emulators import TreedGP
from emuopt.problems import Problem, modified_schubert


def _waves_then_line(x: np.ndarray) -> float:
    t = x[0]
    return np.sin(np.pi * t / 5) + 0.2 * np.cos(4 * np.pi * t / 5) if t <= 9.6 else t / 10 - 1


def _step(x: np.ndarray) -> float:
    return np.sin(3 * x[0]) + x[2] ** 2 + 3 * (x[1] > 0.6)


TASKS = [
    (Problem("waves, then a line", _waves_then_line, ((0, 20),)), 60),
    (Problem("a bump in a plain", lambda x: x[0] * np.exp(-x @ x), ((-2, 6),) * 2), 100),
    (Problem("a step", _step, ((0, 1),) * 3), 150),
    (modified_schubert, 100),
]
_R = """suppressMessages(library(tgp)); set.seed({seed})
read <- function(name) as.matrix(read.table(name))
time <- system.time(fit <- btgp(read("X"), read("y")[, 1], read("T"), pred.n=FALSE, verb=0{nugget}))
sd <- sqrt(pmax(fit$ZZ.s2, 0))
write.table(cbind(fit$ZZ.mean, sd, time[1]), "out", row.names=FALSE, col.names=FALSE)
"""


NUGGETS = {"btgp": "", "btgp, small nugget": ", nug.p=0, gd=c(1e-6, 0.1)"}  # for exact data


def btgp(X: np.ndarray, y: np.ndarray, tests: np.ndarray, seed: int, nugget: str) -> tuple:
    with tempfile.TemporaryDirectory() as folder:
        for name, table in {"X": X, "y": y, "T": tests}.items():
            np.savetxt(Path(folder, name), table)
        subprocess.run(
            ["Rscript", "-e", _R.format(seed=seed, nugget=nugget)], cwd=folder, check=True
        )
        mean, sd, seconds = np.loadtxt(Path(folder, "out")).T
    return mean, sd, seconds[0]


def predict(name: str, X: np.ndarray, y: np.ndarray, tests: np.ndarray, seed: int) -> tuple:
    if name in NUGGETS:
        return btgp(X, y, tests, seed, NUGGETS[name])
    matern = kernels.ConstantKernel() * kernels.Matern(
        np.full(X.shape[1], 0.3), (0.01, 100), nu=2.5
    )
    peer = {"alpha": 1e-8, "normalize_y": True, "n_restarts_optimizer": 5, "random_state": seed}
    ours = name == "TreedGP"
    model = TreedGP(random_state=seed) if ours else GaussianProcessRegressor(matern, **peer)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        mean, sd = model.fit(X, y).predict(tests, return_std=True)
    return mean, sd, time.process_time() - start


def scores(task: int, name: str, seed: int) -> list[float]:
    (problem, size), rng = TASKS[task], np.random.default_rng(seed)
    low, high = np.array(problem.bounds, dtype=float).T
    X, tests = qmc.LatinHypercube(len(low), rng=rng).random(size), rng.random((500, len(low)))
    y, truth = (np.array([problem(low + x * (high - low)) for x in unit]) for unit in (X, tests))
    mean, sd, seconds = predict(name, X, y, tests, seed)
    z = (truth - mean) / np.maximum(sd, 1e-12)
    crps = np.maximum(sd, 1e-12) * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    return [crps.mean() / truth.std(), np.mean(np.abs(z) <= 1.96), seconds]


def main() -> None:
    given = arguments(__doc__, emulators=["TreedGP", *NUGGETS, "scikit-learn"], seeds=5, first=0)
    seeds, rows = range(given.first, given.first + given.seeds), []
    with ProcessPoolExecutor(given.cores) as pool:
        for task, (problem, _) in enumerate(TASKS):
            for name in given.emulators:
                jobs = [pool.submit(scores, task, name, seed) for seed in seeds]
                crps, coverage, seconds = np.array([job.result() for job in jobs]).T
                rows.append([problem.name, name, np.median(crps), coverage.mean(), seconds.mean()])
    print_table(["task", "emulator", "median CRPS", "coverage", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
