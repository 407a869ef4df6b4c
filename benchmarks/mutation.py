"""How many deliberate faults the nearest quick tests notice.

Each mutant changes one operator, comparison, number or call of the source, in a copy of the
repository. It is killed if one of the quick tests in `TESTS` then fails. Survivors are listed,
since only reading can tell whether one changes what the program does.

A first pass notes which lines each test runs. A mutant then meets only the tests that run its
statement, the quickest first, in a fork of a process that has the libraries already imported.
What a test runs in a process of its own is not seen, so the count errs on the low side.
"""

import argparse
import ast
import compileall
import copy
import functools
import importlib
import os
import pickle
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from types import FrameType
from typing import Any

import pytest

ROOT = Path(__file__).parents[1]
AREAS = {
    "calibration": [
        "jobs/calibrate/cautions.py",
        "jobs/calibrate/check.py",
        "jobs/calibrate/components.py",
        "jobs/calibrate/error_model.py",
        "jobs/calibrate/findings.py",
        "jobs/calibrate/misfit.py",
        "jobs/calibrate/observations.py",
        "jobs/calibrate/priors.py",
        "jobs/calibrate/sequence.py",
        "jobs/calibrate/summary.py",
        "results/calibration.py",
        "results/calibration_findings.py",
    ],
    "selection": [
        "jobs/robust/selection/allowed_risks.py",
        "jobs/robust/selection/ranking.py",
        "jobs/robust/selection/regions.py",
        "jobs/robust/selection/tolerances.py",
        "jobs/robust/selection/utility.py",
        "space/distributions.py",
        "space/scatter.py",
    ],
    "noise": ["jobs/robust/selection/noisy.py"],
    "sentences": [
        "stages/conclusion.py",
        "jobs/robust/conclusion.py",
        "jobs/calibrate/conclusion.py",
    ],
    "PEST": [
        "simulators/pest/instructions.py",
        "simulators/pest/templates.py",
        "study/pest_case/draft.py",
        "study/pest_case/equations.py",
        "study/pest_case/model.py",
        "study/pest_case/observations.py",
        "study/pest_case/options.py",
        "study/pest_case/parameters.py",
        "study/pest_case/pooling.py",
        "study/pest_case/priors.py",
        "study/pest_import.py",
    ],
    "ledger": ["execution/ledger.py"],
}
TESTS = [
    "calibration/test_check.py",
    "calibration/test_diagnoses.py",
    "calibration/test_error_model.py",
    "calibration/test_formulas.py",
    "calibration/test_many_findings.py",
    "calibration/test_residuals.py",
    "calibration/test_result.py",
    "execution/test_ledger.py",
    "execution/test_ledger_entries.py",
    "execution/test_manual.py",
    "measurements",
    "report/test_conclusions.py",
    "report/test_risk_section.py",
    "report/test_sentences.py",
    "selection/test_formulas.py",
    "selection/test_noisy_selection.py",
    "selection/test_ranking.py",
    "selection/test_regions.py",
    "selection/test_tolerances.py",
    "simulators/test_pest.py",
    "simulators/test_pest_import.py",
    "test_distributions.py",
]
# A mutant is taken to hang, and so to be killed, after this many seconds more than a multiple of
# its tests' usual time. Both are generous, so that a busy machine kills none.
_SPARE_SECONDS = 60
_SLOWDOWN = 5
_OPERATORS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Pow: ast.Mult,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.BitAnd: ast.BitOr,
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.In: ast.NotIn,
    ast.NotIn: ast.In,
}
_NAMES = {"min": "max", "max": "min", "any": "all", "all": "any", "mean": "sum", "sqrt": "abs"}
_NAMES |= {"log": "log10", "log10": "log", "argmin": "argmax", "argmax": "argmin"}


@dataclass(frozen=True)
class Mutant:
    area: str
    file: str
    position: int  # of the node, in the order of `ast.walk`
    lines: range  # of its statement, without any block under it
    place: str
    change: str


def changed(node: ast.AST) -> ast.AST | None:
    """The node with one fault in it, if it is of a kind that is mutated."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.Not | ast.Invert):
        return node.operand
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
        return ast.Pass()
    new = copy.copy(node)
    if isinstance(new, ast.BinOp | ast.BoolOp | ast.AugAssign) and type(new.op) in _OPERATORS:
        new.op = _OPERATORS[type(new.op)]()
    elif isinstance(new, ast.Compare) and type(new.ops[0]) in _OPERATORS:
        new.ops = [_OPERATORS[type(new.ops[0])](), *new.ops[1:]]
    elif isinstance(new, ast.Constant) and type(new.value) in (int, float):
        new.value = new.value + 1 if isinstance(new.value, int) else 2 * new.value + 0.5
    elif isinstance(new, ast.Attribute) and new.attr in _NAMES:
        new.attr = _NAMES[new.attr]
    elif isinstance(new, ast.Name) and new.id in ("min", "max", "any", "all"):
        new.id = _NAMES[new.id]
    else:
        return None
    return new


def mutants_of(area: str, file: str) -> Iterator[Mutant]:
    tree = ast.parse((ROOT / "emuopt" / file).read_text())
    lines: dict[ast.AST, range] = {tree: range(0)}
    for position, node in enumerate(ast.walk(tree)):
        for child in ast.iter_child_nodes(node):
            lines[child] = _own_lines(child) if isinstance(child, ast.stmt) else lines[node]
        if after := changed(node):
            place = f"{file}:{node.lineno}:{node.col_offset + 1}"
            change = f"{ast.unparse(node)[:70]}  ->  {ast.unparse(after)[:70]}"
            yield Mutant(area, file, position, lines[node], place, change)


def _own_lines(statement: ast.stmt) -> range:
    block = getattr(statement, "body", None)
    last = max(block[0].lineno - 1, statement.lineno) if block else statement.end_lineno
    return range(statement.lineno, last + 1)


def source_with(mutant: Mutant, source: str) -> str:
    tree = ast.parse(source)
    target = list(ast.walk(tree))[mutant.position]

    class Replace(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            return changed(node) if node is target else self.generic_visit(node)

    return ast.unparse(ast.fix_missing_locations(Replace().visit(tree)))


class Coverage:
    """A plugin of pytest's that notes each test's time, and the lines of the source that it ran."""

    def __init__(self, folder: Path) -> None:
        files = [file for own in AREAS.values() for file in own]
        self._files = {str(folder / "emuopt" / file): file for file in files}
        self.shared: set[tuple[str, int]] = set()  # run on import, or for several tests at once
        self.lines: dict[str, set[tuple[str, int]]] = {}
        self.seconds: dict[str, float] = {}
        self.modules: list[str] = []
        self._noted = self.shared

    def tests_of(self, mutant: Mutant) -> list[str]:
        """Those that could notice it, the quickest first."""
        own = {(mutant.file, line) for line in mutant.lines}
        if own & self.shared:
            own = {one for lines in self.lines.values() for one in lines if one[0] == mutant.file}
        return sorted((test for test in self.lines if own & self.lines[test]), key=self.seconds.get)

    def trace(self, frame: FrameType, event: str, _: Any) -> Any:
        file = self._files.get(frame.f_code.co_filename)
        if file is None:
            return None
        if event == "line":
            self._noted.add((file, frame.f_lineno))
        return self.trace

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Any:
        self._noted = self.lines[item.nodeid] = set()
        start = time.perf_counter()
        result = yield
        self.seconds[item.nodeid] = time.perf_counter() - start
        return result

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any) -> Any:
        before = self._noted
        if fixturedef.scope != "function":
            self._noted = self.shared
        try:
            return (yield)
        finally:
            self._noted = before


@dataclass(frozen=True)
class Only:
    """A plugin of pytest's that runs these tests, in this order."""

    tests: list[str]

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests]


def succeeds_in_a_fork(task: Callable[[], bool], folder: Path, seconds: int = 0) -> bool:
    """The task imports emuopt from `folder`. It fails if it takes over `seconds`, if given."""
    sys.stdout.flush()
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    succeeded = False
    try:
        signal.alarm(seconds)
        os.chdir(folder)
        os.environ["PYTHONPATH"] = str(folder)
        sys.path.insert(0, str(folder))
        succeeded = task()
        sys.stdout.flush()
    finally:
        os._exit(0 if succeeded else 1)


def pytest_passes(arguments: list[str], plugin: object) -> bool:
    options = ["-x", "-q", "-m", "not slow", "-p", "no:cacheprovider", "--assert=plain"]
    return pytest.main([*options, *arguments], [plugin]) == pytest.ExitCode.OK


def copy_of_the_repository(folder: Path) -> Path:
    for part in ("emuopt", "tests"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    compileall.compile_dir(folder, quiet=2)
    return folder


def first_pass(folder: Path) -> Coverage:
    notes = folder / "coverage.pickle"

    def run() -> bool:
        coverage = Coverage(folder)
        sys.settrace(coverage.trace)
        threading.settrace(coverage.trace)
        passed = pytest_passes([f"tests/{name}" for name in TESTS], coverage)
        sys.settrace(None)
        own = ("emuopt", "tests", "support", "conftest", "__")
        coverage.modules = [name for name in sys.modules if not name.startswith(own)]
        notes.write_bytes(pickle.dumps(coverage))
        return passed

    if not succeeds_in_a_fork(run, folder):
        sys.exit("the tests fail with no mutant")
    return pickle.loads(notes.read_bytes())


def import_libraries(names: list[str]) -> None:
    """So that no fork has to. One that cannot be imported by its name is left to the forks."""
    with warnings.catch_warnings(action="ignore"):
        for name in names:
            with suppress(Exception):
                importlib.import_module(name)
    assert "emuopt" not in sys.modules, "the forks would not see their mutants"


def survives(original: Path, mutant: Mutant, tests: list[str], usual_seconds: float) -> bool:
    if not tests:
        return True
    folder = original.with_name(f"worker-{os.getpid()}")
    if not folder.exists():
        shutil.copytree(original, folder)
    sound, faulty = original / "emuopt" / mutant.file, folder / "emuopt" / mutant.file

    def run() -> bool:
        sys.dont_write_bytecode = True
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, sys.stdout.fileno())
        os.dup2(nowhere, sys.stderr.fileno())
        files = sorted({test.partition("::")[0] for test in tests})
        return pytest_passes(["--tb=no", f"--basetemp={folder / 'scratch'}", *files], Only(tests))

    faulty.write_text(source_with(mutant, sound.read_text()))
    survived = succeeds_in_a_fork(run, folder, int(_SPARE_SECONDS + _SLOWDOWN * usual_seconds))
    shutil.copy2(sound, faulty)
    return survived


def survivors_of(sample: list[Mutant], cores: int) -> Iterator[Mutant]:
    with tempfile.TemporaryDirectory() as name:
        original = copy_of_the_repository(Path(name).resolve() / "original")
        coverage = first_pass(original)
        import_libraries(coverage.modules)
        tests = [coverage.tests_of(mutant) for mutant in sample]
        seconds = [sum(coverage.seconds[test] for test in own) for own in tests]
        with ProcessPoolExecutor(cores, get_context("fork")) as pool:
            fates = pool.map(functools.partial(survives, original), sample, tests, seconds)
            yield from (mutant for mutant, survived in zip(sample, fates, strict=True) if survived)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the paths to mutate")
    parser.add_argument("--skip", nargs="+", default=[], help="parts of the paths to leave out")
    arguments = parser.parse_args()
    every = [
        mutant
        for area, files in AREAS.items()
        for file in files
        if any(part in file for part in arguments.only)
        if not any(part in file for part in arguments.skip)
        for mutant in mutants_of(area, file)
    ]
    sample = random.Random(arguments.seed).sample(every, min(arguments.count, len(every)))
    drawn = Counter(mutant.area for mutant in sample)
    killed = drawn.copy()
    for mutant in survivors_of(sample, arguments.cores):
        print(f"survived  {mutant.place}  {mutant.change}", flush=True)
        killed[mutant.area] -= 1
    for area in AREAS:
        print(f"{area}: {killed[area]} of {drawn[area]} killed")
    print(f"{killed.total()} of {len(sample)} killed, from {len(every)} possible mutants")


if __name__ == "__main__":
    main()
