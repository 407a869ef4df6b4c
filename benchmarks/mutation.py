"""How many deliberate faults the nearest quick tests notice.

Each mutant changes one operator, comparison, number or call of the source, in a copy of the
repository. It is killed if the tests that `TARGETS` names for its file then fail. Survivors are
listed, since only reading can tell whether one changes what the program does.
"""

import argparse
import ast
import copy
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
_CALIBRATION = ["calibration/test_formulas.py", "measurements"]
_ERRORS = ["calibration/test_error_model.py"]
_TOLERANCES = ["selection/test_tolerances.py"]
_SELECTION = ["selection/test_formulas.py", *_TOLERANCES, "report/test_risk_section.py"]
_SENTENCES = ["report/test_sentences.py", "report/test_risk_section.py"]
_PEST = ["simulators/test_pest.py"]
TARGETS = {
    "jobs/calibrate/cautions.py": _CALIBRATION[:1],
    "jobs/calibrate/check.py": [*_CALIBRATION[:1], "calibration/test_check.py"],
    "jobs/calibrate/components.py": _ERRORS,
    "jobs/calibrate/error_model.py": _ERRORS,
    "jobs/calibrate/findings.py": _CALIBRATION[:1],
    "jobs/calibrate/misfit.py": _CALIBRATION,
    "jobs/calibrate/observations.py": [*_CALIBRATION, *_ERRORS],
    "jobs/calibrate/priors.py": _CALIBRATION[:1],
    "jobs/calibrate/sequence.py": [*_CALIBRATION[:1], "calibration/test_check.py"],
    "results/calibration.py": _CALIBRATION[:1],
    "jobs/robust/selection/allowed_risks.py": _SELECTION,
    "space/distributions.py": ["test_distributions.py"],
    "space/scatter.py": ["test_distributions.py"],
    "jobs/robust/selection/noisy.py": _SELECTION,
    "jobs/robust/selection/ranking.py": _SELECTION,
    "jobs/robust/selection/regions.py": _SELECTION,
    "jobs/robust/selection/tolerances.py": _SELECTION,
    "jobs/robust/selection/utility.py": _SELECTION,
    "stages/conclusion.py": _SENTENCES,
    "jobs/robust/conclusion.py": _SENTENCES,
    "jobs/calibrate/conclusion.py": _SENTENCES,
    "simulators/pest/instructions.py": _PEST,
    "simulators/pest/templates.py": _PEST,
    "study/pest_import.py": _PEST,
    "execution/ledger.py": ["execution/test_ledger.py", "execution/test_manual.py"],
}
_SECONDS = 150  # after which a mutant is taken to hang, and so to be killed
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
    file: str
    position: int  # of the node, in the order of `ast.walk`
    line: int
    before: str
    after: ast.AST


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


def mutants_of(file: str) -> Iterator[Mutant]:
    tree = ast.parse((ROOT / "emuopt" / file).read_text())
    for position, node in enumerate(ast.walk(tree)):
        if after := changed(node):
            yield Mutant(file, position, node.lineno, ast.unparse(node), after)


def source_with(mutant: Mutant) -> str:
    tree = ast.parse((ROOT / "emuopt" / mutant.file).read_text())
    target = list(ast.walk(tree))[mutant.position]

    class Replace(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            return mutant.after if node is target else self.generic_visit(node)

    return ast.unparse(ast.fix_missing_locations(Replace().visit(tree)))


def passes(folder: Path, tests: list[str], seconds: float | None = _SECONDS) -> bool:
    command = [sys.executable, "-m", "pytest", "-x", "-q", "-m", "not slow"]
    command += [f"tests/{name}" for name in tests]
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return False
    return done.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    every = [mutant for file in TARGETS for mutant in mutants_of(file)]
    sample = random.Random(arguments.seed).sample(every, arguments.count)
    sources = [source_with(mutant) for mutant in sample]
    killed = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part in ("emuopt", "tests"):
            shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("*.pyc"))
        shutil.copy(ROOT / "pyproject.toml", folder)
        subprocess.run([sys.executable, "-m", "compileall", "-q", name], check=True)
        if not passes(folder, sorted({test for tests in TARGETS.values() for test in tests}), None):
            sys.exit("the tests fail with no mutant")
        for mutant, source in zip(sample, sources, strict=True):
            path = folder / "emuopt" / mutant.file
            original = path.read_text()
            path.write_text(source)
            if passes(folder, TARGETS[mutant.file]):
                change = f"{mutant.before[:70]}  ->  {ast.unparse(mutant.after)[:70]}"
                print(f"survived  {mutant.file}:{mutant.line}  {change}", flush=True)
            else:
                killed += 1
            path.write_text(original)
    print(f"{killed} of {len(sample)} killed, from {len(every)} possible mutants")


if __name__ == "__main__":
    main()
