"""Progress curves, and performance and data profiles (Moré and Wild 2009), as one picture."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import RESULTS, Trace, group

_SOLVED = 1e-3  # of the way from the first value down to the best that any solver reached


def draw(name: str, traces: Sequence[Trace]) -> None:
    """Cases that not every solver has run are left out."""
    solvers = list(group(traces, lambda trial: trial.name))
    cases = group(traces, lambda trial: (trial.case, trial.seed)).values()
    shares = np.linspace(0, 1, 201)[1:]
    gaps, needed = [], []
    for case in (case for case in cases if len(case) == len(solvers)):
        best = np.array(
            [trace.best for trace in sorted(case, key=lambda t: solvers.index(t.trial.name))]
        )
        gap = (best - best.min()) / (best[:, 0].max() - best.min() or 1)
        gaps.append(gap[:, np.ceil(shares * gap.shape[1]).astype(int) - 1])
        runs = np.argmax(gap <= _SOLVED, axis=1) + 1
        needed.append(np.where(gap[:, -1] <= _SOLVED, runs / gap.shape[1], np.inf))
    cost = np.array(needed)
    ratios, factors = cost / cost.min(axis=1, keepdims=True), np.geomspace(1, 16, 100)
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    progress, performance, data = figure.subplots(1, 3)
    for i, solver in enumerate(solvers):
        typical = np.exp(np.log(np.maximum(np.array(gaps)[:, i], 1e-10)).mean(axis=0))
        progress.semilogy(shares, typical, label=solver)
        performance.step(factors, (ratios[:, i, None] <= factors).mean(axis=0), where="post")
        data.step(shares, (cost[:, i, None] <= shares).mean(axis=0), where="post")
    progress.set(
        title="Progress", xlabel="share of the budget", ylabel="gap to the best (geometric mean)"
    )
    solved = {"ylabel": f"share of {len(cost)} cases solved to {_SOLVED:g}", "ylim": (0, 1.02)}
    performance.set(title="Performance profile", xlabel="runs / the quickest solver's", **solved)
    performance.set_xscale("log", base=2)
    data.set(title="Data profile", xlabel="share of the budget", **solved)
    progress.legend(frameon=False)
    figure.savefig(RESULTS / f"{name}.png", dpi=90)
    print(f"Profiles: {RESULTS / name}.png")
