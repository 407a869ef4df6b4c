"""emuopt beside spotpy's SCE-UA and DDS at equal budgets: python examples/hymod/compare.py"""

import contextlib
import io
from pathlib import Path

import numpy as np
import spotpy
from model import MEASURED, ORDER, misfit, residuals
from ruamel.yaml import YAML

import emuopt

BUDGETS, SEEDS = (50, 100, 200, 400), 10
STUDY = YAML(typ="safe").load(Path(__file__).with_name("config.yaml"))
BOUNDS = {name: (p["low"], p["high"]) for name, p in STUDY["parameters"].items()}


class Setup:
    """The same model and box, as spotpy wants them. Its DDS maximises, and its SCE-UA minimises."""

    def __init__(self, sign: int) -> None:
        self.sign, self.seen = sign, []
        self.priors = [
            spotpy.parameter.Uniform(n, *BOUNDS[n], minbound=BOUNDS[n][0], maxbound=BOUNDS[n][1])
            for n in ORDER
        ]

    def parameters(self):
        return spotpy.parameter.generate(self.priors)

    def simulation(self, x) -> list[float]:
        self.seen.append(misfit(dict(zip(ORDER, x, strict=True)))["rmse"])
        return self.seen[-1:]

    def evaluation(self) -> list[float]:
        return [0.0]

    def objectivefunction(self, simulation, evaluation, params=None) -> float:
        return self.sign * simulation[0]


def best_of(method: str, budget: int, seed: int) -> float:
    if method == "least_squares":
        return np.sqrt(emuopt.least_squares(residuals, BOUNDS, budget, seed).fun / len(MEASURED))
    if method in ("auto", "dycors"):
        return emuopt.minimize(misfit, BOUNDS, budget, method, seed).fun
    setup = Setup(-1 if method == "DDS" else 1)
    with contextlib.redirect_stdout(io.StringIO()):
        if method == "DDS":
            spotpy.algorithms.dds(setup, dbformat="ram", random_state=seed).sample(budget)
        else:  # two complexes suit so small a budget, and it counts some runs twice
            spotpy.algorithms.sceua(setup, dbformat="ram", random_state=seed).sample(
                2 * budget, ngs=2
            )
    return min(setup.seen[:budget])


if __name__ == "__main__":
    print("| median RMSE (L/s) |", " | ".join(f"{budget} runs" for budget in BUDGETS), "|")
    print("| --- " * (1 + len(BUDGETS)) + "|")
    for method in ("least_squares", "auto", "dycors", "SCE-UA", "DDS"):
        medians = [np.median([best_of(method, b, seed) for seed in range(SEEDS)]) for b in BUDGETS]
        print(f"| {method} |", " | ".join(f"{median:.3f}" for median in medians), "|", flush=True)
