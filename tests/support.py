"""Helpers and reference values that several test files share."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from emuopt.study.config.reading import dump_yaml

ROOT = Path(__file__).parents[1]
EMUOPT = [sys.executable, "-m", "emuopt"]
QUICK = ("--set", "emulator={draws: 50, tune: 50}", "--set", "batch_jobs=1")
ROBUST_WEIGHTS = {"best": 0.2, "mean": 0.2, "worst": 0.2, "range": 0.4}

# x1, x2, best, mean, sd, worst and utility, by brute force in squares of half-width 0.02.
_MIRRORED = np.array(
    [
        [0.6837, 0.1653, -6.2294, -6.1988, 0.0194, -6.1369, 77.98],
        [1.7154, 1.2048, -4.4502, -4.4279, 0.0140, -4.3827, 67.15],
        [0.1653, 1.7154, -2.9365, -2.9210, 0.0098, -2.8893, 57.93],
    ]
)
SCHUBERT = np.vstack(
    [
        [0.6837, 1.2048, -9.5904, -9.5467, 0.0276, -9.4588, 98.50],
        [1.2022, 0.6816, -9.6871, -9.5977, 0.0541, -9.4255, 98.20],
        _MIRRORED,
        _MIRRORED[:, [1, 0, 2, 3, 4, 5, 6]],
    ]
)


def match(points, truth, within):
    """The row of `truth` that each point is, asserting that they pair off one to one."""
    gaps = np.abs(np.asarray(points)[:, None] - np.asarray(truth)[None]).max(axis=2)
    rows = gaps.argmin(axis=1)
    assert sorted(rows) == list(range(len(truth))), points
    assert gaps.min(axis=1).max() < within
    return rows


def run_engine(engine, function):
    while len(points := engine.ask()):
        engine.tell(points, [function(point) for point in points])
    return engine.archive


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, []

    def __call__(self, x):
        self.calls.append(tuple(x))
        return self.function(x)


MODEL = """
from math import exp

def cost(p):
    narrow = 1.05 * exp(-((p["a"] - 0.75) ** 2 + (p["b"] - 0.7) ** 2) / 0.03)
    value = -narrow - exp(-((p["a"] - 0.25) ** 2 + (p["b"] - 0.3) ** 2) / 0.08)
    with open("calls.txt", "a") as calls:
        calls.write(f"{p}\\n")
    return value
"""


def write_study(folder, model=MODEL, **settings):
    """A small study with two minima, whose simulator lists its calls."""
    folder.mkdir(parents=True, exist_ok=True)
    study = {
        "seed": 3,
        "budget": 110,
        "batch_jobs": 2,
        "parameters": {name: {"low": 0, "high": 1, "tolerance": 0.04} for name in "ab"},
        "objective": {"python": "model.py:cost"},
        "emulator": {"draws": 30, "tune": 30},
    }
    (folder / "model.py").write_text(model)
    (folder / "config.yaml").write_text(dump_yaml(study | settings))
    return folder / "config.yaml"


def calls(study):
    path = study.parent / "calls.txt"
    return path.read_text().splitlines() if path.exists() else []


def cli(*arguments, status=0, **options):
    done = subprocess.run(
        [*EMUOPT, *map(str, arguments)], capture_output=True, text=True, **options
    )
    said = done.stdout + done.stderr
    assert done.returncode == status, said
    assert "Traceback" not in said
    return said


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def in_a_browser(page, script, folder):
    """The page as Chromium has it, once the script has run."""
    path = folder / "page.html"
    path.write_text(f"{page}<script>{script}</script>", encoding="utf-8")
    browser = ["chromium", "--headless", "--disable-gpu", "--disable-background-networking"]
    browser += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={folder / 'profile'}"]
    return subprocess.run(
        [*browser, "--dump-dom", path.as_uri()], capture_output=True, text=True, timeout=90
    ).stdout


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


PEST_CASE = {
    "case.pst": """pcf
* control data
restart estimation
4 4 1 1 3
1 1 single point 1 0 0
10.0 -3.0 0.3 0.03 10
10.0 10.0 0.001
0.1
50 0.005 4 4 0.005 4
1 1 1
* parameter data
K log factor 2.0 0.1 10 g 1.0 0.0 1
k2 tied factor 6.0 0.1 10 g 1.0 0.0 1
mean none relative 1.0 -3 3 g 2.0 0.5 1
c fixed factor 7.0 0 10 g 1.0 0.0 1
k2 K
* observation groups
heads
flows
prior
* observation data
h1 4.6 10 heads
H2 7.6 10 heads
3 9 0 heads
q1 15 2 flows
* model command line
python3 model.py
* model input/output
in.tpl "model in.txt"
out.ins out.txt
* prior information
pi1 1.0 * log(k)
& - 0.5 * mean = 0.3 2.0 prior
++max_run_fail(2)
""",
    "in.tpl": "ptf ~\n~  k       ~ ~ K2       ~\n~ mean     ~ ~ c  ~ ~ k   ~\n",
    "out.ins": "pif @\n@HEADS@ !h1! !h2! !3!\nl1 @=@ !q1!\n",
    "model.py": """k, k2, mean, c, _ = map(float, open("model in.txt").read().split())
print("HEADS", k + mean, k2 + mean, 0, f"\\nflow={k * (c + 1)}", file=open("out.txt", "w"))
""",
    "out.txt": "HEADS 0 0 0\nflow=0\n",
}


def write_pest_case(folder, **files):
    for name, text in (PEST_CASE | files).items():
        (folder / name).write_text(text)
    return folder / "case.pst"


def measures(best, mean, worst, risk=0.0, **more):
    """Of one design with one input that varies, in 200 draws. Each may be a number or draws."""
    from emuopt.jobs.robust.selection.measures import Measures

    draws = {"best": best, "mean": mean, "sd": 0.25, "worst": worst, "risk": risk}
    usual = {
        "sample": np.array([1.0]),
        "paths": np.ones((1, 3)),
        "costs": np.array([0.5]),
        "risk_drivers": np.array([1.0]),
        "causes": np.array([np.mean(risk), 0]),
        "binding": np.array([np.any(risk)]),
        "asymmetry": 0.0,
        "runs": 9,
        "failed": 0,
        "doubts": [],
    }
    return Measures(**{n: np.broadcast_to(x, 200) + 0.0 for n, x in draws.items()}, **usual | more)


def ranking_of(designs, sign=1, weights=None, unsearched=(), parents=None, **settings):
    """`designs` are pairs of a cost and its measures. They lie at a = 1, 2 and so on, beside a
    base of 10 and a limit on the output `load`.
    """
    from emuopt.execution.runs import Goal, known_run
    from emuopt.jobs.robust.selection.ranking import Ranker
    from emuopt.jobs.robust.selection.tolerances import Tolerances
    from emuopt.jobs.robust.selection.utility import EQUAL_WEIGHTS, Weights
    from emuopt.results import History, Optimum
    from emuopt.simulators.outcomes import Outcome
    from emuopt.space.constraints import Constraint
    from emuopt.space.space import Space

    space = Space.from_bounds({"a": (0, 10)})
    goal = Goal("cost", sign < 0, (Constraint(output="load", max=5).limit(),))
    outputs = [{"cost": float(sign * cost), "load": 4.0} for cost, _ in designs]
    runs = [known_run({"a": a + 1.0}, Outcome(x)) for a, x in enumerate(outputs)]
    history = History.of(runs, space, goal)
    optima = [
        Optimum(r.x, r.fun, True, r.inputs, outputs=r.outputs, **(parents or {}).get(i, {}))
        for i, r in enumerate(history)
    ]
    ranker = Ranker(Tolerances(space, [0.5]), goal, sign * 10, **settings)
    shares = Weights(**weights or EQUAL_WEIGHTS)
    return ranker(optima, [one for _, one in designs], shares, history, unsearched), space, goal
