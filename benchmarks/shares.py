"""What a default study finds, beside `minimize` with half of its budget.

The stages that spend runs are called here as the pipeline calls them, without Snakemake.
"""

import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import emuopt
from benchmarks.bbob import TARGETS, bbob
from benchmarks.harness import arguments, print_table
from emuopt.jobs.robust.stages import discovery, search
from emuopt.stages.design import design
from emuopt.study.config.reading import dump_yaml
from emuopt.study.workspace import Workspace

ROOT = Path(__file__).parents[1]
MODEL = """
import sys
sys.path.insert(0, {root!r})
from benchmarks.bbob import bbob
PROBLEM = bbob(*{case})
def cost(inputs):
    return PROBLEM(list(inputs.values()))
"""


def best_value(folder: Path, seed: int) -> float:
    workspace = Workspace.read(folder, [{"seed": seed}])
    design(workspace)
    search.search(workspace)
    for name in ("rbf", "emulator"):  # which only suggest starts, and take most of the time
        workspace.save(name, minima=[])
    discovery.discover(workspace)
    return workspace.load("discovery")["optima"][0]["fun"]


def on_bbob(function: int) -> list[float]:
    d = 8 + 2 * (function % 3)
    case = function, 11, d
    problem = bbob(*case)
    parameters = {f"x{i}": {"low": -5, "high": 5} for i in range(d)}
    study = {"budget": 40 * d, "parameters": parameters, "objective": {"python": "model.py:cost"}}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(MODEL.format(root=str(ROOT), case=case))
        Path(folder, "config.yaml").write_text(dump_yaml(study))
        values = (
            best_value(Path(folder), 0),
            emuopt.minimize(problem, problem.bounds, 20 * d, seed=0).fun,
        )
    return [np.mean(value <= TARGETS) for value in values]


def on_network(seed: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("config.yaml", "model.py"):
            shutil.copy(ROOT / "examples" / "network" / name, folder)
        return best_value(Path(folder), seed)


def main() -> None:
    given = arguments(__doc__, parts=["bbob", "network"], first=0, seeds=10)
    with ProcessPoolExecutor(given.cores) as pool:
        if "bbob" in given.parts:
            shares = np.mean(list(pool.map(on_bbob, range(1, 25))), axis=0)
            print_table(["BBOB targets: a study of 40 d runs", "minimize, 20 d runs"], [shares])
        if "network" in given.parts:
            costs = sorted(pool.map(on_network, range(given.first, given.first + given.seeds)))
            print(f"Two-loop network: median {np.median(costs):.0f} of {costs}")


if __name__ == "__main__":
    main()
