"""The machinery around the runs: kills, busy workers, a long ledger, and a large emulator."""

import json
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import emuopt
from benchmarks.harness import arguments, print_table
from emuopt.emulators import BayesianGP, TreedGP
from emuopt.execution.evaluator import Evaluator
from emuopt.execution.ledger import Ledger
from emuopt.execution.runners import running
from emuopt.execution.runs import Goal
from emuopt.problems import ackley, hartman3
from emuopt.space.space import Space

_STUDY = """
budget: 600
batch_size: 2
parameters: {a: {low: 0, high: 1}, b: {low: 0, high: 1}, c: {low: 0, high: 1}}
objective: {python: 'model.py:cost'}
design: {size: 60}
discovery: false
"""
_MODEL = """
import math, time
def cost(p):
    time.sleep(0.15)
    with open("finished.txt", "a") as file:
        file.write(f"{p}\\n")
    return sum(math.sin(40 * x) + 9 * (x - 0.3) ** 2 for x in p.values())
"""


def kills(folder: Path) -> None:
    """Half the kills take only the command, and half its whole process group."""
    (folder / "config.yaml").write_text(_STUDY)
    (folder / "model.py").write_text(_MODEL)
    command = [sys.executable, "-m", "emuopt", "run", str(folder), "--cores", "2"]
    rng = random.Random(0)
    calls, landed = folder / "finished.txt", 0
    calls.touch()
    for number in range(50):
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)
        size = calls.stat().st_size
        while number % 5 and calls.stat().st_size == size and process.poll() is None:
            time.sleep(0.01)  # one kill in five falls during the start, and the rest among runs
        time.sleep(rng.uniform(0, 1 if number % 5 else 4))
        if process.poll() is None:
            (os.kill, os.killpg)[number % 2](process.pid, signal.SIGKILL)
            landed += 1
        process.wait()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    lines = [
        line for path in folder.glob("results/ledger/*") for line in path.read_text().splitlines()
    ]
    recorded = {str(json.loads(line)["inputs"]) for line in lines}
    finished = calls.read_text().splitlines()
    print_table(
        ["kills", "budget", "in the ledger", "finished calls", "lost", "repeated"],
        [
            [
                landed,
                600,
                len(lines),
                len(finished),
                len(set(finished) - recorded),
                len(finished) - len(set(finished)),
            ]
        ],
    )


def _sleepy(x: np.ndarray) -> float:
    time.sleep(random.uniform(1, 10))
    return ackley(5)(x)


def workers(folder: Path) -> None:
    rows = []
    for mode, budget in (("async", 200), ("batch", 80)):
        start = time.monotonic()
        runs = emuopt.minimize(_sleepy, ackley(5).bounds, budget, workers=8, mode=mode).history
        rows.append(
            [mode, budget, sum(run.seconds for run in runs) / (8 * (time.monotonic() - start))]
        )
    print_table(["mode", "runs of 1 to 10 s", "share of the time that 8 workers are busy"], rows)


def ledger(folder: Path) -> None:
    space, rng, rows = Space.from_bounds([(0, 1)] * 10), np.random.default_rng(0), []
    with running(lambda inputs, run_id: 1.0) as runner:

        def evaluate(book: Ledger, count: int) -> list:
            evaluator = Evaluator(space, Goal(), book, runner, "search")
            return [evaluator.evaluate([space.decode(x)])[0] for x in rng.random((count, 10))]

        for size in (100, 10_000, 100_000):
            (place := folder / str(size)).mkdir()
            entries = (
                {"version": 1, "kind": "run", **vars(r)} for r in evaluate(Ledger(None, "f"), size)
            )
            (place / "old.jsonl").write_text("".join(json.dumps(entry) + "\n" for entry in entries))
            start = time.process_time()
            book, opened = Ledger(place, "f"), time.process_time()
            evaluate(book, 1000)
            rows.append([size, opened - start, time.process_time() - opened])
    print_table(["records", "CPU seconds to open", "CPU milliseconds for each further run"], rows)


def large(folder: Path) -> None:
    rng, rows = np.random.default_rng(0), []
    X, tests = rng.random((3000, 3)), rng.random((1000, 3))
    y, truth = np.array(list(map(hartman3, X))), np.array(list(map(hartman3, tests)))
    for model in (TreedGP(random_state=0), BayesianGP(random_state=0)):
        start = time.process_time()
        mean, sd = model.fit(X, y).predict(tests, return_std=True)
        figures = (
            np.sqrt(np.mean((mean - truth) ** 2)) / truth.std(),
            np.mean(np.abs(mean - truth) < 1.96 * sd),
        )
        megabytes = int(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        rows.append([type(model).__name__, time.process_time() - start, megabytes, *figures])
    print_table(
        ["3000 runs of Hartman 3", "CPU seconds", "peak MB so far", "relative error", "coverage"],
        rows,
    )


def main() -> None:
    parts = {part.__name__: part for part in (large, kills, workers, ledger)}
    for name in arguments(__doc__, parts=list(parts)).parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
