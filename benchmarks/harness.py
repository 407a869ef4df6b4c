"""Running solvers on problems, side by side, and keeping what they did.

A trial's values are kept in benchmarks/results, so a table can be interrupted and resumed.
Ours are kept under a digest of the engines' source, so they are never stale.
"""

import argparse
import functools
import json
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import emuopt
from benchmarks.peers import PEERS
from emuopt.simulators.fingerprints import digest, of_path

RESULTS = Path(__file__).with_name("results")


@dataclass(frozen=True)
class Trial:
    solver: str  # a peer, or one of our methods
    make: Callable[..., Any]  # gives a problem: a callable with `bounds`
    case: tuple[Any, ...]  # what `make` is called with
    budget: int
    seed: int
    settings: dict[str, Any] = field(default_factory=dict)  # further arguments of `minimize`
    label: str = ""

    @property
    def name(self) -> str:
        return self.label or self.solver


@dataclass(frozen=True)
class Trace:
    trial: Trial
    values: np.ndarray
    seconds: float  # of CPU

    @property
    def best(self) -> np.ndarray:
        """The best so far after each run of the budget."""
        missing = np.full(self.trial.budget - len(self.values), np.inf)
        return np.fmin.accumulate(np.append(self.values, missing))


class Spent(BaseException):
    """Ends a solver at its budget, whatever it catches."""


def perform(trial: Trial) -> Trace:
    problem, values = trial.make(*trial.case), []

    def fun(x: np.ndarray) -> float:
        if len(values) == trial.budget:
            raise Spent
        values.append(float(problem(np.ravel(x))))
        return values[-1]

    box, minimize = np.array(problem.bounds, dtype=float), emuopt.minimize
    start = time.process_time()
    with suppress(Spent):
        if trial.solver in PEERS:
            PEERS[trial.solver](fun, box, trial.budget, trial.seed, trial.settings.get("x0"))
        else:
            minimize(fun, box, trial.budget, trial.solver, trial.seed, **trial.settings)
    return Trace(trial, np.array(values), time.process_time() - start)


def run(trials: Iterable[Trial], cores: int) -> list[Trace]:
    with ProcessPoolExecutor(cores) as pool:
        return list(pool.map(_kept, trials))


def _kept(trial: Trial) -> Trace:
    case = [Path(part).name if isinstance(part, Path) else part for part in trial.case]
    key = [trial.solver, trial.make.__name__, case, trial.budget, trial.seed, repr(trial.settings)]
    path = RESULTS / "trials" / f"{digest(key, trial.solver in PEERS or _source())}.json"
    if path.exists():
        values, seconds = json.loads(path.read_text())
        return Trace(trial, np.array(values), seconds)
    trace = perform(trial)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([trace.values.tolist(), trace.seconds]))
    return trace


@functools.cache
def _source() -> str:
    package = Path(emuopt.__file__).parent
    parts = "engines", "surfaces", "surrogates", "emulators", "problems"
    return digest([of_path(package / part) for part in parts])


def arguments(description: str | None, **defaults: Any) -> argparse.Namespace:
    """Command-line options, each of its default's type."""
    parser = argparse.ArgumentParser(description=description)
    for name, default in {"cores": 2, **defaults}.items():
        many = isinstance(default, list)
        kind = type(default[0] if many else default)
        parser.add_argument(
            f"--{name}", type=kind, default=default, nargs="+" if many else None, help="%(default)s"
        )
    return parser.parse_args()


def group(traces: Iterable[Trace], key: Callable[[Trial], Any]) -> dict[Any, list[Trace]]:
    groups: dict[Any, list[Trace]] = {}
    for trace in traces:
        groups.setdefault(key(trace.trial), []).append(trace)
    return groups


def print_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown."""
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
    print()
